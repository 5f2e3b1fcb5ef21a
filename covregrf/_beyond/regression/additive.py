"""Smooth regression on lines, parabolas, ramps and products, with out-of-sample residuals."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from covregrf._data.sampling import Sampling
from covregrf._data.training import TrainingData
from covregrf._support.memory import require_memory

_MOST_LEVELS = 30  # dummies for a covariate's commonest levels
# The most covariates that get each kind of term: the cost grows with the cube of their number.
_MOST_FOR_PAIRS, _MOST_FOR_RAMPS, _MOST_FOR_CURVES = 15, 40, 200
_PENALTIES = np.logspace(-7, 2, 37)  # per row
CLEAR_EVIDENCE = 10.0  # twice the log Bayes factor above which each block gets its own penalty
_ROUNDS = 8
_DOUBT = 0.75  # extra degrees of freedom of a curve or product, which shrink weak ones to zero
_REACH = 0.5  # how far lines run on beyond a covariate's range, in ranges
# The scale of each kind of column. Under one penalty, a larger scale means less shrinkage.
_DUMMY, _PARABOLA, _RAMP, _PRODUCT = 2.0, 0.4, 0.3, 0.3
_OUTLYING = 4  # standard deviations from the median, beyond which a covariate is drawn in
_MOST_SLOPES = 60  # columns that let lines and levels differ between categories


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


def products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Multiply each column of one matrix by each column of another."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _ranges(numbers: np.ndarray) -> np.ndarray:
    """Return each column's lowest and highest value, mean and deviation, outliers drawn in."""
    ranges = np.ones((4, numbers.shape[1]))
    for j, column in enumerate(numbers.T):
        observed = column[~np.isnan(column)]
        if len(observed) and np.ptp(observed) > 0:
            centre, reach = np.median(observed), _OUTLYING * observed.std()
            observed = np.clip(observed, centre - reach, centre + reach)
            ranges[:, j] = observed.min(), observed.max(), observed.mean(), observed.std()
    return ranges


class Block(NamedTuple):
    """Columns of a design that share a penalty."""

    covariate: int  # the first of two, in a product
    main: bool  # whether they are a line or levels, and not a curve or a product
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class Basis:
    """The columns of an additive model, as learnt from the training covariates."""

    levels: np.ndarray
    points: list[np.ndarray]  # each covariate's knots or levels
    ranges: np.ndarray
    limits: np.ndarray  # (2, p): where lines turn flat
    pairs: list[tuple[int, int]]

    def blocks(self, x: np.ndarray) -> list[Block]:
        """Return the design, scaled so that one penalty favours lines, parabolas, then ramps."""
        low, high, centre, scale = self.ranges
        z = np.nan_to_num((np.clip(x, low, high) - centre) / scale)
        lines = np.nan_to_num((np.clip(x, *self.limits) - centre) / scale)
        blocks, mains = [], []
        for j, points in enumerate(self.points):
            steps = expand(x[:, [j]], self.levels[[j]], [points])
            mains.append(_DUMMY * steps if self.levels[j] else lines[:, [j]])
            blocks.append(Block(j, True, mains[j]))
            if self.levels[j] or x.shape[1] > _MOST_FOR_CURVES:
                continue
            parabola = _PARABOLA * z[:, [j]] ** 2
            if x.shape[1] > _MOST_FOR_RAMPS:
                blocks.append(Block(j, False, parabola))
            else:  # being missing is like a level
                blocks += [
                    Block(j, False, np.hstack([parabola, _RAMP * steps[:, :-1]])),
                    Block(j, True, _DUMMY * steps[:, -1:]),
                ]
        for j, k in self.pairs:
            if self.levels[j] or self.levels[k]:
                product = products(mains[j], mains[k]) / _DUMMY
            else:
                product = z[:, [j]] * z[:, [k]]
            blocks.append(Block(j, False, _PRODUCT * product))
        return blocks

    def design(self, x: np.ndarray) -> np.ndarray:
        """Return the blocks side by side."""
        return np.hstack([block.columns for block in self.blocks(x)])


def choose_basis(x: np.ndarray, levels: np.ndarray, knots: int, selective: bool) -> Basis:
    """Choose the basis. A selective one has products, and lines that run on beyond the data."""
    points, ranges = learn_basis(x, levels, knots), _ranges(x)
    if not selective:
        return Basis(levels, points, ranges, ranges[:2], [])
    numeric = np.flatnonzero(levels == 0).tolist()
    pairs = list(combinations(numeric, 2)) if len(numeric) <= _MOST_FOR_PAIRS else []
    widths = np.array(
        [len(each) + 1 if count else 1 for each, count in zip(points, levels, strict=True)]
    )
    columns = range(len(levels) if len(levels) <= _MOST_FOR_RAMPS else 0)
    mixed = [(j, k) for j, k in combinations(columns, 2) if levels[j] or levels[k]]
    mixed.sort(key=lambda pair: widths[pair[0]] * widths[pair[1]])
    total = np.cumsum([widths[j] * widths[k] for j, k in mixed])
    pairs += mixed[: np.searchsorted(total, _MOST_SLOPES, side="right")]
    low, high = np.nan_to_num([np.fmin.reduce(x), np.fmax.reduce(x)])
    reach = _REACH * (high - low)
    return Basis(levels, points, ranges, np.array([low - reach, high + reach]), pairs)


@dataclass(frozen=True, eq=False)
class Additive:
    """A fitted additive model."""

    basis: Basis
    coefficients: np.ndarray  # (columns, q)
    intercept: np.ndarray  # (q,)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Return the fitted values (m, q)."""
        return self.intercept + self.basis.design(x) @ self.coefficients


