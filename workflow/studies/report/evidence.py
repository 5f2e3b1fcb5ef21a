"""Estimates with Monte Carlo intervals, and the one rule that turns them into a verdict."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from studies.report.results import Results

REPRODUCED = "reproduced"
NOT_REPRODUCED = "not reproduced"
CONSISTENT = "consistent only"
TOO_CLOSE = "too close to call"
INCONCLUSIVE = "inconclusive at this scale"
NOT_RUN = "not run"
VERDICTS = (REPRODUCED, NOT_REPRODUCED, CONSISTENT, TOO_CLOSE, INCONCLUSIVE, NOT_RUN)

HOLDS, CONTRADICTS, UNDECIDED, TOO_FEW = "holds", "contradicts", "undecided", "too few runs"
RISK = 0.05


@dataclass(frozen=True)
class Estimate:
    """A value, its standard error, its interval at a given risk, and the runs behind it."""

    value: float
    error: float
    interval: Callable[[float], tuple[float, float]]
    runs: float

    def text(self, factor: float = 1, digits: int = 3) -> str:
        """Print the value and its standard error."""
        value = f"{factor * self.value:#.{digits}g}".rstrip(".")
        error = f"{factor * self.error:#.2g}".rstrip(".")
        return value if np.isnan(self.error) else f"{value} ± {error}"

    def exp(self) -> "Estimate":
        """Carry an estimate of a logarithm back to its natural scale."""
        value = np.exp(self.value)
        return Estimate(
            value, value * self.error, lambda risk: tuple(np.exp(self.interval(risk))), self.runs
        )


def _without_interval(value: float, runs: int) -> Estimate:
    return Estimate(value, np.nan, lambda risk: (np.nan, np.nan), runs)


def exact(value: float) -> Estimate:
    """Wrap a number that no random draw affects."""
    return Estimate(value, 0.0, lambda risk: (value, value), np.inf)


def mean(sample: ArrayLike) -> Estimate:
    """Estimate a mean over independent runs, with Student's interval."""
    values = np.asarray(sample, dtype=float)
    runs = len(values)
    if runs == 0 or not np.isfinite(values).all():
        return _without_interval(np.nan, runs)
    centre = values.mean()
    if runs == 1:
        return _without_interval(centre, runs)
    error = values.std(ddof=1) / np.sqrt(runs)

    def interval(risk: float) -> tuple[float, float]:
        half = stats.t.isf(risk / 2, runs - 1) * error
        return centre - half, centre + half

    return Estimate(centre, error, interval, runs)


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Estimate:
    """Estimate the geometric mean of paired ratios, which one wild run cannot dominate."""
    return mean(np.log(numerator) - np.log(denominator)).exp()


def proportion(outcomes: ArrayLike) -> Estimate:
    """Estimate the share of true outcomes, with Clopper and Pearson's exact interval."""
    hits = np.asarray(outcomes, dtype=bool)
    runs = len(hits)
    if runs == 0:
        return _without_interval(np.nan, runs)
    share, test = hits.mean(), stats.binomtest(int(hits.sum()), runs)
    # Agresti and Coull's standard error: the plain one claims certainty at a share of 0 or 1.
    shrunk = (hits.sum() + 2) / (runs + 4)
    error = np.sqrt(shrunk * (1 - shrunk) / (runs + 4))
    return Estimate(share, error, lambda risk: tuple(test.proportion_ci(1 - risk)), runs)


def rate_text(outcomes: ArrayLike, level: float | None = None) -> str:
    """Print a rate with its 95% interval, and say so if that excludes a test's ``level``."""
    rate = proportion(outcomes)
    low, high = rate.interval(RISK)
    off = f", which excludes {100 * level:g}%" if level and (level < low or high < level) else ""
    return f"{rate.value:.1%} ({100 * low:.1f} to {100 * high:.1f}{off})"


def log_spread(first: ArrayLike, second: ArrayLike | None = None) -> Estimate:
    """Estimate log SD(first), or log SD(first)/SD(second) of paired runs, by the jackknife."""
    samples = np.array([first] if second is None else [first, second], dtype=float)
    runs = samples.shape[1]
    if runs < 3 or not np.isfinite(samples).all():
        return _without_interval(np.nan, runs)

    def statistic(values: np.ndarray) -> float:
        logs = np.log(values.std(axis=1, ddof=1))
        return logs[0] - logs[1:].sum()

    left_out = np.array([statistic(np.delete(samples, run, axis=1)) for run in range(runs)])
    return mean(runs * statistic(samples) - (runs - 1) * left_out)


