"""Decide what it takes to hold the other covariates fixed, for the tables and the tests alike.

A control biases the effect of a covariate if it both moves the responses' distribution and is
associated with that covariate. Two things follow. Such controls need curves and products, not
only lines (`ranked_controls`). And a row that lacks such a control cannot be adjusted for it,
whatever is filled in, so it must be left out (`MissingControls`).
"""

from collections.abc import Iterator

import numpy as np

from covregrf._beyond import bases
from covregrf._beyond.conditional import adjust
from covregrf._beyond.conditional.features import own_features
from covregrf._beyond.conditional.residuals import FEWEST_ROWS, ridged
from covregrf._beyond.units import Units, standardised
from covregrf._data.inputs import listed
from covregrf._data.sampling import FEWEST_UNITS, members
from covregrf._data.training import TrainingData
from covregrf._support.matrices import matrix_function, upper
from covregrf._support.notices import DataWarning, InferenceWarning, warn

SMOOTHED, _SEARCHED = 5, 7  # controls that get curves always, and if they predict the covariate
_UNITS_PER_CURVE, _MOST_CURVES = 25, 40  # the first widens intervals by 2%; the second bounds time
_ROUNDING = 1e-6
_TOLERATED = 0.3  # standard errors of bias, which raise a level of 5% to 6%
_ROWS_PER_COLUMN = 3  # of a linear design: with fewer rows left, leaving more out is no remedy
_RIDGE = 0.05  # lets nearly equal controls share a coefficient, and shrinks the others little


def log_covariances(covariances: np.ndarray) -> np.ndarray:
    """Return the upper triangles of the matrix logarithms, in units of the average variances."""
    scale = np.sqrt(np.einsum("njj->j", covariances) / len(covariances))
    return upper(matrix_function(ridged(covariances / np.outer(scale, scale), 1e-3), np.log))


def ranked_controls(data: TrainingData, logs: np.ndarray, first: int) -> Iterator[list[int]]:
    """For each covariate, yield the others, those most in need of adjustment first.

    The ``first`` explain most of a forest's `log_covariances`. The rest are ordered by that sum of
    squares times the one that they explain of the covariate.
    """
    shapes = [
        standardised(own_features(*pair).values) for pair in zip(data.x.T, data.levels, strict=True)
    ]
    owners = np.repeat(np.arange(len(shapes)), [shape.shape[1] for shape in shapes])
    features = np.hstack(shapes)

    def explained(columns: np.ndarray) -> np.ndarray:
        """Return each covariate's sum of squared inner products, less its mean under chance."""
        centred = columns - columns.mean(axis=0)
        squares = ((features.T @ centred) ** 2).sum(axis=1) - (centred**2).sum()
        return np.bincount(owners, squares, len(shapes)).clip(0)

    effects = explained(logs)
    for j, shape in enumerate(shapes):
        others, links = np.argsort(-effects, kind="stable"), effects * explained(shape)
        others = others[others != j]
        yield [*others[:first].tolist(), *sorted(others[first:].tolist(), key=lambda k: -links[k])]


