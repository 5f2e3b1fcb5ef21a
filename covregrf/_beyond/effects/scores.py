"""Give each row scores whose means are its correlations and log standard deviations.

With z a residual over its out-of-bag standard deviation s, and r an out-of-bag correlation:

    log s_j + (z_j^2 - 1) / 2        r_jk + z_j z_k - r_jk (z_j^2 + z_k^2) / 2

With P the inverse of the matrix of r, u_j = (P z)_j / sqrt(P_jj) and
p_jk = -P_jk / sqrt(P_jj P_kk), the score of a partial correlation is

    p_jk + u_j u_k + p_jk (u_j^2 + u_k^2) / 2

An error in s, r or p moves their means only by its square. A score is NaN in a row that lacks a
response that it needs, and a partial correlation needs them all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from covregrf._beyond.effects.holes import Observed
from covregrf._beyond.effects.projection import Projection, presence
from covregrf._data.training import TrainingData
from covregrf._estimators.access import ForestModel, training_data
from covregrf._support.blocks import by_blocks, cached_rows
from covregrf._support.threads import one_blas_thread

_LEAST_SIZE = 0.1  # of the variance of a log standard deviation's score; 0.5 if Gaussian
_LEAST_PRIOR, _PRIOR_ROWS, _MILD_KURTOSIS = 0.1, 6, 4  # rows: always, and per unit of excess
_MOST_STEPS, _CONVERGED = 50, 1e-6


@dataclass(frozen=True, eq=False)
class Scores:
    """What the scores of some fitted rows are made from."""

    data: TrainingData
    z: np.ndarray  # (n, q)
    deviations: np.ndarray  # (n, q)
    covariances: np.ndarray  # of all the user's rows, since a copy would be large
    partial: bool

    @classmethod
    def of(cls, model: ForestModel, partial: bool = False, rows: np.ndarray | None = None) -> Self:
        """Read a fitted forest's rows, or the marked ones."""
        data = training_data(model) if rows is None else training_data(model).with_rows(rows)
        deviations = np.sqrt(np.einsum("njj->nj", model.oob_covariances_)[data.kept])
        z = (data.y - model.oob_means_[data.kept]) / deviations
        return cls(data, z, deviations, model.oob_covariances_, partial)

    def estimates(self, observed: Observed, scaling: Observed | None = None) -> np.ndarray:
        """Regress every score: estimates, errors and degrees of freedom (3, targets, quantities).

        The standard deviations are first corrected along the same design, or that of ``scaling``.
        """
        scaling = scaling or observed
        with one_blas_thread():
            shifts = _rescaling(self.z, scaling)
            z = self.z / np.exp(shifts)
            parts = [
                observed.infer(r, noise, np.maximum(1 - r**2, 1e-12), 1.0)
                for r, noise in self._pairs(z, scaling)
            ]
            logs = np.log(self.deviations) + shifts
            parts.append(observed.infer(logs, (z**2 - 1) / 2, np.ones_like(z), _LEAST_SIZE))
        return np.concatenate(parts, axis=2)

    def table(self, estimates: np.ndarray, level: float) -> pd.DataFrame:
        """Lay out `estimates` with a row for each target, which is the index, and each quantity."""
        (estimate, se, freedom), q = estimates.reshape(3, -1), self.z.shape[1]
        first, second = np.hstack([np.triu_indices(q, 1), np.diag_indices(q)])
        names = pd.Index(self.data.responses, tupleize_cols=False).to_numpy()
        count, pair = len(se) // len(first), "partial_" * self.partial + "correlation"
        columns = {
            "quantity": np.tile(np.where(first == second, "log_sd", pair), count),
            "response_1": np.tile(names[first], count),
            "response_2": np.tile(names[second], count),
            "estimate": estimate,
            "se": se,
            "freedom": freedom,
        }
        table = pd.DataFrame(columns, index=np.repeat(np.arange(count), len(first)))
        table["lower"], table["upper"] = limits(table, 1 - level)
        return table

    def _pairs(self, z: np.ndarray, observed: Observed) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each score's first term and the rest, for one response's pairs at a time."""
        rows, s, q = np.flatnonzero(self.data.kept), self.deviations, z.shape[1]
        if partial := self.partial and q > 2:
            # Rescaling each z on its own would spoil the differences of nearly collinear responses.
            u, links = by_blocks(lambda part: self._links(rows, part), len(z), cached_rows(q))
            u /= np.exp(_rescaling(u, observed))
        for j in range(q - 1):
            if partial:
                p, own, others = links[:, j, j + 1 :], u[:, [j]], u[:, j + 1 :]
                yield p, own * others + p * (own**2 + others**2) / 2
            else:
                r = self.covariances[rows, j, j + 1 :] / (s[:, [j]] * s[:, j + 1 :])
                own, others = z[:, [j]], z[:, j + 1 :]
                yield r, own * others - r * (own**2 + others**2) / 2

    def _links(self, rows: np.ndarray, part: slice) -> list[np.ndarray]:
        """Return u and p for a block of rows."""
        s = self.deviations[part]
        precisions = np.linalg.inv(self.covariances[rows[part]] / (s[:, :, None] * s[:, None]))
        roots = np.sqrt(np.einsum("njj->nj", precisions))
        u = np.einsum("njk,nk->nj", precisions, self.z[part]) / roots
        return [u, -precisions / (roots[:, :, None] * roots[:, None])]

    def kurtosis(self) -> np.ndarray:
        """Return that of each response's z, (q,)."""
        counts = presence(self.data.sampling, len(self.z))
        return np.array([_kurtosis(np.nan_to_num(z), counts * ~np.isnan(z)) for z in self.z.T])


