"""Find exact linear relations between responses and covariates, such as a total and its parts.

Given those covariates some combination of the responses is constant, so their covariance is
singular and its estimate is rounding error. Each response is regressed on the other columns by
forward selection. The equation is an identity if rounding explains its residuals, and backward
elimination then drops the terms that it does not need. The search is repeated with the covariates'
pairwise products, and with logarithms, which make products and ratios linear.
"""

from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._support.notices import DataWarning, warn

_MOST_ROWS, _SPARE_ROWS = 2000, 10  # rows searched; an equation of k terms needs 2k + 10
_MOST_TERMS, _MOST_MULTIPLIED, _MOST_DUMMIES = 60, 12, 200  # bounds on the cost
_PROMISING, _UNEXPLAINED = 0.5, 0.05  # the largest 1 - R^2: after selection, and after trimming
_CLEAR = 12.0  # the F statistic that a term needs to enter
_ENOUGH = 30  # rows, to tell the errors of rounding from a small noise
_SLIPS = 0.03  # the share of rows that may break an identity, as typing errors do
_SLACK, _FAR = 1.3, 2.0  # the variance ratios of `_holds`, which allow for sampling error
_EXACT = 1e-9  # the share of variance that is left by arithmetic in single precision
_FEW_VALUES = 10  # a column with no more holds counts or codes, which are exact
_MOST_DIGITS = {10.0: 6, 2.0: 18}  # significant ones by base: SAS files often keep few bits


class Identity(NamedTuple):
    """Columns that satisfy one equation. Without any one of them, it no longer holds."""

    responses: list[Hashable]
    covariates: list[Hashable]


class _Term(NamedTuple):
    sources: tuple[int, ...]  # positions among the responses, followed by the covariates
    values: np.ndarray
    # For each number that went into it, that column and the term's derivative by it.
    inputs: Sequence[tuple[np.ndarray, np.ndarray | float]] = ()

    def slack(self) -> np.ndarray:
        """Return the most that rounding can have moved each value."""
        moves = (_rounding(column) * np.abs(slope) for column, slope in self.inputs)
        return sum(moves, np.zeros(len(self.values)))


def _rounding(values: np.ndarray) -> np.ndarray:
    """Return each value's largest rounding error, half the coarsest grid that fits the column.

    The grids tried are a fixed step, and a fixed number of significant decimal or binary digits.
    """
    seen = np.isfinite(values) & (values != 0)
    if len(distinct := np.unique(values[seen])) <= _FEW_VALUES:
        return np.zeros(len(values))
    sizes = np.where(seen, np.abs(values), 1e-200)

    def coarsest(grids: list[Any]) -> Any:
        fits = (g for g in grids if (np.abs(np.mod(values / g + 0.5, 1) - 0.5)[seen] < 0.01).all())
        return next(fits, 0 * sizes)

    gap = np.diff(distinct).min()
    steps = [coarsest([gap, *10 ** (np.floor(np.log10(gap)) - np.arange(3))]) + 0 * sizes]
    for base, most in _MOST_DIGITS.items():
        leading = base ** np.floor(np.emath.logn(base, sizes) + 1e-12)
        steps.append(coarsest([leading / base**more for more in range(1, most)]))
    return np.max(steps, axis=0) / 2


def _vocabularies(data: TrainingData) -> Iterator[list[_Term]]:
    """Yield the columns, then also their products, and then their logarithms, for ratios."""
    q, numbers, dummies = len(data.responses), list[_Term](), list[_Term]()
    levels = np.append(np.zeros(q, int), data.levels)
    for j, (column, count) in enumerate(zip(np.hstack([data.y, data.x]).T, levels, strict=True)):
        if not count:
            numbers.append(_Term((j,), column, [(column, 1.0)]))
        elif len(dummies) + count <= min(_MOST_DUMMIES, len(data) / 4):
            dummies += [_Term((j,), 0 * column + (column == code)) for code in range(count)]
    yield numbers + dummies
    if 2 <= len(numbers) - q <= _MOST_MULTIPLIED:
        yield numbers + [
            _Term(j + k, a * b, [(a, b), (b, a)])
            for (j, a, _), (k, b, _) in combinations(numbers[q:], 2)
        ]
    positive = (term for term in numbers if not (term.values <= 0).any())
    yield [_Term(t.sources, np.log(t.values), [(t.values, 1 / t.values)]) for t in positive]


