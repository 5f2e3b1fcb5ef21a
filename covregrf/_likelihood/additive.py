"""Smooth regression on lines, parabolas and ramps, with leave-one-out residuals."""

from itertools import combinations
from typing import Any

import numpy as np

from covregrf._support.memory import require_memory

_MOST_LEVELS = 30  # dummies for a covariate's commonest levels
# The most covariates that get each kind of term: the cost grows with the cube of their number.
_MOST_FOR_PAIRS, _MOST_FOR_RAMPS, _MOST_FOR_CURVES = 15, 40, 200
_PENALTIES = np.logspace(-5, 2, 29)  # per row
_CLEAR = 10.0  # evidence above which it is safe to look for the blocks that matter
_ROUNDS = 5


def learn_basis(x: np.ndarray, levels: np.ndarray, knots: int = 7) -> list[np.ndarray]:
    """Return each covariate's knots, or its commonest levels."""
    basis = []
    for column, count in zip(x.T, levels, strict=True):
        observed = column[~np.isnan(column)]
        if count:
            values, counts = np.unique(observed, return_counts=True)
            basis.append(values[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]])
        elif len(observed):
            basis.append(np.unique(np.quantile(observed, np.linspace(0, 1, knots + 2))))
        else:
            basis.append(observed)
    return basis


def expand(x: np.ndarray, levels: np.ndarray, basis: list[np.ndarray]) -> np.ndarray:
    """Return a design of dummies and of ramps between knots, which are flat beyond the data."""
    blocks = []
    for column, count, points in zip(x.T[:, :, None], levels, basis, strict=True):
        if count:
            blocks.append(column == points)
        else:
            ramps = np.clip((column - points[:-1]) / np.diff(points), 0, 1)
            average = (np.arange(len(points) - 1)[::-1] + 0.5) / max(len(points) - 1, 1)
            ramps = np.where(np.isnan(column), average, ramps)
            blocks += [ramps, ramps.sum(axis=1, keepdims=True)]  # the trend is penalised less
        blocks.append(np.isnan(column))
    return np.hstack(blocks, dtype=np.float64)


def _ranges(numbers: np.ndarray) -> np.ndarray:
    """Return each column's lowest and highest value, mean and deviation, outliers drawn in."""
    ranges = np.ones((4, numbers.shape[1]))
    for j, column in enumerate(numbers.T):
        observed = column[~np.isnan(column)]
        if len(observed) and np.ptp(observed) > 0:
            centre, reach = np.median(observed), 4 * observed.std()
            observed = np.clip(observed, centre - reach, centre + reach)
            ranges[:, j] = observed.min(), observed.max(), observed.mean(), observed.std()
    return ranges


def _blocks(model: dict[str, Any], x: np.ndarray, levels: np.ndarray) -> list[np.ndarray]:
    """Return the design: a block for each covariate, and if wanted for each pair of numbers.

    Columns are scaled so that the penalty favours lines, then parabolas, then ramps.
    """
    low, high, centre, scale = model["ranges"]
    z = np.nan_to_num((np.clip(x, low, high) - centre) / scale)
    blocks = []
    for j, points in enumerate(model["basis"]):
        steps, line = expand(x[:, [j]], levels[[j]], [points]), z[:, [j]]
        if levels[j]:
            blocks.append(2 * steps)
        elif x.shape[1] > _MOST_FOR_RAMPS:
            blocks.append(
                np.hstack([line, 0.4 * line**2])[:, : 1 + (x.shape[1] <= _MOST_FOR_CURVES)]
            )
        else:  # being missing is like a level
            blocks.append(np.hstack([line, 0.4 * line**2, 0.3 * steps[:, :-1], 2 * steps[:, -1:]]))
    return blocks + [0.3 * z[:, [j]] * z[:, [k]] for j, k in model["pairs"]]


def _ridge(
    eigen: tuple[np.ndarray, np.ndarray], cross: np.ndarray, total: float, n: int
) -> tuple[np.ndarray, float, float]:
    """Return ``inv(gram + penalty)``, the penalty and its evidence, for the likeliest penalty."""
    spectrum, axes = eigen
    spectrum, penalties = np.maximum(spectrum, 0), n * _PENALTIES[:, None]
    explained = ((cross @ axes) ** 2 / (spectrum + penalties)).sum(axis=1) / total
    evidence = -(n - 1) * np.log(np.maximum(1 - explained, 1e-12))
    evidence -= np.log1p(spectrum / penalties).sum(axis=1)
    penalty = n * _PENALTIES[evidence.argmax()]
    return (axes / (spectrum + penalty)) @ axes.T, penalty, evidence.max()


def fit_additive(
    x: np.ndarray, levels: np.ndarray, y: np.ndarray, knots: int, selective: bool = False
) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """Fit each column of ``y`` by ridge regression.

    Returns the model as plain data, the leave-one-out residuals, and for each column the
    evidence: twice the log Bayes factor against a constant. A ``selective`` fit adds products of
    covariates and, given clear evidence, learns a penalty for each block (MacKay's updates).
    """
    n, numeric = len(y), np.flatnonzero(levels == 0).tolist()
    pairs = list(combinations(numeric, 2)) if selective and len(numeric) <= _MOST_FOR_PAIRS else []
    model: dict[str, Any] = {"basis": learn_basis(x, levels, knots), "ranges": _ranges(x)}
    model["pairs"] = pairs
    width = sum(part.shape[1] for part in _blocks(model, x[:1], levels))
    require_memory(8.0 * width * (3 * n + 6 * width), "Use fewer rows or covariates.")
    blocks = _blocks(model, x, levels)
    block = np.repeat(np.arange(len(blocks)), [part.shape[1] for part in blocks])
    design = np.hstack(blocks)
    centre, residuals = design.mean(axis=0), y - y.mean(axis=0)
    design -= centre
    gram, crosses = design.T @ design, residuals.T @ design
    coefficients, evidence = np.zeros((len(block), y.shape[1])), np.zeros(y.shape[1])
    unscaled = np.linalg.eigh(gram)
    for k, cross in enumerate(crosses):
        total, scale = max(residuals[:, k] @ residuals[:, k], 1e-300), np.ones(len(block))
        inverse, penalty, evidence[k] = _ridge(unscaled, cross, total, n)
        for _ in range(_ROUNDS if selective and evidence[k] > _CLEAR else 0):
            fit = inverse @ (cross * scale)
            noise = max(total - fit @ (cross * scale), 1e-12 * total) / n
            signal = np.bincount(block, fit**2) * penalty / noise
            freedom = np.bincount(block, 1 - penalty * np.diag(inverse))
            scale *= np.sqrt((signal + 1e-3) / (np.maximum(freedom, 0) + 1e-3))[block]
            scale /= scale.max()
            scaled = np.linalg.eigh(gram * np.outer(scale, scale))
            inverse, penalty, _ = _ridge(scaled, cross * scale, total, n)
        inverse *= np.outer(scale, scale)
        coefficients[:, k] = inverse @ cross
        leverage = 1 / n + np.einsum("ij,ij->i", design @ inverse, design)
        residuals[:, k] = (residuals[:, k] - design @ coefficients[:, k]) / (1 - leverage)
    model |= {"coefficients": coefficients, "intercept": y.mean(axis=0) - centre @ coefficients}
    return model, residuals, evidence


def predict_additive(model: dict[str, Any], x: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the fitted values at new rows."""
    return model["intercept"] + np.hstack(_blocks(model, x, levels)) @ model["coefficients"]
