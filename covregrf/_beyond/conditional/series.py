"""Filter the scores of a series, so that its rows can be treated as independent.

A score's spectrum is modelled as that of white noise plus an AR(1) process, which is exact for the
squares of a GARCH(1, 1) series. It may be multiplied by a second, short memory, which the squares
of autocorrelated rows have too. A few hundred rows say little about the slowest movements, which
are the ones that a slow covariate can mimic. So the filter does not use the likeliest spectrum, but
an average over all that the data allow, in which those with large slow movements count for more.
"""

import numpy as np
from scipy.fft import dct, idct
from scipy.special import logsumexp, softmax

_FEWEST_MEMORIES = 6  # the AR process forgets its past at least this often within the series
_SHORTEST_MEMORY = 1.5  # rows
_PEAKS = np.geomspace(1, 3000, 14)  # its spectrum at frequency zero, in units of the white noise
_MEMORIES = 8  # values tried between those two limits
_SHORT = np.array([0, 0.2, 0.4, 0.6, 0.8])  # autocorrelations of the second memory
# The powers in the average of spectra, for the scores of variances and for the rest. Too low a
# spectrum does the more harm, and it is volatility whose memory is long and hard to measure.
_CAUTION, _LESS_CAUTION = 6, 2
_ODDS_OF_INDEPENDENCE = 9.0  # before the data are seen; real dependence soon outweighs them


def _spectra(n: int) -> np.ndarray:
    """Return the candidates (count, n - 1) at the frequencies of the cosine transform but zero."""
    cosines = np.cos(np.pi * np.arange(1, n) / n)
    rho = 1 - 1 / np.geomspace(_SHORTEST_MEMORY, n / _FEWEST_MEMORIES, _MEMORIES)[:, None, None]
    shapes = (1 - rho) ** 2 / (1 + rho**2 - 2 * rho * cosines)
    long = np.vstack([np.ones(n - 1), (1 + _PEAKS[:, None] * shapes).reshape(-1, n - 1)])
    short = 1 / (1 + _SHORT[:, None] ** 2 - 2 * _SHORT[:, None] * cosines)
    spectra = (short[:, None] * long).reshape(-1, n - 1)
    # Without one variance of innovations, the largest would rule an average of them.
    return spectra / np.exp(np.log(spectra).mean(axis=1, keepdims=True))


def _log_likelihood(spectrum: np.ndarray, waves: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Return each column's restricted likelihood, with the coefficients of ``terms`` unknown."""
    scaled = terms.T / spectrum
    information, cross = scaled @ terms, scaled @ waves
    left = (1 / spectrum) @ waves**2 - (cross * np.linalg.solve(information, cross)).sum(axis=0)
    volume = np.log(spectrum).sum() + np.linalg.slogdet(information)[1]
    return -((len(waves) - len(scaled)) * np.log(np.maximum(left, 1e-300)) + volume) / 2


def decorrelated(
    scores: np.ndarray, trends: np.ndarray, time: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Return scores (n, k) without their mean and their correlation in time.

    ``time`` holds the rows' ranks. What the independent, centred columns ``trends`` explain is not
    taken as a sign of dependence, or the filter would remove the very effect that is tested.
    ``variances`` (k,) marks the scores that measure a variance.
    """
    order, spectra = np.argsort(time), _spectra(len(time))
    waves, terms = (dct(part[order], axis=0, norm="ortho")[1:] for part in (scores, trends))
    fits = np.array([_log_likelihood(spectrum, waves, terms) for spectrum in spectra])
    fits -= fits[0]
    fits[1:] -= np.log(len(spectra) - 1)  # a white spectrum is as likely as all others together
    evidence = logsumexp(fits[1:], axis=0, b=1 / waves.shape[1], keepdims=True)
    doubt = softmax([logsumexp(evidence), np.log(_ODDS_OF_INDEPENDENCE)])[0]
    chances = softmax(fits, axis=0)
    means = ((spectra.T**power @ chances) ** (1 / power) for power in (_CAUTION, _LESS_CAUTION))
    spectrum = 1 - doubt + doubt * np.where(variances, *means)
    return idct(np.pad(waves / np.sqrt(spectrum), [(1, 0), (0, 0)]), axis=0, norm="ortho")[time]
