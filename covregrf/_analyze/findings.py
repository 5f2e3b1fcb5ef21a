"""Decide which changes to state, and by which numbers."""

from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

from covregrf._analyze import profiles
from covregrf._analyze.effects import least_size, opposite_slopes
from covregrf._analyze.profiles import ALPHA, RARE, Key, Profile
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._beyond.plots.tables import QUANTITY, is_spread
from covregrf._estimators.access import training_data
from covregrf._support.progress import progress

_REPEAT = 0.4  # what is left of a finding's rank for each earlier one of its covariate or kind
UNEVEN = 0.001  # the p-value of a line below which levels take the place of a slope
_MOST_PAIRED = 4
_NEAR = 2.0  # standard deviations from a mean to the end of a scale; a free tail reaches further


class Finding(NamedTuple):
    """A quantity that changes with a covariate or two."""

    profile: Profile
    rows: pd.DataFrame  # those of the profile that hold this quantity, one for each place
    size: float  # the least that its interval allows, over a typical difference in the covariate
    stated: tuple[int, ...]  # the places whose values a sentence gives
    effect: pd.Series | None = None  # the row of `scaled_effects`, if it describes the change
    linear: float = 1.0  # the p-value of `Profile.straightness`
    classes: pd.DataFrame | None = None  # from `opposite_slopes`, in place of one average slope

    @property
    def key(self) -> Key:
        return tuple(self.rows[QUANTITY].iloc[0])


def quantities(effects: pd.DataFrame) -> list[Key]:
    """Name the standard deviations that a table holds, and then its correlations."""
    keys = dict.fromkeys(effects[QUANTITY].itertuples(index=False, name=None))
    return sorted(keys, key=lambda key: key[0] != "log_sd")


def most_varied(profile: Profile, most: int = 10) -> list[Finding]:
    """Pick for drawing the correlations that vary most, and as many standard deviations."""
    ranked = sorted(profile.quantities.values(), key=profiles.variation, reverse=True)
    kinds = ([rows for rows in ranked if is_spread(rows) == spread] for spread in (False, True))
    return [Finding(profile, rows, 0.0, ()) for kind in kinds for rows in kind[:most]]


def rank_findings(
    model: LikelihoodForest, effects: pd.DataFrame, X: pd.DataFrame, names: list[str]
) -> list[Finding]:
    """List what changes with covariates that are known to matter, the largest first.

    One that shows nothing clear gets a finding of size zero: the quantity that varies most with it.
    """
    found, seen, wanted = [], {}, quantities(effects)
    with progress(len(names), "Comparing subgroups") as bar:
        for name in names:
            seen[name] = profiles.profile(model, X[[name]], wanted)
            clear = effects[(effects["covariate"] == name) & effects["clear"]]
            found += clear_findings(seen[name], clear, len(names))
            bar.update()
    slopes = effects[effects["covariate"].isin(names) & effects["level"].isna()]
    slopes, shown = slopes[slopes["free"].map(len) == 0], set[str]()
    # The clearest split of a slope comes last, and so replaces its average and the other splits.
    for rows in sorted(opposite_slopes(model, slopes, X), key=lambda rows: -rows.loc[0, "q"]):
        profile, key = seen[rows.loc[0, "covariate"]], tuple(rows.loc[0, QUANTITY])
        found = [each for each in found if each.profile is not profile or each.key != key]
        size = least_size(rows).max()
        found.append(Finding(profile, profile.quantities[key], size, (), classes=rows))
        shown.add(rows.loc[0, "by"])
    # A covariate that shows nothing on its own may act together with another.
    shown.update(each.profile.covariates[0] for each in found)
    pairs = list(combinations([name for name in names[:_MOST_PAIRED] if name not in shown], 2))
    for pair in pairs:
        with suppress(ValueError):  # too many subgroups
            profile = profiles.profile(model, X[list(pair)], wanted)
            found += clear_findings(profile, None, len(pairs))
    shown.update(name for each in found for name in each.profile.covariates)
    ranked: list[Finding] = []
    weights = np.array([each.size for each in found])
    traits = np.array([(str(each.profile.covariates), each.key[0]) for each in found])
    for _ in found:
        ranked.append(found[best := int(np.nanargmax(weights))])
        weights *= _REPEAT ** (traits == traits[best]).sum(axis=1)
        weights[best] = np.nan
    return ranked + [_lead(seen[name]) for name in names if name not in shown]


def _lead(profile: Profile) -> Finding:
    """Pick the quantity that varies most, and the places of its lowest and highest value."""
    rows = max(profile.quantities.values(), key=profiles.variation)
    values = rows["estimate"].reset_index(drop=True)[(rows["sizeable"] & ~rows["flat"]).to_numpy()]
    places = sorted([values.idxmin(), values.idxmax()]) if len(values) > 1 else []
    return Finding(profile, rows, 0.0, tuple(places))


def clear_findings(profile: Profile, clear: pd.DataFrame | None, searches: int) -> list[Finding]:
    """Describe each quantity by its largest clear effect, or by the places that clearly differ.

    The places take over from a slope if no line fits. ``searches`` counts the profiles looked at.
    """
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
        sloped = effect is None or effect.level is None
        line = profile.straightness(key) if sloped and profile.ordered else 1.0
        stated = _ends(profile, effect)
        size = max(size, 0 if effect is None else effect.least)
        if extremes and (effect is None or (sloped and (bends or line < UNEVEN))):
            stated, effect = tuple(sorted({*(stated if bends else ()), *extremes})), None
        # Where a response is constant it has no correlation, and no ratio can be taken.
        flat = rows["flat"].iloc[list(stated)]
        if not flat.any() or (is_spread(rows) and not flat.all()):
            found.append(Finding(profile, rows, size, stated, None if flat.any() else effect, line))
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

    The size is the lower 95% limit of the difference. It is zero unless both are sizeable, their
    intervals are apart, and a z-test rejects after Bonferroni's correction for all comparisons.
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


def scale_end(finding: Finding) -> tuple[int, float, float] | None:
    """Find whether a spread follows its mean near an end of its scale: the place, mean and end.

    Values between a and b with mean m have a variance of at most (m - a)(b - m) (Bhatia and Davis
    2000). That bound must explain half of the change in the log SD, where the lower one is `_NEAR`.
    """
    if not (finding.stated and is_spread(finding.rows)):
        return None
    data, logs = training_data(finding.profile.model), finding.rows["estimate"].to_numpy()
    y = pd.Series(data.y[:, data.responses.index(finding.key[1])])
    low, high = (pick(finding.stated, key=logs.item) for pick in (min, max))
    quiet, loud = (y[finding.profile.members[place]] for place in (low, high))
    narrow, wide = ((part.mean() - y.min()) * (y.max() - part.mean()) for part in (quiet, loud))
    end = min(y.min(), y.max(), key=lambda end: abs(end - quiet.mean()))
    follows = wide > narrow * np.exp(logs[high] - logs[low])
    near = abs(end - quiet.mean()) <= _NEAR * quiet.std()
    return (low, quiet.mean(), end) if follows and near else None
