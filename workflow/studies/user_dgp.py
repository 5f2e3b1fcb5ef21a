"""Compare every method on one DGP. The notebooks in notebooks/dgps/ call this."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from scipy import stats
from sklearn.base import clone

from covregrf import CovReg, CovRegRF, LikelihoodForest, PooledCovariance, metrics
from covregrf._data.inputs import check_columns
from covregrf._support.matrices import correlations
from covregrf._support.progress import progress
from covregrf.plots import _is_numeric, _legend, _text
from covregrf.simulation import DGP, Sample
from studies.report.theme import METHOD_COLOURS, OTHER_COLOURS
from studies.simulate.shard import replication_seed, split_seed

N_TEST = 1000
MEASURES = {
    "mae_cor": ("Correlation MAE", metrics.correlation_mae),
    "mae_sd": ("Standard deviation MAE", metrics.sd_mae),
    "stein": ("Stein's loss", metrics.stein_loss),
}
_GRID = 50  # points along a numeric covariate
_MOST_LEVELS = 8


def all_methods(n_jobs: int) -> dict[str, Any]:
    """The library's estimators at their defaults, by name."""
    return {
        "CovRegRF": CovRegRF(n_jobs=n_jobs),
        "LikelihoodForest": LikelihoodForest(n_jobs=n_jobs),
        "covreg": CovReg(n_jobs=n_jobs),
        "pooled": PooledCovariance(),
    }


def _fit(estimator: Any, train: Sample, seed: int) -> Any:
    model = clone(estimator)
    if "random_state" in model.get_params():
        model.set_params(random_state=seed)
    return model.fit(train.X, train.Y)


def compare(
    dgp: DGP, methods: dict[str, Any], sizes: Sequence[int], replications: int
) -> pd.DataFrame:
    """Score each method on new rows: a row per size, replication and method, with `MEASURES`."""
    if not sizes or replications < 1:
        raise ValueError("Give at least one size and one replication.")
    rows = []
    with progress(sum(sizes) * replications, dgp.name) as bar:
        for n, replication in product(sizes, range(replications)):
            seeds = split_seed(replication_seed("user_dgp", {"n": int(n)}, replication), 3)
            train, test = dgp.sample(n, seeds[0]), dgp.sample(N_TEST, seeds[1])
            for name, estimator in methods.items():
                estimate = _fit(estimator, train, seeds[2]).predict(test.X)
                errors = {
                    column: measure(estimate, test.covariances)
                    for column, (_, measure) in MEASURES.items()
                    if column != "mae_cor" or test.Y.shape[1] > 1
                }
                rows.append({"n": n, "replication": replication, "method": name} | errors)
            bar.update(n)
    return pd.DataFrame(rows)


def plot_errors(results: pd.DataFrame) -> Figure:
    """Draw each measure against the sample size: its mean, and a bar of one standard error."""
    shown = [column for column in MEASURES if column in results]
    names, sizes = results["method"].unique(), sorted(results["n"].unique())
    others = iter(sns.color_palette(OTHER_COLOURS, len(names)))
    colours = [METHOD_COLOURS.get(name) or next(others) for name in names]
    figure, axes = plt.subplots(1, len(shown), figsize=(3.6 * len(shown), 3.6))
    for ax, column in zip(axes, shown, strict=True):
        for name, colour in zip(names, colours, strict=True):
            errors = results[results["method"] == name].groupby("n")[column]
            spread = errors.sem().fillna(0)
            ax.errorbar(sizes, errors.mean(), spread, color=colour, marker="o", label=_text(name))
        ax.set(title=MEASURES[column][0], xscale="log", xlabel="Training rows", ylim=(0, None))
        ax.set_xticks(sizes, [str(n) for n in sizes])
        ax.minorticks_off()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _losses(results: pd.DataFrame, n: int) -> pd.DataFrame:
    """Stein's loss at one size, replications by methods."""
    return results[results["n"] == n].pivot(index="replication", columns="method", values="stein")


def _mean_text(values: pd.Series) -> str:
    error = f" ± {values.sem():.3f}" if len(values) > 1 and np.isfinite(values).all() else ""
    return f"{values.mean():.3f}{error}"


def _is_clear(differences: pd.Series) -> bool:
    """Whether a paired t-test finds a difference at the 5% level."""
    bound = stats.t.ppf(0.975, len(differences) - 1) * differences.sem()
    return bool(np.isinf(differences.mean()) or abs(differences.mean()) > bound)


def describe_ranking(results: pd.DataFrame) -> str:
    """Say, in Markdown, which method has the lowest Stein's loss at each size."""
    lines = [f"Mean Stein's loss ± its standard error, over {N_TEST} new rows:\n"]
    for n in sorted(results["n"].unique()):
        losses = _losses(results, n)
        best, *rest = losses.mean().sort_values().index
        line = f"- With {n} rows, **{best}** is lowest ({_mean_text(losses[best])})"
        if rest:
            clear = _is_clear(losses[rest[0]] - losses[best])
            line += ", clearly ahead of" if clear else ", but not clearly ahead of"
            line += f" {rest[0]} ({_mean_text(losses[rest[0]])})"
        lines.append(line + ".")
    lines.append(f"\nReplications: {len(losses)}. A gap is clear if a paired t-test has p < 0.05.")
    return "\n".join(lines)


