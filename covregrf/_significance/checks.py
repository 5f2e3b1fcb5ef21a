"""Refuse a permutation test, or warn of it, where it is known not to hold its level."""

import numpy as np
import pandas as pd

from covregrf._beyond.bases import main_effects
from covregrf._beyond.regression.means import fit_means
from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._estimators.access import training_data
from covregrf._paper.forest import CovRegRF
from covregrf._support.notices import InferenceWarning, warn

_ENOUGH_TREES = 1000
_PREDICTABLE = 0.1  # out-of-sample R squared
_CHANCE = 12  # with G units, chance alone can give an R squared of up to 12 / G
_MOST_LEVELS = 10
_MOVABLE = 0.5  # the share of a tested covariate's variance that exchanging groups must move


def _movable(columns: np.ndarray, data: TrainingData) -> float:
    """Return the share of the columns' variance that lies between groups of equal size."""
    blocks = data.sampling.by_size(len(data))
    moved = sum(len(rows) * columns[rows].var(axis=0).sum() for rows in blocks)
    return float(moved / (len(columns) * columns.var(axis=0).sum()))


def check_exchangeable(data: TrainingData, tested: list[int]) -> None:
    """Refuse groups whose exchange would leave a tested covariate mostly where it is.

    Shuffling within groups could move it, but is false if neighbouring visits are more alike than
    distant ones.
    """
    if data.sampling.groups is None:
        return
    effects = {j: main_effects(data.x[:, j], data.levels[j]) for j in tested}
    if fixed := [j for j in tested if effects[j].size and _movable(effects[j], data) < _MOVABLE]:
        raise ValueError(
            "The permutation test can only exchange whole groups of equal size, which hardly "
            f"changes {listed(data.named(fixed))}: too few groups share a "
            'size, or those that do have much the same values. Use method="conditional".'
        )


def _predictability(model: CovRegRF, tested: int, controls: list[int], seed: int) -> float:
    """Return the out-of-sample R squared of a covariate's ranks, or of its best-known level."""
    data = training_data(model)
    column = pd.Series(data.x[:, tested])
    if data.levels[tested]:
        common = column.value_counts().index[:_MOST_LEVELS].to_numpy()
        targets = (column.to_numpy()[:, None] == common).astype(float)
    else:
        targets = column.rank(pct=True).fillna(0.5).to_numpy()[:, None]
    targets = targets[:, targets.std(axis=0) > 0]
    if not targets.size:
        return 0.0
    rng = np.random.default_rng(seed)
    targets = targets / targets.std(axis=0)
    _, residuals = fit_means(data.with_covariates(controls), targets, rng, model.n_jobs)
    return float(1 - (residuals**2).mean(axis=0).min())


def warn_if_unreliable(model: CovRegRF, tested: list[int], controls: list[int], seed: int) -> None:
    """Warn of the two conditions under which the partial test rejects too often."""
    remedy = 'method="conditional", which holds its level'
    if model.n_estimators < _ENOUGH_TREES:
        warn(
            InferenceWarning(
                f"With only {model.n_estimators} trees the partial test rejects a true null too "
                f"often. Use n_estimators={_ENOUGH_TREES} or more, or {remedy}.",
                "few trees",
            )
        )
    data = training_data(model)
    clear = max(_PREDICTABLE, _CHANCE / data.sampling.units(len(data)))
    predictable = [j for j in tested if _predictability(model, j, controls, seed) > clear]
    if predictable:
        warn(
            InferenceWarning(
                f"The controls clearly predict {listed(data.named(predictable))}"
                f", so this partial test rejects a true null too often. Use {remedy}.",
                "predictable covariates",
                data.named(predictable),
            )
        )
