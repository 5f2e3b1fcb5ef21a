"""Compute the numbers that only the report's details need."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from covregrf._analyze import profiles, wording
from covregrf._analyze.evidence import Evidence
from covregrf._analyze.profiles import ALPHA, Key, Profile
from covregrf._analyze.table import Table
from covregrf._beyond.conditional.statistic import FEWEST_ROWS
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._estimators.access import fitted_seed, training_data
from covregrf._paper.forest import CovRegRF
from covregrf._significance.dispatch import significance_test

_FEWEST_TABULATED, _MOST_TABULATED = 4, 12  # covariates; between these, all that the answer names
_MOST_ROWS_PERMUTED, _TREES = 2000, 100  # the published test grows a forest for each permutation
_MANY_RESPONSES = 10  # above which that test ends once its decision is all but certain


def tabulated(evidence: Evidence) -> list[Profile]:
    """Average over all rows, and in the levels or quarters of the clearest covariates and time."""
    X, model = evidence.table.X[training_data(evidence.model).kept], evidence.model
    names = list(evidence.named | dict.fromkeys(evidence.tests.index))
    by = X[names[: np.clip(len(evidence.named), _FEWEST_TABULATED, _MOST_TABULATED)]]
    by = by.assign(**evidence.timeline.columns) if evidence.timeline else by
    found = [profiles.in_subgroups(model, pd.DataFrame(np.zeros(len(X))), 1)]
    for name in by:
        with suppress(ValueError):  # an ordered covariate may have too many levels for its rows
            found.append(profiles.in_subgroups(model, by[[name]], 4))
    return found


def cells(profile: Profile, key: Key) -> list[tuple[str, str, str]]:
    """Give for each subgroup one quantity's rows, its estimate, and its plain sample value."""
    data, rows, found = training_data(profile.model), profile.quantities[key], []
    y, weights = data.y[:, list(map(data.responses.index, key[1:]))], data.sampling.weights
    members, levels = profile.members & ~np.isnan(y).any(axis=1), wording.levels(rows)
    for inside, row, level in zip(members, rows.itertuples(), levels, strict=True):
        estimate = sample = "no spread" if row.flat and inside.sum() > 2 else "too few rows"
        if inside.sum() > 2 and not row.flat:
            c = np.cov(y[inside].T, aweights=None if weights is None else weights[inside])
            sd, r = wording.number(c[0, 0] ** 0.5), c[0, 1] / np.sqrt(c[0, 0] * c[1, 1])
            sample = sd if key[0] == "log_sd" else f"{r:z.2f}"
            known = row.upper - row.lower < (np.log(100) if key[0] == "log_sd" else 2)
            estimate = "{} ({} to {})".format(*level) if known else "too little independent data"
        found.append((f"{inside.sum():,}", estimate, sample))
    return found


def published_test(table: Table, model: LikelihoodForest, n_permutations: int) -> dict[str, Any]:
    """Run the paper's test on a sample of the complete rows, or give the ``refusal``."""
    rows, most, seed = table.Y.dropna().index, _MOST_ROWS_PERMUTED, fitted_seed(model) % 2**32
    if "time" in table.sampling:
        return {"refusal": "It shuffles the rows, which a series or a panel does not allow."}
    if "sample_weight" in table.sampling:
        return {"refusal": "Rows drawn with unequal chances, as weights say, cannot be shuffled."}
    if len(rows) < FEWEST_ROWS:
        return {"refusal": f"It takes only complete rows, and there are {len(rows)}."}
    if len(rows) > most:
        units = table.sampling.get("groups", rows.to_series())[rows]
        sample = units.drop_duplicates().sample(frac=most / len(rows), random_state=seed)
        rows = rows[units.isin(sample)]
    options: dict[str, Any] = {name: values[rows] for name, values in table.sampling.items()}
    if table.Y.shape[1] > _MANY_RESPONSES:
        options |= {"stop_early_at": ALPHA, "stop_risk": 0.01}
    forest, X, Y = CovRegRF(_TREES, random_state=seed), table.X.loc[rows], table.Y.loc[rows]
    try:
        result = significance_test(forest, X, Y, None, n_permutations, **options)
    except ValueError as error:
        unequal = "It needs many groups of equal size, whose covariates differ."
        return {"refusal": unequal if "groups" in options else error}
    return {"result": result, "rows": len(rows), "trees": _TREES}


def left_out(table: Table, model: LikelihoodForest) -> dict[str, pd.Index]:
    """Give each reason for which rows are not in the fit, with the labels of those rows."""
    empty = table.data[list(table.Y)].isna()
    unused, outliers = ~table.data.index.isin(table.Y.index), table.Y.index[model.outliers_]
    incomplete = table.data.index.isin(table.Y.index[~training_data(model).kept & ~model.outliers_])
    incomplete |= unused & empty.any(axis=1) & ("sample_weight" not in table.sampling)
    reasons = pd.Series(None, table.data.index, object)
    reasons[unused] = "a weight of zero"
    reasons[incomplete] = "a missing response"
    reasons[empty.all(axis=1)] = "having no response"
    reasons[outliers] = "being outliers in the robust fit"
    return {str(why): rows.index for why, rows in reasons.groupby(reasons)}
