"""Warn when the tables' intervals may be too short, or rest on too little."""

from collections.abc import Hashable
from itertools import compress, product

import numpy as np
import pandas as pd
from scipy import stats

from covregrf._beyond.bases import plain_columns
from covregrf._beyond.effects.projection import presence
from covregrf._beyond.effects.scores import Scores
from covregrf._beyond.units import Units, standardised
from covregrf._data.inputs import listed
from covregrf._data.sampling import members
from covregrf._data.serial import serial_dependence, warn_of_random_walks
from covregrf._data.training import TrainingData
from covregrf._data.wild import wild_values
from covregrf._estimators.access import ForestModel
from covregrf._support.notices import DataWarning, InferenceWarning, warn

_HEAVY = 7  # a kurtosis that few samples of a mild tail reach
_CURVED = 0.5  # variance of the mean's nonlinear part, over that of the residuals
_ENOUGH_ROWS = 20  # for a subgroup's raw variance to say anything
_LONG_SERIES = 500  # rows: ten times the memory that the volatility of daily returns often has
_LONG_PANEL = 20  # dates: fewer can hardly tell shocks that last from an effect
_FALSE_ALARMS = 0.02  # the chance that normal classes are called skewed
_SKEW_ROWS = 2000  # times its squared L-skewness, the rows that a class needs: 400 if lognormal
_FEW = 10  # values of a number that codes classes, or of a response with no tail; rows of a class


def warn_of_doubts(model: ForestModel, table: pd.DataFrame) -> None:
    """Name what a table could not estimate, and the responses whose intervals may be too short."""
    scores = Scores.of(model)
    data, counts = scores.data, presence(scores.data.sampling, len(scores.data))
    names = pd.Index(data.responses, tupleize_cols=False)
    _warn_of_unknown(table[table["estimate"].isna()])
    bound = np.maximum(_HEAVY, np.sqrt(counts @ ~np.isnan(data.y)) / 2)
    if (heavy := scores.kurtosis() > bound).any():
        text = (
            f"The tails of {listed(names[heavy])} are so heavy that a few rows decide the spread, "
            "and the intervals may cover less often than stated. Check for wild values, and "
            "transform skewed responses: by logarithms if they are positive, or else normal scores."
        )
        warn(InferenceWarning(text, "heavy tails", names[heavy]))
    _warn_of_skewed_classes(data, np.where(heavy | (counts < 0.5)[:, None], np.nan, scores.z))
    design, means = plain_columns(data), model.oob_means_[data.kept]
    means, weighted = means - means.mean(axis=0), design.T * counts
    curved = means - design @ np.linalg.lstsq(weighted @ design, weighted @ means)[0]
    if (hard := counts @ curved**2 > _CURVED * (counts @ scores.deviations**2)).any():
        text = (
            f"The mean of {listed(names[hard])} is strongly nonlinear in the covariates. What the "
            "forest misses of it counts as covariance, so the intervals may cover less often than "
            "stated, above all in subgroups."
        )
        warn(InferenceWarning(text, "nonlinear mean", names[hard]))
    if not warn_of_random_walks(data, scores.z * scores.deviations):
        _warn_of_few_dates(data, design)


def _warn_of_few_dates(data: TrainingData, design: np.ndarray) -> None:
    if (time := data.sampling.time) is None:
        return
    n, dates = len(data), time.max() + 1
    if data.sampling.subjects is None:
        short = n < _LONG_SERIES and serial_dependence(data, time.argsort())
    else:  # it matters only if a covariate varies mostly between dates
        between = Units(n, data.sampling).ways[0].spent(standardised(design)) / n
        short = dates < _LONG_PANEL and between.max() > 0.5
    if short:
        text = (
            f"{dates} dates may be too few to show how long the shocks of a date last, so "
            "intervals that compare dates or average over them may cover less often than stated, "
            "above all for standard deviations."
        )
        warn(InferenceWarning(text, "short series", rows=n))


