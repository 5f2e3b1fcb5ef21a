"""Find the rows that are too far from their own mean, given their own covariance, to be believed.

Outliers widen a fit, and so hide each other. The first fit therefore sees clipped responses, and
sets aside all doubtful rows. Later fits use the rest, and take back each row that is plausible.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats

from covregrf._data.wild import wild_values
from covregrf._support.matrices import squared_distances

_BAND = 0.05  # the share of rows at each end that may be wild without moving the clipping points
_DOUBTFUL, _IMPLAUSIBLE = 1e-2, 1e-4  # tail probabilities
_REFITS = 2

Pilot = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Fit responses on the marked rows; return every row's out-of-sample mean and covariance."""


def find_outliers(y: np.ndarray, pilot: Pilot) -> np.ndarray:
    """Mark the outlying rows among the responses (n, q)."""
    n = len(y)
    # Where most rows share one value, the others are events. Distance says nothing about them.
    smooth = stats.mode(y).count < n / 2
    wild = wild_values(y) & ~smooth
    wild = (wild & (np.ptp(np.where(wild, np.median(y, axis=0), y), axis=0) > 0)).any(axis=1)
    y, q = y[:, smooth], smooth.sum()
    if not q:
        return wild

    def beyond(y: np.ndarray, estimates: tuple[np.ndarray, np.ndarray], tail: float) -> np.ndarray:
        squares = squared_distances(y, *estimates)[0]
        law = stats.f(q, 10 + n / 10)  # wider than chi-squared, as the estimates are local
        return wild | (squares > np.median(squares) * law.isf(tail) / law.median())

    low, high = np.quantile(y, [_BAND, 1 - _BAND], axis=0, method="nearest")
    if n * _BAND < 1:
        low, high = np.sort(y, axis=0)[[1, -2]]
    clipped = np.clip(y, 2 * low - high, 2 * high - low)
    means, covariances = pilot(clipped, ~wild)
    # A clipped value is doubtful unless the covariates foretell it, as in a small, distant class.
    unforetold = ((clipped != y) & (np.abs(clipped - means) > (high - low) / 2)).any(axis=1)
    outliers = unforetold | beyond(clipped, (means, covariances), _DOUBTFUL)
    for _ in range(_REFITS):
        before, outliers = outliers, beyond(y, pilot(y, ~outliers), _IMPLAUSIBLE)
        if not outliers.any() or (outliers == before).all():
            break
    return outliers