def _explaining(correlations: np.ndarray, target: int, n: int) -> list[int]:
    """Forward selection by sweeping the correlation matrix; no terms if R^2 stays below 0.5."""
    left, chosen = correlations.copy(), list[int]()
    while len(chosen) < min(_MOST_TERMS, n // 3) and left[target, target] > 1e-12:
        gains = left[target] ** 2 / np.where(np.diag(left) > 1e-10, np.diag(left), np.inf)
        gains[target] = 0
        best = int(gains.argmax())
        if gains[best] * (n - len(chosen)) < _CLEAR * (left[target, target] - gains[best]):
            break
        chosen.append(best)
        left -= np.outer(left[best], left[best]) / left[best, best]
    return chosen if left[target, target] < _PROMISING else []


def _holds(target: _Term, terms: list[_Term]) -> bool:
    """Whether a linear combination of the terms gives the target up to rounding.

    Least squares is trimmed of its worst 3% of rows. With slopes b and largest rounding errors h,
    uniform rounding gives a residual variance of ``sum (b h)^2 / 3``. The residuals' variance must
    be under 1.3 times that, and each within ``sum |b h|`` plus three standard errors of the fit.
    A variance that is zero to single precision also passes.
    """
    values = np.column_stack([term.values for term in (target, *terms)])
    rows = ~np.isnan(values).any(axis=1)
    if (n := rows.sum()) < 2 * len(terms) + _SPARE_ROWS:
        return False
    values, tame = values[rows], np.ones(n, dtype=bool)
    for _ in range(3):  # each fit leaves out the rows that fitted the last one worst
        centred = values - values[tame].mean(axis=0)
        scale = np.maximum(centred[tame].std(axis=0), 1e-300)
        standard = centred[tame] / scale
        slopes = np.append(1, -np.linalg.lstsq(standard[:, 1:], standard[:, 0])[0]) / scale
        errors = np.abs(centred @ slopes)
        tame = errors <= np.quantile(errors, 1 - _SLIPS, method="higher")
    variance = (errors[tame] ** 2).mean()
    if np.ptp(values[tame, 0]) == 0 or variance >= _UNEXPLAINED:
        return False
    slack = np.column_stack([term.slack() for term in (target, *terms)])[rows]
    moves = np.abs(slack * slopes)[tame]
    # A column whose rounding alone would give twice the residual variance must have entered as is.
    moves *= (moves**2).mean(axis=0) / 3 < _FAR * variance
    bounded = errors[tame] <= moves.sum(axis=1) + 3 * np.sqrt(variance * len(slopes) / n)
    expected = (moves**2).sum(axis=1).mean() / 3  # of errors that are uniform within the slack
    rounded = n >= _ENOUGH and bounded.all() and variance < _SLACK * expected
    return bool(rounded or variance < _EXACT)


def _search(terms: list[_Term], q: int) -> Iterator[set[int]]:
    """Yield the columns of each equation that gives a response by the other terms."""
    terms = [t for t in terms if np.fmax.reduce(t.values) > np.fmin.reduce(t.values)]
    if len(terms) < 2:
        return
    standard = np.column_stack([np.nan_to_num(t.values - np.nanmean(t.values)) for t in terms])
    standard /= np.linalg.norm(standard, axis=0)
    for target in (i for i, term in enumerate(terms) if term.sources[0] < q):
        # Other columns are mean-imputed for the selection only; `_holds` uses complete rows.
        rows = standard[~np.isnan(terms[target].values)]
        rows = rows - rows.mean(axis=0)
        correlations = rows.T @ rows / (rows[:, target] @ rows[:, target])
        while (chosen := _explaining(correlations, target, len(rows))) and (
            chosen := _fewest(terms, target, chosen, q)
        ):
            yield {j for i in (target, *chosen) for j in terms[i].sources}
            correlations[max(chosen)] = correlations[:, max(chosen)] = 0  # is there another way?


def _fewest(terms: list[_Term], target: int, chosen: list[int], q: int) -> list[int]:
    """Backward elimination. It returns no terms unless an identity with a covariate holds."""

    def holds(some: list[int]) -> bool:
        return bool(some) and _holds(terms[target], [terms[i] for i in some])

    if terms[max(chosen)].sources[0] < q or not holds(chosen):
        return []
    for spare in chosen[::-1]:
        if holds(fewer := [i for i in chosen if i != spare]):
            chosen = fewer
    return chosen


def find_identities(data: TrainingData) -> list[Identity]:
    """List the sums, products and ratios that tie responses to covariates, up to rounding."""
    if (n := len(data)) > _MOST_ROWS:
        data = data.with_rows(np.random.default_rng(0).permutation(n) < _MOST_ROWS)
    q, found = len(data.responses), list[set[int]]()
    for terms in _vocabularies(data):
        for columns in _search(terms, q):
            if max(columns) >= q and columns not in found:
                found.append(columns)
    return [
        Identity(
            [data.responses[j] for j in sorted(columns) if j < q],
            data.named([j - q for j in sorted(columns) if j >= q]),
        )
        for columns in found
        if not any(fewer < columns for fewer in found)
    ]


def warn_of_identities(data: TrainingData) -> None:
    """Name the columns of each identity."""
    for responses, covariates in find_identities(data):
        what = "a combination of the responses" if len(responses) > 1 else "the response"
        message = (
            f"Up to rounding, {what} {listed(responses)} follows from {listed(covariates)} in X. "
            "Given X it cannot vary, so its estimated spread and correlations mean nothing. Drop "
            f"{'one of those covariates' if len(covariates) > 1 else 'that covariate'}."
        )
        warn(DataWarning(message, "identity", [*responses, *covariates]))
