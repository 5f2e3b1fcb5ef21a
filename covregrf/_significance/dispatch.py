"""Test whether covariates change the covariance matrix."""

import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone

from covregrf._beyond.conditional.statistic import conditional_statistics
from covregrf._data.dependence import warn_of_dependence
from covregrf._data.inputs import as_frame, check_integer, find_columns
from covregrf._data.sampling import row_weights
from covregrf._data.wild import warn_of_wild_values
from covregrf._ensemble.growing import resolve_seed
from covregrf._estimators.access import (
    read_rows,
    training_data,
)
from covregrf._estimators.forest_base import BaseForest
from covregrf._paper import permutation, stopping
from covregrf._paper.forest import CovRegRF
from covregrf._significance import checks
from covregrf._significance.result import SignificanceResult
from covregrf._support.notices import InferenceWarning, warn


def significance_test(
    estimator: BaseForest,
    X: Any,
    Y: Any,
    test: Any = None,
    n_permutations: int = 500,
    random_state: Any = None,
    *,
    method: str | None = None,
    stop_early_at: float | None = None,
    n_jobs: int | None = None,
    groups: Any = None,
    sample_weight: Any = None,
    stop_risk: float = 0.0,
    time: Any = None,
) -> SignificanceResult:
    """Test whether the covariance of Y changes with some covariates, given the others.

    Parameters
    ----------
    estimator : CovRegRF or LikelihoodForest
        Supplies the forests' settings. It is not changed, and need not be fitted. The permutation
        test takes only a CovRegRF. ``robust=True`` leaves out the rows that its fit sets aside.
        If it was fitted to these rows, the test follows that fit's groups, time and weights, unless
        the call names others. Rows that lack some responses are used if its fit would use them.
    X : data frame or array of shape (n, p)
    Y : data frame or array of shape (n, q)
    test : name, position, or list of them, optional
        The covariates to test; the rest are controls. None tests all: the global test.
    n_permutations : int
        Draws from the null distribution: permutations, or the conditional test's sign flips.
    random_state : int or NumPy generator, optional
        Seeds the whole test. None follows the estimator's own ``random_state``.
    method : {"permutation", "conditional"}, optional
        The paper's test, or one that grows no forest per draw, removes the mean first, and holds
        its level when the tested covariates depend on the controls. None is the paper's test for a
        CovRegRF, and the conditional test for a LikelihoodForest.
    stop_early_at : float, optional
        A level alpha. Stop once ``pvalue < alpha`` has become impossible. The decision is that of
        the whole test, but the p-value is then only a rough estimate. The conditional test's
        draws are cheap, so it always makes them all.
    n_jobs : int, optional
        Threads. None follows the estimator. Results are identical for every value.
    groups : array of shape (n,), optional
        Labels of the independent units, such as the patient of each visit. The conditional test
        flips whole groups, and needs 10. The permutation test exchanges whole groups of equal
        size, row for row, and refuses if that moves under half of a tested covariate's variance.
    sample_weight : array of shape (n,), optional
        Sampling weights, for the conditional test only: the hypothesis is then about the weighted
        population. Only their ratios matter, and a row of weight zero is left out.
    stop_risk : float
        Above 0, also stop once the decision at ``stop_early_at`` is all but certain, either way.
        For any data, it differs from that of all draws with at most this chance. With 0.01 and
        level 0.05, a plain effect takes 96 of 500 permutations.
    time : array of shape (n,), optional
        Dates or numbers, if the rows are one series, in any order. For the conditional test only,
        which then allows for dependence in the responses, their squares and their products. With
        ``groups`` the rows are a panel, whose subjects share dates and the shocks of each date.

    Returns
    -------
    SignificanceResult

    References
    ----------
    Alakus, Larocque and Labbe (2023). Covariance regression with random forests. BMC
    Bioinformatics 24, 258.

    Examples
    --------
    >>> from covregrf import LikelihoodForest, significance_test
    >>> from covregrf.simulation import dgp4
    >>> X, Y, *_ = dgp4(q=3).sample(300, random_state=0)
    >>> significance_test(LikelihoodForest(random_state=0), X, Y, test="x1")
    Partial test of 'x1' given 'x2', 'x3' (conditional): statistic ..., p < 1/500 (500 draws)
    """
    if method is None:
        method = "permutation" if isinstance(estimator, CovRegRF) else "conditional"
    if method not in ("permutation", "conditional"):
        raise ValueError(f"method must be 'permutation' or 'conditional', not {method!r}.")
    if isinstance(estimator, type):
        raise TypeError(f"Pass an estimator, not its class: {estimator.__name__}().")
    if not isinstance(estimator, CovRegRF if method == "permutation" else BaseForest):
        raise TypeError(
            f"The {method} test cannot use {estimator!r}. Pass a CovRegRF() for either test, or a "
            "LikelihoodForest() with method='conditional'."
        )
    if method == "permutation" and sample_weight is not None:
        raise ValueError(
            "The permutation test takes no sample_weight, because rows drawn with unequal chances "
            'cannot be exchanged. Use method="conditional".'
        )
    n_permutations = check_integer("n_permutations", n_permutations, 1)
    _check_stopping(stop_early_at, stop_risk)
    names = list(as_frame(X, "X").columns)
    tested = sorted(set(range(len(names)) if test is None else find_columns(test, names, "X")))
    if not tested:
        raise ValueError("test is empty: name at least one covariate, or pass None to test all.")
    controls = [j for j in range(len(names)) if j not in tested]
    seed = resolve_seed(estimator.random_state if random_state is None else random_state)
    rng = np.random.default_rng([seed, 2])
    n_jobs = estimator.n_jobs if n_jobs is None else n_jobs
    labels = [names[j] for j in tested], [names[j] for j in controls]
    rows = {"groups": groups, "sample_weight": sample_weight, "time": time}
    follows = hasattr(estimator, "n_features_in_") and _follow_fit(estimator, X, Y, rows, method)
    if method == "permutation" and rows["time"] is not None:
        raise ValueError(
            "The permutation test cannot allow for time, because the rows of a series cannot be "
            'exchanged. Use method="conditional".'
        )

    if method == "conditional":
        forest = clone(estimator).set_params(random_state=seed, n_jobs=n_jobs)
        if getattr(forest, "robust", False):
            if not follows or (outliers := getattr(estimator, "outliers_", None)) is None:
                with warnings.catch_warnings(action="ignore"):  # those that matter follow
                    outliers = clone(forest).fit(X, Y, **rows).outliers_
            weights = row_weights(rows["sample_weight"], X, as_frame(X, "X").index)
            rows["sample_weight"] = weights * ~outliers
        data = read_rows(forest, X, Y, **rows)
        warn_of_wild_values(data)
        data = data.with_sampling(groups=warn_of_dependence(data, regroup=True, join_copies=False))
        statistic, null = conditional_statistics(
            forest, data, tested, controls, n_permutations, rng
        )
        pvalue = float(np.mean(null >= statistic))
        return SignificanceResult(statistic, pvalue, null, n_permutations, method, *labels)

    def check(full: CovRegRF, seed: int) -> None:
        checks.check_exchangeable(training_data(full), tested)
        if controls:
            checks.warn_if_unreliable(full, tested, controls, seed)

    forest = clone(estimator).set_params(n_jobs=n_jobs)
    limits = stopping.limits(n_permutations, stop_early_at, stop_risk)
    models, statistic, null, above = permutation.run(
        forest, X, Y, rows, controls, limits, rng, check
    )
    done, sizes = len(null), [model.nodesize_ for model in models]
    result = SignificanceResult(statistic, above / done, null, n_permutations, method, *labels)
    result = replace(result, nodesize=sizes[0], control_nodesize=sizes[1] if controls else None)
    if not result.stopped_early:
        return result
    span = stopping.pvalue_range(above, done, n_permutations)
    return replace(result, pvalue_range=span, stop_risk=stop_risk, stop_early_at=stop_early_at)


