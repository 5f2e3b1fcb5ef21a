"""Section 2.4: variable importance, by fitting a second forest to the first one's estimates.

Its responses z are the standardised upper triangles of the out-of-bag estimates. A split minimises
``sum over children c of (n_c / n) sum over i in c of (z_i - m_c)' Q+ (z_i - m_c)``, where ``m_c``
is the child's mean and ``Q+`` the pseudo-inverse of the node's scatter matrix.
"""

from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.extmath import randomized_svd

from covregrf._engine.layout import MAHALANOBIS, Rules
from covregrf._engine.noising import noised_errors
from covregrf._engine.simd import aligned_zeros
from covregrf._ensemble.engine_data import EngineData
from covregrf._ensemble.growing import draw_seeds, grow_block, resolve_seed, seed_blocks
from covregrf._estimators.access import fitted_seed, out_of_bag, training_data
from covregrf._estimators.forest_base import BaseForest, growing_rules
from covregrf._support.matrices import upper
from covregrf._support.progress import progress
from covregrf._support.threads import one_blas_thread, run_in_order

_NODESIZE = 5  # as in the authors' R package
_ENSEMBLE = 10  # trees whose joint error is measured together
# More entries than these would leave most nodes with fewer rows, and every split equally good.
_MOST_ENTRIES, _COMPONENTS = 55, 15


def variable_importance(
    model: BaseForest, method: str = "anti", random_state: Any = None
) -> pd.Series:
    """Measure how much a fitted forest's estimates rely on each covariate.

    A second forest learns the out-of-bag covariance estimates from the covariates, splitting by
    Mahalanobis distance. A covariate's importance is the rise in that forest's out-of-bag
    squared error, relative to the estimates' variance, when the covariate is spoilt. It
    follows the groups and weights of the model's fit. With over 10 responses, the estimates'
    first 15 principal components stand in for their entries.

    Parameters
    ----------
    model : fitted CovRegRF or LikelihoodForest
    method : {"anti", "permutation"}
        Spoil a covariate by taking the wrong branch at each split on it, as the R package does,
        or by permuting it among each tree's out-of-bag rows.
    random_state : int or NumPy generator, optional
        None follows the model's seed.

    Returns
    -------
    Series of length p, indexed by covariate

    References
    ----------
    Alakus, Larocque and Labbe (2023). Covariance regression with random forests. BMC
    Bioinformatics 24, 258.

    Examples
    --------
    Of these three covariates, only the first affects the covariance.

    >>> from covregrf import CovRegRF, simulation, variable_importance
    >>> X, Y, _, _ = simulation.dgp1().with_noise(2).sample(500, random_state=0)
    >>> variable_importance(CovRegRF(random_state=0).fit(X, Y)).idxmax()
    'x1'
    """
    if not isinstance(model, BaseForest):
        raise TypeError(
            "variable_importance needs a fitted CovRegRF or LikelihoodForest, "
            f"not a {type(model).__name__}."
        )
    data = training_data(model)
    if method not in ("anti", "permutation"):
        raise ValueError(f"method must be 'anti' or 'permutation', not {method!r}.")
    seed = fitted_seed(model) if random_state is None else resolve_seed(random_state)
    seeds = draw_seeds(np.random.default_rng([seed, 1]), model.n_estimators)

    targets = upper(out_of_bag(model)[1])
    varies = targets.std(axis=0) > 1e-12 * np.abs(targets).max(axis=0)
    rises = np.zeros(len(data.covariates))
    if varies.any():
        targets = targets[:, varies]
        targets = (targets - targets.mean(axis=0)) / targets.std(axis=0, ddof=1)
        if (entries := targets.shape[1]) > _MOST_ENTRIES:
            with one_blas_thread():
                scores, sizes, _ = randomized_svd(targets, _COMPONENTS, random_state=0)
            targets = scores * sizes * np.sqrt(len(sizes) / entries)
        n, q = targets.shape
        rules = growing_rules(model, criterion=MAHALANOBIS, q=q, nodesize=_NODESIZE, min_child=1)
        # The targets are functions of X, so weights matter only in averaging the errors.
        sample = EngineData(data.with_sampling(weights=None), targets, products=False)
        weights, permute = data.sampling.weigh(np.ones(n)), method == "permutation"
        rises = _error_rises(sample, rules, seeds, weights, permute, model.n_jobs)
    names = pd.Index(data.covariates, name="covariate", tupleize_cols=False)
    return pd.Series(rises, index=names, name="importance")


def _error_rises(
    sample: EngineData,
    rules: Rules,
    seeds: np.ndarray,
    weights: np.ndarray,
    permute: bool,
    n_jobs: int | None,
) -> np.ndarray:
    """Return each covariate's rise in error, averaged over responses and small ensembles."""
    codes, moments = sample.covariates.codes, sample.moments
    width = moments.shape[1]

    def task(block: np.ndarray, stop: np.ndarray) -> np.ndarray:
        trees = grow_block(sample, rules, block, stop)
        nodes = int(np.diff(trees.roots).max())
        reading = sample.queries(nodes, codes.copy()), codes, moments, weights, permute
        scratch = aligned_zeros(_ENSEMBLE * nodes, width), aligned_zeros(*moments.shape)
        errors = aligned_zeros(-(-len(block) // _ENSEMBLE), len(codes) + 1, width)
        for first, out in zip(range(0, len(block), _ENSEMBLE), errors, strict=True):
            last, seed = min(first + _ENSEMBLE, len(block)), ~block[first]
            noised_errors(trees, first, last, *reading, seed, *scratch, out, stop)
        return (errors[:, :-1] - errors[:, -1:])[:, :, 1 : 1 + rules.q].mean(axis=2)

    blocks, rises = seed_blocks(sample, seeds), []
    results = run_in_order(task, blocks, n_jobs)
    with closing(results), progress(len(blocks), "Importance") as bar:
        for result in results:
            rises.append(result)
            bar.update()
    return np.concatenate(rises).mean(axis=0)
