"""Turn a fit, a test and a table of effects into a page that gives the answer first."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covregrf._analyze import markup, outputs, structure, wording
from covregrf._analyze.evidence import DRAWS, Evidence
from covregrf._analyze.markup import Section, render
from covregrf._analyze.table import Table, ledger
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._estimators.access import training_data
from covregrf._significance.dispatch import significance_test
from covregrf._significance.result import SignificanceResult


def _check_fit(model: LikelihoodForest, table: Table) -> None:
    """Refuse a fit to other rows, or without the groups, time and weights that the page claims."""
    if not isinstance(model, LikelihoodForest):
        raise TypeError(f"A report needs a fitted LikelihoodForest, not {type(model).__name__}.")
    data, rows = training_data(model), structure.read(table.X, table.Y, **table.sampling)
    same_columns = [data.covariates, data.responses] == [list(table.X), list(table.Y)]
    if not (same_columns and data.are_rows_of(table.X, table.Y)):
        raise ValueError(
            "The model must be fitted to table.X and table.Y. To filter or transform them, make "
            "the Table from a data frame."
        )
    used, claimed = data.sampling, rows.with_rows(data.kept[rows.kept]).sampling
    ours, theirs = ((s.groups if s.time is None else s.subjects) for s in (used, claimed))
    ours = np.arange(len(data)) if ours is None else ours
    same = claimed.time is None or np.array_equal(np.asarray(used.time), claimed.time)
    same &= theirs is None or np.array_equal(pd.factorize(ours)[0], pd.factorize(theirs)[0])
    ones = np.ones(len(data))
    if not (same and (claimed.weights is None or np.allclose(used.weigh(ones), claimed.weights))):
        raise ValueError(
            f"The fit did not use the table's {wording.series(list(table.sampling))}. "
            "Use fit(table.X, table.Y, **table.sampling), and test likewise."
        )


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
        Also run the paper's permutation test, with this many permutations, for the details. It
        uses 100 trees and about 2000 rows at most.

    Attributes
    ----------
    sentences : list of str
        The answer, in at most five sentences.
    summary, overview, panels, details : str
        The sections, as HTML. Each is computed when first used.

    Notes
    -----
    If the global test does not reject, the report gives the widest ends of the effects' intervals.
    If it does, a covariate is named by its own conditional test or by its clearest effect, after
    Holm's adjustment. Both hold the other covariates fixed. Two can hide each other if one explains
    64% of the variance of the other. They are named together, as "x or z", if the effect of
    one is clear without the other. The 12 clearest are searched, and each gets a panel.

    A finding gives a quantity's levels: in two subgroups, or on its curve at the covariate's 10th
    and 90th percentiles. It adds the contrast, or the slope for a round step. If a line fails at
    0.1% on the averages in eighths of the covariate, it gives instead the levels that differ most,
    after Bonferroni's adjustment and with intervals apart. A slope with opposite signs in the
    classes of another covariate is given by class, if Cochran's Q test finds that they differ; the
    clearest four covariates with up to 12 classes are tried. No finding rests on under 10 rows, or
    on about four groups or fewer. Those come first whose intervals stay furthest from zero, over
    two standard deviations of the covariate; covariates and kinds of effect take turns. Nothing is
    said of a response that the covariates determine.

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
        _check_fit(model, table)
        self._table, self._model, self._test, self._effects = table, model, test, effects
        self._n_permutations = n_permutations
        with warnings.catch_warnings(action="ignore"):  # they repeat the fit's and the test's
            Y = table.Y.drop(columns=list(ledger(table).determined))
            if 0 < Y.shape[1] < table.Y.shape[1]:  # an identity would decide the test
                options: dict[str, Any] = {"method": "conditional", **table.sampling}
                self._test = significance_test(model, table.X, Y, None, DRAWS, **options)
            self.sentences = markup.sentences(self._evidence)

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name != "_evidence"}

    @cached_property
    def _evidence(self) -> Evidence:
        pvalue = wording.drawn_pvalue(self._test)
        with warnings.catch_warnings(action="ignore"):
            return Evidence(self._table, self._model, pvalue, self._effects)

    @cached_property
    def summary(self) -> Section:
        """The answer, what it rests on, and what to check before trusting it."""
        return render("summary", self._evidence, self.sentences, self._table.notices)

    @cached_property
    def overview(self) -> Section:
        """The course over time, the matrix of over five responses, and the largest effects."""
        return render("overview", self._evidence)

    @cached_property
    def panels(self) -> Section:
        """A curve or the subgroups' averages, for each effect that matters."""
        return render("panels", self._evidence)

    @cached_property
    def details(self) -> Section:
        """The standard deviations and correlations in numbers, and the rest folded away."""
        return render("all_details", self._evidence, self._test, self._n_permutations)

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
        with outputs.replacing(folder, source, "report.html") as new:
            (new / "report.html").write_text(page, encoding="utf-8", errors="replace")
            outputs.write_csv(estimates, new / "estimates.csv", table.transform)
            outputs.write_csv(self._effects, new / "effects.csv", table.transform)
