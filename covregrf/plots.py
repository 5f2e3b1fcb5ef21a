"""Plots of fitted models. Each draws on the axes given, or on new ones, and returns them."""

from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from numpy.typing import ArrayLike

from covregrf._beyond.plots.along import covariate_frame, plot_along
from covregrf._beyond.plots.curves import draw_curves
from covregrf._beyond.plots.matrix import draw_matrices
from covregrf._beyond.plots.tables import QUANTITY, per_step, short_name
from covregrf._data.inputs import check_columns, check_integer, find_columns
from covregrf._estimators.access import training_data
from covregrf._estimators.base import CovarianceRegressor
from covregrf._estimators.forest_base import BaseForest
from covregrf._significance.result import SignificanceResult
from covregrf._support.canvas import MOST_LEVELS, add_legend, one_axis, palette, plain_text

__all__ = [
    "plot_correlations",
    "plot_curves",
    "plot_effects",
    "plot_ellipses",
    "plot_importance",
    "plot_matrix",
    "plot_null_distribution",
    "plot_standard_deviations",
    "plot_tuning_path",
]


def plot_correlations(
    model: CovarianceRegressor,
    X: Any,
    along: Hashable,
    by: Hashable | None = None,
    *,
    responses: Sequence[Hashable] | None = None,
    covariances: ArrayLike | None = None,
    axes: Any = None,
    intervals: bool | None = None,
    bins: int | None = None,
) -> np.ndarray:
    """Plot estimated correlations along a covariate, one panel per pair of responses.

    Each row of `X` is a dot. A line follows each group along a number; if `along` is categorical,
    a diamond marks the average at each level.

    Parameters
    ----------
    model : fitted estimator
    X : DataFrame or array-like of shape (m, p)
    along : str or int
        Name or position of the covariate on the horizontal axis. Rows that lack it are not drawn.
    by : str or int, optional
        Covariate that colours the rows. A number with over six values is cut into thirds.
    responses : sequence of str or int, optional
        Names or positions of the responses to show. All by default.
    covariances : array-like of shape (m, q, q), optional
        Matrices to draw in place of ``model.predict(X)``, such as ``model.oob_covariances_``.
    axes : Axes or array of Axes, optional
        At least one per panel.
    intervals : bool, optional
        Draw the line as in `plot_curves`, with 95% intervals and a band. For categories, add the
        averages of `subgroup_table` as squares with intervals, where ten or more rows inform them.
        Both need a `LikelihoodForest` and its training rows as `X`, and by default are drawn in
        that case. They are smoothed less than the dots, so the two can differ.
    bins : int, optional
        Draw squares for this many quantile bins of `along`, in place of the curve.

    Returns
    -------
    ndarray of Axes, one per panel
    """
    chosen = _responses(model, responses)[1]
    if len(chosen) < 2:
        raise ValueError("A correlation needs two responses; use plot_standard_deviations.")
    pairs = list(combinations(chosen, 2))
    return plot_along(pairs, model, X, along, by, covariances, axes, intervals, bins)


def plot_standard_deviations(
    model: CovarianceRegressor,
    X: Any,
    along: Hashable,
    by: Hashable | None = None,
    *,
    responses: Sequence[Hashable] | None = None,
    covariances: ArrayLike | None = None,
    axes: Any = None,
    intervals: bool | None = None,
    bins: int | None = None,
) -> np.ndarray:
    """Plot estimated standard deviations along a covariate, one panel per response.

    The parameters and the result are those of `plot_correlations`.
    """
    pairs = [(j, j) for j in _responses(model, responses)[1]]
    return plot_along(pairs, model, X, along, by, covariances, axes, intervals, bins)


def plot_curves(table: pd.DataFrame, axes: Any = None) -> np.ndarray:
    """Draw a `curve_table`: a panel for each quantity, and a colour for each level of its `by`.

    The darker shade holds the pointwise intervals, and the paler one the band for the whole curve.
    Standard deviations are drawn in the responses' units.

    Parameters
    ----------
    table : DataFrame
        The result of `curve_table`, or some of its rows: ``table.query("quantity == 'log_sd'")``.
    axes : Axes or array of Axes, optional
        At least one per panel.

    Returns
    -------
    ndarray of Axes, one per panel
    """
    _check_table(table, ["lower", "upper", "band_lower", "band_upper"], "curve_table")
    return draw_curves(table, axes)


