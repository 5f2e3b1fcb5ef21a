"""Take covariates out of other columns by least squares on a dictionary of their functions.

A projection, unlike a forest, has known leverages, so the variance it removes can be put back.
Bases, and the columns projected on them, are multiplied by the roots of the rows' weights.
"""

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import rankdata

from covregrf._data.sampling import Sampling, relative_weights
from covregrf._inference.design import Design, standardised
from covregrf._likelihood.additive import expand, learn_basis
from covregrf._support.memory import require_memory

_MOST_INTERACTING = 20  # main effects whose pairwise products enter the dictionary
_FALSE_PICKS = 0.1  # chance of picking a term that explains nothing
_ROUNDING = 1e-9


def mid_ranks(values: np.ndarray) -> np.ndarray:
    """Return a column's ranks, scaled to (0, 1). A missing value takes the middle."""
    ranks = (rankdata(values, nan_policy="omit") - 0.5) / max((~np.isnan(values)).sum(), 1)
    return np.nan_to_num(ranks, nan=0.5)


def main_effects(column: np.ndarray, levels: int) -> np.ndarray:
    """Return a covariate's normal scores, or dummies for its commonest levels, and its gaps."""
    if levels:
        effects = column[:, None] == learn_basis(column[:, None], np.array([levels]))[0]
    else:
        effects = ndtri(mid_ranks(column))
    effects = np.column_stack([effects, np.isnan(column)]).astype(float)
    return effects[:, np.ptp(effects, axis=0) > 0]


def numbers(x: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the numeric covariates, standardised, with their means in the gaps."""
    values = x[:, (levels == 0) & ~np.isnan(x).all(axis=0)]
    return standardised(np.where(np.isnan(values), np.nanmean(values, axis=0), values))


def _mains(x: np.ndarray, levels: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the standardised main effects, and those of them most correlated with ``targets``."""
    mains = standardised(np.hstack([main_effects(*pair) for pair in zip(x.T, levels, strict=True)]))
    relevance = ((mains.T @ standardised(targets)) ** 2).sum(axis=1)
    return mains, mains[:, np.argsort(-relevance, kind="stable")[:_MOST_INTERACTING]]


def _switches(x: np.ndarray, levels: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return steps at the covariates' medians, and main effects that those steps turn round."""
    chosen = _mains(x, levels, targets)[1]
    steps = np.sign(chosen)
    return np.hstack([steps, (steps[:, :, None] * chosen[:, None, :]).reshape(len(x), -1)])


def dictionary(x: np.ndarray, levels: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return centred functions of the covariates, the simplest on the largest scale.

    With many covariates, only those most correlated with ``targets`` interact.
    """
    n, p = x.shape
    if not p:
        return np.empty((n, 0))
    knots = round(n ** (1 / 3))
    mains, chosen = _mains(x, levels, targets)
    width = 2 * mains.shape[1] + (knots + 5) * p + chosen.shape[1] ** 2
    require_memory(4 * 8.0 * n * width, "Use fewer rows or covariates.")
    first, second = np.triu_indices(chosen.shape[1], 1)
    blocks = [
        (1.0, mains),
        (0.1, numbers(x, levels)),
        (0.4, mains**2),
        (0.2, chosen[:, first] * chosen[:, second]),
        (0.2, expand(x, levels, learn_basis(x, levels, knots))),
    ]
    return np.hstack([weight * standardised(block) for weight, block in blocks])


def constant(design: Design) -> np.ndarray:
    """Return the orthonormal basis (n, 1) of a constant."""
    return design.roots / np.linalg.norm(design.roots)


def leading_span(columns: np.ndarray, design: Design, size: int | None = None) -> np.ndarray:
    """Return an orthonormal basis of a constant and the principal components of weighted columns.

    Given a ``size``, it has at most that many, and they cost at most a fifth of the units.
    """
    centred = remove(constant(design), columns)
    centred = centred[:, (centred**2).sum(axis=0) > _ROUNDING * (columns**2).sum(axis=0)]
    spectrum, axes = np.linalg.eigh(centred.T @ centred)
    keep = np.flatnonzero(spectrum > _ROUNDING * spectrum.max(initial=0))[::-1][:size]
    components = centred @ axes[:, keep] / np.sqrt(spectrum[keep])
    if size is not None:
        components = components[:, design.spent(components).cumsum() < design.count // 5 + 0.5]
    return np.hstack([constant(design), components])


def remove(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the least squares residuals of columns on an orthonormal basis."""
    return columns - basis @ (basis.T @ columns)


def extend(basis: np.ndarray, terms: np.ndarray, targets: np.ndarray, design: Design) -> np.ndarray:
    """Add to a basis, best first, the terms that clearly explain a target or all of them."""
    n, count = targets.shape
    if not terms.size or not count:
        return basis
    level = _FALSE_PICKS / terms.shape[1]
    terms, targets = remove(basis, design.weighted(terms)), remove(basis, design.weighted(targets))
    while basis.shape[1] < n // 3 and design.spent(basis).sum() < design.count / 3:
        # Each unit counts by its own spread, or a noisy region would attract terms.
        spread = design.variances(terms, targets) + _ROUNDING * n
        squares = (terms.T @ targets) ** 2 / spread
        evidence = np.maximum(
            squares.max(axis=1) / chdtri(1, level / count),
            squares.sum(axis=1) / chdtri(count, level),
        )
        if evidence.max() < 1:
            break
        term = terms[:, [evidence.argmax()]]
        term = term / np.linalg.norm(term)
        basis = np.hstack([basis, term])
        terms, targets = remove(term, terms), remove(term, targets)
    return basis


def stabilised(sampling: Sampling, x: np.ndarray, levels: np.ndarray) -> Sampling:
    """Divide the weights by what the covariates predict of them.

    No function of the covariates changes the distribution of Y given them. Left in, it would only
    let a few rows rule the test, which costs both power and level.
    """
    if sampling.weights is None:
        return sampling
    logs, design = np.log(sampling.weights)[:, None], Design(len(x), Sampling(sampling.groups))
    basis = extend(constant(design), dictionary(x, levels, logs), logs, design)
    left = remove(basis, logs).ravel()
    return Sampling(sampling.groups, relative_weights(np.exp(left - left.max())))


def control_basis(
    x: np.ndarray, levels: np.ndarray, targets: np.ndarray, design: Design
) -> np.ndarray:
    """Span the smoothest functions of the controls, and any others that the targets need.

    The first are kept without evidence: effects too weak to be picked can still add up to a bias.
    For the same reason every level of a categorical control is kept, however many there are.
    """
    n, terms = len(x), dictionary(x, levels, targets)
    basis = leading_span(design.roots * terms, design, min(round(1.5 * n**0.5), n // 5))
    if width := int(levels.sum()):
        require_memory(8.0 * width * (4 * n + 4 * width), "Merge rare levels of the controls.")
        dummies = [design.roots * (x[:, [j]] == np.arange(count)) for j, count in enumerate(levels)]
        basis = leading_span(np.hstack([basis[:, 1:], *dummies]), design)
    basis = extend(basis, terms, targets, design)
    return extend(basis, _switches(x, levels, targets), targets, design) if x.size else basis
