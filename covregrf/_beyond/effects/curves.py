"""Curves of each correlation and log standard deviation along a covariate, with bands."""

from collections.abc import Hashable, Iterable
from numbers import Integral

import numpy as np
import pandas as pd
from scipy import optimize, stats

from covregrf._beyond.effects import arguments
from covregrf._beyond.effects.design import BINS, covariate_columns, numbers, subgroups
from covregrf._beyond.effects.doubts import warn_of_doubts
from covregrf._beyond.effects.holes import FEWEST_ROWS, Observed
from covregrf._beyond.effects.scores import Scores, limits
from covregrf._beyond.effects.splines import Axis, in_range, surface
from covregrf._beyond.effects.tables import bounded, insert_labels
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._data.inputs import check_integer, listed
from covregrf._support.notices import DataWarning, warn

_POINTS = 41


def curve_table(
    model: LikelihoodForest,
    along: Hashable,
    by: Hashable | None = None,
    grid: int | Iterable[Hashable] | None = None,
    level: float = 0.95,
    *,
    partial: bool = False,
) -> pd.DataFrame:
    """Estimate each correlation and log standard deviation as a smooth curve along a covariate.

    A point of a curve is the average, over the rows with that value of `along`, of the quantity
    given all the covariates. The others are not held fixed: they vary as they do among such rows.
    The curves follow the fit's groups, time and weights. They round off a step or a narrow peak,
    and there the intervals miss; `subgroup_table` with a cut-point at the step does not.

    Parameters
    ----------
    model : fitted LikelihoodForest
    along : str or int
        The name or position of a numeric or ordered covariate. Rows that lack it are left out.
    by : str or int, optional
        Another covariate, for a curve in each of its subgroups, as `subgroup_table` makes them.
        Those of fewer than 20 rows are left out, with a warning.
    grid : int or list, optional
        Values of `along`, or how many to space evenly in each subgroup; 41 by default. They stop 25
        rows short of each end, but at least 2.5% and at most 10% of the rows. A covariate with no
        more values than that is shown at each one.
        A subgroup's curve leaves out, with a warning, given values that lie beyond its rows.
    level : float
        Coverage of each interval, and of each curve's band.
    partial : bool
        Give partial correlations, each pair's given all other responses, in place of correlations.

    Returns
    -------
    DataFrame
        A row for each subgroup, point and quantity. The columns are `by`, if given, and `along`
        (with "_" added to a name that is taken); ``quantity``, ``response_1``, ``response_2``,
        ``estimate``, ``se``, ``lower`` and ``upper``, as in `effect_table`; and ``band_lower`` and
        ``band_upper``, which hold at all the points of one curve at once.

    Examples
    --------
    >>> from covregrf import LikelihoodForest, curve_table
    >>> from covregrf.simulation import dgp4
    >>> X, Y, *_ = dgp4(q=2).sample(300, random_state=0)
    >>> model = LikelihoodForest(50, random_state=0).fit(X, Y)
    >>> table = curve_table(model, "x1", grid=[-1, 0, 1])
    >>> curve = table.query("quantity == 'correlation'").set_index("x1")
    >>> (curve["band_lower"] > 0).tolist()  # clearly positive all along?
    [True, True, True]
    """
    data = arguments.checked_data(model, level, partial)
    keys = [along] if by is None else [along, by]
    if not all(isinstance(key, Hashable) for key in keys):
        raise ValueError(f"along and by must each name one covariate, not {along!r} and {by!r}.")
    positions = arguments.covariate_positions(data, keys)
    name, order = data.covariates[positions[0]], data.orders[positions[0]]
    if data.categories[positions[0]] is not None and order is None:
        raise ValueError(
            f"A curve needs a numeric or ordered covariate, but {listed([name])} holds labels. "
            "Use subgroup_table, or give it as by=."
        )
    x = numbers(data, positions[0])
    points = _read_grid(grid, x, name, order)
    cells, labels = np.zeros(len(x), dtype=int), None
    if by is not None:
        grouping = covariate_columns(data, positions[1:])
        cells, (labels,) = subgroups(grouping, BINS, data.sampling.weights)
    table = cell_curves(model, x, cells, level, partial, points)
    if table.empty:
        where = "" if by is None else " in some subgroup, and that the grid lies among them"
        raise ValueError(
            f"A curve along {listed([name])} needs at least {FEWEST_ROWS} rows, in which it takes "
            f"two values or more{where}. Use subgroup_table."
        )
    places = table.pop("x").to_numpy()
    columns = {name: places}
    if order is not None:
        levels = pd.Index(order, tupleize_cols=False)
        columns[name] = pd.Categorical.from_codes(places.astype(int), levels, ordered=True)
    if labels is not None:
        given = 1 if isinstance(points, int) else len(points)
        _warn_of_gaps(table.index, places, labels, given, data.named(positions))
        shown = labels[table.index].remove_unused_categories()
        columns = {data.covariates[positions[1]]: shown} | columns
    warn_of_doubts(model, table)
    return insert_labels(table, columns)