def describe_cost(dgp: DGP, methods: dict[str, Any], results: pd.DataFrame) -> str:
    """Rerun the largest size with mean zero and Gaussian errors, and compare in Markdown."""
    if dgp.mean is None and dgp.errors is None:
        return "This DGP already has mean zero and Gaussian errors."
    n = int(results["n"].max())
    losses = _losses(results, n)
    plain = _losses(compare(replace(dgp, mean=None, errors=None), methods, [n], len(losses)), n)
    lines = [
        f"Stein's loss with {n} rows:\n",
        "| Method | Mean zero, Gaussian | This DGP | Ratio | The change is |",
        "| --- | --- | --- | --- | --- |",
    ]
    for name in methods:
        before, after = plain[name], losses[name]
        ratio = after.mean() / before.mean()
        verdict = "a clear loss" if ratio > 1 else "a clear gain"
        verdict = verdict if _is_clear(after - before) else "inconclusive"
        lines.append(
            f"| {name} | {_mean_text(before)} | {_mean_text(after)} | {ratio:.1f} | {verdict} |"
        )
    return "\n".join(lines)


def _steps(column: pd.Series) -> pd.Index:
    """The values at which a covariate is drawn."""
    if _is_numeric(column) and column.nunique() > _MOST_LEVELS:
        return pd.Index(np.linspace(column.quantile(0.01), column.quantile(0.99), _GRID))
    return pd.Index(column.value_counts().index[:_MOST_LEVELS]).sort_values()


def _slice(X: pd.DataFrame, steps: dict[Hashable, pd.Index]) -> pd.DataFrame:
    """Every combination of `steps`, with the other covariates at their median or mode."""
    grid = pd.MultiIndex.from_product(list(steps.values()), names=list(steps)).to_frame(index=False)
    for name, column in X.items():
        if name not in steps:
            middle = column.quantile(interpolation="lower") if _is_numeric(column) else None
            grid[name] = pd.Series(
                column.mode()[0] if middle is None else middle, grid.index, column.dtype
            )
    return grid[list(X)]


def plot_surfaces(
    dgp: DGP,
    methods: dict[str, Any],
    n: int,
    covariates: Sequence[Hashable] | None = None,
    responses: Sequence[int] = (0, 1),
) -> Figure:
    """Draw the truth beside each method's estimate from one sample of `n` rows.

    The panels show the standard deviations and the correlation of two `responses` (positions)
    over one or two `covariates` (names; the first two by default). Two continuous covariates
    give maps; otherwise there is a curve for each level.
    """
    train = dgp.sample(n, 0)
    covariates = list(train.X)[:2] if covariates is None else list(covariates)
    check_columns(covariates, list(train.X), "X")
    if len(covariates) not in (1, 2):
        raise ValueError(f"Name one or two covariates to draw, not {covariates}.")
    steps = {name: _steps(train.X[name]) for name in covariates}
    steps = dict(sorted(steps.items(), key=lambda item: -len(item[1])))
    grid = _slice(train.X, steps)
    estimates = [np.asarray(dgp.covariance(grid.copy()), dtype=float)]
    estimates += [_fit(estimator, train, 0).predict(grid) for estimator in methods.values()]
    matrices = np.stack(estimates)
    pair = [0] if train.Y.shape[1] == 1 else list(responses)
    rows = {f"SD(y{j + 1})": np.sqrt(matrices[..., j, j]) for j in pair}
    if len(pair) > 1:
        j, k = pair[:2]
        rows[f"Cor(y{j + 1}, y{k + 1})"] = correlations(matrices)[..., j, k]

    size = (2.2 * len(matrices) + 0.6, 2.1 * len(rows) + 0.6)
    figure, axes = plt.subplots(
        len(rows), len(matrices), figsize=size, sharex=True, sharey="row", squeeze=False
    )
    draw = _draw_maps if [len(values) for values in steps.values()] == [_GRID] * 2 else _draw_curves
    for panels, (label, values) in zip(axes, rows.items(), strict=True):
        draw(panels, values, steps, label)
    for top, bottom, title in zip(axes[0], axes[-1], ["Truth", *methods], strict=True):
        top.set_title(_text(title))
        bottom.set_xlabel(_text(next(iter(steps))))
    figure.suptitle(f"{_text(dgp.name)}: one sample of {n} rows")
    return figure


def _draw_maps(axes: Any, values: np.ndarray, steps: dict[Hashable, pd.Index], label: str) -> None:
    for ax, surface in zip(axes, values.reshape(-1, _GRID, _GRID), strict=True):
        mesh = ax.pcolormesh(
            *steps.values(), surface.T, vmin=values.min(), vmax=values.max(), cmap="viridis"
        )
    axes[0].set_ylabel(_text(list(steps)[1]))
    axes[0].figure.colorbar(mesh, ax=axes, label=label, pad=0.01)


def _draw_curves(
    axes: Any, values: np.ndarray, steps: dict[Hashable, pd.Index], label: str
) -> None:
    x, *groups = steps.values()
    curves = values.reshape(len(axes), len(x), -1)
    count = curves.shape[2]
    where = x if len(x) == _GRID else [_text(level) for level in x]
    colours = list(
        sns.color_palette("husl" if count > len(OTHER_COLOURS) else OTHER_COLOURS, count)
    )
    for ax, estimate in zip(axes, curves, strict=True):
        ax.set_prop_cycle(color=colours)
        ax.plot(where, curves[0], linestyle=":", linewidth=1)
        ax.set_prop_cycle(color=colours)
        ax.plot(where, estimate, marker=None if len(x) == _GRID else "o")
    axes[0].set_ylabel(label)
    if groups and axes[0].get_subplotspec().is_first_row():
        _legend(axes[0], list(groups[0]), colours, list(steps)[1])
