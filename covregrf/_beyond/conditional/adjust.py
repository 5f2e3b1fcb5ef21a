"""Take covariates out of other columns by least squares on a dictionary of their functions.

A projection, unlike a forest, has known leverages h, so residuals can be divided by sqrt(1 - h).
Bases, and the columns projected on them, are multiplied by the roots of the rows' weights.
"""

import numpy as np
from scipy.special import chdtri

from covregrf._beyond.bases import dictionary, steps, switches
from covregrf._beyond.units import Units, standardised
from covregrf._data.sampling import Sampling, relative_weights
from covregrf._data.training import TrainingData
from covregrf._support.memory import require_memory

_FALSE_PICKS = 0.1  # the chance that a selection adds any term that explains nothing
_PRIOR_UNITS = 30  # on so few units, a term's own and the pooled variance have equal weight
_ROUNDING = 1e-9


def constant(units: Units) -> np.ndarray:
    """Return the orthonormal basis (n, 1) of a constant."""
    return units.roots / np.linalg.norm(units.roots)


def leading_span(columns: np.ndarray, units: Units, size: int | None = None) -> np.ndarray:
    """Return an orthonormal basis of a constant and the principal components of weighted columns.

    Given a ``size``, it has at most that many, and they cost at most a fifth of the units.
    """
    centred = remove(constant(units), columns)
    centred = centred[:, (centred**2).sum(axis=0) > _ROUNDING * (columns**2).sum(axis=0)]
    spectrum, axes = np.linalg.eigh(centred.T @ centred)
    keep = np.flatnonzero(spectrum > _ROUNDING * spectrum.max(initial=0))[::-1][:size]
    components = centred @ axes[:, keep] / np.sqrt(spectrum[keep])
    if size is not None:
        components = components[:, units.spent(components).cumsum() < units.count // 5 + 0.5]
    return np.hstack([constant(units), components])


def remove(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the least squares residuals of columns on an orthonormal basis."""
    return columns - basis @ (basis.T @ columns)


def select(
    basis: np.ndarray, terms: np.ndarray, targets: np.ndarray, units: Units, searched: int = 1
) -> tuple[np.ndarray, list[int]]:
    """Extend a basis by forward selection; return it and the positions of the added terms.

    A term enters if its sandwich score test is significant, for one target or summed over all, at
    a Bonferroni level. That counts each term as the best of ``searched`` candidates.
    """
    n, count = targets.shape
    picks: list[int] = []
    if not terms.size or not count:
        return basis, picks
    level = _FALSE_PICKS / terms.shape[1] / searched
    terms, targets = units.weighted(terms), remove(basis, units.weighted(targets))
    # With skewed targets, the sandwich variance of a term on m units is too low when its sum is.
    # So it is raised toward the variance pooled over terms, by the share 30 / (30 + m).
    doubt = _PRIOR_UNITS / (_PRIOR_UNITS + units.behind(terms))[:, None]
    terms = remove(basis, terms)
    while basis.shape[1] < n // 3 and units.spent(basis).sum() < units.count / 3:
        spread, sizes = units.variances(terms, targets), (terms**2).sum(axis=0)
        usual = np.outer(sizes, spread.sum(axis=0) / max(sizes.sum(), _ROUNDING))
        spread += doubt * (usual - spread).clip(0) + _ROUNDING * n
        squares = (terms.T @ targets) ** 2 / spread
        strength = np.maximum(
            squares.max(axis=1) / chdtri(1, level / count),
            squares.sum(axis=1) / chdtri(count, level),
        )
        if strength.max() < 1:
            break
        picks.append(int(strength.argmax()))
        term = terms[:, picks[-1:]]
        term = term / np.linalg.norm(term)
        basis = np.hstack([basis, term])
        terms, targets = remove(term, terms), remove(term, targets)
    return basis, picks


def stabilised(data: TrainingData) -> TrainingData:
    """Replace the weights w by exp(log w - E[log w | x]), with the mean fitted by `select`.

    A factor that depends only on x leaves the distribution of Y given x unchanged, and would only
    lower the effective sample size (compare Pfeffermann and Sverchkov 1999).
    """
    if (sampling := data.sampling).weights is None:
        return data
    logs, units = np.log(sampling.weights)[:, None], Units(len(data), Sampling(sampling.groups))
    basis = select(constant(units), dictionary(data, logs), logs, units)[0]
    left = remove(basis, logs).ravel()
    return data.with_sampling(weights=relative_weights(np.exp(left - left.max())))


def smooth_basis(data: TrainingData, terms: np.ndarray, units: Units) -> np.ndarray:
    """Span the first 1.5 sqrt(n) principal components of the controls' terms, and all dummies.

    These are included untested, because effects too weak to be selected can add up to a bias.
    """
    x, levels, n = data.x, data.levels, len(data)
    basis = leading_span(units.roots * terms, units, min(round(1.5 * n**0.5), n // 5))
    if width := int(levels.sum()):
        require_memory(8.0 * width * (4 * n + 4 * width), "Merge rare levels of the controls.")
        dummies = [units.roots * (x[:, [j]] == np.arange(count)) for j, count in enumerate(levels)]
        basis = leading_span(np.hstack([basis[:, 1:], *dummies]), units)
    return basis


def control_basis(
    data: TrainingData,
    targets: np.ndarray,
    units: Units,
    start: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """Extend the `smooth_basis` by the terms of the controls that predict a target.

    With both scores and features as targets, this is double selection (Belloni, Chernozhukov and
    Hansen 2014). It searches the `dictionary`, then `steps`, then `switches`.

    A caller that has such a basis and its `dictionary` already passes both as the ``start``.
    """
    terms = dictionary(data, targets) if start is None else start[1]
    basis = smooth_basis(data, terms, units) if start is None else start[0]
    basis = select(basis, terms, targets, units)[0]
    if not data.x.size:
        return basis
    basis = _with_steps(data, basis, targets, units)
    return select(basis, switches(data, targets), targets, units)[0]


def _with_steps(
    data: TrainingData, basis: np.ndarray, targets: np.ndarray, units: Units
) -> np.ndarray:
    """Select `steps` in the controls, in rounds of one for each.

    If they determine a target, it is itself such a step, as "adult" is of age. Then none is added,
    so that it can be tested as a jump beside the controls' smooth effects.
    """
    extended, picks, weighted = basis, [0], units.weighted(targets)
    while picks:
        left = units.roots * standardised(remove(extended, weighted))
        extended, picks = select(extended, steps(data, left), targets, units, searched=len(data))
        if data.sampling.time is not None:  # more steps in a date would absorb any slow covariate
            break
    before, after = ((remove(span, weighted) ** 2).mean(axis=0) for span in (basis, extended))
    return basis if ((after < _ROUNDING) & (before > _ROUNDING)).any() else extended
