"""Plots of fitted models. Each draws on the axes given, or on new ones, and returns them."""

from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from numpy.typing import ArrayLike

from covregrf._data.inputs import check_columns, check_integer
from covregrf._inference.effects.tables import column_position
from covregrf._support.matrices import correlations

__all__ = [
    "plot_correlations",
    "plot_effects",
    "plot_ellipses",
    "plot_importance",
    "plot_null_distribution",
    "plot_standard_deviations",
    "plot_tuning_path",
]

_MOST_LEVELS = 12  # groups or levels shown apart; rarer ones are pooled
_EFFECT_COLUMNS = ("term", "quantity", "estimate", "lower", "upper", "pvalue", "adjusted")


def plot_correlations(
    model: Any,
    X: Any,
    along: Hashable,
    by: Hashable | None = None,
    *,
    responses: Sequence[Hashable] | None = None,
    covariances: ArrayLike | None = None,
    axes: Any = None,
) -> np.ndarray:
    """Plot estimated correlations along a covariate, one panel per pair of responses.

    Each row of `X` is a dot. A line joins each group's averages over bins of `along`; if
    `along` is categorical, a diamond marks the average at each level.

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

    Returns
    -------
    ndarray of Axes, one per panel
    """
    names, chosen = _responses(model, responses)
    if len(chosen) < 2:
        raise ValueError("A correlation needs two responses; use plot_standard_deviations.")
    matrices = correlations(_estimates(model, X, covariances))
    panels = [(f"{names[j]} and {names[k]}", matrices[:, j, k]) for j, k in combinations(chosen, 2)]
    return _plot_along(panels, "Correlation", _frame(model, X), along, by, axes)


def plot_standard_deviations(
    model: Any,
    X: Any,
    along: Hashable,
    by: Hashable | None = None,
    *,
    responses: Sequence[Hashable] | None = None,
    covariances: ArrayLike | None = None,
    axes: Any = None,
) -> np.ndarray:
    """Plot estimated standard deviations along a covariate, one panel per response.

    The parameters and the result are those of `plot_correlations`.
    """
    names, chosen = _responses(model, responses)
    matrices = _estimates(model, X, covariances)
    panels = [(names[j], np.sqrt(matrices[:, j, j])) for j in chosen]
    return _plot_along(panels, "Standard deviation", _frame(model, X), along, by, axes)