def _weighted_sum(parts: Sequence[Estimate], weights: Sequence[float]) -> Estimate:
    """Add independent estimates; their intervals' arms add in squares (Zou and Donner's MOVER)."""
    terms = np.multiply(weights, [part.value for part in parts])

    def interval(risk: float) -> tuple[float, float]:
        ends = np.array([part.interval(risk) for part in parts]) * np.array(weights)[:, None]
        below, above = np.linalg.norm(np.sort(ends, axis=1) - terms[:, None], axis=0)
        return terms.sum() - below, terms.sum() + above

    error = float(np.linalg.norm(np.multiply(weights, [part.error for part in parts])))
    return Estimate(terms.sum(), error, interval, min(part.runs for part in parts))


def difference(first: Estimate, second: Estimate) -> Estimate:
    """Subtract one estimate from an independent one."""
    return _weighted_sum([first, second], [1, -1])


def average(parts: Sequence[Estimate]) -> Estimate:
    """Average independent estimates with equal weights."""
    return _weighted_sum(parts, [1 / len(parts)] * len(parts))


def share_below(parts: Sequence[Estimate], bound: float) -> Estimate:
    """Estimate the share of settings whose value is below a bound.

    The interval runs from the share shown to be below to the share not shown to be above.
    """
    runs = min(part.runs for part in parts)
    measured = [part.value < bound for part in parts if not np.isnan(part.value)]

    def interval(risk: float) -> tuple[float, float]:
        lows, highs = np.array([part.interval(risk) for part in parts]).T
        return np.mean(highs < bound), 1 - np.mean(lows > bound)

    low, high = interval(2 * stats.norm.sf(1))
    value = float(np.mean(measured)) if measured else np.nan
    return Estimate(value, (high - low) / 2, interval, runs)


def pooled_proportion(groups: Sequence[ArrayLike]) -> Estimate:
    """Pool groups of outcomes; the smallest group counts as the number of runs."""
    arrays = [np.asarray(group, dtype=bool) for group in groups]
    return replace(proportion(np.concatenate(arrays)), runs=min(map(len, arrays)))


@dataclass(frozen=True)
class Check:
    """One comparison: the claim needs ``quantity``, in ``setting``, to lie in (above, below).

    A ``guard`` can refute the claim but need not be shown to hold. An ``aside`` is reported and
    decides nothing; with no ``quantity``, only its departure is. A ``margin`` widens the range for
    confirming, never for refuting. ``zero`` is how to print a value of 0.
    """

    quantity: str
    setting: str
    estimate: Estimate
    above: float = -np.inf
    below: float = np.inf
    guard: bool = False
    zero: str = "0"
    aside: bool = False
    margin: float = 0

    def departure(self, risk: float = RISK) -> str:
        """Say how the interval misses the range, if it lies wholly outside."""
        low, high = self.estimate.interval(risk)
        if not (high < self.above or self.below < low):
            return ""
        if self.above == self.below:
            return f"excludes {self.above:g}"
        return f"lies below {self.above:g}" if high < self.above else f"lies above {self.below:g}"

    @property
    def slack(self) -> float:
        """How far the 95% interval stays inside the range; negative if it reaches outside."""
        low, high = self.estimate.interval(RISK)
        return min(low - self.above, self.below - high) + self.margin

    def outcome(self, n_checks: int, min_runs: int) -> str:
        """Judge this check, as one of ``n_checks`` that could each refute the claim."""
        if self.estimate.runs < min_runs:
            return TOO_FEW
        if self.departure():
            return CONTRADICTS if self.departure(RISK / n_checks) else UNDECIDED
        low, high = self.estimate.interval(RISK)
        inside = self.above - self.margin < low and high < self.below + self.margin
        return HOLDS if inside else UNDECIDED


@dataclass(frozen=True)
class Claim:
    """A statement of the paper and the checks that decide it.

    ``study`` names the raw results it needs, ``paper`` is what the paper reports, and ``rule``
    says in words what ``checks`` computes. A ``caveat`` says why agreement is no reproduction.
    Where the paper gives numbers, ``ours`` writes this run's in the same form.
    """

    id: str
    study: str
    where: str
    claim: str
    paper: str
    rule: str
    checks: Callable[[Results], Iterable[Check]]
    min_runs: int = 20
    caveat: str = ""
    ours: Callable[[Results], str] | None = None


def verdict(checks: Sequence[Check], outcomes: Sequence[str]) -> str:
    """Refute on any contradiction; confirm only if every check but the guards holds."""
    if CONTRADICTS in outcomes:
        return NOT_REPRODUCED
    settled = all(
        outcome == HOLDS or (check.guard and outcome == UNDECIDED)
        for check, outcome in zip(checks, outcomes, strict=True)
    )
    return REPRODUCED if settled else TOO_CLOSE
