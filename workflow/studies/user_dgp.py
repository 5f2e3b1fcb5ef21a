"""Compare every method on one DGP. The notebooks in notebooks/dgps/ call this."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from scipy import stats
from sklearn.base import clone

from covregrf import (
    CovReg,
    CovRegRF,
    LikelihoodForest,
    PooledCovariance,
    Study,
    StudyResults,
    metrics,
)
from covregrf.simulation import DGP, Sample
from studies.notebooks import definitions
from studies.report.results import AGGREGATION_NAMES, excess_error, rung_rows
from studies.report.theme import METHOD_COLOURS, OTHER_COLOURS
from studies.simulate.shard import replication_seed, split_seed

N_TEST = 1000
MEASURES = {
    "mae_cor": ("Correlation MAE", metrics.correlation_mae),
    "mae_sd": ("Standard deviation MAE", metrics.sd_mae),
    "stein": ("Stein's loss", metrics.stein_loss),
}
_HUGE = np.finfo(float).max  # stands for an infinite loss, which a study would call a failure
_GRID = 50  # points along a numeric covariate
_MOST_LEVELS = 8
_FEWEST_RUNS = 3
_TOO_FEW = f"With under {_FEWEST_RUNS} replications this is a preview, and states no finding."


def all_methods(n_jobs: int) -> dict[str, Any]:
    """The library's estimators at their defaults, by name."""
    return {
        "CovRegRF": CovRegRF(n_jobs=n_jobs),
        "LikelihoodForest": LikelihoodForest(n_jobs=n_jobs),
        "covreg": CovReg(n_jobs=n_jobs),
        "pooled": PooledCovariance(),
    }


class _DgpStudy(Study):
    """A study whose seeds leave out the process, so that two processes share random numbers."""

    def seeds(self, replication: int, setting: Mapping[str, Any]) -> list[int]:
        return split_seed(replication_seed("user_dgp", {"n": int(setting["n"])}, replication), 3)


def _with_seed(estimator: Any, seed: int | None) -> Any:
    """Copy an estimator, and replace its own seed. With None, a study gives it one."""
    model = clone(estimator, safe=False)
    if hasattr(model, "get_params") and "random_state" in model.get_params():
        model.set_params(random_state=seed)
    return model


def _run(
    dgp: DGP, methods: dict[str, Any], sizes: Sequence[int], replications: int, **options: Any
) -> pd.DataFrame:
    """Run a study in this process, where each estimator has its own threads. Warn of failures."""
    vary = {"n": list(dict.fromkeys(sizes))}
    study = _DgpStudy(dgp, vary, methods, replications=replications, n_test=N_TEST, **options)
    table = study.run(n_jobs=1).table.drop(columns="seconds")
    for name, errors in table.dropna(subset="error").groupby("method")["error"]:
        message = f"{name} failed on {len(errors)} data set(s), first with {errors.iloc[0]}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return table.dropna(axis="columns", how="all")


def compare(
    dgp: DGP, methods: dict[str, Any], sizes: Sequence[int], replications: int
) -> pd.DataFrame:
    """Score each method on new rows: a row per size, replication and method, with `MEASURES`.

    If a fit fails, there is also a column ``error``. A singular estimate, which a singular process
    must give, is no failure: its Stein's loss is infinite.
    """
    several = dgp.sample(N_TEST, 0).Y.shape[1] > 1
    measures = {
        column: lambda *pair, measure=measure: min(measure(*pair), _HUGE)
        for column, (_, measure) in MEASURES.items()
        if several or column != "mae_cor"
    }
    unseeded = {str(name): _with_seed(method, None) for name, method in methods.items()}
    table = _run(dgp, unseeded, sizes, replications, metrics=measures).replace(_HUGE, np.inf)
    return table.assign(method=table["method"].map({str(name): name for name in methods}))


def compare_variants(
    dgp: DGP, sizes: Sequence[int], replications: int, n_jobs: int = -1
) -> pd.DataFrame:
    """Score the paper's forest at each nodesize and aggregation, by the accuracy experiment."""
    variants, fits = definitions("experiments/accuracy")["forest_variants"], []

    def forest(train: Sample, test: Sample, seed: int) -> dict[str, int]:
        model = CovRegRF(keep_ladder=True, n_jobs=n_jobs, random_state=seed).fit(train.X, train.Y)
        fits.append(list(variants(model, test)))
        return {"fit": len(fits) - 1}  # a study keeps one row for a fit, and a fit has many here

    runs = _run(dgp, {"CovRegRF": forest}, sizes, replications).dropna(subset="fit")
    return pd.DataFrame(
        {"dgp": dgp.name, "n": n, "replication": replication} | row
        for n, replication, fit in runs[["n", "replication", "fit"]].astype(int).to_numpy()
        for row in fits[fit]
    )


