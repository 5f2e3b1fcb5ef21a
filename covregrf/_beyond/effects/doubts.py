"""Warn when the tables' intervals may be too short, or rest on too little."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from covregrf._beyond.bases import plain_columns
from covregrf._beyond.effects.projection import presence
from covregrf._beyond.effects.scores import Scores
from covregrf._data.inputs import listed
from covregrf._data.serial import serial_dependence
from covregrf._data.training import TrainingData
from covregrf._data.wild import wild_values
from covregrf._estimators.access import ForestModel
from covregrf._support.notices import DataWarning, InferenceWarning, warn

_HEAVY = 7  # a kurtosis that few samples of a mild tail reach
_CURVED = 0.5  # variance of the mean's nonlinear part, over that of the residuals
_ENOUGH_ROWS = 20  # for a subgroup's raw variance to say anything
_LONG_SERIES = 500  # rows: ten times the memory that the volatility of daily returns often has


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
    time = data.sampling.time
    short = time is not None and data.sampling.subjects is None and len(data) < _LONG_SERIES
    if short and serial_dependence(data, time.argsort()):
        text = (
            f"A series of {len(data)} dependent rows may be too short to show how long its memory "
            "is, so the intervals for standard deviations may cover less often than stated."
        )
        warn(InferenceWarning(text, "short series", rows=len(data)))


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
            f"The estimates for {listed(names)} rest on a single {unit}, "
            "so they say little and their intervals are very wide. Merge rare levels, or leave "
            "that covariate out."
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
    misfit, counts = [], presence(data.sampling, len(data))
    lower = table.loc[table["quantity"] == "log_sd", "lower"].to_numpy()
    for name, y, bound in zip(
        data.responses, data.y.T, lower.reshape(-1, data.y.shape[1]).T, strict=True
    ):
        seen, y = ~np.isnan(y), np.nan_to_num(y)
        weights = data.sampling.weigh(1.0 * seen)
        totals = np.maximum(np.bincount(cells, weights), np.finfo(float).tiny)
        centred = y - (np.bincount(cells, weights * y) / totals)[cells]
        variances = np.bincount(cells, weights * centred**2) / totals
        enough = np.bincount(cells, counts * seen) >= _ENOUGH_ROWS
        if (enough & (variances < np.exp(2 * bound))).any():
            misfit.append(name)
    if misfit:
        text = (
            f"In some subgroups the standard deviation of {listed(misfit)} is estimated well above "
            "that of their raw values, because the fitted mean predicts them poorly and its error "
            "counts as spread. Transform skewed responses and covariates: by logarithms if they "
            "are positive, or else normal scores."
        )
        warn(InferenceWarning(text, "poor mean", misfit))