def _check_stopping(alpha: Any, risk: Any) -> None:
    if alpha is not None and not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(f"stop_early_at must be a level such as 0.05, or None; not {alpha!r}.")
    if not (isinstance(risk, Real) and 0 <= float(risk) < 0.5):
        raise ValueError(f"stop_risk must be a small chance such as 0.01, or 0; not {risk!r}.")
    if risk and alpha is None:
        raise ValueError("stop_risk needs the level of the decision: pass stop_early_at=0.05.")


def _follow_fit(model: BaseForest, X: Any, Y: Any, rows: dict[str, Any], method: str) -> bool:
    """Fill what ``rows`` leaves open from a fit to X and Y; tell whether it was one to those."""
    fit, omitted = training_data(model), []
    follows, sampling = fit.are_rows_of(X, Y), fit.sampling
    groups = sampling.groups if sampling.time is None else sampling.subjects
    known = {k: v for k, v in [("groups", groups), ("time", sampling.time)] if v is not None}
    unnamed = rows["groups"] is None and rows["time"] is None
    # A call that names only half of a panel still gets the other half.
    wanted = [name for name in known if rows[name] is None and (unnamed or len(known) > 1)]
    if follows and wanted and fit.weightless and rows["sample_weight"] is not None:
        weights = row_weights(rows["sample_weight"], X, as_frame(X, "X").index)
        complete = as_frame(Y, "Y").notna().all(axis=1).to_numpy()
        if weights[~fit.kept & complete & ~getattr(model, "outliers_", np.False_)].any():
            raise ValueError(
                f"The fit does not know the {' and '.join(wanted)} of the rows that its weights "
                f"left out, and sample_weight brings some back. Pass {'= and '.join(wanted)}= too."
            )
    if follows and wanted:
        rows |= {name: fit.spread(known[name]) for name in wanted}
    elif wanted or (unnamed and follows and sampling.declared):
        omitted += [f"{name}=" for name in wanted]
        if unnamed:
            rows["groups"] = range(len(as_frame(X, "X")))  # which spares a second warning
        if unnamed and wanted and method == "conditional":
            with warnings.catch_warnings(action="ignore"):
                data = read_rows(model, X, Y)
                found = warn_of_dependence(data, regroup=True, join_copies=False)
            rows["groups"] = rows["groups"] if found is None else data.spread(found, -1)
    uneven = fit.sampling.weights is not None
    if rows["sample_weight"] is None and (
        (uneven and method == "permutation") or ((uneven or fit.weightless) and not follows)
    ):
        omitted += ["sample_weight=" + ' (with method="conditional")' * (method != "conditional")]
    elif rows["sample_weight"] is None and follows:
        rows["sample_weight"] = fit.spread(fit.sampling.weigh(np.ones(len(fit))), 0.0)
    if omitted:
        why = "this test takes no weights" if follows else "these are not the rows that it fitted"
        message = (
            f"The estimator's fit followed groups, time or weights, but {why}, so the p-value "
            f"may be wrong. Pass {' and '.join(omitted)} to significance_test too."
        )
        warn(InferenceWarning(message, "fit not followed"))
    return follows