def plot_effects(table: pd.DataFrame, ax: Axes | None = None, *, most: int = 20) -> Axes:
    """Draw rows of an `effect_table` as estimates with their intervals.

    A filled dot has an adjusted p-value below 0.05. Slopes are per unit of their covariate, so
    the lengths of different terms compare only if their units do.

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
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ValueError("plot_effects needs one or more rows of effect_table(model).")
    check_columns(_EFFECT_COLUMNS, list(table), "The table, which must come from effect_table,")
    strongest = np.argsort(table["pvalue"].to_numpy(), kind="stable")
    rows = table.iloc[np.sort(strongest[: check_integer("most", most, 1)])]
    ax = _axis(ax, height=1.5 + 0.26 * len(rows), width=7)
    places, is_sd = np.arange(len(rows)), (rows["quantity"] == "log_sd").to_numpy()
    palette = _colours(2)
    colours = [palette[int(sd)] for sd in is_sd]
    faces = [c if p < 0.05 else "white" for c, p in zip(colours, rows["adjusted"], strict=True)]
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.hlines(places, rows["lower"], rows["upper"], colors=colours, linewidth=2)
    ax.scatter(rows["estimate"], places, facecolors=faces, edgecolors=colours, zorder=3)
    labels = [
        f"{row.term}: log SD of {row.response_1}"
        if sd
        else f"{row.term}: cor({row.response_1}, {row.response_2})"
        for row, sd in zip(rows.itertuples(), is_sd, strict=True)
    ]
    ax.set_yticks(places, [_text(label) for label in labels])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel("Change per unit, or from the reference level\n(filled: adjusted p < 0.05)")
    if len(rows) < len(table):
        ax.set_title(f"The {len(rows)} clearest of {len(table)} effects")
    return ax


def plot_ellipses(
    model: Any,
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
    labels = list(_frame(model, X).index if labels is None else labels)
    if len(labels) != len(matrices):
        raise ValueError(f"There are {len(labels)} labels for {len(matrices)} rows of X.")
    ax = _axis(ax)
    colours = _colours(len(matrices))
    for centre, matrix, colour in zip(centres, matrices, colours, strict=True):
        values, vectors = np.linalg.eigh(matrix)
        width, height = 2 * np.sqrt(-2 * np.log1p(-level) * values.clip(min=0))
        angle = np.degrees(np.arctan2(vectors[1, 0], vectors[0, 0]))
        ax.add_patch(
            Ellipse(tuple(centre), width, height, angle=angle, fill=False, ec=colour, lw=2)
        )
        ax.plot(*centre, "+", color=colour)
    ax.autoscale_view()
    ax.set(xlabel=_text(names[pair[0]]), ylabel=_text(names[pair[1]]))
    if len(labels) <= _MOST_LEVELS:
        _legend(ax, labels, colours, f"{100 * level:g}% ellipses")
    return ax


def plot_importance(importance: pd.Series, ax: Axes | None = None) -> Axes:
    """Draw the result of `variable_importance` as bars, the largest on top."""
    ordered = pd.Series(importance).sort_values()
    ax = _axis(ax, height=1.2 + 0.28 * len(ordered))
    ax.barh(range(len(ordered)), ordered.to_numpy())
    ax.set_yticks(range(len(ordered)), [_text(name) for name in ordered.index])
    ax.set_xlabel("Variable importance")
    return ax


def plot_tuning_path(model: Any, ax: Axes | None = None) -> Axes:
    """Plot a tuned `CovRegRF`'s MAD against nodesize, and mark the nodesize it chose."""
    path = getattr(model, "nodesize_path_", None)
    if path is None or "mad" not in path or path["mad"].isna().all():
        raise ValueError(
            "The model has no tuning path of MADs. Fit a CovRegRF with nodesize=None or a list."
        )
    path = path.dropna(subset="mad")
    ax = _axis(ax)
    ax.plot(path["nodesize"], path["mad"], marker="o")
    ax.axvline(model.nodesize_, color="black", linestyle="--", label=f"chosen: {model.nodesize_}")
    ax.set(xscale="log", xlabel="nodesize", ylabel="MAD from the next larger nodesize")
    ax.set_xticks(path["nodesize"], [str(size) for size in path["nodesize"]])
    ax.set_xticks([], minor=True)
    ax.legend()
    return ax


def plot_null_distribution(result: Any, ax: Axes | None = None) -> Axes:
    """Draw a `significance_test` result: the permuted statistics, and the observed one."""
    null = np.asarray(result.null_distribution)
    pvalue = f"= {result.pvalue:.3g}" if result.pvalue > 0 else f"< 1/{len(null)}"
    ax = _axis(ax)
    ax.hist(null, bins="sturges", label=f"{len(null)} draws under the null")
    ax.axvline(result.statistic, color="black", linestyle="--", label=f"observed, p {pvalue}")
    ax.set(xlabel="Test statistic", ylabel="Count", ylim=(0, 1.2 * ax.get_ylim()[1]))
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=True, framealpha=1)
    return ax


