"""Test every covariate given all the others, for about the cost of one fit.

The tests share one mean and the fitted forest. A covariate's control model is the projection of
that forest's log-covariances on functions of the other covariates. Only a few of those get curves
and products: the ones that move the covariance most, and the ones that could pass their effect on
to the tested covariate. The rest enter by their main effects.
"""

import numpy as np
import pandas as pd

from covregrf._beyond import bases
from covregrf._beyond.conditional import adjust
from covregrf._beyond.conditional.features import own_features
from covregrf._beyond.conditional.residuals import mean_residuals, ridged
from covregrf._beyond.conditional.statistic import checked, compare, row_units
from covregrf._beyond.units import standardised
from covregrf._data.training import TrainingData
from covregrf._estimators.access import ForestModel, fitted_seed, out_of_bag, training_data
from covregrf._support.matrices import from_upper, matrix_function, upper
from covregrf._support.progress import progress

_LEADERS = 3  # controls of each of the two kinds that are modelled in full
_FIRST_DRAWS, _PLAINLY_LARGE = 199, 0.15  # such a p-value from so few draws needs no more of them


def covariate_pvalues(model: ForestModel, n_permutations: int = 1999) -> pd.Series:
    """Return each covariate's unadjusted p-value, given all others, for a fitted forest's rows.

    These are conditional tests that share the fit's forest. The observed statistic counts as one of
    the draws, so no p-value is zero.
    """
    data, rng = training_data(model), np.random.default_rng([fitted_seed(model), 3])
    pvalues = partial_pvalues(data, out_of_bag(model)[1], n_permutations, rng, model.n_jobs)
    return pd.Series(pvalues, pd.Index(data.covariates, tupleize_cols=False), name="pvalue")


def partial_pvalues(
    data: TrainingData,
    covariances: np.ndarray,
    draws: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> np.ndarray:
    """Return each covariate's p-value, given the rows' out-of-bag ``covariances``."""
    data = checked(data)
    (n, q), units = data.y.shape, row_units(data)
    residuals = mean_residuals(data, rng, n_jobs)
    scale = np.sqrt(np.einsum("njj->j", covariances) / n)  # the residuals have unit variance
    logs = upper(matrix_function(ridged(covariances / np.outer(scale, scale), 1e-3), np.log))
    mains = bases.all_main_effects(data)
    shapes = [
        standardised(own_features(*pair).values) for pair in zip(data.x.T, data.levels, strict=True)
    ]
    owners = np.repeat(np.arange(len(mains)), [shape.shape[1] for shape in shapes])
    features, pvalues = np.hstack(shapes), np.ones(len(mains))

    def explained(columns: np.ndarray) -> np.ndarray:
        """Return how much each covariate's features explain of the columns, beyond chance."""
        centred = columns - columns.mean(axis=0)
        squares = ((features.T @ centred) ** 2).sum(axis=1) - (centred**2).sum()
        return np.bincount(owners, squares, len(mains)).clip(0)

    effects = explained(logs)
    with progress(len(mains), "Testing covariates") as bar:
        for j in range(len(mains)):
            others = [k for k in np.argsort(-effects, kind="stable").tolist() if k != j]
            links = effects * explained(shapes[j])
            others[_LEADERS:] = sorted(others[_LEADERS:], key=lambda k: -links[k])
            leaders, rest = others[: 2 * _LEADERS], others[2 * _LEADERS :]
            controls = data.with_covariates(leaders)
            terms = bases.dictionary(controls, logs)
            basis = adjust.smooth_basis(controls, terms, units)
            if rest:
                lines = units.weighted(np.hstack([mains[k] for k in rest]))
                lines = adjust.leading_span(adjust.remove(basis, lines), units, n // 10)
                basis = np.hstack([basis, lines[:, 1:]])
            local = None
            # In a series, the projection would absorb slow noise and so hide it from the filter.
            if leaders and data.sampling.time is None:
                fitted = basis @ (basis.T @ (units.roots * logs)) / units.roots
                local = matrix_function(from_upper(fitted, q), np.exp)
            few = data.with_covariates([j, *leaders])
            if flips := compare(few, [0], residuals, local, rng, (basis, terms)):
                for count in (min(_FIRST_DRAWS, draws), draws):
                    pvalues[j] = (1 + (flips.null(count) >= flips.statistic).sum()) / (1 + count)
                    if pvalues[j] > _PLAINLY_LARGE:
                        break
            bar.update()
    return pvalues
