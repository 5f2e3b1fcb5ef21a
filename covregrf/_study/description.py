"""A study's design in words."""

import inspect
from typing import TYPE_CHECKING, Any

import pandas as pd

from covregrf._study.fingerprint import versions
from covregrf._study.grid import levels, make_process, spelt, text
from covregrf._study.scoring import PAPERS_METRICS, is_estimator, parameters

if TYPE_CHECKING:
    from covregrf._study.design import Study


def describe(study: "Study", table: pd.DataFrame, metrics: list[str]) -> str:
    """Describe the study that gave a table, as a Markdown list."""
    processes = dict.fromkeys(_process(study, setting) for setting in study.settings())
    grid = [f"{key} = {', '.join(map(text, levels(key, row)))}" for key, row in study.vary.items()]
    failures = table.groupby("method", sort=False)["error"].agg(["count", "size"])
    methods = [
        f"{name}: {_method(study.methods[name]) if name in study.methods else 'stored results.'} "
        f"It failed on {failed} of {size} data sets."
        for name, (failed, size) in failures.iterrows()
    ]
    known = study.metrics or PAPERS_METRICS
    measures = [
        f"{name}: {_function(known[name]) if name in known else 'returned by a method.'}"
        for name in metrics
    ]
    sections = {
        "Processes": list(processes),
        "Settings": [f"Every combination of {'; '.join(grid)}. n counts the training rows."],
        "Methods": methods,
        "Metrics": measures,
        "Replications": [
            f"{table['replication'].nunique()} of each setting, each with {study.n_test} test "
            "rows. All methods meet the same data sets. Means leave out the failures, and their "
            "Monte Carlo standard errors are sd / sqrt(runs)."
        ],
        "Seeds": [f"random_state = {study.random_state}. {_prose(study.seeds, -1)}"],
        "Software": [f"{versions()}."],
    }
    return "\n\n".join(
        f"**{title}**\n\n" + "\n".join(f"- {line}" for line in lines)
        for title, lines in sections.items()
    )


def _process(study: "Study", setting: dict[str, Any]) -> str:
    process = make_process(study.dgp, study.vary, setting, study.random_state)
    train, _ = study.draw(**setting)
    return (
        f"{process.name}: {train.X.shape[1]} covariate(s) and {train.Y.shape[1]} response(s), with "
        f"{'mean zero' if process.mean is None else 'a mean function'} and "
        f"{'normal errors' if process.errors is None else 'errors of its own'}. "
        f"{_prose(study.dgp) if inspect.isfunction(study.dgp) else ''}"
    ).strip()


def _method(method: Any) -> str:
    if not is_estimator(method):
        return _function(method)
    own = {key: value for key, value in parameters(method).items() if "__" not in key}
    return f"`{type(method).__name__}({' '.join(spelt(own).split())})`."


def _function(function: Any) -> str:
    return f"`{text(function)}`. {_prose(function) if inspect.isfunction(function) else ''}".strip()


def _prose(function: Any, paragraph: int = 0) -> str:
    """One paragraph of a docstring, on one line."""
    return " ".join((inspect.getdoc(function) or "").split("\n\n")[paragraph].split())
