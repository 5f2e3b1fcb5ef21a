"""Decide which effects matter, on scales that a reader can compare."""

from contextlib import suppress
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

from covregrf._data.encoding import is_categorical
from covregrf._estimators.access import training_data
from covregrf._inference.effects.design import MISSING
from covregrf._inference.effects.tables import subgroup_table
from covregrf._likelihood.forest import LikelihoodForest
from covregrf._plots.tables import possible_step

ALPHA = 0.05
YEARS = (1500, 2200)  # written without a comma
_REPEAT = 0.4  # what is left of a finding's rank for each earlier one of its covariate or kind
_MOST_PAIRED = 4
_RARE = 10  # rows: so few say too little to stand for the whole table
_SHAKY = 3.0  # standard errors in half an interval: that of under five groups, or heavy rows


class Finding(NamedTuple):
    """A quantity that changes with a covariate or two: by a slope or contrast, or between bins."""

    covariates: tuple[str, ...]
    size: float  # the least that its interval allows, over a typical difference in the covariate
    bins: pd.DataFrame  # rows of `subgroup_table`, with each one's labels as a tuple in `bin`
    effect: Any = None  # a row of `scaled_effects`
    extremes: tuple[int, int] = (0, 0)  # without an effect: positions of the lowest and highest bin


def scaled_effects(effects: pd.DataFrame, X: pd.DataFrame) -> pd.DataFrame:
    """Restate slopes for a round step. Adds `covariate`, `level`, `reference`, `step` and more.

    ``span`` converts each effect to one over two standard deviations, which is what a contrast
    between two equal categories spans. ``rare`` marks those that rest on a few rows or groups.
    """
    terms = {}
    for name, column in X.items():
        counts = column.value_counts()
        rare = counts.iloc[1:].sum() < _RARE
        if is_categorical(column):
            reference = effects.attrs["reference"].get(name)
            for level, count in counts.items():
                rare = min(count, dict(counts).get(reference, 0)) < _RARE
                terms[f"{name}[{level}]"] = (name, level, reference, 1.0, 1.0, rare)
        elif (step := effects.attrs["step"].get(name)) is None:
            continue
        elif column.nunique() == 2:
            comma = "" if column.dropna().between(*YEARS).all() else ","
            low, high = (f"{v:{comma}g}" for v in sorted(counts.index))
            terms[name] = (name, high, low, step, 1.0, rare)
        else:
            step = possible_step(effects, name, ["lower", "upper"])
            terms[name] = (name, None, None, step, 2 * column.std() / step, rare)
    names = ["covariate", "level", "reference", "step", "span", "rare"]
    added = pd.DataFrame([terms[term] for term in effects["term"]], effects.index, names, object)
    table = effects.drop(columns="reference", errors="ignore")
    table = table.join(added.astype({"step": float, "span": float, "rare": bool}))
    table.attrs = {}  # or plot_effects would apply a step of its own
    numbers = ["estimate", "se", "lower", "upper"]
    table[numbers] = table[numbers].mul(table["step"], axis=0)
    table["rare"] |= _margin(table) > _SHAKY * table["se"]
    return table


def _margin(rows: pd.DataFrame) -> pd.Series:
    return np.maximum(rows["upper"] - rows["estimate"], rows["estimate"] - rows["lower"])


def sizeable(bins: pd.DataFrame) -> pd.Series:
    """Mark the subgroups with enough rows, and enough groups, to base a statement on."""
    return (bins["n"] >= _RARE) & (_margin(bins) <= _SHAKY * bins["se"])


def least_size(effects: pd.DataFrame) -> pd.Series:
    """How far each interval stays from zero, on the common scale; negative if it covers zero."""
    return np.maximum(effects["lower"], -effects["upper"]) * effects["span"]


def not_ruled_out(effects: pd.DataFrame) -> list[Any]:
    """Pick the correlation and the standard deviation whose interval reaches furthest."""
    rows = effects[~effects["rare"] | effects.groupby("quantity")["rare"].transform("all")]
    reach = np.maximum(rows["upper"], -rows["lower"]) * rows["span"]
    return list(rows.loc[reach.groupby(rows["quantity"]).idxmax()].itertuples())


