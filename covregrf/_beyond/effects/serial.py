"""Widen the standard errors of a regression whose errors are a stationary series.

The errors' cosine transform has nearly independent terms, whose variances f(w) are the spectrum.
An estimate whose loads have the transform L then has the variance ``sum f(w) L(w)^2``. A trend or
slow covariate has L at too few low frequencies to estimate f there freely, so f is taken from a
grid of ``(1 - c) + c g``. Here g is the spectrum of an AR(1) process, which is exact for squared
GARCH(1, 1) returns, or the mean of such spectra up to some memory, which mimics long memory. The
residuals' Whittle likelihood, in which frequency j has the weight ``min(1, sqrt(10 / j))``, gives
the posterior mean and variance of the log of the variance. Half of the prior is on white noise.
"""

from itertools import pairwise

import numpy as np
from scipy import fft, special

from covregrf._data.sampling import members

_BANDS = 50  # of frequencies, of equal width on a logarithmic scale
_MEMORIES = 14  # lengths of the autoregression's memory, from one row to the longest
_LONGEST = 0.25  # of the series; a longer memory cannot be told from a trend
_USUAL = 100  # rows: a memory that daily returns often have, so a short series may have it too
_SHARES = special.expit(np.linspace(-5.5, 4.5, 21))  # the autoregression's part of the variance
_WHITE = 0.5  # the prior probability that the rows are independent
_TRUSTED = 10  # frequencies of full weight; the long run matters most
_TINY = 1e-300


class Series:
    """The frequencies of a regression, prepared once for any number of residual series.

    Parameters
    ----------
    time : ndarray of shape (n,)
        The rank of each row's date, or -1 to leave the row out. The m rows of a date in a panel
        enter as their sum over ``sqrt(m)``.
    basis : ndarray of shape (n, k)
        The fitted values are ``basis @ basis.T`` times the observed ones.
    loads : ndarray of shape (n, t)
        Each estimate is the sum over the rows of load times value.
    """

    def __init__(self, time: np.ndarray, basis: np.ndarray, loads: np.ndarray) -> None:
        dates = members(time + 1)[np.unique(time[time >= 0]) + 1]
        n, self._dates = dates.shape[0], (dates / np.sqrt(dates.sum(axis=1))[:, None]).tocsr()
        # In a short panel, the posterior variance is too small by about this factor.
        self.caution = min(1 + 72 / n, 3)
        edges = np.unique(np.r_[0, np.geomspace(2, max(n, 2), _BANDS).round().astype(int)])
        self._starts, counts = edges[:-1], np.diff(edges)
        spectra = self._spectra(n) / counts
        energy = self._energy(loads)
        self._sizes = energy.sum(axis=0)
        self._gains = np.log(spectra @ energy + _TINY) - np.log(self._sizes + _TINY)
        # With H the hat matrix, the residuals' spectrum is the diagonal of (I - H) diag(f) (I - H).
        waves = fft.dct(self._dates @ basis, axis=0, norm="ortho")
        grams = np.array([(waves[a:b].T @ waves[a:b]).ravel() for a, b in pairwise(edges)])
        taken = np.add.reduceat((waves**2).sum(axis=1), self._starts)
        self._left = np.maximum(counts - taken, 1e-6)
        expected = spectra * (counts - 2 * taken) + spectra @ (grams @ grams.T)
        self._expected = np.maximum(expected, 1e-6)
        self._counted = self._left * np.minimum(1, np.sqrt(_TRUSTED / (self._starts + 1)))

    def _spectra(self, n: int) -> np.ndarray:
        """Return each candidate's sum in each band. The first is white, and all have mean 1."""
        memory = np.exp(-1 / np.geomspace(1, max(_LONGEST * n, _USUAL), _MEMORIES))[:, None]
        slow = 1 / (1 + memory**2 - 2 * memory * np.cos(np.pi * np.arange(n) / n))
        slow = np.add.reduceat(slow / slow.mean(axis=1, keepdims=True), self._starts, axis=1)
        slow = np.vstack([slow, slow.cumsum(axis=0) / np.arange(1, _MEMORIES + 1)[:, None]])
        white = np.diff(self._starts, append=n)
        return np.vstack([white, *(white + share * (slow - white) for share in _SHARES)])

    def _energy(self, values: np.ndarray) -> np.ndarray:
        waves = fft.dct(self._dates @ values, axis=0, norm="ortho")
        return np.add.reduceat(waves**2, self._starts)

    def variances(self, residuals: np.ndarray) -> np.ndarray:
        """Return the variances (t, m) that the dates' means cause, if those are independent."""
        return np.outer(self._sizes, self._energy(residuals).sum(axis=0) / self._left.sum())

    def widening(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compare each estimate's variance with what it would be among independent rows.

        Returns the ratio, which is at least 1, and the posterior variance of its logarithm. For
        residuals (n, m), both have shape (t, m).
        """
        energy, counted = self._energy(residuals) + _TINY, self._counted
        scales = np.log((counted / self._expected) @ energy / counted.sum())
        evidence = -(counted.sum() * scales + (np.log(self._expected) @ counted)[:, None]) / 2
        evidence[0] += np.log(_WHITE / (1 - _WHITE) * (len(evidence) - 1))
        chances = special.softmax(evidence, axis=0)
        scales -= np.log(energy.sum(axis=0) / self._left.sum())
        gains = self._gains.T
        mean = gains @ chances + (chances * scales).sum(axis=0)
        square = gains**2 @ chances + 2 * gains @ (chances * scales) + (chances * scales**2).sum(0)
        return np.exp(np.maximum(mean, 0)), np.maximum(square - mean**2, 0)
