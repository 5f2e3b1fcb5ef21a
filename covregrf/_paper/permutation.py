"""Section 2.3: the permutation test (Algorithm 2), and the supplement's global test.

The statistic is ``T = mean_i d(S_i, C_i)``, where d is the Euclidean distance between upper
triangles, whatever distance the trees split by. ``S_i`` is row i's out-of-bag estimate from all
covariates. ``C_i`` is that from the controls alone, or the sample covariance if there are none.
"""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from covregrf._data.training import TrainingData
from covregrf._ensemble.engine_data import EngineData
from covregrf._ensemble.growing import draw_seeds, estimates, oob_sums, require_estimates
from covregrf._estimators.access import grown_on, out_of_bag, training_data
from covregrf._paper import distances, stopping
from covregrf._paper.forest import CovRegRF, paper_rules
from covregrf._support.matrices import upper
from covregrf._support.threads import run_in_order


def run(
    forest: CovRegRF,
    X: Any,
    Y: Any,
    rows: dict[str, Any],
    controls: list[int],
    limits: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
    check: Callable[[CovRegRF, int], None],
) -> tuple[list[CovRegRF], float, np.ndarray, int]:
    """Run Algorithm 2; return the tuned forests, T, each ``T_r``, and how many of them exceed T.

    The p-value is the share that do. ``forest`` is fitted in place, with the keywords ``rows``.
    ``limits`` is from `stopping.limits`. ``check`` gets the full forest and a seed, and may refuse.
    """
    full_seed, control_seed, check_seed = draw_seeds(rng, 3).tolist()
    models = [forest.set_params(random_state=full_seed).fit(X, Y, **rows)]  # step 1
    check(forest, check_seed)
    if controls:
        models.append(control_model(forest, controls, control_seed))  # step 2
    statistic = observed_statistic(models)  # step 3
    draws = null_statistics(models, draw_seeds(rng, len(limits[0])), forest.n_jobs)  # steps 4-11
    null = stopping.collect(draws, statistic, *limits)
    return models, statistic, null, int((null > statistic).sum())  # step 12


def control_model(full: CovRegRF, controls: list[int], seed: int) -> CovRegRF:
    """Fit the forest of the control covariates. It keeps the full model's mtry if it can."""
    data, mtry = training_data(full), min(full.max_features_, len(controls))
    return grown_on(full, data.with_covariates(controls), max_features=mtry, random_state=seed)


def observed_statistic(models: list[CovRegRF]) -> float:
    """Return T for a full model, followed in a partial test by the control model."""
    return _statistic([upper(out_of_bag(model)[1]) for model in models], _pooled(models[0]))


def null_statistics(
    models: list[CovRegRF], seeds: np.ndarray, n_jobs: int | None
) -> Generator[float, None, None]:
    """Yield ``T_r`` for one permutation of the units per seed, at the tuned nodesizes."""
    forests = [
        (EngineData(data, _centred(data)), paper_rules(model, model.nodesize_))
        for model, data in zip(models, map(training_data, models), strict=True)
    ]
    data, pooled, aggregation = training_data(models[0]), _pooled(models[0]), models[0].aggregation
    blocks, q = data.sampling.by_size(len(data)), len(data.responses)

    def task(seed: int, stop: np.ndarray) -> float:
        rng = np.random.default_rng(seed)
        order, triangles = shuffled_order(blocks, rng), []  # step 5
        for sample, rules in forests:  # steps 6 and 7, then 8 and 9
            trees = draw_seeds(rng, models[0].n_estimators)
            with distances.explaining(models[0].distance):
                sums = oob_sums(sample.shuffled(order), rules, trees, aggregation, stop)
            triangles.append(estimates(sums, q, aggregation)[1])
            require_estimates(triangles[-1])
        return _statistic(triangles, pooled)  # step 10

    return run_in_order(task, seeds, n_jobs)


def shuffled_order(blocks: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Permute the rows, or whole groups of equal size; ``blocks`` is from `Sampling.by_size`."""
    order = np.empty(sum(rows.size for rows in blocks), np.int64)
    for rows in blocks:
        order[rows] = rows[rng.permutation(len(rows))]
    return order


def _statistic(triangles: list[np.ndarray], pooled: np.ndarray) -> float:
    reference = triangles[1] if len(triangles) > 1 else pooled
    return float(np.linalg.norm(triangles[0] - reference, axis=1).mean())


def _centred(data: TrainingData) -> np.ndarray:
    return data.y - np.median(data.y, axis=0)


def _pooled(model: CovRegRF) -> np.ndarray:
    return upper(np.atleast_2d(np.cov(_centred(training_data(model)), rowvar=False)))