def plot_variants(variants: pd.DataFrame) -> Figure:
    """Draw the errors of `compare_variants` along the ladder, and by aggregation."""
    shown = [name for name in ("mae_cor", "mae_sd") if variants[name].notna().any()]
    figure, axes = plt.subplots(len(shown), 2, figsize=(10, 3.3 * len(shown)), squeeze=False)
    rungs = rung_rows(variants)
    for (left, right), metric in zip(axes, shown, strict=True):
        look = {"hue": "n", "palette": sns.color_palette("Blues_d", rungs["n"].nunique())}
        sns.lineplot(rungs, x="nodesize", y=metric, errorbar="se", marker="o", ax=left, **look)
        tuned = rungs[rungs["tuned"]].groupby("n").agg({"nodesize": stats.gmean, metric: "mean"})
        left.plot(*tuned.to_numpy().T, "D", color=METHOD_COLOURS["CovRegRF"], label="tuned")
        left.set(xscale="log", ylabel=MEASURES[metric][0])
        left.xaxis.set_major_formatter("{x:g}")
        left.legend(title="Training rows", ncols=2)
        excess = excess_error(variants, metric).rename(columns=AGGREGATION_NAMES)
        excess = excess.stack().reset_index(name="excess")
        sns.barplot(
            excess, x="excess", y="aggregation", errorbar="se", legend=False, ax=right, **look
        )
        right.set(xlabel="Excess over the best of the four (%)", ylabel="")
    axes[0, 0].set_title("Nodesize")
    axes[0, 1].set_title("Aggregation")
    return figure


def plot_errors(results: pd.DataFrame) -> Figure:
    """Draw each measure against the sample size: its mean, and a bar of one standard error."""
    shown = ["n", "replication", "method", *MEASURES, "error"]
    return StudyResults(results.filter(shown).astype({"method": str})).plot(x="n")


def _losses(results: pd.DataFrame, n: int) -> pd.DataFrame:
    """Stein's loss at one size, replications by methods."""
    return results[results["n"] == n].pivot(index="replication", columns="method", values="stein")


def _mean_text(values: pd.Series) -> str:
    error = f" ± {values.sem():.3f}" if values.count() > 1 and not np.isinf(values).any() else ""
    failed = f", {values.isna().sum()} failed" if values.hasnans else ""
    return f"{values.mean():.3f}{error}{failed}"


def _is_clear(differences: pd.Series) -> bool:
    """Whether a paired t-test finds a difference at the 5% level."""
    bound = stats.t.ppf(0.975, differences.count() - 1) * differences.sem()
    return bool(np.isinf(differences.mean()) or abs(differences.mean()) > bound)


def describe_ranking(results: pd.DataFrame) -> str:
    """Say, in Markdown, which method has the lowest Stein's loss at each size."""
    if results["replication"].nunique() < _FEWEST_RUNS:
        return _TOO_FEW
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
    if results["replication"].nunique() < _FEWEST_RUNS:
        return _TOO_FEW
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


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_any_real_numeric_dtype(column)


def _text(name: object) -> str:
    """A name that matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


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
    if unknown := [name for name in covariates if name not in train.X]:
        raise ValueError(f"X has no column {unknown[0]!r}. Its columns are {list(train.X)}.")
    if len(covariates) not in (1, 2):
        raise ValueError(f"Name one or two covariates to draw, not {covariates}.")
    steps = {name: _steps(train.X[name]) for name in covariates}
    steps = dict(sorted(steps.items(), key=lambda item: -len(item[1])))
    grid = _slice(train.X, steps)
    estimates = [np.asarray(dgp.covariance(grid.copy()), dtype=float)]
    for model in (_with_seed(estimator, 0) for estimator in methods.values()):
        model.fit(train.X, train.Y)
        estimates.append(model.predict(grid))
    matrices = np.stack(estimates)
    pair = [0] if train.Y.shape[1] == 1 else list(responses)
    rows = {f"SD(y{j + 1})": np.sqrt(matrices[..., j, j]) for j in pair}
    if len(pair) > 1:
        j, k = pair[:2]
        rows[f"Cor(y{j + 1}, y{k + 1})"] = matrices[..., j, k] / np.sqrt(
            matrices[..., j, j] * matrices[..., k, k]
        )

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
        levels = [_text(level) for level in groups[0]]
        axes[0].legend(axes[0].lines[count:], levels, title=_text(list(steps)[1]), fontsize="small")
