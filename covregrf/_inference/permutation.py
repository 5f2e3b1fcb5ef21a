"""The paper's permutation test: its statistic, and that statistic's null distribution."""

from collections.abc import Generator

import numpy as np
import pandas as pd

from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._ensemble.engine_data import EngineData
from covregrf._ensemble.growing import draw_seeds, estimates, oob_sums, require_estimates
from covregrf._estimators.access import (
    grown_on,
    out_of_bag,
    training_data,
)
from covregrf._estimators.covregrf import CovRegRF, paper_rules
from covregrf._inference.conditional.adjust import main_effects
from covregrf._inference.units import Units
from covregrf._regression.means import fit_means
from covregrf._support.matrices import upper
from covregrf._support.notices import InferenceWarning, warn
from covregrf._support.threads import run_in_order

_ENOUGH_TREES = 1000
_PREDICTABLE = 0.1  # out-of-sample R squared
_CHANCE = 12  # over the number of units, what that can reach by chance in a small sample
_MOST_LEVELS = 10
_MOVABLE = 0.5  # share of a tested covariate's variance


def control_model(full: CovRegRF, controls: list[int], seed: int) -> CovRegRF:
    """Fit the forest of the control covariates. It keeps the full model's mtry if it can."""
    data, mtry = training_data(full), min(full.max_features_, len(controls))
    return grown_on(full, data.with_covariates(controls), max_features=mtry, random_state=seed)


def check_exchangeable(data: TrainingData, tested: list[int]) -> None:
    """Refuse groups whose exchange would leave a tested covariate mostly where it is.

    Shuffling within groups could move it, but is false if neighbouring visits are more alike than
    distant ones.
    """
    if data.sampling.groups is None:
        return
    units = Units(len(data.x), data.sampling)
    effects = {j: main_effects(data.x[:, j], data.levels[j]) for j in tested}
    if fixed := [j for j in tested if effects[j].size and units.movable(effects[j]) < _MOVABLE]:
        raise ValueError(
            "The permutation test can only exchange whole groups of equal size, which hardly "
            f"changes {listed(data.named(fixed))}: too few groups share a "
            'size, or those that do have much the same values. Use method="conditional".'
        )


def _distance(triangles: list[np.ndarray], pooled: np.ndarray) -> float:
    """Mean distance of the full model's estimates from the control's, or else from the pooled."""
    reference = triangles[1] if len(triangles) > 1 else pooled
    return float(np.linalg.norm(triangles[0] - reference, axis=1).mean())


def _centred(data: TrainingData) -> np.ndarray:
    return data.y - np.median(data.y, axis=0)


def _pooled(model: CovRegRF) -> np.ndarray:
    return upper(np.atleast_2d(np.cov(_centred(training_data(model)), rowvar=False)))


def observed_statistic(models: list[CovRegRF]) -> float:
    """Return the statistic of a full model, followed in a partial test by the control model."""
    return _distance([upper(out_of_bag(model)[1]) for model in models], _pooled(models[0]))


def null_statistics(
    models: list[CovRegRF], seeds: np.ndarray, n_jobs: int | None
) -> Generator[float, None, None]:
    """Yield the statistic for one permutation of the units per seed, at the tuned nodesizes."""
    forests = [
        (EngineData(data, _centred(data)), paper_rules(model, model.nodesize_))
        for model, data in zip(models, map(training_data, models), strict=True)
    ]
    data, pooled, aggregation = training_data(models[0]), _pooled(models[0]), models[0].aggregation
    units, q = Units(len(data), data.sampling), len(data.responses)

    def task(seed: int, stop: np.ndarray) -> float:
        rng = np.random.default_rng(seed)
        order, triangles = units.shuffle(rng), []
        for sample, rules in forests:
            trees = draw_seeds(rng, models[0].n_estimators)
            sums = oob_sums(sample.shuffled(order), rules, trees, aggregation, stop)
            triangles.append(estimates(sums, q, aggregation)[1])
            require_estimates(triangles[-1])
        return _distance(triangles, pooled)

    return run_in_order(task, seeds, n_jobs)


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