def plot_matrix(table: pd.DataFrame, axes: Any = None, *, most: int = 12) -> np.ndarray:
    """Draw heat maps of the correlations in each subgroup, or of their change with each term.

    Like responses stand side by side. A dot marks a clear change: an adjusted p-value below 0.05,
    or a subgroup unlike the others after Bonferroni's adjustment. Slopes are drawn for the steps of
    `plot_effects`, with the changes of the log standard deviations on the diagonal.

    Parameters
    ----------
    table : DataFrame
        The result of `effect_table` or `subgroup_table`, or some of its rows. To choose the order
        of the responses, list their names in ``table.attrs["order"]``.
    axes : Axes or array of Axes, optional
        At least one per heat map.
    most : int
        Of more terms or subgroups, only this many are drawn: the clearest, or the largest.

    Returns
    -------
    ndarray of Axes, one per heat map

    Examples
    --------
    >>> from covregrf import LikelihoodForest, effect_table, plots
    >>> from covregrf.simulation import dgp4
    >>> X, Y, *_ = dgp4(p=2, q=4).sample(200, 0)
    >>> model = LikelihoodForest(50, random_state=0).fit(X, Y)
    >>> [ax.get_title() for ax in plots.plot_matrix(effect_table(model))]
    ['x1, per 1', 'x2, per 1']
    """
    changes = "term" in getattr(table, "columns", ()) and "adjusted" in table
    needed = ["pvalue"] if changes else ["n", "se", "lower", "upper"]
    _check_table(table, needed, "effect_table or subgroup_table")
    return draw_matrices(table, axes, check_integer("most", most, 1), changes)


def plot_effects(table: pd.DataFrame, ax: Axes | None = None, *, most: int = 20) -> Axes:
    """Draw rows of an `effect_table` as estimates with their intervals.

    A filled dot has an adjusted p-value below 0.05. So that terms compare, a slope is drawn for
    the round step of its covariate in ``table.attrs["step"]``, which its label names. No
    correlation is drawn changing by more than 2: the step is made smaller if an estimate would,
    and intervals end there.

    Parameters
    ----------
    table : DataFrame
        The result of `effect_table`, or some of its rows.
    ax : Axes, optional
    most : int
        Of a longer table, only this many rows are drawn: those with the smallest p-values.

    Returns
    -------
    Axes
    """
    _check_table(table, ["term", "lower", "upper", "pvalue", "adjusted"], "effect_table")
    strongest = np.argsort(table["pvalue"].to_numpy(), kind="stable")
    rows = per_step(table).iloc[np.sort(strongest[: check_integer("most", most, 1)])]
    ax = one_axis(ax, height=1.5 + 0.26 * len(rows), width=7)
    places = np.arange(len(rows))
    colours = [palette(2)[quantity == "log_sd"] for quantity in rows["quantity"]]
    faces = [c if p < 0.05 else "white" for c, p in zip(colours, rows["adjusted"], strict=True)]
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.hlines(places, rows["lower"], rows["upper"], colors=colours, linewidth=2)
    ax.scatter(rows["estimate"], places, facecolors=faces, edgecolors=colours, zorder=3)
    labels = [f"{row.title}: {short_name(row, 'log SD')}" for row in rows.itertuples()]
    ax.set_yticks(places, [plain_text(label) for label in labels])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel("Change in the correlation or log SD\n(filled: adjusted p < 0.05)")
    if len(rows) < len(table):
        ax.set_title(f"The {len(rows)} clearest of {len(table)} effects")
    return ax


