"""Decide which effects matter, on scales that a reader can compare."""

from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

from covregrf._analyze import profiles
from covregrf._analyze.columns import has_order
from covregrf._analyze.profiles import ALPHA, RARE, SHAKY, Key, Profile
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._beyond.plots.tables import (
    QUANTITY,
    is_spread,
    margin,
    possible_step,
    reference_level,
)
from covregrf._data.encoding import is_categorical
from covregrf._estimators.access import out_of_bag, training_data
from covregrf._support.matrices import correlations
from covregrf._support.progress import progress

_REPEAT = 0.4  # what is left of a finding's rank for each earlier one of its covariate or kind
_MOST_PAIRED = 4
_CLEARLY_UNEVEN = 0.001  # the p-value below which a sentence says that a change is not steady


class Finding(NamedTuple):
    """A quantity that changes with a covariate or two."""

    profile: Profile
    rows: pd.DataFrame  # those of the profile that hold this quantity, one for each place
    size: float  # the least that its interval allows, over a typical difference in the covariate
    stated: tuple[int, ...]  # the places whose values a sentence gives
    effect: pd.Series | None = None  # the row of `scaled_effects`, if it describes the change
    uneven: bool = False  # the change is clearly no straight line


def scaled_effects(effects: pd.DataFrame, X: pd.DataFrame) -> pd.DataFrame:
    """Restate slopes for a round step. Adds `covariate`, `level`, `step`, `span` and `rare`.

    ``span`` converts each effect to one over two standard deviations, which is what a contrast
    between two equal categories spans. ``rare`` marks those that rest on a few rows or groups.
    """
    firsts = {row.term: row for row in effects.drop_duplicates("term").itertuples()}
    terms = {}
    for name, column in X.items():
        counts = column.value_counts()
        for level, count in counts.items() if is_categorical(column) else ():
            if (term := f"{name}[{level}]") in firsts:
                reference = reference_level(firsts[term], effects.attrs)
                rare = min(count, dict(counts).get(reference, 0)) < RARE
                terms[term] = (name, level, reference, 1.0, 1.0, rare)
        rare = counts.iloc[1:].sum() < RARE
        if (step := effects.attrs["step"].get(name)) is None:
            continue
        if column.nunique() == 2:
            terms[name] = (name, column.max(), column.min(), step, 1.0, rare)
        else:
            step = possible_step(effects, name, ["lower", "upper"])
            terms[name] = (
                name,
                None,
                None,
                step,
                2 * np.nanstd(profiles.scores(column)) / step,
                rare,
            )
    names = ["covariate", "level", "reference", "step", "span", "rare"]
    added = pd.DataFrame([terms[term] for term in effects["term"]], effects.index, names, object)
    table = effects.assign(**added.astype({"step": float, "span": float, "rare": bool}))
    table.attrs = {}  # or the plots would apply a step of their own
    numbers = ["estimate", "se", "lower", "upper"]
    table[numbers] = table[numbers].mul(table["step"], axis=0)
    table["rare"] |= margin(table) > SHAKY * table["se"]
    return table.dropna(subset="estimate")  # as for a pair that is never observed together


def least_size(effects: pd.DataFrame) -> pd.Series:
    """How far each interval stays from zero, on the common scale; negative if it covers zero."""
    return np.maximum(effects["lower"], -effects["upper"]) * effects["span"]


def not_ruled_out(effects: pd.DataFrame) -> list[pd.Series]:
    """Pick the correlation and the standard deviation whose interval reaches furthest."""
    rows = effects[~effects["rare"] | effects.groupby("quantity")["rare"].transform("all")]
    reach = np.maximum(rows["upper"], -rows["lower"]) * rows["span"]
    return [rows.loc[label] for label in reach.groupby(rows["quantity"]).idxmax()]


def rank_findings(
    model: LikelihoodForest, effects: pd.DataFrame, X: pd.DataFrame, names: list[str], tested: bool
) -> list[Finding]:
    """List what changes with some covariates: the largest first, but taking turns.

    ``tested`` says that each is known to matter. Only then are pairs of them looked at, and one
    that shows nothing clear gets a finding of size zero: the quantity that varies most with it.
    """
    found, vague = [], []
    wanted = set(effects[QUANTITY].itertuples(index=False, name=None))
    with progress(len(names), "Comparing subgroups") as bar:
        for name in names:
            profile = profiles.profile(model, X[[name]], wanted)
            clear = effects[(effects["covariate"] == name) & (effects["adjusted"] < ALPHA)]
            own = _findings(profile, clear[~clear["rare"]], len(names))
            found += own
            if tested and not own:
                rows = max(profile.quantities.values(), key=profiles.variation)
                vague.append(Finding(profile, rows, 0.0, ()))
            bar.update()
    # A covariate that shows nothing on its own may act together with another.
    silent = {finding.profile.covariates[0] for finding in vague}
    pairs = [pair for pair in combinations(names[:_MOST_PAIRED], 2) if silent.issuperset(pair)]
    for pair in pairs:
        with suppress(ValueError):  # too many subgroups
            found += _findings(profiles.profile(model, X[list(pair)], wanted), None, len(pairs))
    unexplained = wanted - {tuple(finding.rows[QUANTITY].iloc[0]) for finding in found + vague}
    if unexplained and (others := [name for name in X if name not in names]):
        found += _hidden(model, X, others, unexplained)
    ranked: list[Finding] = []
    weights = np.array([finding.size for finding in found])
    traits = np.array([(str(f.profile.covariates), f.rows["quantity"].iloc[0]) for f in found])
    for _ in found:
        ranked.append(found[best := int(np.nanargmax(weights))])
        weights *= _REPEAT ** (traits == traits[best]).sum(axis=1)
        weights[best] = np.nan
    shown = {name for finding in found for name in finding.profile.covariates}
    return ranked + [finding for finding in vague if finding.profile.covariates[0] not in shown]


