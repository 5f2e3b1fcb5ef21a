"""Find gross errors in a response: a few values that lie far beyond its tail."""

import numpy as np

from covregrf._data.inputs import listed, row_name
from covregrf._data.training import TrainingData
from covregrf._support.notices import DataWarning, warn

_FEWEST_ROWS = 10
_MOST_WILD = 0.05  # share of the rows; more are part of the distribution
_GAP, _CHASM = 4.0, 10.0  # ratios to the largest tame deviation: the least, and ample in any tail
_TAIL, _STEPS = 20, 7.0  # rows that measure the tail's weight, and how many of its steps are a gap


def _wild_rows(column: np.ndarray) -> np.ndarray:
    """Mark the k largest deviations from the median, if a gap parts them from the rest.

    They must hold over half the sum of squares and at most 5% of the rows (or two). The ratio r of
    the k-th to the next must exceed 4, and ``log r`` must exceed ``min(7 h, log 10)``. Here h is
    Hill's (1975) tail index of the next 20 or fewer deviations, which lets heavy tails pass.
    """
    deviations = np.abs(column - np.median(column))
    most = max(2, int(_MOST_WILD * len(column)))
    top = np.sort(deviations)[::-1][: most + _TAIL + 1]
    for count in np.flatnonzero(top[:most] > _GAP * top[1 : most + 1])[::-1] + 1:
        tail = top[count : count + np.clip(len(column) // 6, 5, _TAIL) + 1]
        logs = np.log(tail[tail > 0])
        apart = count <= 2  # if the rest are all equal; more are the events of a 0/1 response
        if len(logs) > count:
            hill = (logs - logs[-1]).sum() / max(len(logs) - 1, 1)
            apart = np.log(top[count - 1]) - logs[0] > min(_STEPS * hill, np.log(_CHASM))
        if apart and (top[:count] ** 2).sum() > (deviations**2).sum() / 2:
            return deviations >= top[count - 1]
    return np.zeros(len(column), dtype=bool)


def wild_values(y: np.ndarray) -> np.ndarray:
    """Mark the wild values among responses (n, q)."""
    wild = np.zeros(y.shape, dtype=bool)
    for column, seen, marks in zip(y.T, ~np.isnan(y.T), wild.T, strict=True):
        if seen.sum() >= _FEWEST_ROWS:
            marks[seen] = _wild_rows(column[seen])
    return wild


def warn_of_wild_values(data: TrainingData) -> None:
    """Name the row and column of each wild value."""
    for name, column, wild in zip(data.responses, data.y.T, wild_values(data.y).T, strict=True):
        if wild.any():
            rows = np.flatnonzero(wild)
            places = ", ".join(f"{column[i]:.7g} in {row_name(data.index, i)}" for i in rows[:3])
            rest = f" and {len(rows) - 3} more like them" if len(rows) > 3 else ""
            message = (
                f"Most of the variance of {listed([name])} comes from {places}{rest}; its other "
                f"values lie between {np.nanmin(column[~wild]):.4g} and "
                f"{np.nanmax(column[~wild]):.4g}. Correct what is an error or mark it as missing, "
                "or use LikelihoodForest(robust=True)."
            )
            warn(DataWarning(message, "wild values", [name], len(rows)))