def plot_ellipses(
    model: CovarianceRegressor,
    X: Any,
    responses: Sequence[Hashable] = (0, 1),
    *,
    level: float = 0.9,
    labels: Sequence[Any] | None = None,
    centred: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the estimated covariance of two responses as one ellipse per row of `X`.

    Parameters
    ----------
    model : fitted estimator
    X : DataFrame or array-like of shape (m, p)
        A few rows to compare.
    responses : pair of str or int
        Names or positions of the responses on the horizontal and the vertical axis.
    level : float
        Probability inside an ellipse if the responses are Gaussian.
    labels : sequence of length m, optional
        Legend entries. The index of `X` by default.
    centred : bool
        Put every ellipse at the origin instead of at its estimated mean.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    names, pair = _responses(model, responses)
    if len(set(pair)) != 2 or len(pair) != 2:
        raise ValueError(f"An ellipse needs two different responses, not {responses!r}.")
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, not {level!r}.")
    matrices = model.predict(X)[:, pair][:, :, pair]
    centres = np.zeros((len(matrices), 2)) if centred else model.predict_mean(X)[:, pair]
    labels = list(covariate_frame(model, X).index if labels is None else labels)
    if len(labels) != len(matrices):
        raise ValueError(f"There are {len(labels)} labels for {len(matrices)} rows of X.")
    ax = one_axis(ax)
    colours = palette(len(matrices))
    for centre, matrix, colour in zip(centres, matrices, colours, strict=True):
        values, vectors = np.linalg.eigh(matrix)
        width, height = 2 * np.sqrt(-2 * np.log1p(-level) * values.clip(min=0))
        angle = np.degrees(np.arctan2(vectors[1, 0], vectors[0, 0]))
        ax.add_patch(
            Ellipse(tuple(centre), width, height, angle=angle, fill=False, ec=colour, lw=2)
        )
        ax.plot(*centre, "+", color=colour)
    ax.autoscale_view()
    ax.set(xlabel=plain_text(names[pair[0]]), ylabel=plain_text(names[pair[1]]))
    if len(labels) <= MOST_LEVELS:
        add_legend(ax, labels, colours, f"{100 * level:g}% ellipses")
    return ax


def plot_importance(importance: pd.Series, ax: Axes | None = None) -> Axes:
    """Draw the result of `variable_importance` as bars, the largest on top."""
    ordered = pd.Series(importance).sort_values()
    ax = one_axis(ax, height=1.2 + 0.28 * len(ordered))
    ax.barh(range(len(ordered)), ordered.to_numpy())
    ax.set_yticks(range(len(ordered)), [plain_text(name) for name in ordered.index])
    ax.set_xlabel("Variable importance")
    return ax


def plot_tuning_path(model: BaseForest, ax: Axes | None = None) -> Axes:
    """Plot a tuned `CovRegRF`'s MAD against nodesize, and mark the nodesize it chose."""
    path = getattr(model, "nodesize_path_", None)
    if path is None or "mad" not in path or path["mad"].isna().all():
        raise ValueError(
            "The model has no tuning path of MADs. Fit a CovRegRF with nodesize=None or a list."
        )
    path = path.dropna(subset="mad")
    ax = one_axis(ax)
    ax.plot(path["nodesize"], path["mad"], marker="o")
    ax.axvline(model.nodesize_, color="black", linestyle="--", label=f"chosen: {model.nodesize_}")
    ax.set(xscale="log", xlabel="nodesize", ylabel="MAD from the next larger nodesize")
    ax.set_xticks(path["nodesize"], [str(size) for size in path["nodesize"]])
    ax.set_xticks([], minor=True)
    ax.legend()
    return ax


def plot_null_distribution(result: SignificanceResult, ax: Axes | None = None) -> Axes:
    """Draw a `significance_test` result: the permuted statistics, and the observed one."""
    null = np.asarray(result.null_distribution)
    pvalue = f"= {result.pvalue:.3g}" if result.pvalue > 0 else f"< 1/{len(null)}"
    ax = one_axis(ax)
    early = ", stopped early" * getattr(result, "stopped_early", False)
    ax.hist(null, bins="sturges", label=f"{len(null)} draws under the null{early}")
    ax.axvline(result.statistic, color="black", linestyle="--", label=f"observed, p {pvalue}")
    ax.set(xlabel="Test statistic", ylabel="Count", ylim=(0, 1.2 * ax.get_ylim()[1]))
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=True, framealpha=1)
    return ax


def _check_table(table: pd.DataFrame, columns: list[str], source: str) -> None:
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ValueError(f"This plot needs one or more rows of {source}.")
    where = f"The table, which must come from {source},"
    check_columns([*QUANTITY, "estimate", *columns], list(table), where)


def _responses(
    model: CovarianceRegressor, keys: Sequence[Hashable] | None
) -> tuple[list[Any], list[int]]:
    """All the response names, and the positions of those asked for."""
    names = training_data(model).responses
    return names, list(range(len(names))) if keys is None else find_columns(keys, names, "Y")
