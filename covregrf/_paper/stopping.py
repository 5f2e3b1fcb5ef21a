"""End a permutation test early, when the draws still to come would hardly change its decision.

If K of all R null statistics exceed the observed one, the count in the first r is hypergeometric.
So the chance that it ever crosses a boundary can be calculated exactly. A wrong stop is likeliest
at the K on either side of ``alpha R``, and the boundaries hold that chance to the given risk.
"""

from collections.abc import Generator
from contextlib import closing

import numpy as np
from scipy.stats import hypergeom

from covregrf._support.progress import progress

_OUTSIDE = 0.05  # the chance that `pvalue_range` misses


def _too_few(total: int, marked: int, risk: float) -> np.ndarray:
    """Return a lower boundary for the running count, when ``marked`` of ``total`` draws count.

    The chance of having fallen below it by draw r is at most ``risk sqrt(r / total)``.
    """
    chances, counts = np.append(1.0, np.zeros(marked)), np.arange(marked + 1)
    limits, spent = np.zeros(total, np.int64), 0.0
    for done in range(total):
        moving = chances * (marked - counts) / (total - done)
        chances += np.roll(moving, 1) - moving
        allowed = risk * np.sqrt((done + 1) / total) - spent
        limits[done] = limit = np.searchsorted(chances.cumsum(), allowed, side="right")
        spent += chances[:limit].sum()
        chances[:limit] = 0
    return limits


def limits(total: int, alpha: float | None, risk: float) -> tuple[np.ndarray, np.ndarray]:
    """Return for 1, 2, ... draws the lowest and highest count of exceedances that goes on."""
    done = np.arange(1, total + 1)
    if alpha is None:
        return np.zeros_like(done), done
    enough = int(np.argmax(done / total >= alpha)) + 1  # the least count that does not reject
    if not risk:
        return np.zeros_like(done), np.full(total, enough - 1)
    low, high = _too_few(total, enough, risk), done - _too_few(total, total - enough + 1, risk)
    # The p-value of the draws made must itself give the decision.
    low, high = np.minimum(low, np.floor(alpha * done)), np.maximum(high, np.ceil(alpha * done))
    return low, np.minimum(high, enough - 1)


def collect(
    draws: Generator[float, None, None], statistic: float, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Gather null statistics until they end, or the count above ``statistic`` leaves its limits."""
    null, above = [], 0
    with closing(draws), progress(len(low), "Permutations") as bar:
        for done, value in enumerate(draws):
            null.append(value)
            above += value > statistic
            bar.update()
            if not low[done] <= above <= high[done]:
                break
    return np.array(null)


def pvalue_range(above: int, done: int, total: int) -> tuple[float, float]:
    """Return a 95% interval for the p-value of all draws, valid whenever the test has stopped.

    It holds the counts whose likelihood is not far below the average over all counts,
    ``1 / (done + 1)``. That ratio is a martingale, so Ville's inequality bounds it at all times.
    """
    counts = np.arange(above, above + total - done + 1)
    likely = counts[hypergeom.logpmf(above, total, counts, done) > np.log(_OUTSIDE / (done + 1))]
    return float(likely[0] / total), float(likely[-1] / total)
