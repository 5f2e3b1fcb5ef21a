"""Penalised splines in up to three numbers, for curves and profiles (Eilers and Marx 1996)."""

from itertools import product

import numpy as np
from scipy import interpolate, linalg

from covregrf._beyond.effects.design import check_size
from covregrf._beyond.effects.projection import Layout, presence
from covregrf._data.training import TrainingData

# The default grid ends where this many rows lie beyond it, but within these shares of all rows.
_ROWS_BEYOND, _SHARES_BEYOND = 25, (0.025, 0.1)
_TAME = (0.01, 0.99)  # the quantiles beyond which only a value's rank counts
_OUTSIDE = 0.05  # of the range: how far outside it a point may lie
# A curve is as noisy as a regression with _FREEDOM * n^_GROWTH coefficients: 4.4 at 500 rows, which
# follows one full wave. The least error would come from n^(1/5); a faster growth makes the bias
# fade against the intervals' width.
_FREEDOM, _GROWTH, _LEAST_FREEDOM = 0.93, 0.25, 2.5
_SPARE = 2.5  # B-splines for each such coefficient, so that the penalty decides and not the knots
_DEGREES = (2, 6)  # of the interactions: at least the plain product, and at most 65 terms
_FEWEST_NEAR, _NEAR = 5, 0.05  # rows, within (d + 1) times this share of each of d ranges


class Axis:
    """A cubic spline in a covariate, on a scale from 0 to 1 halfway between values and ranks.

    Values alone would crowd a skewed covariate's rows into a corner. Ranks alone would bend a
    straight line sharply at the ends.
    """

    def __init__(self, x: np.ndarray, data: TrainingData) -> None:
        self._x, self._weights = x, data.sampling.weigh(np.ones(len(x)))
        self._worth = self._weights.sum() ** 2 / (self._weights**2).sum()  # in equal rows
        self._values, codes = np.unique(x, return_inverse=True)
        shares = np.bincount(codes, self._weights) / self._weights.sum()
        self._ranks = np.cumsum(shares) - shares / 2
        self.freedom = max(_FREEDOM * self._worth**_GROWTH, _LEAST_FREEDOM)
        self.count = 3 + round(_SPARE * self.freedom)

    def _quantiles(self, shares: tuple[float, float]) -> np.ndarray:
        return np.quantile(self._x, shares, method="inverted_cdf", weights=self._weights)

    def grid(self, count: int) -> np.ndarray:
        """Return the distinct values if they are few, and else evenly spaced points."""
        if len(self._values) <= count:
            return self._values
        share = np.clip(_ROWS_BEYOND / self._worth, *_SHARES_BEYOND)
        low, high = self._quantiles((share, 1 - share))
        points = np.linspace(low, high, count)
        whole = (self._values == self._values.round()).all()  # such as ages, or ordered levels
        return np.unique(points.round() if whole else points)

    def places(self, x: np.ndarray) -> np.ndarray:
        """Put values on the spline's scale."""
        (low, high), ends = self._quantiles(_TAME), self._values[[0, -1]]
        values = (np.clip(x, low, high) - low) / (high - low) if high > low else x > low
        return ((values + np.interp(np.clip(x, *ends), self._values, self._ranks)) / 2).clip(0, 1)

    def splines(self, x: np.ndarray) -> np.ndarray:
        """Evaluate the B-splines, whose knots are evenly spaced on that scale."""
        knots = np.arange(-3, self.count + 1) / (self.count - 3)
        return interpolate.BSpline.design_matrix(self.places(x), knots, 3).toarray()

    def roughness(self) -> np.ndarray:
        """Return second differences, scaled so that the smoother H has trace(H^2) = `freedom`."""
        design, bends = self.splines(self._x), np.diff(np.eye(self.count), 2, axis=0)
        gram = design.T @ (design * self._weights[:, None])
        fitted = linalg.eigvalsh(gram, gram + bends.T @ bends).clip(0, 1)
        strengths = np.geomspace(1e7, 1e-2, 200)[:, None]
        traces = ((fitted / (fitted + strengths * (1 - fitted))) ** 2).sum(axis=1)
        return np.sqrt(np.interp(self.freedom, traces, strengths[:, 0])) * bends


def surface(x: np.ndarray, data: TrainingData, points: np.ndarray) -> Layout:
    """Set out the regression on the columns of x whose targets are its values at the points.

    It has an `Axis` for each column that varies. Their interactions are the products of powers up
    to a total degree that is one less than a curve's degrees of freedom.
    """
    n, values = len(x), np.vstack([x, points]).T
    axes = [(Axis(column[:n], data), column) for column in values if np.ptp(column[:n])]
    if not axes:
        return Layout(np.ones((n, 1)), np.ones((1, len(points))))
    degree = np.clip(int(axes[0][0].freedom) - 1, *_DEGREES)
    powers = [p for p in product(range(degree), repeat=len(axes)) if max(p) < sum(p) <= degree]
    width = sum(axis.count for axis, _ in axes) + len(powers)
    check_size(n, width + len(points), "Ask for fewer points.")
    centred = np.column_stack([2 * axis.places(column) - 1 for axis, column in axes])
    blocks = [axis.splines(column) for axis, column in axes]
    design = np.column_stack([*blocks, *((centred**p).prod(axis=1) for p in powers)])
    penalties = [*(axis.roughness() for axis, _ in axes), np.empty((0, len(powers)))]
    return Layout(design[:n], design[n:].T, linalg.block_diag(*penalties))


def in_range(points: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Mark the values that lie within the range of x, or hardly outside it."""
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    return np.abs(points - points.clip(low, high)) <= _OUTSIDE * (high - low)


def supported(x: np.ndarray, data: TrainingData, points: np.ndarray) -> np.ndarray:
    """Mark the points (m, d) that are `in_range` of x (n, d), with enough rows in a box around."""
    reach = _NEAR * (x.shape[1] + 1) * np.ptp(np.quantile(x, _TAME, axis=0), axis=0)
    counts = presence(data.sampling, len(x))
    near = np.array([counts @ (np.abs(x - point) <= reach).all(axis=1) for point in points])
    return (near >= _FEWEST_NEAR) & in_range(points, x).all(axis=1)
