"""Restate the rows of an `effect_table` for a reader, and repeat it for some columns or rows."""

from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.stats import chi2

from covregrf._analyze.columns import has_order
from covregrf._analyze.profiles import ALPHA, RARE, SHAKY, scores
from covregrf._beyond.effects.tables import effect_table
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._beyond.plots import tables
from covregrf._beyond.plots.tables import QUANTITY, honest_errors, margin
from covregrf._data.encoding import is_categorical
from covregrf._estimators.access import on_rows, training_data

_ALIKE = 0.64  # an R squared that nearly triples the variance of a slope
_BLANK = 0.5  # half an interval, of a correlation or log SD, that is wider than most real effects
_MOST_CLASSES, _MOST_REPEATS = 12, 4  # bounds on the cost: each class or repeat is one more table


def _mates(X: pd.DataFrame) -> dict[str, list[str]]:
    """List for each covariate those that its levels or deciles explain, or that explain it."""
    values = X.apply(scores)
    bins = values.rank(pct=True).apply(lambda r: np.ceil(10 * r) if has_order(X[r.name]) else r)
    within = bins.apply(lambda by: values.groupby(by.to_numpy()).transform("var").mean())
    alike = within.lt((1 - _ALIKE) * values.var(), axis=0) & ~np.eye(X.shape[1], dtype=bool)
    return {name: list(X.columns[alike[name] | alike.loc[name]]) for name in X}


def _not_held(X: pd.DataFrame, name: str, absent: list[str]) -> tuple[str, ...]:
    """Name the covariates that a term cannot hold fixed: those nested in it, and absent mates."""
    others = X.drop(columns=name).select_dtypes("category").items()
    nested = [
        other for other, c in others if X[name].groupby(c, observed=True).nunique().max() == 1
    ]
    return tuple(dict.fromkeys(nested + absent))


def scaled_effects(effects: pd.DataFrame, X: pd.DataFrame) -> pd.DataFrame:
    """Restate slopes for a round step, and add these columns.

    - ``covariate``, ``level``, ``step``; and ``free``, the covariates that are not held fixed.
    - ``span`` converts an effect to one over two standard deviations of its covariate, which is
      what a contrast between two equal categories spans (Gelman 2008, Stat. Med. 27, 2865).
    - ``rare`` rests on a few rows or groups, ``blank`` on so few that it says nothing, and
      ``clear`` is neither and has an adjusted p-value below ALPHA.
    """
    firsts = {row.term: row for row in effects.drop_duplicates("term").itertuples()}
    terms, mates = {}, _mates(X)
    for name, column in X.items():
        counts = column.value_counts()
        for level, count in counts.items() if is_categorical(column) else ():
            if (term := f"{name}[{level}]") in firsts:
                reference = tables.reference_level(firsts[term], effects.attrs)
                rare = min(count, dict(counts).get(reference, 0)) < RARE
                terms[term] = (name, level, reference, 1.0, 1.0, rare)
        rare = counts.iloc[1:].sum() < RARE
        if (step := effects.attrs["step"].get(name)) is None:
            continue
        if column.nunique() == 2:
            terms[name] = (name, column.max(), column.min(), step, 1.0, rare)
        else:
            step = tables.possible_step(effects, name, ["lower", "upper"])
            terms[name] = (name, None, None, step, 2 * np.nanstd(scores(column)) / step, rare)
    names = ["covariate", "level", "reference", "step", "span", "rare"]
    added = pd.DataFrame([terms[term] for term in effects["term"]], effects.index, names, object)
    table = effects.assign(**added.astype({"step": float, "span": float, "rare": bool}))
    table.attrs = {}  # or the plots would apply a step of their own
    present = set(table["covariate"])
    free = {n: _not_held(X, n, [m for m in mates[n] if m not in present]) for n in present}
    numbers = ["estimate", "se", "lower", "upper"]
    table[numbers] = table[numbers].mul(table["step"], axis=0)
    rare, small = table["rare"] | (margin(table) > SHAKY * table["se"]), table["adjusted"] < ALPHA
    table = table.assign(free=[free[name] for name in table["covariate"]], rare=rare)
    table = table.assign(clear=small & ~rare, blank=rare & ~small & (margin(table) > _BLANK))
    return table.dropna(subset="estimate")  # as for a pair that is never observed together