def rank_findings(
    model: LikelihoodForest,
    effects: pd.DataFrame,
    X: pd.DataFrame,
    covariates: list[str],
    tested: bool,
) -> list[Finding]:
    """List what changes with the covariates: the largest first, but taking turns.

    ``tested`` says that each is known to matter; only then are pairs of them looked at.
    """
    found, effects = [], effects[~effects["rare"]]
    for name in covariates:
        clear = effects[(effects["covariate"] == name) & (effects["adjusted"] < ALPHA)]
        clear = clear.assign(least=least_size(clear)).sort_values("least", ascending=False)
        slopes = {_key(row): row for row in clear[::-1].itertuples()}
        numeric, groups = not is_categorical(X[name]), _bins(model, [name])
        for key, bins in groups.items():
            size, extremes, bends = _compare_bins(bins, len(groups) * len(covariates))
            if key in slopes and not (numeric and bends):
                found.append(Finding((name,), slopes[key].least, bins, slopes[key]))
            elif size > 0 and (clear.empty or (numeric and bends)):
                found.append(Finding((name,), size, bins, None, extremes))
    # A covariate that shows nothing on its own may act together with another.
    silent = set(covariates if tested else ()) - {finding.covariates[0] for finding in found}
    pairs = [pair for pair in combinations(covariates[:_MOST_PAIRED], 2) if silent.issuperset(pair)]
    for pair in pairs:
        with suppress(ValueError):  # too many subgroups
            for bins in (groups := _bins(model, list(pair))).values():
                size, extremes, _ = _compare_bins(bins, len(groups) * len(pairs))
                found += [Finding(pair, size, bins, None, extremes)] if size > 0 else []
    ranked: list[Finding] = []
    weights = np.array([finding.size for finding in found])
    traits = np.array([(str(f.covariates), f.bins["quantity"].iloc[0]) for f in found])
    for _ in found:
        ranked.append(found[best := int(np.nanargmax(weights))])
        weights *= _REPEAT ** (traits == traits[best]).sum(axis=1)
        weights[best] = np.nan
    return ranked


def leads(model: LikelihoodForest, effects: pd.DataFrame) -> list[Finding]:
    """Pick the two strongest effects that would be clear, were they the only ones looked at."""
    rows = (
        effects[(effects["pvalue"] < ALPHA) & ~effects["rare"]].nsmallest(2, "pvalue").itertuples()
    )
    return [Finding((r.covariate,), 0.0, _bins(model, [r.covariate])[_key(r)], r) for r in rows]


def _key(row: Any) -> tuple[Any, ...]:
    return row.quantity, row.response_1, row.response_2


def _bins(model: LikelihoodForest, names: list[str]) -> dict[tuple[Any, ...], pd.DataFrame]:
    """Give each quantity's subgroups: by quarters of one covariate, or by halves of two."""
    table = subgroup_table(
        model, names, bins=max(2, min(4 // len(names), len(training_data(model)) // _RARE))
    )
    labels = list(table.iloc[:, : len(names)].itertuples(index=False, name=None))
    table = table.iloc[:, len(names) :].assign(bin=labels)
    table = table[[MISSING not in parts for parts in labels]]
    return dict(iter(table.groupby(["quantity", "response_1", "response_2"], sort=False)))


def _compare_bins(bins: pd.DataFrame, tables: int) -> tuple[float, tuple[int, int], bool]:
    """Find the two bins that differ most surely, and whether the others rise and fall around one.

    The size is zero unless both are sizeable, their intervals are apart, and they differ after
    Bonferroni's correction for every such comparison.
    """
    if (count := (usable := sizeable(bins).to_numpy()).sum()) < 2:
        return 0.0, (0, 0), False
    estimates, lower, upper = bins[["estimate", "lower", "upper"]].to_numpy().T
    errors = np.maximum(bins["se"], _margin(bins) / norm.isf(ALPHA / 2)).to_numpy()
    rises, errors = estimates - estimates[:, None], np.hypot(errors, errors[:, None])
    clear = rises > norm.isf(ALPHA / (tables * count * (count - 1))) * errors
    clear &= (lower > upper[:, None]) & usable & usable[:, None]
    sizes = np.where(clear, rises - norm.isf(ALPHA / 2) * errors, 0.0)
    low, high = np.unravel_index(sizes.argmax(), sizes.shape)
    bends = np.triu(clear).any() and np.tril(clear).any()
    return float(sizes.max()), (int(low), int(high)), bool(bends)
