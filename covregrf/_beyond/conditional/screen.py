"""Test every covariate given all the others, for about the cost of one fit.

The tests share one mean and the fitted forest. A covariate's control model is the projection of
that forest's log-covariances on functions of the other covariates. The first six of the
`ranked_controls` get curves and products, and the rest enter by their main effects.
"""

import numpy as np
import pandas as pd

from covregrf._beyond import bases
from covregrf._beyond.conditional import adjust
from covregrf._beyond.conditional.flips import Flips
from covregrf._beyond.conditional.residuals import Residuals, mean_residuals
from covregrf._beyond.conditional.statistic import checked, compare, row_units
from covregrf._beyond.confounders import MissingControls, log_covariances, ranked_controls
from covregrf._data.training import TrainingData
from covregrf._estimators.access import ForestModel, fitted_seed, out_of_bag, training_data
from covregrf._support.matrices import from_upper, matrix_function
from covregrf._support.progress import progress

_LEADERS = 3  # controls chosen by their effect, and as many by their link to the covariate
_FIRST_DRAWS, _PLAINLY_LARGE = 199, 0.15  # stop after so many flips if the p-value exceeds this


def covariate_pvalues(model: ForestModel, n_permutations: int = 1999) -> pd.Series:
    """Return each covariate's unadjusted p-value, given all others, for a fitted forest's rows.

    These are conditional tests that share the fit's forest. The observed statistic counts as one of
    the draws, so no p-value is zero.
    """
    data, rng = checked(training_data(model)), np.random.default_rng([fitted_seed(model), 3])
    residuals, logs = mean_residuals(data, rng, model.n_jobs), log_covariances(out_of_bag(model)[1])
    mains, missing = bases.all_main_effects(data), MissingControls(data)
    pvalues = np.ones(len(mains))
    with progress(len(mains), "Testing covariates") as bar:
        for j, others in enumerate(ranked_controls(data, logs, _LEADERS)):
            leaders, rest, rows = others[: 2 * _LEADERS], others[2 * _LEADERS :], missing.rows([j])
            few = data.with_covariates([j, *leaders]).with_rows(rows)
            own = Residuals(residuals.values[rows], residuals.terms[rows])
            if flips := _compare_first(few, [mains[k][rows] for k in rest], own, logs[rows], rng):
                for count in (min(_FIRST_DRAWS, n_permutations), n_permutations):
                    pvalues[j] = (1 + (flips.null(count) >= flips.statistic).sum()) / (1 + count)
                    if pvalues[j] > _PLAINLY_LARGE:
                        break
            bar.update()
    return pd.Series(pvalues, pd.Index(data.covariates, tupleize_cols=False), name="pvalue")


def _compare_first(
    data: TrainingData,
    rest: list[np.ndarray],
    residuals: Residuals,
    logs: np.ndarray,
    rng: np.random.Generator,
) -> Flips | None:
    """Test the first covariate, given curves in the others and the main effects in ``rest``."""
    (n, q), units = data.y.shape, row_units(data)
    controls = data.with_covariates(list(range(1, len(data.covariates))))
    terms = bases.dictionary(controls, logs)
    basis = adjust.smooth_basis(controls, terms, units)
    if rest:
        lines = adjust.remove(basis, units.weighted(np.hstack(rest)))
        basis = np.hstack([basis, adjust.leading_span(lines, units, n // 10)[:, 1:]])
    local = None
    # In a series, the projection would absorb slow noise and so hide it from the filter.
    if controls.covariates and data.sampling.time is None:
        fitted = basis @ (basis.T @ (units.roots * logs)) / units.roots
        local = matrix_function(from_upper(fitted, q), np.exp)
    return compare(data, [0], residuals, local, rng, (basis, terms))