def cell_curves(
    model: LikelihoodForest,
    x: np.ndarray,
    cells: np.ndarray,
    level: float,
    partial: bool = False,
    grid: int | np.ndarray = _POINTS,
) -> pd.DataFrame:
    """Draw curves along ``x`` for the fitted rows with each code from 0; the index is the code.

    The points are in the column "x". Codes with too few rows are left out.
    """
    tables = []
    for cell in range(cells.max() + 1):
        rows = (cells == cell) & ~np.isnan(x)
        if rows.sum() < FEWEST_ROWS or np.ptp(x[rows]) == 0:
            continue
        scores = Scores.of(model, partial, rows)
        axis = Axis(x[rows], scores.data)
        points = axis.grid(grid) if isinstance(grid, int) else grid[in_range(grid, x[rows])]
        if len(points):
            observed = Observed(scores.data, surface(x[rows, None], scores.data, points[:, None]))
            table = scores.table(scores.estimates(observed), level)
            risk = _pointwise_risk(observed.whole.loads, 1 - level)
            table["band_lower"], table["band_upper"] = limits(table, risk)
            table.insert(0, "x", points[table.index])
            tables.append(bounded(table).set_axis(np.full(len(table), cell)))
    return pd.concat(tables) if tables else pd.DataFrame()


def _pointwise_risk(loads: np.ndarray, risk: float) -> float:
    """Return how often each interval may miss, for a whole curve to be missed with this risk.

    Hotelling's tube formula bounds that by the length of the path of the normalised loads. For a
    few points far apart, Bonferroni's bound is the sharper.
    """
    directions = loads / np.linalg.norm(loads, axis=0)
    length = np.arccos((directions[:, 1:] * directions[:, :-1]).sum(axis=0).clip(-1, 1)).sum()

    def excess(z: float) -> float:
        return length / np.pi * np.exp(-(z**2) / 2) + 2 * stats.norm.sf(z) - risk

    return max(2 * stats.norm.sf(optimize.brentq(excess, 0, 40)), risk / loads.shape[1])


def _read_grid(
    grid: int | Iterable[Hashable] | None,
    x: np.ndarray,
    name: Hashable,
    order: list[Hashable] | None,
) -> int | np.ndarray:
    """Return a number of points, or the sorted points themselves."""
    if grid is None or isinstance(grid, Integral):
        return _POINTS if grid is None else check_integer("grid", grid, 2)
    if order is not None and isinstance(grid, Iterable):
        grid = list(grid)
        if unknown := [each for each in grid if each not in order]:
            raise ValueError(f"grid holds {listed(unknown)}, but the levels are {listed(order)}.")
        grid = [order.index(each) for each in grid]
    points = np.unique(arguments.some_numbers("grid", grid, "a number of points, or values"))
    if not (reached := in_range(points, x)).all():
        outside = points[~reached] if order is None else [order[int(i)] for i in points[~reached]]
        span = "" if order else f", which run from {np.fmin.reduce(x):g} to {np.fmax.reduce(x):g}"
        raise ValueError(
            f"grid holds {listed(outside)}, beyond the fitted values of {listed([name])}{span}. "
            "A curve is not extrapolated: leave those points out."
        )
    return points


def _warn_of_gaps(
    cells: pd.Index, places: np.ndarray, labels: pd.Categorical, given: int, names: list[Hashable]
) -> None:
    """Name the subgroups that have no curve, or fewer points than were asked for."""
    drawn = pd.Series(places).groupby(cells).nunique()
    if short := [str(v) for i, v in enumerate(labels.categories) if drawn.get(i, 0) < given]:
        text = (
            f"Where {listed(names[1:])} is {listed(short)}, all or part of the curve is left out. "
            f"It needs {FEWEST_ROWS} rows in which {listed(names[:1])} varies, and stays within "
            "their range."
        )
        warn(DataWarning(text, "curves left out", names[1:]))
