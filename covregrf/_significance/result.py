"""The result of a significance test."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from covregrf._data.inputs import listed


@dataclass(frozen=True, eq=False, repr=False)
class SignificanceResult:
    """The outcome of `significance_test`. Reject at level alpha if ``pvalue < alpha``.

    Attributes
    ----------
    statistic : float
    pvalue : float
        The share of ``null_distribution`` above the statistic. The conditional test counts ties.
    null_distribution : ndarray
        Shorter than ``n_permutations`` if the test stopped early.
    n_permutations : int
        The number asked for.
    method : str
    tested, controls : list
        The covariates' names. A global test has no controls.
    nodesize, control_nodesize : int or None
        Of the permutation test's full and control forest.
    pvalue_range : tuple of float, or None
        If the test stopped early, a 95% interval for the p-value that all draws would have given.
    stop_risk : float
        The chance is at most this that all draws would have decided otherwise at ``stop_early_at``.
    stop_early_at : float or None
        If the test stopped early, the level whose decision it had settled.
    """

    statistic: float
    pvalue: float
    null_distribution: np.ndarray
    n_permutations: int
    method: str
    tested: list[Hashable]
    controls: list[Hashable]
    nodesize: int | None = None
    control_nodesize: int | None = None
    pvalue_range: tuple[float, float] | None = None
    stop_risk: float = 0.0
    stop_early_at: float | None = None

    @property
    def stopped_early(self) -> bool:
        """Whether fewer than ``n_permutations`` draws were made."""
        return len(self.null_distribution) < self.n_permutations

    def __repr__(self) -> str:
        kind = "Global test"
        if self.controls:
            kind = f"Partial test of {listed(self.tested)} given {listed(self.controls)}"
        done = len(self.null_distribution)
        pvalue = f"= {self.pvalue:.3g}" if self.pvalue else f"< 1/{done}"
        early = f" of {self.n_permutations}, stopped early" if self.stopped_early else ""
        text = (
            f"{kind} ({self.method}): statistic {self.statistic:.4g}, p {pvalue} "
            f"({done} draws{early})"
        )
        if level := self.stop_early_at:
            text += f". It {'rejects' if self.pvalue < level else 'does not reject'} at {level:g}"
        if risk := 100 * self.stop_risk:
            text += f" (on any data, stopping changes that in at most {risk:g}% of runs)"
        if self.pvalue_range:
            low, high = self.pvalue_range
            text += f". The full test's p-value would be {low:.3g} to {high:.3g} (95% interval)"
        return text

    def plot(self, ax: Any = None) -> Any:
        """Draw the null distribution and the statistic; return the matplotlib axes."""
        from covregrf.plots import plot_null_distribution

        return plot_null_distribution(self, ax=ax)