def limits(table: pd.DataFrame, risk: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of t intervals that miss with this probability. No estimate has no ends."""
    margin = table["se"].to_numpy() * stats.t.isf(risk / 2, table["freedom"].to_numpy())
    middle = np.nan_to_num(table["estimate"].to_numpy())
    return middle - margin, middle + margin


def pvalues(table: pd.DataFrame) -> np.ndarray:
    """Return the two-sided p-values of t tests against zero; 1 where there is no estimate."""
    return 2 * stats.t.sf((table["estimate"] / table["se"]).abs().fillna(0), table["freedom"])


def _kurtosis(z: np.ndarray, counts: np.ndarray) -> float:
    squares = z**2
    return counts.sum() * (counts @ squares**2) / max((counts @ squares) ** 2, np.finfo(float).tiny)


def _rescaling(z: np.ndarray, observed: Observed) -> np.ndarray:
    """Return corrections to the log standard deviations, from `_log_scale`: (n, q)."""
    shifts = np.zeros_like(z)
    for shift, column in zip(shifts.T, z.T, strict=True):
        if projection := observed.projection(rows := ~np.isnan(column)):
            shift[rows] = _log_scale(column[rows], projection)
    return shifts


def _log_scale(z: np.ndarray, projection: Projection) -> np.ndarray:
    """Fit the log standard deviation of z by a gamma regression of its squares.

    A forest can be far off in a small subgroup, and the square of that error would be a bias.
    With heavy tails a few rows estimate a variance badly, so the regression is shrunk toward the
    forest: it fits (z^2 / mean(z^2) + a) / (1 + a), with a = h (0.1 + 6 max(kurtosis - 4, 0)) in a
    row of leverage h. The link is the logarithm.
    """
    design, weights = projection.design, projection.weights
    penalty, average = projection.roughness.T @ projection.roughness, np.average(z**2, 0, weights)
    excess = max(_kurtosis(z, projection.presence) - _MILD_KURTOSIS, 0)
    prior = projection.leverage * (_LEAST_PRIOR + _PRIOR_ROWS * excess)
    target = (z**2 / average + prior) / (1 + prior)
    coefficients, logs = np.zeros(design.shape[1]), np.zeros(len(z))
    for _ in range(_MOST_STEPS):  # Newton's method, damped so that it descends
        ratios = weights * target * np.exp(-logs)
        curvature = design.T @ (design * ratios[:, None]) + penalty
        step = np.linalg.solve(curvature, design.T @ (ratios - weights) - penalty @ coefficients)
        if (longest := np.abs(design @ step).max()) < _CONVERGED:
            break
        coefficients += step * np.log1p(longest) / longest
        logs = design @ coefficients
    return (np.log(average) + logs) / 2
