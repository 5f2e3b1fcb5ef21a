"""Choose an estimator for a user's table, test its covariates, and tabulate its estimates."""

import re
import warnings
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import KFold

from covregrf import CovRegRF, LikelihoodForest, PooledCovariance, significance_test
from covregrf._support.matrices import correlations, gaussian_log_likelihood
from studies.analyze_table import Table

FOLDS = 5
MOST_ROWS_PERMUTED = 2000  # the global test grows a forest for each permutation


def fit_candidates(table: Table, seed: int, **settings: Any) -> dict[str, Any]:
    """Fit the estimators on offer to all complete rows."""
    candidates = [
        CovRegRF(random_state=seed, **settings),
        LikelihoodForest(random_state=seed, **settings),
        PooledCovariance(),
    ]
    return {type(model).__name__: model.fit(*table.training) for model in candidates}


def held_out_scores(models: dict[str, Any], table: Table, seed: int) -> pd.DataFrame:
    """Rank estimators by cross-validated log-likelihood per row, the best first.

    Columns: `score`, `gap` to the best, the gap's standard `error` over rows, and `problem`, the
    reason why an estimator has no finite score.
    """
    X, Y = table.training
    densities = pd.DataFrame(-np.inf, index=range(len(X)), columns=list(models))
    problems = dict.fromkeys(models, "")
    for train, test in KFold(FOLDS, shuffle=True, random_state=seed).split(X):
        for name, model in models.items():
            try:
                with warnings.catch_warnings(action="ignore"):  # a rare level is new to some fold
                    fitted = clone(model).fit(X.iloc[train], Y.iloc[train])
                    x, y = fitted._encode_pair(X.iloc[test], Y.iloc[test])
                    densities.loc[test, name] = gaussian_log_likelihood(y, *fitted._predict(x))
            except ValueError as error:
                problems[name] = f"on {len(train)} training rows: {error}"
    for name in densities.columns[np.isneginf(densities).any()]:
        problems[name] = problems[name] or "some of its estimates are singular"
    finite = densities[[name for name in models if not problems[name]]]
    if finite.empty:
        raise ValueError(f"No estimator could be scored on held-out rows: {problems}")
    gaps = finite.sub(finite[finite.mean().idxmax()], axis=0)
    scores = {"score": finite.mean(), "gap": gaps.mean(), "error": gaps.sem(), "problem": problems}
    return pd.DataFrame(scores).sort_values("score", ascending=False)


def global_tests(models: dict[str, Any], table: Table, n_permutations: int) -> tuple[Any, Any]:
    """Test all covariates at once, by the paper's method and by the conditional one."""
    X, Y = table.training
    paper, other = models["CovRegRF"], models["LikelihoodForest"]
    few = X.sample(min(len(X), MOST_ROWS_PERMUTED), random_state=paper.random_state).sort_index()
    return (
        significance_test(paper, few, Y.loc[few.index], None, n_permutations),
        significance_test(other, X, Y, None, n_permutations, method="conditional"),
    )


def conditional_tests(model: Any, table: Table, n_permutations: int) -> pd.DataFrame:
    """Test each covariate given the others. Columns: `pvalue`, Holm's `adjusted`, and `draws`."""
    X, Y = table.training
    # Holm's correction multiplies the smallest p-value by p, so it needs p times the resolution.
    draws = n_permutations * X.shape[1]
    results = [significance_test(model, X, Y, [name], draws, method="conditional") for name in X]
    # Counting the observed statistic among the draws keeps each p-value above zero.
    pvalues = pd.Series([(r.pvalue * draws + 1) / (draws + 1) for r in results], X.columns)
    return pd.DataFrame({"pvalue": pvalues, "adjusted": holm(pvalues), "draws": draws})


def holm(pvalues: pd.Series) -> pd.Series:
    """Adjust p-values for the number of tests, by Holm's step-down method."""
    ordered = pvalues.sort_values()
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)[pvalues.index]


def row_estimates(model: Any, table: Table) -> pd.DataFrame:
    """Return each row of the file with its estimates, out of bag in the rows a forest saw."""
    complete, names = table.complete.to_numpy(), list(table.responses)
    means, covariances = model.predict_mean(table.covariates), model.predict(table.covariates)
    source = np.full(len(complete), "pooled", dtype=object)
    if hasattr(model, "oob_covariances_"):
        means[complete], covariances[complete] = model.oob_means_, model.oob_covariances_
        source = np.where(complete, "out of bag", "predicted")
    columns = {"estimate": source}
    columns |= {f"mean({name})": means[:, j] for j, name in enumerate(names)}
    columns |= {f"sd({name})": np.sqrt(covariances[:, j, j]) for j, name in enumerate(names)}
    for label, matrices in [("cor", correlations(covariances)), ("cov", covariances)]:
        for j, k in combinations(range(len(names)), 2):
            columns[f"{label}({names[j]}, {names[k]})"] = matrices[:, j, k]
    return pd.concat([table.file, pd.DataFrame(columns, table.file.index)], axis=1)


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write a CSV in which a spreadsheet finds the accents, and no text to run as a formula."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"(?s)[-=+@].", cell) else cell

    safe = frame.apply(lambda column: column if column.dtype.kind != "O" else column.map(as_text))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    safe.rename(columns=as_text).to_csv(path, encoding="utf-8-sig")
