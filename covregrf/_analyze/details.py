"""The parts of the report that are folded away."""

import math
from typing import Any

import numpy as np
import pandas as pd

from covregrf._analyze import columns, wording
from covregrf._analyze.markup import render
from covregrf._analyze.profiles import ALPHA
from covregrf._analyze.table import Table, ledger
from covregrf._beyond.conditional.statistic import FEWEST_ROWS
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._data.inputs import listed
from covregrf._estimators.access import training_data
from covregrf._paper.forest import CovRegRF
from covregrf._significance.dispatch import SignificanceResult, significance_test

_MOST_NAMED = 20
_MOST_EFFECTS = 100
_MOST_ROWS_PERMUTED = 2000  # the published test grows a forest for each permutation
_TREES = 100
_WORK = 300_000  # rows x covariates tried at a node x permutations: by default, a second or two
_FEWEST_PERMUTATIONS, _MOST_PERMUTATIONS = 39, 500
_MANY_RESPONSES = 10  # above which that test ends once its decision is all but certain


def _plain(pvalue: float) -> str:
    return "not tested" if pd.isna(pvalue) else wording.pvalue(pvalue).removeprefix("= ")


def covariates(tests: pd.DataFrame, scaled: pd.DataFrame) -> str:
    """Show each covariate's p-values, and which standard deviations it moves."""
    clear = scaled[(scaled["adjusted"] < ALPHA) & ~scaled["rare"]]
    clear = clear.drop_duplicates(["covariate", "quantity", "response_1", "response_2"])
    counts = clear.query("quantity == 'correlation'")["covariate"].value_counts()
    moved = clear.query("quantity == 'log_sd'").groupby("covariate")["response_1"].unique()
    rows = [
        (name, _plain(row.adjusted), _plain(row.clearest), counts.get(name, 0), spreads)
        for name, row in tests.iterrows()
        for spreads in [wording.series(moved.get(name, []), _MOST_NAMED) or "none"]
    ]
    return render("covariates", rows)


def _change(row: Any) -> tuple[str, str]:
    ratio = wording.doubles(row, row.estimate)
    size, low, high = (
        wording.change(row, v, "+", ratio) for v in (row.estimate, row.lower, row.upper)
    )
    return size + " times" * ratio, f"{low} to {high}"


def effects(scaled: pd.DataFrame, table: Table, changes: bool) -> str:
    """List the effects, the clearest first."""
    rows = [
        (
            wording.short_comparison(row, table.X),
            wording.quantity(row, table),
            *_change(row),
            _plain(row.adjusted),
        )
        for row in scaled.nsmallest(_MOST_EFFECTS, "pvalue").itertuples()
    ]
    return render("effects", rows, len(scaled), not changes and (scaled["adjusted"] < ALPHA).any())


def tests(table: Table, verdict: SignificanceResult, n_permutations: int | None, seed: int) -> str:
    """Explain the verdict's test, and run the published one beside it."""
    ours = wording.drawn_pvalue(verdict)
    try:
        result, rows = _published_test(table, n_permutations, seed)
    except ValueError as error:
        return render("tests", verdict, ours, None, error)
    low, high = result.pvalue_range or (result.pvalue, wording.drawn_pvalue(result))
    facts = {"result": result, "rows": rows, "trees": _TREES, "fewer": rows < len(table.Y)}
    return render("tests", verdict, ours, facts | {"undecided": low < ALPHA < high}, None)


def _published_test(
    table: Table, n_permutations: int | None, seed: int
) -> tuple[SignificanceResult, int]:
    """Run the paper's test on a sample of the complete rows, and also return their number."""
    if "time" in table.sampling:
        raise ValueError("It shuffles the rows, which a time series does not allow.")
    if "sample_weight" in table.sampling:
        raise ValueError("It takes no weights: rows drawn with unequal chances cannot be shuffled.")
    rows, most = table.Y.dropna().index, _MOST_ROWS_PERMUTED
    if len(rows) < FEWEST_ROWS:
        raise ValueError(f"It takes only complete rows, and there are {len(rows)}.")
    tried = math.ceil(table.X.shape[1] / 3)
    if n_permutations is None:
        most = min(most, _WORK // (tried * _FEWEST_PERMUTATIONS))
        n_permutations = min(_WORK // (tried * min(most, len(rows))), _MOST_PERMUTATIONS)
    if len(rows) > most:
        units = table.sampling.get("groups", rows.to_series())[rows]
        sample = units.drop_duplicates().sample(frac=most / len(rows), random_state=seed)
        rows = rows[units.isin(sample)]
    options: dict[str, Any] = {name: values[rows] for name, values in table.sampling.items()}
    if table.Y.shape[1] > _MANY_RESPONSES:
        options |= {"stop_early_at": ALPHA, "stop_risk": 0.01}
    forest, X, Y = CovRegRF(_TREES, random_state=seed), table.X.loc[rows], table.Y.loc[rows]
    try:
        return significance_test(forest, X, Y, None, n_permutations, **options), len(rows)
    except ValueError:
        if "groups" not in options:
            raise
        raise ValueError("It needs many groups of equal size, whose covariates differ.") from None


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


def basis(table: Table, model: LikelihoodForest) -> str:
    """Say which rows and columns the answer rests on, and what was missing."""
    y, total = training_data(model).y, len(table.data)
    used = "all" if len(y) == total else f"{len(y):,} of the"
    words = f"From {used} {total:,} rows of {ledger(table).name}"
    if (groups := table.sampling.get("groups")) is not None:
        words += f", in {groups.nunique():,} groups" + f" by {groups.name}" * bool(groups.name)
    if (time := table.sampling.get("time")) is not None:
        words += ", as a time series" + f" by {time.name}" * bool(time.name)
    if (weights := table.sampling.get("sample_weight")) is not None:
        words += f", weighted by {weights.name}"
    words += "."
    if dropped := [f"{len(rows):,} for {why}" for why, rows in left_out(table, model).items()]:
        words += f" Rows left out: {wording.series(dropped)}."
    if (holes := np.isnan(y)).any():
        words += (
            f" Responses are missing in {holes.any(axis=1).sum():,} of the rows used "
            f"({holes.sum():,} of {holes.size:,} cells, {wording.number(100 * holes.mean(), 2)}%). "
            "Those rows count with the values that they have, which assumes that being missing "
            "depends only on the covariates."
        )
    words += f" Covariates: {wording.series(list(table.X), 12)}."
    unused = [
        (name, *role.split(": ", 1))
        for name, role in ledger(table).roles.items()
        if role.startswith("left out: ")
    ]
    return words + "".join(f" Column {name!r} is left out: {why}." for name, _, why in unused[:5])


def data(table: Table, model: LikelihoodForest) -> str:
    """Say how each column is used, and which rows are not."""
    rows = [
        (name, ledger(table).roles.get(name, "not asked for"), *columns.describe(c), c.isna().sum())
        for name, c in table.data.items()
    ]
    read_as = ledger(table).path and table.data.attrs["format"]
    dropped = [(why, len(at), listed(at, 20)) for why, at in left_out(table, model).items()]
    return render("data", table, read_as, rows, dropped, table.X.isna().any(axis=1).sum())
