"""Tables of what changes with the covariates, by how much, and how surely."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from covregrf._beyond.effects import arguments, doubts
from covregrf._beyond.effects.design import check_size, covariate_columns, subgroups
from covregrf._beyond.effects.holes import Observed
from covregrf._beyond.effects.projection import Layout
from covregrf._beyond.effects.scores import Scores, pvalues
from covregrf._beyond.effects.terms import Term, regressions
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._data.inputs import check_integer, listed
from covregrf._data.training import TrainingData
from covregrf._support.notices import DataWarning, warn
from covregrf._support.seriation import like_side_by_side
from covregrf._support.threads import one_blas_thread

_WIDER = 5  # times: curves that widen an interval so much beyond lines get a warning


def effect_table(
    model: LikelihoodForest,
    covariates: Hashable | Iterable[Hashable] | None = None,
    level: float = 0.95,
    *,
    partial: bool = False,
) -> pd.DataFrame:
    """Estimate the best linear summary of each correlation and log standard deviation.

    The effects are associations, each with the table's other covariates held fixed by lines,
    curves and products (a partially linear model; Robinson 1988). Rows that lack a covariate are
    left out, with a warning, of the estimates that they would bias. The effects follow the fit's
    groups, time and weights. A change with no linear trend, such as a U, has a slope near zero:
    `curve_table` shows it. After a fit with ``robust=True``, all the tables describe the rows that
    it kept, and their intervals take that choice of rows as given.

    Parameters
    ----------
    model : fitted LikelihoodForest
    covariates : str, int or list of them, optional
        Names or positions of the covariates to summarise by; all by default. The rest are not
        held fixed. One that is constant, or that earlier ones determine, is left out with a
        warning. One that later ones determine, as areas do their region, gets a warning and
        estimates that do not hold those fixed.
    level : float
        Coverage of each interval on its own.
    partial : bool
        Give partial correlations, each pair's given all other responses, in place of correlations.

    Returns
    -------
    DataFrame
        A row for each term and quantity, with these columns:

        - ``term``: a numeric covariate, for its slope per unit, or ``name[level]``, for the
          difference from the level in ``reference``. An ordered category has both: its plain name
          is the trend per level.
        - ``quantity``, ``response_1``, ``response_2``: "correlation" or "partial_correlation" and
          a pair of responses, or "log_sd" and one response twice. ``exp(estimate)`` of the latter
          is a ratio of standard deviations.
        - ``estimate``, ``se``, ``lower``, ``upper``, ``pvalue``. If missing responses leave too few
          rows for an estimate, it is NaN, with a warning and the widest interval.
        - ``adjusted``: the p-value by Holm's method, over the whole table.
        - ``reference``: None for a slope. For a contrast, it is the first level with at least a
          quarter as many rows as the commonest; order a ``pandas.Categorical`` before the fit to
          choose it. Nested levels, such as areas, have a reference within each region.

        ``table.attrs["step"]`` maps each numeric covariate to a round step near its standard
        deviation, such as 10 years, by which to multiply a slope for reading.
        ``attrs["reference"]`` maps each category to its reference, or to a list if it has several.
        With three or more responses, ``attrs["order"]`` lists them with like ones side by side.

    Warns
    -----
    InferenceWarning or DataWarning
        If very heavy tails or a strongly nonlinear mean may make the intervals too short, or if
        a wild value of a covariate decides its slopes.

    Examples
    --------
    >>> from covregrf import LikelihoodForest, effect_table
    >>> from covregrf.simulation import dgp4
    >>> X, Y, *_ = dgp4(q=2).sample(300, random_state=0)
    >>> model = LikelihoodForest(50, random_state=0).fit(X, Y)
    >>> effect_table(model, "x1")[["term", "quantity", "response_1", "response_2"]]
      term     quantity response_1 response_2
    0   x1  correlation         y1         y2
    1   x1       log_sd         y1         y1
    2   x1       log_sd         y2         y2
    """
    data = arguments.checked_data(model, level, partial)
    chosen = list(range(len(data.covariates)))
    if covariates is not None:
        chosen = arguments.covariate_positions(data, covariates)
    doubts.warn_of_wild_covariates(data, chosen)
    data, terms, parts = data.with_covariates(chosen), list[Term](), []
    lone, determined = list[Hashable](), list[Hashable]()
    with one_blas_thread():
        for rows, layout, lines, own in regressions(data, model.oob_covariances_[data.kept]):
            _check_rows(layout, "terms", "Name fewer covariates.")
            scores = Scores.of(model, partial, rows)
            observed, linear = Observed(scores.data, layout), Observed(scores.data, lines)
            curved, straight = (np.linalg.norm(v.whole.loads, axis=0) for v in (observed, linear))
            determined += [own[i].label for i in np.flatnonzero(curved > _WIDER * straight)]
            lone += [own[i].label for i in np.flatnonzero(observed.whole.lone)]
            part = scores.table(scores.estimates(observed, linear), level)
            parts.append(part.set_axis(part.index + len(terms)))
            terms += own
    if determined:
        text = (
            f"{listed(determined)} is nearly a function of the other covariates, so with those "
            "held fixed its intervals are very wide. Choose among them with covariates=[...]."
        )
        warn(DataWarning(text, "nearly determined", determined))
    order = np.argsort([term.covariate for term in terms], kind="stable")
    table = pd.concat(parts).loc[order]
    doubts.warn_of_lone(lone, data)
    doubts.warn_of_doubts(model, table)
    table = table.assign(pvalue=pvalues(table)).drop(columns="freedom")
    table["adjusted"] = holm(table["pvalue"].to_numpy())
    table.insert(0, "term", [terms[place].label for place in table.index])
    table["reference"] = pd.Series([term.reference for term in terms], dtype=object)
    table.attrs = _attributes(data, Scores.of(model).z, [terms[place] for place in order])
    return table.reset_index(drop=True)


def _attributes(data: TrainingData, z: np.ndarray, terms: list[Term]) -> dict[Hashable, object]:
    """Gather what a reader or a plot of an `effect_table` needs besides its rows."""
    references = dict[Hashable, dict[Hashable, None]]()
    for term in terms:
        if term.step is None:
            references.setdefault(data.covariates[term.covariate], {})[term.reference] = None
    found: dict[Hashable, object] = {
        "reference": {k: list(v) if len(v) > 1 else next(iter(v)) for k, v in references.items()},
        "step": {term.label: term.step for term in terms if term.step is not None},
    }
    if len(data.responses) > 2:
        z = data.sampling.weigh(np.nan_to_num(z), 0.5)
        z /= np.maximum(np.linalg.norm(z, axis=0), np.finfo(float).tiny)
        found["order"] = [data.responses[j] for j in like_side_by_side(z.T @ z)]
    return found


def subgroup_table(
    model: LikelihoodForest,
    by: Hashable | Iterable[Hashable],
    bins: int | Iterable[float] = 4,
    level: float = 0.95,
    *,
    partial: bool = False,
) -> pd.DataFrame:
    """Estimate the average of each correlation and log standard deviation in subgroups.

    These are averages over a subgroup's rows of values given all the covariates, so differences
    of mean within it do not count as spread. They follow the fit's groups, time and weights.

    Parameters
    ----------
    model : fitted LikelihoodForest
    by : str, int or list of one or two of them
        Names or positions of covariates. Rows that lack one form the subgroup "(missing)".
    bins : int or list of numbers
        The number of bins, of equal weight, of a numeric covariate; ties can change it. One with
        no more values than this gets a subgroup for each. A list gives the cut-points, as for
        ``pandas.cut``; rows beyond the first or last form a bin of their own.
    level : float
        Coverage of each interval on its own.
    partial : bool
        Give partial correlations, each pair's given all other responses, in place of correlations.

    Returns
    -------
    DataFrame
        A row for each subgroup that has rows, and each quantity. The columns are one for each of
        `by` (with "_" added if its name is taken), ``n`` (all the subgroup's rows), and
        ``quantity``, ``response_1``, ``response_2``, ``estimate``, ``se``, ``lower`` and ``upper``,
        as in `effect_table`.

    Examples
    --------
    >>> from covregrf import LikelihoodForest, subgroup_table
    >>> from covregrf.simulation import dgp4
    >>> X, Y, *_ = dgp4(q=2).sample(300, random_state=0)
    >>> model = LikelihoodForest(50, random_state=0).fit(X, Y)
    >>> table = subgroup_table(model, "x1", bins=[-5, 0, 5])
    >>> table.query("quantity == 'correlation'")["x1"].astype(str).tolist()
    ['(-5.0, 0.0]', '(0.0, 5.0]']
    """
    data = arguments.checked_data(model, level, partial)
    positions = arguments.covariate_positions(data, by)
    if len(positions) > 2:
        raise ValueError(f"by must name one or two covariates, not {len(positions)}.")
    cuts: int | np.ndarray
    if not pd.api.types.is_list_like(bins):
        cuts = check_integer("bins", bins, 1)
    else:
        cuts = arguments.some_numbers("bins", bins, "a number of bins, or cut-points")
        if (cuts[1:] <= cuts[:-1]).any():
            raise ValueError(f"The cut-points in bins must increase, but they are {listed(cuts)}.")
        if all(data.categories[j] is not None for j in positions):
            raise ValueError(
                f"Cut-points need a numeric covariate, but {listed(data.named(positions))} holds "
                "labels. Leave bins out, or merge levels before the fit."
            )
    cells, labels = subgroups(covariate_columns(data, positions), cuts, data.sampling.weights)
    names = [" and ".join(map(str, cell)) for cell in zip(*labels, strict=True)]
    table = cell_averages(model, cells, level, names, partial)
    doubts.warn_of_doubts(model, table)
    columns = (label[table.index] for label in labels)
    return insert_labels(table, dict(zip(data.named(positions), columns, strict=True)))


def cell_averages(
    model: LikelihoodForest,
    cells: np.ndarray,
    level: float,
    names: list[str] | None = None,
    partial: bool = False,
) -> pd.DataFrame:
    """Average each quantity over the fitted rows with each code from 0; the index is the code."""
    counts, advice = np.bincount(cells), "Use fewer bins, or a covariate with fewer levels."
    check_size(len(cells), len(counts), advice)
    layout = Layout(1.0 * (cells[:, None] == np.arange(len(counts))))
    _check_rows(layout, "subgroups", advice)
    scores = Scores.of(model, partial)
    observed = Observed(scores.data, layout)
    if names is not None:
        doubts.warn_of_lone([names[i] for i in np.flatnonzero(observed.whole.lone)], scores.data)
    table = bounded(scores.table(scores.estimates(observed), level))
    table.insert(0, "n", counts[table.index])
    doubts.warn_of_misfit(scores.data, cells, table)
    return table


def bounded(table: pd.DataFrame, most: float = 1) -> pd.DataFrame:
    """Finish a table: correlations and their limits stay within ``most`` of zero."""
    bound = np.where(table["quantity"] == "log_sd", np.inf, most)
    for column in table.filter(regex="estimate|lower|upper"):
        table[column] = np.clip(table[column].to_numpy(), -bound, bound)
    return table.drop(columns="freedom")


def insert_labels(table: pd.DataFrame, columns: Mapping[Hashable, ArrayLike]) -> pd.DataFrame:
    """Put columns first, adding "_" to a name that is taken, and number the rows."""
    for place, (name, values) in enumerate(columns.items()):
        while name in table.columns:
            name = f"{name}_"
        table.insert(place, name, values)
    return table.reset_index(drop=True)


def _check_rows(layout: Layout, what: str, advice: str) -> None:
    n, k = layout.design.shape
    if 2 * k > n:
        raise ValueError(f"{n} rows are too few for {k} {what}: each needs two. {advice}")


def holm(raw: np.ndarray) -> np.ndarray:
    """Adjust p-values by Holm's method."""
    order = np.argsort(raw)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)