def least_size(effects: pd.DataFrame) -> pd.Series:
    """How far each interval stays from zero, on the common scale; negative if it covers zero."""
    return np.maximum(effects["lower"], -effects["upper"]) * effects["span"]


def not_ruled_out(effects: pd.DataFrame) -> list[pd.Series]:
    """Pick the correlation and the standard deviation whose interval reaches furthest."""
    reach = np.maximum(effects["upper"], -effects["lower"]) * effects["span"]
    return [effects.loc[label] for label in reach.groupby(effects["quantity"]).idxmax()]


def unmasked(
    model: LikelihoodForest, effects: pd.DataFrame, X: pd.DataFrame, named: list[str]
) -> pd.DataFrame:
    """Estimate a covariate without its mates, if none of them is named; keep that if it is clear.

    Near copies hide each other. The new rows hold all else fixed, so they test the set as a whole.
    """
    seen, repeats = set(named), 0
    for name, mates in _mates(X).items():
        if mates and seen.isdisjoint([name, *mates]) and repeats < _MOST_REPEATS:
            seen, repeats = seen | {name, *mates}, repeats + 1
            rows = scaled_effects(effect_table(model, X.columns.drop(mates).tolist()), X)
            if (rows := rows[rows["covariate"] == name])["clear"].any():
                others = effects[effects["covariate"] != name]
                effects = pd.concat([others, rows], ignore_index=True)
    return effects


def opposite_slopes(
    model: LikelihoodForest, slopes: pd.DataFrame, X: pd.DataFrame
) -> list[pd.DataFrame]:
    """Find the slopes whose sign differs between the classes of another covariate.

    The effect table is repeated in each class of the first few covariates that have classes.
    Cochran's Q compares the classes' slopes b: sum w (b - weighted mean)^2 with w = 1 / se^2, on
    chi-square. Bonferroni's factor counts those covariates, and the slopes unless the average one
    is clear. Each result has a row for each class: ``by``, ``label``, and that p-value in ``q``.
    """
    X, keys, parts = X[training_data(model).kept], ["term", *QUANTITY], []
    most = [_MOST_CLASSES if is_categorical(X[name]) else _MOST_REPEATS for name in X]
    splits = X.columns[X.nunique().between(2, most)][: _MOST_REPEATS * (not slopes.empty)]
    for by, label in [(name, each) for name in splits for each in X[name].dropna().unique()]:
        if (rows := X[by].isin([label]).to_numpy()).sum() >= 2 * RARE:
            with suppress(ValueError):  # too few rows for the terms, or nothing varies
                table = effect_table(on_rows(model, rows)).drop(columns="reference")
                table = table.merge(slopes[[*keys, *slopes.columns.difference(table.columns)]])
                parts.append(table[margin(table) <= SHAKY * table["se"]].assign(by=by, label=label))
    found, numbers = [], ["estimate", "se", "lower", "upper"]
    for _, rows in pd.concat(parts).groupby([*keys, "by"]) if parts else ():
        b, w = rows["estimate"].to_numpy(), honest_errors(rows).to_numpy() ** -2
        if b.min() < 0 < b.max():
            q = chi2.sf(w @ (b - np.average(b, weights=w)) ** 2, len(b) - 1) * len(splits)
            q *= 1 if rows["clear"].iloc[0] else len(slopes)
            rows = rows.assign(q=q, **rows[numbers].mul(rows["step"].to_numpy(), axis=0))
            found += [rows.reset_index(drop=True)] * bool(q < ALPHA and least_size(rows).max() > 0)
    return found
