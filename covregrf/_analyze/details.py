"""The parts of the report that are folded away."""

from typing import Any

import pandas as pd

from covregrf._analyze import columns, wording
from covregrf._analyze.findings import ALPHA
from covregrf._analyze.markup import folded, grid, text
from covregrf._analyze.table import Table, ledger
from covregrf._data.inputs import listed
from covregrf._estimators.covregrf import CovRegRF
from covregrf._inference.significance import SignificanceResult, significance_test

_MOST_NAMED = 20
_MOST_EFFECTS = 100
_MOST_ROWS_PERMUTED = 2000  # the published test grows a forest for each permutation
_TREES = 100
_MANY_RESPONSES = 10  # above which that test ends once its decision is all but certain


def _plain(pvalue: float) -> str:
    return "not tested" if pd.isna(pvalue) else wording.pvalue(pvalue).removeprefix("= ")


def covariates(tests: pd.DataFrame, scaled: pd.DataFrame) -> str:
    """Show each covariate's importance and p-values, and which standard deviations it moves."""
    clear = scaled[(scaled["adjusted"] < ALPHA) & ~scaled["rare"]]
    clear = clear.drop_duplicates(["covariate", "quantity", "response_1", "response_2"])
    counts = clear.query("quantity == 'correlation'")["covariate"].value_counts()
    moved = clear.query("quantity == 'log_sd'").groupby("covariate")["response_1"].unique()
    shown = {
        "Covariate": tests.index,
        "Test of any change": tests["adjusted"].map(_plain),
        "Clearest slope or contrast": tests["clearest"].map(_plain),
        "Importance": tests["importance"].map("{:.2f}".format),
        "Correlations that clearly change": counts.reindex(tests.index, fill_value=0),
        "Spreads that clearly change": [
            wording.series(moved.get(name, []), _MOST_NAMED) or "none" for name in tests.index
        ],
    }
    about = (
        "Both p-values are adjusted by Holm's method, and the first also sees curves and "
        f"interactions. The answer names a covariate if either is below {ALPHA}. Both hold the "
        "other covariates fixed, so two that carry the same information can hide each other: if "
        "none passes, the answer names those whose subgroups differ most visibly. Importance is "
        "how much the forest's estimates rely on a covariate, with the largest set to 1."
    )
    return folded("Which covariates matter", [text(about), grid(pd.DataFrame(shown))])


def effects(scaled: pd.DataFrame, changes: bool) -> str:
    """List the effects, the clearest first."""
    rows = [
        (
            wording.short_comparison(row),
            wording.quantity(row),
            wording.change(row, row.estimate, "+"),
            " to ".join(wording.change(row, end, "+") for end in (row.lower, row.upper)),
            _plain(row.adjusted),
        )
        for row in scaled.nsmallest(_MOST_EFFECTS, "pvalue").itertuples()
    ]
    about = (
        f"{len(rows)} of {len(scaled)} effects, the clearest first. One interval in twenty "
        "excludes zero by chance; the adjusted p-value allows for that. "
        "effects.csv has all, with slopes per unit and standard deviations as logarithms."
    )
    if not changes and (scaled["adjusted"] < ALPHA).any():
        about += " The overall test found no change, so take a small p-value here as a lead only."
    names = ["Comparison", "Quantity", "Change", "95% interval", "Adjusted p"]
    return folded("The effects in numbers", [text(about), grid(pd.DataFrame(rows, columns=names))])


def tests(table: Table, verdict: SignificanceResult, n_permutations: int, seed: int) -> str:
    """Explain the verdict's test, and run the published one beside it."""
    ours = wording.drawn_pvalue(verdict)
    parts = [
        f"The verdict comes from the {verdict.method} test (p {wording.pvalue(ours)}, from "
        f"{verdict.n_permutations:,} draws), which asks whether the spreads and correlations "
        "change once differences in the means are removed."
    ]
    rows = table.X.index
    if len(rows) > _MOST_ROWS_PERMUTED:
        units = table.sampling.get("groups", rows.to_series())
        share = _MOST_ROWS_PERMUTED / len(rows)
        rows = rows[units.isin(units.drop_duplicates().sample(frac=share, random_state=seed))]
    options: dict[str, Any] = {name: values[rows] for name, values in table.sampling.items()}
    if table.Y.shape[1] > _MANY_RESPONSES:
        options |= {"stop_early_at": ALPHA, "stop_risk": 0.01}
    forest = CovRegRF(_TREES, random_state=seed)
    try:
        published = significance_test(
            forest, table.X.loc[rows], table.Y.loc[rows], None, n_permutations, **options
        )
    except ValueError as error:
        reason = str(error).partition(" Use method=")[0]
        parts.append(f"The published test does not apply here. {reason}")
        return folded("The tests", list(map(text, parts)))
    theirs = published.pvalue  # by the paper's definition, which can be zero
    done, early = len(published.null_distribution), ", stopped early" * published.stopped_early
    shown = wording.pvalue(theirs) if theirs else f"< 1/{done}"
    if published.pvalue_range:
        shown = "from {:.3g} to {:.3g}".format(*published.pvalue_range)
        early += f" as its decision at {ALPHA} was all but certain; the range is a 95% interval"
    parts.append(
        f"The published permutation test of CovRegRF gives p {shown} "
        f"({done} permutations of {len(rows):,} rows, {_TREES} trees{early})."
    )
    if (ours < ALPHA) == (theirs < ALPHA):
        parts.append("The two tests agree.")
    elif theirs < ALPHA:
        parts.append(
            "They disagree. The published test does not remove the means, so it also reacts when "
            "only the averages move with the covariates. That is the usual reason, though near "
            "the threshold chance can be enough."
        )
    else:
        parts.append(
            "They disagree. The published test is usually the less sensitive: it pools all the "
            "entries in their raw units, so the response with the largest variance can hide a "
            "change in the others."
        )
    return folded("The tests", list(map(text, parts)))


def data(table: Table) -> str:
    """Say how each column is used, and which rows are not."""
    rows = [
        (name, ledger(table).roles.get(name, "not asked for"), *columns.describe(c), c.isna().sum())
        for name, c in table.data.items()
    ]
    parts = [
        text(f"The file was read as {table.data.attrs['format']}.") if ledger(table).path else "",
        grid(pd.DataFrame(rows, columns=["Column", "Role", "Read as", "Values", "Missing"])),
    ]
    lines: dict[str, list[int]] = {}
    for line, gaps in table.data.drop(index=table.Y.index)[list(table.Y)].isna().iterrows():
        why = f"no value for {listed(gaps.index[gaps])}" if gaps.any() else "a weight of zero"
        lines.setdefault(why, []).append(line)
    if lines:
        dropped = [(why, len(found), listed(found, 20)) for why, found in lines.items()]
        parts.append(text("These rows are left out of the fit and the tests."))
        parts.append(
            grid(
                pd.DataFrame(
                    dropped,
                    columns=["Why", "Rows", "Lines in the file" if ledger(table).path else "Index"],
                )
            )
        )
    if incomplete := table.X.isna().any(axis=1).sum():
        parts.append(text(f"Rows that lack a covariate are kept. There are {incomplete:,}."))
    return folded("What was read", parts)
