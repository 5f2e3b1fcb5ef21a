"""The paper's permutation test: its statistic, and that statistic's null distribution."""

from collections.abc import Generator

import numpy as np
import pandas as pd

from covregrf._data.inputs import listed, warn
from covregrf._estimators.covregrf import CovRegRF
from covregrf._estimators.ensemble import draw_seeds, estimates, oob_sums
from covregrf._estimators.forest_base import fit_encoded, require_estimates
from covregrf._inference.conditional.adjust import main_effects
from covregrf._inference.design import Design
from covregrf._likelihood.means import fit_means
from covregrf._support.matrices import upper
from covregrf._support.threads import run_in_order

_ENOUGH_TREES = 1000
_PREDICTABLE = 0.1  # out-of-sample R squared
_MOST_LEVELS = 10
_MOVABLE = 0.5  # share of a tested covariate's variance


def control_model(full: CovRegRF, controls: list[int], seed: int) -> CovRegRF:
    """Fit the forest of the control covariates. It keeps the full model's mtry if it can."""
    mtry = min(full._split_settings()[0], len(controls))
    data = full._x[:, controls], full._levels[controls], full._y, full._groups
    return fit_encoded(full, *data, max_features=mtry, random_state=seed)


def check_exchangeable(model: CovRegRF, tested: list[int]) -> None:
    """Refuse groups whose exchange would leave a tested covariate mostly where it is.

    Shuffling within groups could move it, but is false if neighbouring visits are more alike than
    distant ones.
    """
    if model._sampling.groups is None:
        return
    design = Design(len(model._x), model._sampling)
    effects = {j: main_effects(model._x[:, j], model._levels[j]) for j in tested}
    if fixed := [j for j in tested if effects[j].size and design.movable(effects[j]) < _MOVABLE]:
        raise ValueError(
            "The permutation test can only exchange whole groups of equal size, which hardly "
            f"changes {listed(model._covariate_names[j] for j in fixed)}: too few groups share a "
            'size, or those that do have much the same values. Use method="conditional".'
        )


def _distance(triangles: list[np.ndarray], pooled: np.ndarray) -> float:
    """Mean distance of the full model's estimates from the control's, or else from the pooled."""
    reference = triangles[1] if len(triangles) > 1 else pooled
    return float(np.linalg.norm(triangles[0] - reference, axis=1).mean())


def _pooled(model: CovRegRF) -> np.ndarray:
    return upper(np.atleast_2d(np.cov(model._y - model._centre, rowvar=False)))


def observed_statistic(models: list[CovRegRF]) -> float:
    """Return the statistic of a full model, followed in a partial test by the control model."""
    return _distance([upper(model._complete_oob()[1]) for model in models], _pooled(models[0]))


def null_statistics(
    models: list[CovRegRF], seeds: np.ndarray, n_jobs: int | None
) -> Generator[float, None, None]:
    """Yield the statistic for one permutation of the units per seed, at the tuned nodesizes."""
    forests = [(model._sample(), model._rules(model.nodesize_)) for model in models]
    (n, q), pooled, aggregation = models[0]._y.shape, _pooled(models[0]), models[0]._aggregation
    design = Design(n, models[0]._sampling)

    def task(seed: int, stop: np.ndarray) -> float:
        rng = np.random.default_rng(seed)
        order, triangles = design.shuffle(rng), []
        for sample, rules in forests:
            trees = draw_seeds(rng, models[0].n_estimators)
            sums = oob_sums(sample.shuffled(order), rules, trees, aggregation, stop)
            triangles.append(estimates(sums, q, aggregation)[1])
            require_estimates(triangles[-1])
        return _distance(triangles, pooled)

    return run_in_order(task, seeds, n_jobs)


def _predictability(model: CovRegRF, tested: int, controls: list[int], seed: int) -> float:
    """Return the out-of-sample R squared of a covariate's ranks, or of its best-known level."""
    column = pd.Series(model._x[:, tested])
    if model._levels[tested]:
        common = column.value_counts().index[:_MOST_LEVELS].to_numpy()
        targets = (column.to_numpy()[:, None] == common).astype(float)
    else:
        targets = column.rank(pct=True).fillna(0.5).to_numpy()[:, None]
    targets = targets[:, targets.std(axis=0) > 0]
    if not targets.size:
        return 0.0
    x, levels, rng = model._x[:, controls], model._levels[controls], np.random.default_rng(seed)
    targets = targets / targets.std(axis=0)
    _, residuals = fit_means(x, levels, targets, rng, model.n_jobs, model._sampling)
    return float(1 - (residuals**2).mean(axis=0).min())


def warn_if_unreliable(model: CovRegRF, tested: list[int], controls: list[int], seed: int) -> None:
    """Warn of the two conditions under which the partial test rejects too often."""
    remedy = 'method="conditional", which holds its level'
    if model.n_estimators < _ENOUGH_TREES:
        warn(
            f"With only {model.n_estimators} trees the partial test rejects a true null too often. "
            f"Use n_estimators={_ENOUGH_TREES} or more, or {remedy}."
        )
    units = model._sampling.codes(len(model._x)).max() + 1
    clear = max(_PREDICTABLE, 12 / units)  # chance reaches higher in small samples
    predictable = [j for j in tested if _predictability(model, j, controls, seed) > clear]
    if predictable:
        warn(
            f"The controls clearly predict {listed(model._covariate_names[j] for j in predictable)}"
            f", so this partial test rejects a true null too often. Use {remedy}."
        )
