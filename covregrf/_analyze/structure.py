"""Find dependence between rows and identities between columns, which can pass for findings."""

import warnings
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd

from covregrf._analyze import columns
from covregrf._beyond.conditional.statistic import FEWEST_GROUPS
from covregrf._data.dependence import warn_of_dependence
from covregrf._data.identities import Identity, find_identities
from covregrf._data.inputs import listed
from covregrf._data.serial import serial_dependence
from covregrf._data.training import TrainingData
from covregrf._support.notices import Advice, Option

_SLOW = 0.5  # autocorrelation
_FEWEST_STRETCHES = 4  # that a category needs, for its mean to be known without one of them


def read(X: pd.DataFrame, Y: pd.DataFrame, **sampling: pd.Series) -> TrainingData:
    """Check and encode the rows as the fit will."""
    with warnings.catch_warnings(action="ignore"):  # the fit will give them
        return TrainingData.read(X, Y, **sampling, holes=True)


def find_dependence(
    X: pd.DataFrame, Y: pd.DataFrame, others: pd.DataFrame
) -> tuple[dict[str, pd.Series], list[str]]:
    """Look for subjects or a series, which ``others`` may name. Return a sampling and notices."""
    data, n = read(X, Y), len(Y)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        groups = warn_of_dependence(data, regroup=True)
    name = columns.repeated_identifier(others)
    sampling, parts = {}, list[str | Option]()
    if name is not None:
        units = others[name].nunique()
        parts.append(f"Column {name!r} looks like a repeated identifier: ")
        parts.append(f"{n:,} rows share {units:,} values. ")
        if name in X.select_dtypes("number"):
            parts.append("If they are only codes, its slopes mean nothing. ")
    if groups is not None:
        sampling["groups"] = pd.Series(groups, Y.index)
        parts.append(
            "Some rows are copies, or share values as one subject's rows do, so the "
            f"{n:,} rows are analysed as {groups.max() + 1:,} groups. "
        )
    elif (time := _series(data, others)) is not None:
        sampling["time"] = time
        order = "the table's order" if time.name is None else f"the order of {time.name!r}"
        parts.append(
            f"In {order}, neighbouring rows are alike in their values or their spread. So they "
            "are analysed as one time series, and the tests and intervals allow for that. "
        )
    elif name is not None or caught:
        parts.append(
            "The rows seem to depend on each other, as repeated measures and time series do, "
            "so the p-values and intervals here may be far too confident. "
        )
    if not parts:
        return {}, []
    if name is None and getattr(sampling.get("time"), "name", None) is not None:
        parts[-1] = str(parts[-1]).strip()
    elif name is None:
        parts += ["If a column names each row's subject, run again with ", Option("groups")]
        if groups is None:
            parts += ["; if one gives its time, with ", Option("time")]
        parts.append(".")
    elif units < FEWEST_GROUPS:
        parts.append(f"So few subjects cannot serve as groups, which takes {FEWEST_GROUPS}.")
    else:
        parts += ["If that column names the subjects, run again with ", Option("groups", name), "."]
    return sampling, [Advice(*parts)]


def panel_notice(others: pd.DataFrame, groups: pd.Series) -> list[str]:
    """Point out the column with the most dates that cross the groups, if there is one."""
    dates = {name: each.nunique() for name, each in others.items() if columns.crosses(each, groups)}
    if (name := max(dates, key=dates.__getitem__, default=None)) is None:
        return []
    problem = (
        f"The dates in {name!r} cross the groups, as in a panel. The groups are taken as "
        "independent, so shocks common to a date can pass for findings. To allow for them, add "
    )
    return [Advice(problem, Option("time", name), ".")]


def _series(data: TrainingData, others: pd.DataFrame) -> pd.Series | None:
    """Return the first column of times, or else the rows' order, in which neighbours are alike."""
    for _, time in others.items():
        if not columns.dates_each_row(time):
            continue
        if time.nunique() < len(time):  # a few may be missing, or entered twice
            time = time.rank(method="first", na_option="bottom")
        if serial_dependence(data, time.argsort().to_numpy()):
            return time
    if serial_dependence(data) and not _in_batches(data):
        return pd.Series(np.arange(len(others)), others.index)
    return None


def _in_batches(data: TrainingData) -> bool:
    """Tell whether the rows are sorted by a category, and no numeric covariate is autocorrelated.

    A series is cross-fitted in sqrt(n) stretches, which would leave out whole small categories.
    """
    x = pd.DataFrame(data.x)
    if any(x[j].autocorr() > _SLOW for j in np.flatnonzero(data.levels == 0)):
        return False
    stretches = pd.Series(np.arange(len(x)) // len(x) ** 0.5)
    spans = (stretches.groupby(x[j]).nunique().min() for j in np.flatnonzero(data.levels))
    return any(span < _FEWEST_STRETCHES for span in spans)


def _identities(X: pd.DataFrame, scales: list[pd.DataFrame]) -> list[Identity]:
    """Search the responses on each scale: a transform hides an identity, but does not break it."""
    found = [each for Y in scales for each in find_identities(read(X, Y))]
    return [each for place, each in enumerate(found) if each not in found[:place]]


def determined_responses(
    X: pd.DataFrame, scales: list[pd.DataFrame]
) -> tuple[list[Hashable], list[str]]:
    """Name the responses that take part in an identity with covariates, and say what to do."""
    names, notices = list[Hashable](), list[str]()
    for each in _identities(X, scales):
        problem = f"Given {listed(each.covariates)}, {_fixed(each)} cannot vary, so this page says "
        problem += f"nothing of {listed(each.responses)}. Leave one such column out of "
        names += each.responses
        notices.append(Advice(problem, Option("covariates"), "."))
    return names, notices


def break_identities(X: pd.DataFrame, scales: list[pd.DataFrame]) -> dict[str, str]:
    """Choose few covariates without which no identity is left, and give the reason for each.

    The one in most identities goes first. Among equals it is the last in the table, since a
    derived column usually follows those that it was made from.
    """
    reasons: dict[str, str] = {}
    while X.shape[1] and (found := _identities(X, scales)):
        counts = Counter(name for identity in found for name in identity.covariates)
        name = max(reversed(list(X)), key=counts.__getitem__)
        identity = next(each for each in found if name in each.covariates)
        partners = [other for other in identity.covariates if other != name]
        together = f"together with {listed(partners)} " * bool(partners)
        reasons[name] = f"{together}it determines {_fixed(identity)}"
        X = X.drop(columns=name)
    return reasons


def _fixed(identity: Identity) -> str:
    return "a combination of " * (len(identity.responses) > 1) + listed(identity.responses)
