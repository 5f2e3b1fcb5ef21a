"""The paper's permutation test: its statistic, and that statistic's null distribution."""

from collections.abc import Generator

import numpy as np

from covregrf._data.training import TrainingData
from covregrf._ensemble.engine_data import EngineData
from covregrf._ensemble.growing import draw_seeds, estimates, oob_sums, require_estimates
from covregrf._estimators.access import (
    grown_on,
    out_of_bag,
    training_data,
)
from covregrf._paper.forest import CovRegRF, paper_rules
from covregrf._support.matrices import upper
from covregrf._support.threads import run_in_order


def control_model(full: CovRegRF, controls: list[int], seed: int) -> CovRegRF:
    """Fit the forest of the control covariates. It keeps the full model's mtry if it can."""
    data, mtry = training_data(full), min(full.max_features_, len(controls))
    return grown_on(full, data.with_covariates(controls), max_features=mtry, random_state=seed)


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


def shuffled_order(blocks: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Permute the rows, or whole groups of equal size; ``blocks`` is from `Sampling.by_size`."""
    order = np.empty(sum(rows.size for rows in blocks), np.int64)
    for rows in blocks:
        order[rows] = rows[rng.permutation(len(rows))]
    return order


def null_statistics(
    models: list[CovRegRF], seeds: np.ndarray, n_jobs: int | None
) -> Generator[float, None, None]:
    """Yield the statistic for one permutation of the units per seed, at the tuned nodesizes."""
    forests = [
        (EngineData(data, _centred(data)), paper_rules(model, model.nodesize_))
        for model, data in zip(models, map(training_data, models), strict=True)
    ]
    data, pooled, aggregation = training_data(models[0]), _pooled(models[0]), models[0].aggregation
    blocks, q = data.sampling.by_size(len(data)), len(data.responses)

    def task(seed: int, stop: np.ndarray) -> float:
        rng = np.random.default_rng(seed)
        order, triangles = shuffled_order(blocks, rng), []
        for sample, rules in forests:
            trees = draw_seeds(rng, models[0].n_estimators)
            sums = oob_sums(sample.shuffled(order), rules, trees, aggregation, stop)
            triangles.append(estimates(sums, q, aggregation)[1])
            require_estimates(triangles[-1])
        return _distance(triangles, pooled)

    return run_in_order(task, seeds, n_jobs)
