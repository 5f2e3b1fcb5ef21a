"""Turn a fit, a test and a table of effects into a page that gives the answer first."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covregrf._analyze import details, figures, findings, outputs, structure, wording
from covregrf._analyze.findings import Finding
from covregrf._analyze.markup import Section, render
from covregrf._analyze.profiles import ALPHA
from covregrf._analyze.table import Table, ledger
from covregrf._beyond.conditional.screen import covariate_pvalues
from covregrf._beyond.effects.tables import holm
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._estimators.access import fitted_seed, training_data
from covregrf._significance.dispatch import significance_test
from covregrf._significance.result import SignificanceResult
from covregrf._support.notices import DataWarning, as_flags, warn

_DRAWS = 1999
_MOST_SEARCHED = 12  # covariates, the clearest first
_MOST_STATED = 3
_PANELS = 6  # or more, so that every covariate in the answer has one
_FEW_RESPONSES = 5  # with more, single pairs say too little, and the figures open with matrices
_COMBINED = "the change is small, or depends on combinations of covariates."


def _is_fitted_to(model: LikelihoodForest, table: Table) -> bool:
    if not isinstance(model, LikelihoodForest):
        raise TypeError(f"A report needs a fitted LikelihoodForest, not {type(model).__name__}.")
    data = training_data(model)
    same_columns = [data.covariates, data.responses] == [list(table.X), list(table.Y)]
    return same_columns and data.are_rows_of(table.X, table.Y)


def _follows_sampling(model: LikelihoodForest, table: Table) -> bool:
    """Tell whether the fit used the groups, time and weights that the page will claim."""
    data, rows = training_data(model), structure.read(table.X, table.Y, **table.sampling)
    used, claimed = data.sampling, rows.with_rows(data.kept[rows.kept]).sampling
    if claimed.time is not None:
        same = used.time is not None and np.array_equal(used.time.argsort(), claimed.time.argsort())
    else:
        codes = (pd.factorize(each.codes(len(data)))[0] for each in (used, claimed))
        same = claimed.groups is None or np.array_equal(next(codes), next(codes))
    ones = np.ones(len(data))
    return same and (claimed.weights is None or np.allclose(used.weigh(ones), claimed.weigh(ones)))


def _warn_of_kept(text: str) -> None:
    warn(DataWarning(text, "file kept"))


class Report:
    """The report on a table. Its sections display in a notebook, and `save` writes the page.

    Parameters
    ----------
    table : Table
    model : LikelihoodForest
        Fitted to ``table.X`` and ``table.Y``, with ``**table.sampling``.
    test : SignificanceResult
        The global conditional test. It gives the verdict: no effect is claimed unless p < 0.05.
    effects : DataFrame
        The model's `effect_table`, with 95% intervals.
    n_permutations : int, optional
        For the published test, in the details. It uses 100 trees and about 2000 rows at most. By
        default it is a quick check: 39 to 500 permutations, and fewer rows of a wide table.

    Attributes
    ----------
    sentences : list of str
        The answer, in at most five sentences.
    summary, overview, panels, details : str
        The sections, as HTML. Each is computed when first used.

    Notes
    -----
    If the global test does not reject, the report says what the intervals cannot rule out. If it
    does, a covariate is named by its own conditional test or by its clearest effect, after Holm's
    adjustment. The 12 clearest are searched for findings, and each gets a panel. So does one
    more, if its subgroups clearly differ in a quantity that those do not explain.

    A finding gives a quantity's levels: in two subgroups, or on its curve at the covariate's 10th
    and 90th percentiles. It adds the contrast, or the slope for a round step if a straight line
    fits the averages in eighths of the covariate. For a step, a bend or an interaction it gives the
    levels that differ most, after Bonferroni's adjustment and with intervals apart. None rests on
    under 10 rows, or on about four groups or fewer. Those come first whose intervals stay furthest
    from zero, over two standard deviations of the covariate; covariates and kinds of effect take
    turns. Nothing is said of a response that the covariates determine.

    The saved CSV files are UTF-8 with commas and decimal points, whatever the table's file used.
    Text that starts with ``=``, ``+``, ``-`` or ``@`` gets a leading ``'``, so that a spreadsheet
    does not run it.

    Examples
    --------
    >>> from covregrf import LikelihoodForest, effect_table, significance_test
    >>> from covregrf.report import Report, Table
    >>> from covregrf.simulation import dgp4
    >>> X, Y, *_ = dgp4(p=2, q=2).sample(300, 0)
    >>> table = Table(X.join(Y), responses="y1,y2")
    >>> X, Y, sampling = table.X, table.Y, table.sampling
    >>> model = LikelihoodForest(50, random_state=0).fit(X, Y, **sampling)
    >>> test = significance_test(model, X, Y, method="conditional", **sampling)
    >>> Report(table, model, test, effect_table(model)).sentences[0]  # doctest: +ELLIPSIS
    'The covariance (spreads and correlations) of y1 and y2 changes with ...'
    """

    def __init__(
        self,
        table: Table,
        model: LikelihoodForest,
        test: SignificanceResult,
        effects: pd.DataFrame,
        n_permutations: int | None = None,
    ) -> None:
        if not _is_fitted_to(model, table):
            raise ValueError(
                "The model must be fitted to table.X and table.Y. To filter or transform them, "
                "make the Table from a data frame."
            )
        if not _follows_sampling(model, table):
            raise ValueError(
                f"The fit did not use the table's {wording.series(list(table.sampling))}. "
                "Use fit(table.X, table.Y, **table.sampling), and test likewise."
            )
        self._table, self._model, self._test, self._effects = table, model, test, effects
        self._n_permutations = n_permutations
        with warnings.catch_warnings(action="ignore"):  # they repeat the fit's and the test's
            if ledger(table).determined and self._responses:  # the identity would decide the test
                self._test = significance_test(
                    model,
                    table.X,
                    table.Y[self._responses],
                    None,
                    _DRAWS,
                    method="conditional",
                    **table.sampling,
                )
            self._pvalue = wording.drawn_pvalue(self._test)
            self._changes = bool(self._responses) and self._pvalue < ALPHA
            self.sentences = self._answer()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the inputs and the answer. The rest is recomputed, as its form may be old."""
        vars(self).update({name: each for name, each in state.items() if not hasattr(Report, name)})

    @cached_property
    def _responses(self) -> list[str]:
        return [name for name in self._table.Y if name not in ledger(self._table).determined]

    @cached_property
    def _comparisons(self) -> pd.DataFrame:
        effects = findings.scaled_effects(self._effects, self._table.X)
        return effects[effects[["response_1", "response_2"]].isin(self._responses).all(axis=1)]

    @cached_property
    def _covariate_tests(self) -> pd.DataFrame:
        """Each covariate's adjusted p-values, the smallest first."""
        tests = pd.DataFrame({"adjusted": np.nan}, self._table.X.columns)
        if not ledger(self._table).determined:
            # Holm's method multiplies the smallest p-value by p, so needs p times the resolution.
            pvalues = covariate_pvalues(self._model, max(_DRAWS, 50 * len(tests)))
            tests["adjusted"] = holm(pvalues.to_numpy())
        clearest = self._comparisons.query("not rare").groupby("covariate")
        tests = tests.assign(clearest=clearest["adjusted"].min(), raw=clearest["pvalue"].min())
        return tests.assign(least=tests[["adjusted", "clearest"]].min(axis=1)).sort_values(
            ["least", "raw"]
        )

    @cached_property
    def _named(self) -> list[str]:
        return list(self._covariate_tests.query("least < @ALPHA").index)

    @cached_property
    def _searched(self) -> list[str]:
        # Covariates that carry the same information hide each other, but not their subgroups.
        return (self._named or list(self._covariate_tests.index))[:_MOST_SEARCHED]

    @cached_property
    def _found(self) -> list[Finding]:
        if not self._changes:
            return []
        model, effects, X = self._model, self._comparisons, self._table.X
        found = findings.rank_findings(model, effects, X, self._searched, bool(self._named))
        if any(finding.size for finding in found):
            return found
        return findings.leads(model, effects[effects["covariate"].isin(self._searched)], X) + found

    def _answer(self) -> list[str]:
        table, p = self._table, f"p {wording.pvalue(self._pvalue)}"
        if not self._responses:
            return ["There is no answer, because the covariates determine the responses."]
        subject = "spread" if len(self._responses) == 1 else "covariance (spreads and correlations)"
        subject += f" of {wording.series(self._responses)}{wording.scale(table, self._responses)}"
        doubt = ", and all this takes the rows as independent, which is in doubt"
        doubt *= ledger(table).doubted
        effects, found = self._comparisons, self._found
        limits = [wording.limit_sentence(row, table) for row in findings.not_ruled_out(effects)]
        if not self._changes:
            return [
                f"No change in the {subject} was detected ({p}).",
                "That does not show that there is none.",
                *limits,
                "These limits are the widest ends of 95% intervals for straight-line trends and "
                f"differences between categories, as associations and not causes{doubt}.",
            ]
        stated = [wording.finding_sentence(f, table) for f in found[:_MOST_STATED] if f.stated]
        if not (clear := any(finding.size for finding in found)):
            but = " (but for tiny subgroups)" * any((effects["adjusted"] < ALPHA) & effects["rare"])
            reason = (
                f"None of the {len(effects)} slopes and contrasts is clear once their number is "
                f"allowed for{but}, so "
                + ("the strongest, below, are only leads." if stated else _COMBINED)
            )
            stated = [reason, *(stated or limits)]
        drawn = dict.fromkeys(name for f in self._drawn for name in f.profile.covariates)
        drivers = wording.series(
            [n for n in drawn | dict.fromkeys(self._named) if n in self._named]
        )
        if not self._named:
            drivers = f"the covariates, most visibly with {wording.series(list(drawn))}"
        elif hidden := [name for name in drawn if name not in self._named]:
            drivers += f", and with {hidden[0]} or covariates that go with it"
        verdict = f"The {subject} changes with {drivers} ({p})."
        if not (self._named or clear):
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

    @property
    def _drawn(self) -> list[Finding]:
        """The findings that are stated, the first of each covariate, and more if there is room."""
        keys = pd.Series([finding.profile.covariates for finding in self._found], dtype=object)
        needed = ~keys.duplicated() | (keys.index < _MOST_STATED)
        shown = needed | ((~needed).cumsum() <= _PANELS - needed.sum())
        return [self._found[place] for place in keys.index[shown]]

    @cached_property
    def summary(self) -> Section:
        """The answer, what it rests on, and what to check before trusting it."""
        basis, notices = details.basis(self._table, self._model), self._table.notices
        return render("summary", self.sentences, basis, list(map(as_flags, notices)))

    @cached_property
    def overview(self) -> Section:
        """The largest effects; with over five responses, after the matrix and its main change."""
        if not self._responses:
            return Section("")
        table, effects, maps = self._table, self._comparisons, []
        with warnings.catch_warnings(action="ignore"):
            if len(self._responses) > _FEW_RESPONSES:
                main = next((finding for finding in self._found if finding.size), None)
                maps = figures.maps(self._model, self._responses, main, effects, table.X)
        images = figures.overview(effects, table.X, self._changes, self._found)
        return render(
            "overview",
            maps,
            images,
            len(effects),
            self._changes,
            wording.scale(table, self._responses),
        )

    @cached_property
    def panels(self) -> Section:
        """A curve or the subgroups' averages, for each effect that matters."""
        with warnings.catch_warnings(action="ignore"):
            images = figures.panels(self._drawn, self._table)
        vague = [f.profile.covariates[0] for f in self._drawn if not f.stated]
        return render("panels", images, vague)

    @cached_property
    def details(self) -> Section:
        """Everything else, folded away. It runs the published test."""
        table, seed, parts = self._table, fitted_seed(self._model) % 2**32, []
        with warnings.catch_warnings(action="ignore"):
            if self._changes:
                parts.append(details.covariates(self._covariate_tests, self._comparisons))
            if self._responses:
                parts.append(details.effects(self._comparisons, table, self._changes))
            if not ledger(table).determined:
                parts.append(details.tests(table, self._test, self._n_permutations, seed))
        return Section("".join(["<h2>Details</h2>", *parts, details.data(table, self._model)]))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, estimates.csv and effects.csv, all of them or none.

        A file of such a name that was changed, or that no report wrote, is kept under a name like
        effects-kept-1.csv, with a warning.
        """
        table, sections = self._table, [self.summary, self.overview, self.panels, self.details]
        page = render("page", ledger(table).name, sections, outputs.MARK)
        with warnings.catch_warnings(action="ignore"):  # a row left out may hold a new level
            estimates = outputs.row_estimates(self._model, table)
        folder, source = Path(folder).expanduser(), ledger(table).path
        with outputs.replacing(folder, source, "report.html", _warn_of_kept) as new:
            (new / "report.html").write_text(page, encoding="utf-8", errors="replace")
            outputs.write_csv(estimates, new / "estimates.csv", table.transform)
            outputs.write_csv(self._effects, new / "effects.csv", table.transform)