def _hidden(
    model: LikelihoodForest, X: pd.DataFrame, others: list[str], unexplained: set[Key]
) -> list[Finding]:
    """Look at the one other covariate that best sorts the forest's estimates of some quantities.

    Covariates that carry the same information hide each other from the tests, as age and years of
    smoking do. The findings allow for the choice among them.
    """
    data, covariances = training_data(model), out_of_bag(model)[1]
    matrices, own = correlations(covariances), np.arange(len(data.responses))
    matrices[:, own, own] = np.log(covariances[:, own, own]) / 2
    j, k = np.transpose([list(map(data.responses.index, key[1:])) for key in unexplained])
    estimates = pd.DataFrame(matrices[:, j, k])

    def variation(name: str) -> float:
        column = X.loc[data.kept, name]
        quarters = np.ceil(4 * column.rank(pct=True)) if has_order(column) else column
        return estimates.groupby(pd.factorize(quarters)[0]).transform("mean").var().max()

    profile = profiles.profile(model, X[[max(others, key=variation)]], unexplained)
    return _findings(profile, None, len(others))


def leads(model: LikelihoodForest, effects: pd.DataFrame, X: pd.DataFrame) -> list[Finding]:
    """Pick the two strongest effects that would be clear, were they the only ones looked at."""
    found = []
    rows = effects[(effects["pvalue"] < ALPHA) & ~effects["rare"]].nsmallest(2, "pvalue")
    for label, row in rows.iterrows():
        profile = profiles.profile(model, X[[row.covariate]], {tuple(row[QUANTITY])})
        found += [each._replace(size=0.0) for each in _findings(profile, rows.loc[[label]], 1)]
    return found


def _findings(profile: Profile, clear: pd.DataFrame | None, searches: int) -> list[Finding]:
    """Describe each quantity by its largest clear effect if that fits, or else by its places."""
    effects = {}
    if clear is not None:
        by_size = clear.assign(least=least_size(clear)).sort_values("least").iterrows()
        effects = {tuple(row[QUANTITY]): row for _, row in by_size if _ends(profile, row)}
    found = []
    for key, rows in profile.quantities.items():
        size, extremes, bends = _compare_places(rows, searches * len(profile.quantities))
        effect, bends = effects.get(key), bends and profile.ordered
        if effect is None and not (size > 0 and (bends or not effects)):
            continue
        line = profile.straightness(key) if effect is None or effect.level is None else 1.0
        stated = _ends(profile, effect)
        size = max(size, 0 if effect is None else effect.least)
        if effect is None or (effect.level is None and (bends or line <= ALPHA)):
            ends = stated if bends or not extremes else ()
            stated, effect = tuple(sorted({*ends, *extremes})), None
        # Where a response is constant it has no correlation, and no ratio can be taken.
        flat = rows["flat"].iloc[list(stated)]
        if not flat.any() or (is_spread(rows) and not flat.all()):
            uneven = effect is None and line < _CLEARLY_UNEVEN
            found.append(
                Finding(profile, rows, size, stated, None if flat.any() else effect, uneven)
            )
    return found


def _ends(profile: Profile, effect: pd.Series | None) -> tuple[int, ...]:
    """Find the two places of a contrast, or else the first and last that have enough rows."""
    if effect is not None and effect.level is not None:
        places = [(effect.reference,), (effect.level,)]
        known = all(place in profile.places for place in places)
        return tuple(map(profile.places.index, places)) if known else ()
    large = np.flatnonzero(profile.members.sum(axis=1) >= RARE)
    return (int(large[0]), int(large[-1])) if len(large) > 1 else ()


def _compare_places(rows: pd.DataFrame, searches: int) -> tuple[float, tuple[int, ...], bool]:
    """Find the two places that differ most surely, and whether the values both rise and fall.

    The size is zero unless both are sizeable, their intervals are apart, and they differ after
    Bonferroni's correction for every such comparison.
    """
    if (count := (usable := rows["sizeable"].to_numpy()).sum()) < 2:
        return 0.0, (), False
    estimates, lower, upper, errors = (
        rows[c].to_numpy() for c in ("estimate", "lower", "upper", "error")
    )
    rises, errors = estimates - estimates[:, None], np.hypot(errors, errors[:, None])
    clear = rises > norm.isf(ALPHA / (searches * count * (count - 1))) * errors
    clear &= (lower > upper[:, None]) & usable & usable[:, None]
    sizes = np.where(clear, rises - norm.isf(ALPHA / 2) * errors, 0.0)
    low, high = np.unravel_index(sizes.argmax(), sizes.shape)
    bends = np.triu(clear).any() and np.tril(clear).any()
    return float(sizes.max()), (int(low), int(high)) if sizes.any() else (), bool(bends)