def control_curves(data: TrainingData, controls: list[int], columns: np.ndarray) -> np.ndarray:
    """Return curves and products of ranked controls, to adjust a covariate's columns beyond lines.

    The smoothest terms of the first controls are always included, because a bias can matter
    before its source can be detected. Further terms are selected if they predict the covariate.
    """
    if not controls:
        return np.empty((len(data), 0))
    units, first = Units(len(data), data.sampling), data.with_covariates(controls[:SMOOTHED])
    lines = adjust.leading_span(units.roots * bases.plain_columns(first), units)
    terms = adjust.remove(lines, units.roots * bases.dictionary(first, lines[:, :0]))
    curved = terms[:, terms.std(axis=0) > _ROUNDING]
    smooth = adjust.leading_span(curved, units, min(len(data) // _UNITS_PER_CURVE, _MOST_CURVES))
    smooth = smooth[:, 1:][
        :, units.spent(smooth[:, 1:]).cumsum() < units.count / _UNITS_PER_CURVE + 0.5
    ]
    more = data.with_covariates(controls[:_SEARCHED])
    basis = adjust.leading_span(np.hstack([units.roots * bases.plain_columns(more), smooth]), units)
    extended = adjust.control_basis(more, columns, units, (basis, bases.dictionary(more, columns)))
    return np.hstack([smooth, extended[:, basis.shape[1] :]]) / units.roots


class MissingControls:
    """Choose the rows in which covariates can be compared with the others held fixed.

    If a share f of the rows lacks a control, keeping them biases a slope by about f t b standard
    errors. Here t is the control's t statistic in a regression of the covariate on all others, less
    what chance gives, and b is its largest standardised coefficient in regressions of the responses
    and of their residuals' products. The rows that lack the worst control are left out, then the
    next, until the biases add up to `_TOLERATED`. The rest is a complete-case analysis, which is
    valid if missingness depends on the covariates, missing or not, but not on the responses (White
    and Carlin 2010).
    """

    def __init__(self, data: TrainingData) -> None:
        self._data, self._missing = data, np.isnan(data.x)
        self._left_out, self._unadjusted = dict[int, None](), dict[int, None]()
        self._links, self._effects = np.zeros((len(data.levels),) * 2), np.zeros(len(data.levels))
        if self._missing.any():
            self._links, self._effects = _regressions(data)

    def rows(self, tested: list[int], own: bool = False) -> np.ndarray:
        """Mark the rows to use. With ``own``, those that lack a tested covariate may go too."""
        squares = self._links[tested].sum(axis=0)
        squares[tested] = own * squares.sum()
        biases, rows = np.sqrt(squares) * self._effects, np.ones(len(self._data), dtype=bool)
        while (risks := biases * (rows @ (1.0 * self._missing)) / rows.sum()).sum() > _TOLERATED:
            worst = int(risks.argmax())
            if self._enough(fewer := rows & ~self._missing[:, worst]):
                rows, self._left_out[worst] = fewer, None
            else:
                biases[worst], self._unadjusted[worst] = 0, None
        return rows

    def _enough(self, rows: np.ndarray) -> bool:
        data, y = self._data, self._data.y[rows]
        return bool(
            len(y) >= _ROWS_PER_COLUMN * np.maximum(data.levels, 1).sum()
            and (~np.isnan(y)).sum(axis=0).min() >= FEWEST_ROWS
            and np.nanstd(y, axis=0).all()
            and len(np.unique(data.sampling.codes(len(data))[rows])) >= FEWEST_UNITS
        )

    def warn(self) -> None:
        """Name the covariates that cost rows so far, and those that could not be held fixed."""
        if names := self._data.named(sorted(self._left_out)):
            count = self._missing[:, list(self._left_out)].any(axis=1).sum()
            text = (
                f"{listed(names)} cannot be held fixed where it is missing, so the results for it "
                f"and for covariates that go with it leave out up to {count} of {len(self._data)} "
                "rows."
            )
            warn(DataWarning(text, "missing controls", names, count))
        if names := self._data.named(sorted(self._unadjusted)):
            text = (
                f"Too few rows have {listed(names)} to hold it fixed, so covariates that go with "
                "it may show its effect as their own. Use fewer covariates with missing values."
            )
            warn(InferenceWarning(text, "not held fixed", names))


def _regressions(data: TrainingData) -> tuple[np.ndarray, np.ndarray]:
    """Return t^2 for each covariate and control (p, p), and b for each control (p,).

    A covariate is an orthonormal block of its main effects and waves, zero where it is missing.
    All the ridge regressions come from the inverse P of the blocks' Gram matrix: column a has the
    coefficient -P_ab / P_aa on column b, and the residual variance 1 / P_aa.
    """
    n, seen, blocks = len(data), ~np.isnan(data.x), []
    for x, levels, rows in zip(data.x.T, data.levels, seen.T, strict=True):
        span = np.empty((0, 0))
        if rows.any():
            own = np.hstack([bases.main_effects(x[rows], levels), bases.waves(x[rows], levels)])
            span = adjust.leading_span(own, Units(len(own)))[:, 1:]
        blocks.append(np.zeros((n, span.shape[1] + 1)))  # a column of zeros keeps it from vanishing
        blocks[-1][rows, 1:] = span
    sizes, features = np.array([block.shape[1] for block in blocks]), np.hstack(blocks)
    totals, gram = members(np.repeat(np.arange(len(sizes)), sizes)), features.T @ features
    ridge = _RIDGE + len(gram) / n / 4
    inverse = np.linalg.inv(gram + ridge * np.eye(len(gram))) * (1 + ridge)
    diagonal, noise = np.diag(inverse), ((inverse @ gram) * inverse).sum(axis=1)
    counts = seen.sum(axis=0)
    worth = np.outer(counts, counts) / np.maximum(seen.T @ (1.0 * seen), 1)
    links = worth * (totals @ (inverse**2 / diagonal[:, None]) @ totals.T)
    chance = np.outer(totals @ (noise / diagonal), totals @ noise)
    links -= chance * (1 + np.sqrt(2 / np.outer(sizes, sizes)))  # its mean and one deviation
    np.fill_diagonal(links, 0)

    y = standardised(np.nan_to_num(data.y - np.nanmean(data.y, axis=0)))
    residuals = np.tanh(standardised(y - features @ (inverse @ (features.T @ y)) / (1 + ridge)))
    outcomes = standardised(np.hstack([y, upper(residuals[:, :, None] * residuals[:, None, :])]))
    squares = totals @ (inverse @ (features.T @ outcomes)) ** 2
    return links.clip(0), np.sqrt(squares.max(axis=1) / np.maximum(counts, 1))
