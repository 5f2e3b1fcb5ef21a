"""The conditional test in a panel, whose rows are alike within a date and within a subject.

A feature f is its mean at each date plus a remainder, so its sum with a score s has two strata:

    sum_it f_it s_it = sum_t mean_t(f) sum_i s_it + sum_i sum_t (f_it - mean_t(f)) s_it

The first is flipped by dates. Shocks common to a date cancel in the second, which is flipped by
subjects. What those flips miss of the variance is estimated, and shrinks the observed z-value.
"""

from typing import NamedTuple

import numpy as np

from covregrf._beyond.conditional import adjust
from covregrf._beyond.effects.serial import Series
from covregrf._beyond.units import Units
from covregrf._data.inputs import listed
from covregrf._data.sampling import FEWEST_UNITS, Sampling
from covregrf._data.training import TrainingData
from covregrf._support.notices import InferenceWarning, warn

_CELLS = 30  # units cut in time from few subjects: more gain power, but are less independent


class Stratum(NamedTuple):
    """Features (n, f) and scores (n, k) whose products are flipped by ``units``."""

    features: np.ndarray
    scores: np.ndarray
    units: Units
    missed: np.ndarray | float = 0.0  # (f, k): the variance of their sums that flips do not show


def with_fixed_effects(basis: np.ndarray, tested: TrainingData, units: Units) -> np.ndarray:
    """Add the dummies of a panel's dates or subjects to a basis, if they are too few to flip."""
    for way, name in zip(units.ways, ("dates", "subjects"), strict=False):
        if way.count < FEWEST_UNITS:
            codes = way.sampling.codes(len(basis))
            dummies = units.roots * (codes[:, None] == np.arange(way.count))
            basis = adjust.leading_span(np.hstack([basis, dummies]), units)
            x, firsts = np.nan_to_num(tested.x), np.unique(codes, return_index=True)[1]
            if lost := tested.named(np.flatnonzero((x == x[firsts[codes]]).all(axis=0)).tolist()):
                text = (
                    f"The test leaves out {listed(lost)}, which differs only between the panel's "
                    f"{way.count} {name}. It takes {FEWEST_UNITS} {name} to tell such an effect "
                    "from their own shocks."
                )
                warn(InferenceWarning(text, "small panel", lost))
    return basis


def strata(
    features: np.ndarray, scores: np.ndarray, basis: np.ndarray, trends: np.ndarray, units: Units
) -> list[Stratum]:
    """Split the sums of features and scores, which are both orthogonal to the controls' basis.

    What the tested covariates' ``trends`` explain of the scores is no sign of serial dependence.
    """
    if not units.ways:
        return [Stratum(features, units.restored(basis, scores), units)]
    n, roots, (dates, subjects) = len(scores), units.roots, units.ways
    time, cells = dates.sampling.codes(n), subjects
    if subjects.count < FEWEST_UNITS:
        cuts = -(-_CELLS // subjects.count)
        codes = subjects.sampling.codes(n) * cuts + time * cuts // dates.count
        cells = Units(n, Sampling(np.unique(codes, return_inverse=True)[1]))
    leverage = roots**2 / dates.totals(roots**2)[time]
    between, common = (leverage / roots * dates.totals(roots * v)[time] for v in (features, scores))
    own = cells.restored(basis, (scores - common) / np.sqrt(np.maximum(1 - leverage, 0.1)))
    within = features - between
    found = [Stratum(within, own, cells, _crossing(within, scores, own, dates))]
    if dates.count >= FEWEST_UNITS:
        span = adjust.leading_span(np.hstack([basis, trends / n**0.5]), units)
        series = Series(time, span, between)
        ratio, doubt = series.widening(adjust.remove(span, scores))
        restored = dates.restored(basis, scores)
        serial = (ratio * np.exp(series.caution * doubt) - 1) * dates.variances(between, restored)
        missed = serial + _crossing(between, scores, scores, subjects)
        found.append(Stratum(between, restored, dates, missed))
    return found


def _crossing(features: np.ndarray, scores: np.ndarray, own: np.ndarray, way: Units) -> np.ndarray:
    """Return how far the variance clustered the other ``way`` exceeds that of independent rows.

    With c >= 10 units whose sums of f s are T, it is ``max(sum (T - mean T)^2 - sum (f own)^2, 0)``
    times c / (c - 3), as for the variance of Student's t. Centring keeps a real effect out of it.
    """
    clustered = way.variances(features, scores) - (features.T @ scores) ** 2 / way.count
    excess = np.maximum(clustered - (features**2).T @ own**2, 0)
    return excess * (way.count / (way.count - 3) if way.count >= FEWEST_UNITS else 0)