def _ridge(
    eigen: tuple[np.ndarray, np.ndarray], cross: np.ndarray, total: float, n: int, effect: float
) -> tuple[np.ndarray, float, float]:
    """Return ``inv(gram + penalty)``, the penalty and its evidence, by marginal likelihood.

    With the Gram matrix's eigenvalues d, a penalty a and the ridge fit's share R of the ``total``
    sum of squares, the evidence is -(n / effect - 1) log(1 - R) - sum(log(1 + d / a)).
    ``effect`` is the design effect.
    """
    spectrum, axes = eigen
    spectrum, penalties = np.maximum(spectrum, 0), n * _PENALTIES[:, None]
    explained = ((cross @ axes) ** 2 / (spectrum + penalties)).sum(axis=1) / total
    evidence = -(n / effect - 1) * np.log(np.maximum(1 - explained, 1e-12))
    evidence -= np.log1p(spectrum / penalties).sum(axis=1)
    penalty = n * _PENALTIES[evidence.argmax()]
    return (axes / (spectrum + penalty)) @ axes.T, penalty, evidence.max()


def left_out_residuals(
    residuals: np.ndarray, design: np.ndarray, solved: np.ndarray, sampling: Sampling
) -> np.ndarray:
    """Turn a ridge fit's residuals into those of refitting it without each row's group.

    The rows of ``residuals`` and of the centred ``design`` are scaled by their weights' roots.
    The fit is ``solved @ design.T`` times the responses.
    """
    n, width = design.shape
    constant = sampling.weigh(np.full(n, n**-0.5), 0.5)
    left, right = np.column_stack([solved, constant]), np.column_stack([design, constant])
    if sampling.groups is None:
        return residuals / (1 - np.einsum("ij,ij->i", left, right))
    result = np.empty(n)
    for rows in sampling.by_size(n):
        size = rows.shape[1]
        a, b, own = left[rows], right[rows].swapaxes(1, 2), residuals[rows, None]
        if size <= width:
            result[rows] = np.linalg.solve(np.eye(size) - a @ b, own)[..., 0]
        else:  # the same, by Woodbury's identity
            result[rows] = (own + a @ np.linalg.solve(np.eye(width + 1) - b @ a, b @ own))[..., 0]
    return result


def fit_additive(
    data: TrainingData, y: np.ndarray, knots: int, selective: bool = False
) -> tuple[Additive, np.ndarray, np.ndarray]:
    """Fit each column of ``y`` by ridge regression.

    Returns the model, each row's residual from a fit without its group, and for each column the
    evidence: twice the log Bayes factor against a constant. A ``selective`` fit adds products of
    covariates and, given clear evidence, learns a penalty for each block (MacKay's updates).
    """
    x, sampling = data.x, data.sampling
    n, basis = len(y), choose_basis(x, data.levels, knots, selective)
    main, widths = np.array([(b.main, b.columns.shape[1]) for b in basis.blocks(x[:1])]).T
    block = np.repeat(np.arange(len(widths)), widths)
    require_memory(8.0 * len(block) * (4 * n + 6 * len(block)), "Use fewer rows or covariates.")
    design = basis.design(x)
    centre, residuals = sampling.mean(design), y - sampling.mean(y)
    design, targets = sampling.weigh(design - centre, 0.5), sampling.weigh(residuals, 0.5)
    gram, crosses = design.T @ design, targets.T @ design
    coefficients, evidence = np.zeros((len(block), y.shape[1])), np.zeros(y.shape[1])
    unscaled = np.linalg.eigh(gram)

    def left_out(k: int, inverse: np.ndarray) -> np.ndarray:
        errors = targets[:, k] - design @ (inverse @ crosses[k])
        return sampling.weigh(left_out_residuals(errors, design, design @ inverse, sampling), -0.5)

    for k, cross in enumerate(crosses):
        total, scale = max(targets[:, k] @ targets[:, k], 1e-300), np.ones(len(block))
        if (effect := sampling.design_effect(residuals[:, k])) > 1:  # then use the residuals'
            pilot = _ridge(unscaled, cross, total, n, effect)[0]
            effect = sampling.design_effect(left_out(k, pilot))
        inverse, penalty, evidence[k] = _ridge(unscaled, cross, total, n, effect)
        learnt = 0.0
        for _ in range(_ROUNDS if selective and evidence[k] > CLEAR_EVIDENCE else 0):
            fit = inverse @ (cross * scale)
            noise = max(total - fit @ (cross * scale), 1e-12 * total) * effect / n
            signal = np.bincount(block, fit**2) * penalty / noise
            freedom = np.maximum(np.bincount(block, 1 - penalty * np.diag(inverse)), 0)
            freedom += np.where(main, 0, _DOUBT) * freedom / (1 + freedom)
            scale *= np.sqrt((signal + 1e-9) / (freedom + 1e-9))[block]
            scale = np.minimum(scale, np.sqrt(penalty / (n * _PENALTIES[0])))  # keeps it invertible
            inverse = np.linalg.inv(gram * np.outer(scale, scale) + penalty * np.eye(len(block)))
            # A learnt penalty has seen the left-out row too, so it counts as one more parameter.
            used = np.bincount(block, 1 - penalty * np.diag(inverse))
            learnt = np.minimum(4 * used, 1) @ (1 - used / widths)
        inverse *= np.outer(scale, scale)
        coefficients[:, k] = inverse @ cross
        residuals[:, k] = left_out(k, inverse) * (1 + learnt * effect / n)
    intercept = sampling.mean(y) - centre @ coefficients
    return Additive(basis, coefficients, intercept), residuals, evidence
