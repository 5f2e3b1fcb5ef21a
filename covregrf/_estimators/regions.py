"""Mahalanobis distances, and prediction ellipsoids calibrated on them."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from covregrf._data import inputs
from covregrf._data.sampling import Sampling
from covregrf._support.blocks import by_blocks, cached_rows
from covregrf._support.matrices import squared_distances
from covregrf._support.notices import InferenceWarning, warn


def distances(y: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return Mahalanobis distances; inf under a singular covariance."""
    squares, _ = by_blocks(
        lambda rows: squared_distances(y[rows], means[rows], covariances[rows]),
        len(y),
        cached_rows(y.shape[1]),
    )
    return np.sqrt(squares)


def checked(y: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return the distances ``found`` for a caller's rows, refusing those that have none."""
    if (incomplete := np.isnan(y).any(axis=1)).any():
        raise ValueError(
            f"A distance needs every response, but {incomplete.sum()} rows lack one (the first at "
            f"position {incomplete.argmax()}). Drop those rows."
        )
    if singular := np.isinf(found).sum():
        warn(
            InferenceWarning(
                f"The distance is infinite in {singular} rows whose estimate is singular. Raise "
                "nodesize, or use LikelihoodForest.",
                "singular estimates",
                rows=singular,
            )
        )
    return found


def calibrated_radius(left_out: np.ndarray, coverage: float, sampling: Sampling) -> float:
    """Return the conformal quantile of the training rows' distances, each ``left_out`` of its fit.

    With G independent units it is the weighted quantile at level ``coverage (G + 1) / G``.
    """
    if not isinstance(coverage, Real) or not 0 < coverage < 1:
        raise ValueError(f"coverage must lie between 0 and 1, such as 0.9, not {coverage!r}.")
    n, order = len(left_out), np.argsort(left_out)
    units = sampling.units(n) if sampling.time is None else n  # a new day is no whole stretch
    if (units + 1) * coverage > units:
        kind = "rows" if units == n else "groups"
        raise ValueError(
            f"{units} training {kind} can calibrate a coverage of at most "
            f"{units / (units + 1):.4f}. Lower coverage, or add {kind}."
        )
    reached = np.cumsum(sampling.weigh(np.ones(n))[order])
    radius = float(left_out[order[np.searchsorted(reached[:-1], (n + n / units) * coverage)]])
    if math.isinf(radius):
        raise ValueError(
            "Too many out-of-bag estimates are singular to calibrate a region. Raise nodesize, "
            "or use LikelihoodForest."
        )
    return radius


@dataclass(frozen=True, eq=False)
class PredictionRegion:
    """One ellipsoid for each row: the responses within ``radius`` of its mean.

    Attributes
    ----------
    means : ndarray of shape (m, q)
    covariances : ndarray of shape (m, q, q)
    radius : float
        A Mahalanobis distance, shared by all rows.
    coverage : float
        The share of rows that the regions are meant to hold.
    responses : list
        The responses' names.

    Examples
    --------
    >>> from covregrf import CovRegRF, simulation
    >>> train, new = (simulation.dgp1().sample(500, random_state=seed) for seed in (0, 1))
    >>> region = CovRegRF(random_state=0).fit(train.X, train.Y).predict_region(new.X, 0.9)
    >>> print(region.contains(new.Y).mean().round(1))
    0.9
    """

    means: np.ndarray
    covariances: np.ndarray
    radius: float
    coverage: float
    responses: Sequence[Hashable]
    # Whether the responses had names of their own, and the labels of X's rows. None is unknown.
    _labelled: bool | None = field(default=None, repr=False)
    _index: np.ndarray | None = field(default=None, repr=False)

    def contains(self, Y: Any) -> np.ndarray:
        """Return whether each row of Y, of shape (m, q), lies in its own ellipsoid.

        As in ``score``, a data frame's columns are matched by name, and its index must be X's.
        """
        frame, by_name = inputs.as_frame(Y, "Y"), self._labelled
        if by_name is None:
            by_name = not set(self.responses).isdisjoint(frame.columns)
        if len(frame) != len(self.means):
            raise ValueError(
                f"Y must have a row for each region and a column for each response, shape "
                f"{self.means.shape}, but its shape is {frame.shape}."
            )
        if self._index is not None:
            inputs.check_same_index(pd.Index(self._index), Y, "Y")
        frame = inputs.arranged(Y, "Y", self.responses, by_name, "the region")
        y = inputs.response_matrix(frame)
        return checked(y, distances(y, self.means, self.covariances)) <= self.radius

    @property
    def volumes(self) -> np.ndarray:
        """The ellipsoids' volumes, of shape (m,)."""
        q = self.means.shape[1]
        log_ball = q / 2 * math.log(math.pi * self.radius**2) - math.lgamma(q / 2 + 1)
        return np.exp(log_ball + np.linalg.slogdet(self.covariances)[1] / 2)