def _warn_of_skewed_classes(data: TrainingData, z: np.ndarray) -> None:
    """Name small classes of a covariate in which a response's standardised residuals are skewed.

    Their interval misses when the sample lacks the rare large values, and then its kurtosis is low
    too. Its L-skewness (Hosking 1990) is not, and has a variance near 0.19 / m in m normal rows.
    """
    tailed, classes = [j for j, y in enumerate(data.y.T) if len(np.unique(y)) > _FEW], []
    for name, x, levels in zip(data.covariates, data.x.T, data.levels, strict=True):
        if levels or len(np.unique(x)) <= _FEW:
            for rows, j in product(pd.Series(x).groupby(x).indices.values(), tailed):
                if len(values := np.sort(z[rows, j][~np.isnan(z[rows, j])])) >= _FEW:
                    m, ranks = len(values), np.arange(len(values))
                    third = 1 + 6 * ranks * (ranks - m + 1) / ((m - 1) * (m - 2))
                    skew = third @ values / max((2 * ranks / (m - 1) - 1) @ values, 1e-9)
                    classes.append((name, data.responses[j], m, skew**2))
    least = 0.19 * stats.chi2.isf(_FALSE_ALARMS / max(len(classes), 1), 1)
    if found := [(a, b) for a, b, m, square in classes if square > max(least / m, m / _SKEW_ROWS)]:
        covariates, responses = (dict.fromkeys(each) for each in zip(*found, strict=True))
        text = (
            f"A small class of {listed(covariates)} has skewed values of {listed(responses)}. Few "
            "rows often lack the rare large values, so the class's standard deviation may be above "
            "its interval. Transform skewed responses: by logarithms if they are positive, or else "
            "normal scores."
        )
        warn(InferenceWarning(text, "skewed class", responses))


def _warn_of_unknown(rows: pd.DataFrame) -> None:
    if rows.empty:
        return
    pairs = list(dict.fromkeys(zip(rows["response_1"], rows["response_2"], strict=True)))
    named = listed(first if first == second else (first, second) for first, second in pairs)
    advice = "Use fewer or larger subgroups, or leave out a response that is seldom observed."
    if (rows["quantity"] == "partial_correlation").any():
        advice = f"A partial correlation needs rows with every response. {advice}"
    text = (
        f"Too few rows have {named} observed together for {len(rows)} of the table's estimates, "
        f"which are NaN, with the widest intervals. {advice}"
    )
    columns = dict.fromkeys(name for pair in pairs for name in pair)
    warn(InferenceWarning(text, "seldom observed", columns))


def warn_of_lone(names: list[Hashable], data: TrainingData) -> None:
    """Name the terms or subgroups that rest on one row or group."""
    if names:
        sampling = data.sampling
        unit = "group" if sampling.groups is not None and sampling.time is None else "row"
        unit = unit if sampling.subjects is None else "subject or date"
        text = (
            f"The estimates for {listed(names)} rest on a single {unit}, so they say little and "
            "their intervals are very wide. Merge rare levels, or leave that covariate out."
        )
        warn(InferenceWarning(text, "lone estimates", names))


def warn_of_wild_covariates(data: TrainingData, positions: list[int]) -> None:
    """Name wild values: a forest sees only a covariate's ranks, but a slope sees its values."""
    for j in positions:
        present, name = ~np.isnan(data.x[:, j]), data.covariates[j]
        values, rows = data.x[present, j], np.flatnonzero(data.kept)[present]
        is_measurement = data.categories[j] is None and len(np.unique(values)) > 2
        if is_measurement and (wild := wild_values(values[:, None])[:, 0]).any():
            text = (
                f"Covariate {listed([name])} has {wild.sum()} wild value(s), such as "
                f"{values[wild][0]:.7g} at position {rows[wild][0]}, which decide its slopes. "
                "Correct them or mark them as missing, and fit again."
            )
            warn(DataWarning(text, "wild covariate", [name], wild.sum()))


def warn_of_misfit(data: TrainingData, cells: np.ndarray, table: pd.DataFrame) -> None:
    """Blame the mean if a subgroup seems clearly more spread than its raw values are."""
    seen, y, cell = ~np.isnan(data.y), np.nan_to_num(data.y), members(cells)
    lower = table.loc[table["quantity"] == "log_sd", "lower"].to_numpy().reshape(-1, y.shape[1])
    weights = data.sampling.weigh(1.0 * seen)
    totals = np.maximum(cell @ weights, np.finfo(float).tiny)
    variances = cell @ (weights * (y - (cell @ (weights * y) / totals)[cells]) ** 2) / totals
    enough = cell @ (presence(data.sampling, len(y))[:, None] * seen) >= _ENOUGH_ROWS
    if misfit := list(compress(data.responses, (enough & (variances < np.exp(2 * lower))).any(0))):
        text = (
            f"In some subgroups the standard deviation of {listed(misfit)} is estimated well above "
            "that of their raw values, because the fitted mean predicts them poorly and its error "
            "counts as spread. Transform skewed responses and covariates: by logarithms if they "
            "are positive, or else normal scores."
        )
        warn(InferenceWarning(text, "poor mean", misfit))
