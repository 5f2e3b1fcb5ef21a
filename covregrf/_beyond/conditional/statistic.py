"""The conditional test: given the controls, do the tested covariates go with the scatter of Y?

Each row i gets scores s_i, from its residual's outer product, and features f_i of the tested
covariates. Both are regressed on functions of the controls, and the statistic is built from the
sums of products of their residuals, as in the generalised covariance measure (Shah and Peters
2020). Its bias is the product of the two regressions' errors. Flipping the signs of the units'
products gives the null distribution, with no forest regrown.
"""

from dataclasses import replace

import numpy as np

from covregrf._beyond import bases
from covregrf._beyond.conditional import adjust
from covregrf._beyond.conditional.features import MOST_PRODUCTS, interactions, own_features
from covregrf._beyond.conditional.flips import Flips
from covregrf._beyond.conditional.panel import with_fixed_effects
from covregrf._beyond.conditional.residuals import FEWEST_ROWS, Residuals, mean_residuals
from covregrf._beyond.conditional.scores import scatter_scores, trend_terms
from covregrf._beyond.conditional.series import decorrelated
from covregrf._beyond.confounders import MissingControls
from covregrf._beyond.units import Units, standardised
from covregrf._data.inputs import check_variation, listed
from covregrf._data.sampling import FEWEST_UNITS
from covregrf._data.serial import warn_of_random_walks
from covregrf._data.training import TrainingData
from covregrf._ensemble.growing import draw_seeds
from covregrf._estimators.access import ForestModel, grown_on, out_of_bag
from covregrf._support.matrices import upper
from covregrf._support.memory import require_memory
from covregrf._support.notices import InferenceWarning, warn

FEWEST_GROUPS = FEWEST_UNITS


def checked(data: TrainingData) -> TrainingData:
    """Refuse rows that are too few to test, and return them with stabilised weights."""
    (n, q), counts = data.y.shape, (~np.isnan(data.y)).sum(axis=0)
    if counts.min() < FEWEST_ROWS:
        scarce = listed(
            name for name, m in zip(data.responses, counts, strict=True) if m < FEWEST_ROWS
        )
        raise ValueError(
            f"The conditional test needs at least {FEWEST_ROWS} rows with each response, but got "
            f"{counts.min()}. Add rows" + (f", or leave out {scarce}." if n >= FEWEST_ROWS else ".")
        )
    if (count := data.sampling.units(n)) < FEWEST_GROUPS:
        raise ValueError(
            f"The conditional test needs at least {FEWEST_GROUPS} groups, but got {count}. "
            "If rows are independent within each, make the groups a categorical covariate instead."
            + f" In a panel, {FEWEST_GROUPS} dates would do too."
            * (data.sampling.time is not None)
        )
    features = 4 * len(data.covariates) + min(len(data.covariates) ** 2, MOST_PRODUCTS)
    require_memory(
        8.0 * (n * (10 * q**2 + 2 * features) + 200 * features * q**2),
        "Use fewer rows or responses.",
    )
    check_variation(data.y, data.responses, allow_collinear=True)
    return adjust.stabilised(data)


def row_units(data: TrainingData) -> Units:
    """Return the units of the scores. Those of a series are its rows, once it is filtered."""
    sampling = data.sampling
    return Units(len(data), sampling if sampling.time is None else replace(sampling, groups=None))


def compare(
    data: TrainingData,
    tested: list[int],
    residuals: Residuals,
    covariances: np.ndarray | None,
    rng: np.random.Generator,
    start: tuple[np.ndarray, np.ndarray] | None = None,
) -> Flips | None:
    """Compare the tested covariates with the scores; None if they hold nothing of their own.

    All other covariates are controls, and ``covariances`` (n, q, q) are what those predict. The
    ``start`` is that of `adjust.control_basis`.
    """
    n, units, time = len(data), row_units(data), data.sampling.time
    subject = data.with_covariates(tested)
    scores = scatter_scores(residuals, trend_terms(subject), covariances, Units(n, data.sampling))
    directions = scores.directions.shape[1]

    def columns(span: np.ndarray) -> np.ndarray:
        values = scores.columns(span, units)
        if time is None or units.ways:
            return values
        # Too many trends would use up the low frequencies from which the spectrum is estimated.
        mains = standardised(np.hstack(bases.all_main_effects(subject)))
        trends = adjust.leading_span(mains, Units(n), round(n**0.5 / 2))[:, 1:]
        variances = np.append(np.ones(directions), upper(np.eye(len(data.responses)))) > 0
        return decorrelated(values, trends, time, variances)

    values = columns(adjust.constant(units))
    own = {j: own_features(data.x[:, j], data.levels[j]) for j in tested}
    controls = data.with_covariates([j for j in range(len(data.covariates)) if j not in own])
    targets = np.hstack([values[:, :directions], *(features.values for features in own.values())])
    basis = adjust.control_basis(controls, targets, units, start)
    basis = with_fixed_effects(basis, subject, units)
    if basis.shape[1] > 1 and np.isnan(data.y).any():
        values = columns(basis)
    values = adjust.remove(basis, units.weighted(values))
    own = {j: features.adjusted(basis, units) for j, features in own.items()}
    own = {j: features for j, features in own.items() if features.values.size}
    if not own:
        return None
    pairs = interactions(data, list(own), basis, values[:, :directions], units)
    return Flips(list(own.values()), pairs, values, basis, directions, units, rng)


def conditional_statistics(
    forest: ForestModel,
    data: TrainingData,
    tested: list[int],
    controls: list[int],
    draws: int,
    rng: np.random.Generator,
) -> tuple[float, np.ndarray]:
    """Return the statistic and its null distribution. ``forest`` supplies only its settings."""
    data, covariances = checked(data), None
    missing = MissingControls(data)
    if not (usable := missing.rows(tested)).all():
        data = checked(data.with_rows(usable))
    missing.warn()
    residuals = mean_residuals(data, rng, forest.n_jobs)
    warn_of_random_walks(data, residuals.values)
    if controls:
        settings = {"random_state": int(draw_seeds(rng, 1)[0])}
        if forest.max_features in range(len(controls), len(data.covariates) + 1):
            settings["max_features"] = len(controls)
        rows = data.with_responses(residuals.values).with_covariates(controls)
        covariances = out_of_bag(grown_on(forest, rows, **settings))[1]
    if (flips := compare(data, tested, residuals, covariances, rng)) is None:
        warn(
            InferenceWarning(
                f"There is nothing to test in {listed(data.named(tested))}: "
                "it is constant, or the controls determine it. The p-value is 1.",
                "nothing to test",
                data.named(tested),
            )
        )
        return 0.0, np.zeros(draws)
    return flips.statistic, flips.null(draws)
