"""Prewhiten the scores of a series, so that its rows can be treated as independent.

A score's cosine transform at the frequencies w = pi j / n is taken as independent normal values
whose variances, the spectrum, are proportional to

    f(w) = (1 + c (1 - r)^2 / (1 + r^2 - 2 r cos w)) / (1 + a^2 - 2 a cos w)

The numerator is white noise plus an AR(1) process, as the squares of a GARCH(1, 1) series are. The
denominator adds the short memory of autocorrelated responses. Each (c, r, a) on a grid gets its
posterior probability from the restricted Whittle likelihood, with f scaled to a geometric mean of 1
and half of the prior on white noise. The transform is divided by the root of
``1 - d + d E(f^p)^(1 / p)``, and inverted. Here d = B / (B + 9), where B is the scores' mean Bayes
factor against white noise. The power p is 6 for scores of variances and else 2, which errs toward
too much variance at low frequencies, where the data say little and slow covariates lie.
"""

import numpy as np
from scipy.fft import dct, idct
from scipy.special import logsumexp, softmax

_SHORTEST_MEMORY, _FEWEST_MEMORIES = 1.5, 6  # the memory 1 / (1 - r) runs from 1.5 rows to n / 6
_MEMORIES = 8  # values of r
_PEAKS = np.geomspace(1, 3000, 14)  # values of c
_SHORT = np.array([0, 0.2, 0.4, 0.6, 0.8])  # values of a
# The power p for the scores of variances, whose memory is the longer, and for the rest. A larger
# one lowers both the rate of false rejections and the test's power.
_CAUTION, _LESS_CAUTION = 6, 2
_ODDS_OF_INDEPENDENCE = 9.0  # prior odds that no score is autocorrelated, which spare such data


def _spectra(n: int) -> np.ndarray:
    """Return f for each point of the grid, at j = 1, ..., n - 1. The first is white noise."""
    cosines = np.cos(np.pi * np.arange(1, n) / n)
    rho = 1 - 1 / np.geomspace(_SHORTEST_MEMORY, n / _FEWEST_MEMORIES, _MEMORIES)[:, None, None]
    shapes = (1 - rho) ** 2 / (1 + rho**2 - 2 * rho * cosines)
    long = np.vstack([np.ones(n - 1), (1 + _PEAKS[:, None] * shapes).reshape(-1, n - 1)])
    short = 1 / (1 + _SHORT[:, None] ** 2 - 2 * _SHORT[:, None] * cosines)
    spectra = (short[:, None] * long).reshape(-1, n - 1)
    # A geometric mean of 1 is an innovation variance of 1 (Kolmogorov's formula).
    return spectra / np.exp(np.log(spectra).mean(axis=1, keepdims=True))


def _log_likelihood(spectrum: np.ndarray, waves: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Return each column's REML log-likelihood in a regression on ``terms``, scale profiled out."""
    scaled = terms.T / spectrum
    information, cross = scaled @ terms, scaled @ waves
    left = (1 / spectrum) @ waves**2 - (cross * np.linalg.solve(information, cross)).sum(axis=0)
    volume = np.log(spectrum).sum() + np.linalg.slogdet(information)[1]
    return -((len(waves) - len(scaled)) * np.log(np.maximum(left, 1e-300)) + volume) / 2


def decorrelated(
    scores: np.ndarray, trends: np.ndarray, time: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Return scores (n, k) without their mean and their correlation in time.

    ``time`` holds the rows' ranks. The spectrum is that of the errors of a regression on the
    centred columns ``trends``, or else the filter would remove the effect that is tested.
    ``variances`` (k,) marks the scores that measure a variance.
    """
    order, spectra = np.argsort(time), _spectra(len(time))
    waves, terms = (dct(part[order], axis=0, norm="ortho")[1:] for part in (scores, trends))
    fits = np.array([_log_likelihood(spectrum, waves, terms) for spectrum in spectra])
    fits -= fits[0]
    fits[1:] -= np.log(len(spectra) - 1)  # white noise has prior probability 1/2
    evidence = logsumexp(fits[1:], axis=0, b=1 / waves.shape[1], keepdims=True)
    doubt = softmax([logsumexp(evidence), np.log(_ODDS_OF_INDEPENDENCE)])[0]
    chances = softmax(fits, axis=0)
    means = ((spectra.T**power @ chances) ** (1 / power) for power in (_CAUTION, _LESS_CAUTION))
    spectrum = 1 - doubt + doubt * np.where(variances, *means)
    return idct(np.pad(waves / np.sqrt(spectrum), [(1, 0), (0, 0)]), axis=0, norm="ortho")[time]
