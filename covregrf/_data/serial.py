"""Tell a series from independent rows, which may be sorted or have slowly moving covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.fft import irfft, next_fast_len, rfft

from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._data.unexplained import clipped, smooth_basis, unexplained
from covregrf._support.notices import InferenceWarning, warn

_FEWEST_ROWS = 60
_MEMORIES = (0.0, 0.8, 0.95)  # decay rates of the exponentially weighted means that predict a row
# Critical z-values: of that prediction averaged over columns, of one column's, which is skewed,
# and of a step in the mean. Higher ones give fewer false alarms, and miss more series.
_CLEAR, _CLEAR_ALONE, _CLEAR_STEP = 3.75, 5.0, 4.5
_LASTING = 0.02  # the least autocorrelation that matters; a slightly misfitted curve leaves less
_SLOW = 0.5  # autocorrelation of a covariate that could mimic the responses' own movements
_MOST_PAIRED, _MOST_CLOCKS, _MOST_STEPPED = 8, 2, 10  # columns of each kind; bounds on the cost
# A random walk's means over B stretches have a first autocorrelation r with B (1 - r) < 20 in
# over 99% of samples. More stretches would let more stationary series pass, but also noisy walks.
_STRETCHES, _UNIT_ROOT = 50, 20


def _sort_keys(values: np.ndarray, levels: np.ndarray) -> list[int]:
    """Find the columns that the rows are sorted by, each within the ties of those before it."""
    codes = [pd.factorize(v)[0] if count else v for v, count in zip(values.T, levels, strict=True)]
    steps, keys = np.diff(np.array(codes, float), axis=1), []
    while (found := (steps > 0).any(axis=1) != (steps < 0).any(axis=1)).any():
        keys.append(int(np.where(found, (steps == 0).sum(axis=1), -1).argmax()))
        steps = steps[:, ~(np.abs(steps[keys[-1]]) > 0)]
    return keys


def _is_clock(column: np.ndarray) -> bool:
    """Whether the values are distinct and evenly spaced but for gaps, as days are."""
    gaps = np.diff(np.sort(column))
    return bool(0 < np.median(gaps) <= 2.01 * gaps.min())


def _slow(standardised: np.ndarray) -> np.ndarray:
    return (standardised[1:] * standardised[:-1]).mean(axis=0) > _SLOW


def _without_step(series: np.ndarray, basis: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Remove from each residual series its least squares step in a covariate, if significant."""
    n, best, steps = len(series), np.full(series.shape[1], _CLEAR_STEP**2), np.zeros(series.shape)
    for column in covariates.T:
        order = np.argsort(column)
        lengths = np.arange(1, n + 1) - (basis[order].cumsum(axis=0) ** 2).sum(axis=1)
        sums = series[order].cumsum(axis=0)
        gains = sums**2 / np.maximum(lengths, 1)[:, None]
        for k, cut in enumerate(gains.argmax(axis=0)):
            if gains[cut, k] > best[k]:
                best[k], steps[:, k] = gains[cut, k], 0.0
                steps[order[: cut + 1], k] = gains[cut, k] / sums[cut, k]
    return clipped(series - steps + basis @ (basis.T @ steps))


def _running_means(series: np.ndarray, memory: float) -> np.ndarray:
    """Return for each row the exponentially weighted mean of those before it."""
    n, size = len(series), next_fast_len(2 * len(series), real=True)
    weights = rfft(np.append(0, (1 - memory) * memory ** np.arange(n - 1)), size)
    return irfft(rfft(series, size, axis=0) * weights[:, None], size, axis=0)[:n]


def _has_memory(series: np.ndarray, basis: np.ndarray) -> bool:
    """Test the mean of e_t m_t against 0, for residuals e (n, k) and their `_running_means` m."""
    n, k = series.shape
    least = np.append(np.full(k, _CLEAR_ALONE), _CLEAR if k > 1 else _CLEAR_ALONE)
    for memory in _MEMORIES:
        # Fitting slow terms makes independent rows' residuals correlate negatively, by this much.
        bias = (basis * _running_means(basis, memory)).sum() / n
        terms = series * _running_means(series, memory) + bias * series.var(axis=0)
        terms = np.column_stack([terms, terms.mean(axis=1)])
        if (terms.mean(axis=0) > np.maximum(_LASTING, least * terms.std(axis=0) / n**0.5)).any():
            return True
    return False


