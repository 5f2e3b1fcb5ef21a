"""Turn a fit, a test and a table of effects into a page that gives the answer first."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from covregrf._analyze import details, figures, findings, markup, outputs, wording
from covregrf._analyze.findings import ALPHA
from covregrf._analyze.markup import Section, box, text
from covregrf._analyze.table import Table, ledger
from covregrf._estimators.access import fitted_seed, training_data
from covregrf._inference.effects.tables import holm
from covregrf._inference.importance import variable_importance
from covregrf._inference.significance import SignificanceResult, significance_test
from covregrf._likelihood.forest import LikelihoodForest
from covregrf._support.notices import as_flags

_MOST_TESTED = 12  # covariates, the most important first
_MOST_STATED = 3
_MOST_PANELS = 6
_COMBINED = "the change is small, or depends on combinations of covariates."


def _is_fitted_to(model: LikelihoodForest, table: Table) -> bool:
    if not isinstance(model, LikelihoodForest):
        raise TypeError(f"A report needs a fitted LikelihoodForest, not {type(model).__name__}.")
    data = training_data(model)
    same_columns = [data.covariates, data.responses] == [list(table.X), list(table.Y)]
    return same_columns and data.are_rows_of(table.X, table.Y)


class Report:
    """The report on a table. Its sections display in a notebook, and `save` writes the page.

    Parameters
    ----------
    table : Table
    model : LikelihoodForest
        Fitted to ``table.X`` and ``table.Y``.
    test : SignificanceResult
        The global conditional test. It gives the verdict: no effect is claimed unless p < 0.05.
    effects : DataFrame
        The model's `effect_table`, with 95% intervals.
    n_permutations : int
        For the published test, in the details.

    Attributes
    ----------
    sentences : list of str
        The answer, in at most five sentences.
    summary, overview, panels, details : str
        The sections, as HTML. Each is computed when first used.

    Notes
    -----
    If the global test does not reject, the report says what the intervals cannot rule out. If it
    does, a covariate is named by its own conditional test (for the 12 most important) or by its
    clearest effect, after Holm's adjustment.

    A finding is a slope for a round step of the covariate, or a contrast. For a curve or an
    interaction it is the two subgroups that differ most, after Bonferroni's adjustment and with
    intervals apart. None rests on under 10 rows, or on about four groups or fewer. Those come first
    whose intervals stay furthest from zero, over two standard deviations of the covariate;
    covariates and kinds of effect take turns, and up to six get a panel.

    The published test uses 100 trees and about 2000 rows at most.

    The saved CSV files are UTF-8 with commas and decimal points, whatever the table's file used.
    Text that starts with ``=``, ``+``, ``-`` or ``@`` gets a leading ``'``, so that a spreadsheet
    does not run it.
    """

    def __init__(
        self,
        table: Table,
        model: LikelihoodForest,
        test: SignificanceResult,
        effects: pd.DataFrame,
        n_permutations: int = 500,
    ) -> None:
        if not _is_fitted_to(model, table):
            raise ValueError(
                "The model must be fitted to table.X and table.Y. To filter or transform them, "
                "make the Table from a data frame."
            )
        self._table, self._model, self._test, self._effects = table, model, test, effects
        self._n_permutations = n_permutations
        self._scaled = findings.scaled_effects(effects, table.X)
        self._pvalue = wording.drawn_pvalue(test)
        self._changes = self._pvalue < ALPHA
        self._findings: list[findings.Finding] = []
        with warnings.catch_warnings(action="ignore"):  # they repeat the fit's and the test's
            self.sentences = self._answer()

    def _test_covariates(self) -> pd.DataFrame:
        table, model = self._table, self._model
        importance = variable_importance(model).sort_values(ascending=False).clip(lower=0)
        # Holm's method multiplies the smallest p-value by p, so it needs p times the resolution.
        options: dict[str, Any] = {"method": "conditional", **table.sampling}
        options["n_permutations"] = max(1999, 100 * len(importance))
        pvalues = pd.Series(1.0, importance.index)
        for name in importance.index[:_MOST_TESTED]:
            result = significance_test(model, table.X, table.Y, [name], **options)
            pvalues[name] = wording.drawn_pvalue(result)
        adjusted = pd.Series(holm(pvalues.to_numpy()), pvalues.index)
        columns = {
            "adjusted": adjusted[:_MOST_TESTED],
            "clearest": self._scaled.query("not rare").groupby("covariate")["adjusted"].min(),
            "importance": importance / (importance.max() or 1),
        }
        return pd.DataFrame(columns, importance.index)

    def _answer(self) -> list[str]:
        table, p = self._table, f"p {wording.pvalue(self._pvalue)}"
        one = table.Y.shape[1] == 1
        subject = "spread" if one else "covariance (spreads and correlations)"
        subject += f" of {wording.series(list(table.Y))}"
        doubt = (
            ", and all this takes the rows as independent, which is in doubt"
            * ledger(table).doubted
        )
        limits = [wording.limit_sentence(r, table.X) for r in findings.not_ruled_out(self._scaled)]
        if not self._changes:
            return [
                f"No change in the {subject} was detected ({p}).",
                "That does not show that there is none.",
                *limits,
                "These limits are the widest ends of 95% intervals for straight-line trends and "
                f"differences between categories, as associations and not causes{doubt}.",
            ]
        self._covariates = tests = self._test_covariates()
        named = list(tests.index[tests[["adjusted", "clearest"]].min(axis=1) < ALPHA])
        # Covariates that carry the same information hide each other, but not their subgroups.
        searched = named or list(tests.index[:_MOST_TESTED])
        found = findings.rank_findings(self._model, self._scaled, table.X, searched, bool(named))
        stated, traced = [], bool(named or found)
        if not found:
            found = findings.leads(
                self._model, self._scaled[self._scaled["covariate"].isin(searched)]
            )
            clear = self._scaled["adjusted"] < ALPHA
            but = " (but for tiny subgroups)" * any(clear & self._scaled["rare"])
            stated.append(
                f"None of the {len(self._scaled)} slopes and contrasts is clear once their number "
                f"is allowed for{but}, so "
                + ("the strongest, below, are only leads." if found else _COMBINED)
            )
        self._findings = found
        stated += [wording.finding_sentence(f, table.X) for f in found[:_MOST_STATED]] or limits
        drivers = wording.series(
            list(dict.fromkeys([*(n for f in found for n in f.covariates), *named]))
        )
        drivers = drivers if named else f"the covariates, most visibly with {drivers}"
        verdict = f"The {subject} changes with {drivers} ({p})."
        if not traced:
            verdict = (
                f"There is {'weak ' * (self._pvalue >= 0.01)}evidence of a change in the {subject} "
                f"({p}), but it cannot be traced to any one covariate."
            )
        return [
            verdict,
            *stated,
            "These are associations, not causes, after removing differences in the means; "
            f"brackets hold 95% intervals{doubt}.",
        ]

    @cached_property
    def summary(self) -> Section:
        """The answer, and what to check before trusting it."""
        table = self._table
        used = "all" if len(table.X) == len(table.data) else f"{len(table.X):,} of the"
        basis = f"From {used} {len(table.data):,} rows of {ledger(table).name}"
        if (groups := table.sampling.get("groups")) is not None:
            basis += f", in {groups.nunique():,} groups" + f" by {groups.name}" * bool(groups.name)
        if (weights := table.sampling.get("sample_weight")) is not None:
            basis += f", weighted by {weights.name}"
        if outliers := int(self._model.outliers_.sum()):
            basis += f", less {outliers:,} that the robust fit set aside"
        parts = [box(list(map(text, self.sentences)), kind="answer")]
        if table.notices:
            notices = [text(as_flags(notice)) for notice in table.notices]
            parts.append(box([text("Check first", "h2"), *notices], kind="notices"))
        basis += f". Covariates: {wording.series(list(table.X), 12)}."
        unused = [
            (name, *role.split(": ", 1))
            for name, role in ledger(table).roles.items()
            if ":" in role
        ]
        basis += "".join(f" Column {name!r} is left out: {why}." for name, _, why in unused[:5])
        return Section("".join([*parts, text(basis, kind="small")]))

    @cached_property
    def overview(self) -> Section:
        """One figure of the largest effects."""
        caption = (
            "Each line is the 95% interval of one comparison, with the other covariates held "
            "fixed. A filled dot is clear even after allowing for the number of comparisons "
            f"({len(self._scaled)}); an open dot may be chance. The largest of many estimates tend "
            "to overstate their effects."
        )
        if any(finding.effect is None for finding in self._findings):
            caption += " Some changes show only between subgroups, in the panels below."
        images = figures.overview(self._scaled, self._changes)
        title = "The largest effects" if self._changes else "What the data allow"
        return Section(text(title, "h2") + box([text(caption, "figcaption"), *images], "figure"))

    @cached_property
    def panels(self) -> Section:
        """The subgroups' averages, for each effect that matters."""
        if not self._findings:
            return Section("")
        caption = (
            "Averages with 95% intervals, in the larger subgroups. Here the other covariates are "
            "not held fixed, so a gap can differ from the effect above. Correlations share one "
            "scale; standard deviations are in their own units, on axes that start at zero."
        )
        images = figures.panels(self._findings[:_MOST_PANELS], self._table.X)
        figure = box([text(caption, "figcaption"), *images], "figure", "panels")
        return Section(text("A closer look", "h2") + figure)

    @cached_property
    def details(self) -> Section:
        """Everything else, folded away. It runs the published test."""
        table, seed = self._table, fitted_seed(self._model) % 2**32
        with warnings.catch_warnings(action="ignore"):
            tests = details.tests(table, self._test, self._n_permutations, seed)
        parts = [details.covariates(self._covariates, self._scaled)] if self._changes else []
        parts += [details.effects(self._scaled, self._changes), tests, details.data(table)]
        return Section("".join([text("Details", "h2"), *parts]))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, estimates.csv and effects.csv, all of them or none."""
        links = Section(
            '<p class="small"><a href="effects.csv">effects.csv</a> has every effect, and '
            '<a href="estimates.csv">estimates.csv</a> each row\'s estimates. To change the '
            'analysis, edit and run <a href="report.ipynb">report.ipynb</a>.</p>'
        )
        sections = [self.summary, self.overview, self.panels, self.details, links]
        page = markup.page(f"What changes in {ledger(self._table).name}", sections)
        with warnings.catch_warnings(action="ignore"):  # a row left out may hold a new level
            estimates = outputs.row_estimates(self._model, self._table)
        with outputs.replacing(Path(folder).expanduser(), ledger(self._table).path) as new:
            (new / "report.html").write_text(page, encoding="utf-8", errors="replace")
            outputs.write_csv(estimates, new / "estimates.csv")
            outputs.write_csv(self._effects, new / "effects.csv")