def _plot_along(
    panels: list[tuple[str, np.ndarray]],
    quantity: str,
    X: pd.DataFrame,
    along: Hashable,
    by: Hashable | None,
    axes: Any,
) -> np.ndarray:
    x = X.iloc[:, column_position(along, list(X), "X")]
    grouping = None if by is None else X.iloc[:, column_position(by, list(X), "X")]
    groups = _levels(pd.Series([""] * len(X)) if grouping is None else grouping)
    levels = None if _is_numeric(x) else _levels(x)
    where = x.to_numpy(float, na_value=np.nan) if levels is None else levels.codes.astype(float)
    colours = _colours(len(groups.categories))
    slot = 0.7 / len(colours)
    jitter = np.random.default_rng(0).uniform(-0.3 * slot, 0.3 * slot, len(x))
    opacity = float(np.clip(8 / np.sqrt(len(x)), 0.05, 0.5))
    axes = _grid(len(panels), axes)
    for ax, (title, values) in zip(axes, panels, strict=True):
        for group, colour in enumerate(colours):
            rows = (groups.codes == group) & np.isfinite(where) & np.isfinite(values)
            dots = pd.DataFrame({"x": where[rows], "y": values[rows]})
            if levels is None:
                bins = np.clip(len(dots) // 15, 2, 12)
                means = dots.groupby(np.ceil(dots["x"].rank(pct=True) * bins)).mean()
                ax.plot(means["x"], means["y"], color=colour, linewidth=2)
            else:
                dots["x"] += slot * (group + 0.5) - 0.35
                ax.plot(dots.groupby("x")["y"].mean(), "D", color=colour, markeredgecolor="black")
                dots["x"] += jitter[rows]
            ax.scatter(dots["x"], dots["y"], s=8, color=colour, alpha=opacity, linewidths=0)
        ax.set(title=_text(title), xlabel=_text(x.name), ylabel=quantity)
        if levels is not None:
            ticks = [_text(name) for name in levels.categories]
            ax.set_xticks(range(len(ticks)), ticks)
            if sum(map(len, ticks)) > 24:
                plt.setp(ax.get_xticklabels(), rotation=40, ha="right")
    if grouping is not None:
        _legend(axes[0], list(groups.categories), colours, grouping.name)
    return axes


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _levels(column: pd.Series) -> pd.Categorical:
    """A column as a few labelled groups, one of them for missing values if there are any."""
    if _is_numeric(column) and column.nunique() > 6:
        thirds = pd.qcut(column.astype(float), 3, duplicates="drop").cat.remove_unused_categories()
        ranges = column.groupby(thirds.array, observed=True).agg(["min", "max"]).to_numpy(float)
        labels = [f"{low:g} to {high:g}" for low, high in ranges]
        column = thirds.cat.rename_categories(labels) if len(set(labels)) == len(labels) else thirds
    levels = pd.Categorical(column).remove_unused_categories()
    if len(levels.categories) > _MOST_LEVELS:
        rare = pd.Series(levels).value_counts().index[_MOST_LEVELS - 1 :]
        pooled = f"({len(rare)} others)"
        levels = levels.add_categories(pooled)
        levels[levels.isin(rare)] = pooled
    if levels.isna().any():
        levels = levels.add_categories("(missing)").fillna("(missing)")
    return levels.remove_unused_categories()


def _frame(model: Any, X: Any) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame | pd.Series):
        return pd.DataFrame(X)
    return pd.DataFrame(X, columns=model._covariate_names).infer_objects()


def _estimates(model: Any, X: Any, covariances: ArrayLike | None) -> np.ndarray:
    if covariances is None:
        return model.predict(X)
    matrices, q = np.asarray(covariances, dtype=float), len(model._response_names)
    if matrices.shape != (len(X), q, q):
        raise ValueError(f"covariances must have shape {(len(X), q, q)}, not {matrices.shape}.")
    return matrices


def _responses(model: Any, keys: Sequence[Hashable] | None) -> tuple[list[Any], list[int]]:
    """All the response names, and the positions of those asked for."""
    if not hasattr(model, "_response_names"):
        raise ValueError("The model must be a fitted covregrf estimator; call fit first.")
    names = model._response_names
    if keys is None:
        return names, list(range(len(names)))
    keys = [keys] if isinstance(keys, str | int) else keys
    return names, [column_position(key, names, "Y") for key in keys]


def _text(name: Any) -> str:
    """A name that matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


def _colours(count: int) -> list[Any]:
    return list(sns.color_palette(None if count <= len(sns.color_palette()) else "husl", count))


def _legend(ax: Axes, labels: Sequence[Any], colours: list[Any], title: Any) -> None:
    handles = [Line2D([], [], color=colour, linewidth=2) for colour in colours]
    texts = [_text(label) for label in labels]
    ax.legend(handles, texts, title=_text(title), fontsize="small", title_fontsize="small")


def _axis(ax: Axes | None, height: float = 3.8, width: float = 5.5) -> Axes:
    return ax if ax is not None else plt.subplots(figsize=(width, height), layout="constrained")[1]


def _grid(count: int, axes: Any) -> np.ndarray:
    if axes is None:
        columns = 2 if count == 4 else min(count, 3 if count <= 9 else 4)
        rows = -(-count // columns)
        figure = plt.figure(figsize=(3.3 * columns + 0.7, 2.8 * rows + 0.3), layout="constrained")
        axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    axes = np.ravel(axes)
    if len(axes) < count:
        raise ValueError(f"There are {count} panels to draw but only {len(axes)} axes.")
    return axes[:count]