def serial_dependence(data: TrainingData, order: np.ndarray | None = None) -> bool:
    """Whether consecutive rows are alike in their residuals, or in their squares or products.

    ``order`` sorts the rows by a date. Without one they are taken as they stand, and they may just
    be sorted by something. Then only a day column or a slowly moving covariate makes them a series.
    """
    if len(data) < _FEWEST_ROWS:
        return False
    if order is not None:
        data = replace(data, x=data.x[order], y=data.y[order])
    slow = _slow(clipped(data.x))
    if order is None and not (slow.any() and _looks_timed(data)):
        return False
    stepped = data.x[:, slow & (data.levels == 0)][:, :_MOST_STEPPED]
    rich, lean = smooth_basis(data), smooth_basis(data, rich=False)
    residuals = _without_step(unexplained(rich, data.y), rich, stepped)
    if _has_memory(residuals, rich):
        return True
    # Volatility is a faint signal, of which the rich basis would absorb too much.
    bounded = np.tanh(np.where(np.isnan(data.y), np.nan, residuals / 2))
    first, second = np.triu_indices(min(bounded.shape[1], _MOST_PAIRED), 1)
    return any(
        _has_memory(_without_step(unexplained(lean, family), lean, stepped), lean)
        for family in (bounded**2, bounded[:, first] * bounded[:, second])
        if family.size
    )


def _looks_timed(data: TrainingData) -> bool:
    """Whether a day column orders the rows, or a covariate moves slowly but not by any sorting."""
    n, p = data.x.shape
    keys = _sort_keys(np.hstack([data.x, data.y]), np.pad(data.levels, (0, data.y.shape[1])))
    if any(j >= p for j in keys):
        return False
    if any(_is_clock(data.x[:, j]) for j in keys):
        return True
    # The rows' places stand in for a key that is not among the columns.
    x, levels = np.column_stack([np.arange(n), data.x[:, keys]]), np.append(0, data.levels[keys])
    basis = smooth_basis(replace(data, x=x, levels=levels))
    return bool(_slow(unexplained(basis, np.delete(data.x, keys, axis=1))).any())


def in_series(data: TrainingData) -> bool:
    """Whether the rows show dependence as they stand, or in the order of a day column."""
    clocks = [column for column in data.x.T[data.levels == 0] if _is_clock(column)]
    orders = [np.argsort(column) for column in clocks[:_MOST_CLOCKS]]
    shuffled = [order for order in orders if (np.diff(order) < 0).any()]
    return any(serial_dependence(data, order) for order in [None, *shuffled])


def warn_of_random_walks(data: TrainingData, residuals: np.ndarray) -> bool:
    """Warn of responses whose means by date wander without returning, and tell if there are any.

    A Dickey-Fuller statistic of their ranks must allow a unit root. A trend in the mean would pass
    that too, so the ``residuals`` (n, q) must also move slowly.
    """
    time = data.sampling.time
    if time is None or (dates := time.max() + 1) < _UNIT_ROOT / 2:
        return False

    def autocorrelations(values: np.ndarray, count: int) -> np.ndarray:
        means = clipped(
            pd.DataFrame(values).rank().groupby(time * count // dates).mean().to_numpy()
        )
        return np.where(means.any(axis=0), 1 - (np.diff(means, axis=0) ** 2).mean(axis=0) / 2, 0)

    count = min(dates, _STRETCHES)
    walks = count * (1 - autocorrelations(data.y, count)) < _UNIT_ROOT
    walks &= autocorrelations(residuals, dates) > _SLOW
    if names := [name for name, walk in zip(data.responses, walks, strict=True) if walk]:
        text = (
            f"The values of {listed(names)} wander like a random walk, which has no fixed variance "
            "and often correlates with unrelated series. Tests and intervals do not hold for it, "
            "however long the series. Analyse the differences from date to date, such as returns."
        )
        warn(InferenceWarning(text, "random walk", names))
    return bool(names)
