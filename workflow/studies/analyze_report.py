"""The text, tables and figures of the report on a user's table.

Everything is shown as escaped HTML, never as Markdown, so that any name stays text.
"""

import html
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import HTML, display

from covregrf import plots
from covregrf._data.inputs import listed
from studies.analyze_models import MOST_ROWS_PERMUTED
from studies.analyze_table import Table, collected

ALPHA = 0.05
_MOST_RESPONSES = 6  # 15 panels of correlations
_MOST_COVARIATES = 30


def _show(markup: str) -> None:
    display(HTML(f'<div class="mathjax_ignore tex2jax_ignore">{markup}</div>'))


def say(text: str, tag: str = "p") -> None:
    """Show a paragraph or a heading."""
    _show(f"<{tag}>{html.escape(text)}</{tag}>")


def show_notices(notices: list[str]) -> None:
    """Show what the reader should know before trusting the results."""
    if notices:
        _show("".join(f'<p class="notice">{html.escape(text)}</p>' for text in notices))


@contextmanager
def warnings_shown(table: Table) -> Iterator[None]:
    """Show a step's warnings as notices, except those that the report has shown already."""
    shown = len(table.notices)
    with collected(table.notices):
        yield
    show_notices(table.notices[shown:])


def _show_frame(frame: pd.DataFrame) -> None:
    with pd.option_context("display.max_colwidth", None):
        _show(frame.to_html(index=False, na_rep="", border=0, float_format="{:.3g}".format))


def show_table(table: Table, path: str) -> None:
    """Say what was read, how each column is used, and which rows are not."""
    rows, columns = table.file.shape
    say(f"{path} has {rows} rows and {columns} columns: {table.file.attrs['format']}.")
    show_notices(table.notices)
    _show_frame(table.columns)
    X, _ = table.training
    if len(X) == rows:
        say("Every row has all its responses, so none is dropped.")
    else:
        say(
            f"{rows - len(X)} of {rows} rows are dropped from the fits and tests, leaving {len(X)}."
        )
        _show_frame(table.dropped_rows())
    if gaps := X.isna().any(axis=1).sum():
        say(f"Rows that lack a covariate are kept. There are {gaps}.")


def show_choice(scores: pd.DataFrame) -> None:
    """Show the held-out scores, and how clear the choice is."""
    shown = {
        "Estimator": scores.index,
        "Log-likelihood per row": scores["score"].map("{:.3f}".format, na_action="ignore"),
        "Gap to the best": scores["gap"].iloc[1:].reindex(scores.index),
        "Its standard error": scores["error"].iloc[1:].reindex(scores.index),
    }
    _show_frame(pd.DataFrame(shown))
    show_notices([f"{name} has no score: {why}" for name, why in scores["problem"].items() if why])
    rest = scores.iloc[1:]
    close = " and ".join(rest.index[-rest["gap"] < 2 * rest["error"]])
    doubt = f" Its lead over {close} is within two standard errors." if close else ""
    say(f"{scores.index[0]} scores best and supplies the estimates.{doubt}")
    if scores.index[0] == "PooledCovariance":
        say("It gives every row the same matrix: the forests found too little to improve on that.")


def show_global_tests(paper: Any, conditional: Any, table: Table) -> None:
    """Show each global test's verdict and null distribution."""
    _, axes = plt.subplots(1, 2, figsize=(9, 3.2))
    results = {"Published test": paper, "Conditional test": conditional}
    for (name, result), ax in zip(results.items(), axes, strict=True):
        pvalue = f"= {result.pvalue:.3g}" if result.pvalue else f"< 1/{result.n_permutations}"
        evidence = "evidence" if result.pvalue < ALPHA else "no evidence"
        say(f"{name}: p {pvalue}, so there is {evidence} of a change at the {ALPHA:.0%} level.")
        result.plot(ax).set_title(name)
    if table.complete.sum() > MOST_ROWS_PERMUTED:
        say(f"To save time, the published test used {MOST_ROWS_PERMUTED} rows drawn at random.")
    plt.show()


def show_covariates(importance: pd.Series, tests: pd.DataFrame, forest: str) -> None:
    """Show each covariate's importance beside its p-values."""
    frame = tests.assign(importance=importance).loc[importance.index].reset_index(names="covariate")
    names = {
        "covariate": "Covariate",
        "importance": f"Importance in {forest}",
        "pvalue": "Conditional p-value",
        "adjusted": "Adjusted (Holm)",
    }
    _show_frame(frame[list(names)].rename(columns=names))
    found = frame.loc[frame["adjusted"] < ALPHA, "covariate"]
    say(
        f"At the {ALPHA:.0%} level after adjustment, the covariance changes with "
        f"{listed(found, len(found)) or 'no single covariate'}, given the others. Each test "
        f"made {(draws := tests['draws'].iloc[0])} draws, so no p-value is below 1/{draws + 1}."
    )
    plots.plot_importance(importance.head(_MOST_COVARIATES))
    plt.show()


def show_along(forest: Any, table: Table, order: pd.Index, chosen: bool) -> None:
    """Plot a forest's out-of-bag estimates along each covariate."""
    X, Y = table.training
    responses = list(Y)[:_MOST_RESPONSES]
    limits = {
        f"These plots come from {type(forest).__name__}, which predicted held-out rows worse than "
        "one pooled matrix did. Their patterns may well be noise.": not chosen,
        f"The plots show the first {len(responses)} responses; the CSV has all.": (
            len(responses) < Y.shape[1]
        ),
        f"The plots show the {_MOST_COVARIATES} most important covariates.": (
            len(order) > _MOST_COVARIATES
        ),
    }
    show_notices([text for text, applies in limits.items() if applies])
    kinds = [plots.plot_correlations] * (len(responses) > 1) + [plots.plot_standard_deviations]
    for name in order[:_MOST_COVARIATES]:
        say(name, "h3")
        for plot in kinds:
            plot(forest, X, name, responses=responses, covariances=forest.oob_covariances_)
            plt.show()
