"""Put the responses on another scale, and say which scale would suit skewed ones."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.stats import norm

from covregrf._analyze import structure
from covregrf._analyze.columns import split_names
from covregrf._beyond.conditional.residuals import mean_residuals
from covregrf._data.inputs import listed, row_name
from covregrf._data.unexplained import smooth_basis, unexplained
from covregrf._support.notices import Advice, Option

TRANSFORMS = {"log": "log", "rank": "normal-score"}  # each with the name of its scale
_SKEWED = 1.0  # the skewness at which a few large values begin to rule a variance
_FEW_VALUES = 10  # a rating scale has no long tail, so it may be twice as skewed
_TRIMMED = 0.01  # of each tail, since a wild value is not skew and gets its own notice


def chosen(transform: str | None, responses: list[str]) -> dict[str, str]:
    """Read "log", "log:b,c" or "log:b,rank:c" as the transform of each response that has one."""
    found: dict[str, str] = {}
    for part in [] if transform is None else re.split(r",\s*(?=(?:log|rank):)", str(transform)):
        kind, colon, names = part.partition(":")
        named = split_names(names, responses, "The list of responses") if colon else responses
        if kind not in TRANSFORMS or not named or found.keys() & named:
            example = "'log', 'rank' or None, or name each response once, as in 'log:b,c'"
            raise ValueError(f"transform must be {example}; not {transform!r}.")
        found |= dict.fromkeys(named, kind)
    return found


def _option(y: pd.DataFrame, transform: str | None, names: Sequence[str], kind: str) -> Option:
    """Spell the option that gives these responses this transform, and leaves the rest as now."""
    kinds = pd.Series(chosen(transform, list(y)) | dict.fromkeys(names, kind))
    parts = [f"{each}:{','.join(named)}" for each, named in kinds.groupby(kinds).groups.items()]
    return Option("transform", kind if (kinds == kind).sum() == y.shape[1] else ",".join(parts))


def transformed(y: pd.DataFrame, transform: str | None) -> pd.DataFrame:
    """Take natural logarithms, or normal scores: Phi^-1(midrank / (n + 1))."""
    kinds, y = chosen(transform, list(y)), y.copy()
    logs = [name for name in kinds if kinds[name] == "log"]
    if bad := [name for name in logs if (y[name] <= 0).any()]:
        first = int((y[bad[0]] <= 0).argmax())
        where = f"{row_name(y.index, first)} holds {y[bad[0]].iloc[first]:g}"
        advice: list[str | Option] = [
            _option(y, transform, logs, "rank"),
            ", which takes any numbers",
        ]
        if rest := [name for name in logs if name not in bad]:
            advice += [", or ", _option(y, None, rest, "log"), " for the positive responses"]
        raise ValueError(
            Advice(f"Response {bad[0]!r} has no logarithm: {where}. Use ", *advice, ".")
        )
    for name in kinds:
        values = y[name]
        y[name] = np.log(values) if name in logs else norm.ppf(values.rank() / (values.count() + 1))
    return y


def _is_skewed(values: np.ndarray, y: pd.DataFrame, least: float = _SKEWED) -> np.ndarray:
    """Test the winsorised skewness of each column against ``least`` plus two standard errors."""
    tame = pd.DataFrame(values).clip(*np.nanquantile(values, [_TRIMMED, 1 - _TRIMMED], 0), axis=1)
    limit = np.where(y.nunique() > _FEW_VALUES, least, 2 * least) + 2 * np.sqrt(6 / y.count())
    return ((tame.skew().abs().to_numpy() > limit) & (y.nunique() > 2)).to_numpy()


def _skewed(X: pd.DataFrame, y: pd.DataFrame, sampling: dict[str, pd.Series]) -> list[str]:
    """Name the responses whose residuals are skewed. A skewed mean is no reason to transform."""
    data = structure.read(X, y, **sampling)
    # The values or a regression's residuals must be strongly skewed, and then a forest's clearly.
    rough = unexplained(smooth_basis(data), data.y)
    if (y := y.loc[:, _is_skewed(data.y, y) | _is_skewed(rough, y)]).empty:
        return []
    residuals = mean_residuals(structure.read(X, y, **sampling), np.random.default_rng(0), 1)
    return list(y.columns[_is_skewed(residuals.values, y, _SKEWED / 2)])


def skew_notice(
    X: pd.DataFrame, y: pd.DataFrame, sampling: dict[str, pd.Series], transform: str | None
) -> tuple[list[str], list[str]]:
    """Name the skewed responses, and advise a transform of those alone."""
    kinds = chosen(transform, list(y))
    if not (names := [name for name in _skewed(X, y, sampling) if kinds.get(name) != "rank"]):
        return [], []
    positive = not kinds.keys() & names and not (y[names] <= 0).any(axis=None)
    kind = "log" if positive and not _skewed(X, np.log(y[names]), sampling) else "rank"
    problem = (
        f"The values of {listed(names)} are skewed around their fitted means. A few rows may then "
        "decide a spread, and a spread may only follow its mean. A transform changes the question, "
        "since it rescales each spread by where its mean lies. Run again with "
    )
    return names, [Advice(problem, _option(y, transform, names, kind), ".")]


def tails_notice(y: pd.DataFrame, transform: str | None, names: list[str]) -> list[str]:
    """Word the tables' warning of heavy tails that are not skewed, which logarithms do not cure."""
    problem = (
        f"The tails of {listed(names)} are so heavy that a few rows decide the spread, and the "
        "intervals may cover less often than stated."
    )
    advice = Advice(" Run again with ", _option(y, transform, names, "rank"), " for normal scores.")
    untried = any(chosen(transform, list(y)).get(name) != "rank" for name in names)
    return [Advice(problem, advice if untried else "")] if names else []
