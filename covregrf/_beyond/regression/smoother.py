"""Regress many columns at once, each by a Bayesian model average of ridge regressions.

A model is a candidate design ``X``, scaled so that ``trace(X'X) = n``, and a signal-to-noise ratio
s on a grid. Its coefficients have the prior ``N(0, s sigma^2 I)``. With ``X'X = U diag(d) U'``,
``c = U'X'y`` and m effective rows, its log Bayes factor against a constant is
``-sum log(1 + s d) / 2 - (m - 1) log(1 - sum(c^2 / (d + 1 / s)) / y'y) / 2``.
So one eigendecomposition of a candidate serves all columns and all ratios, called strengths below.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from covregrf._beyond.regression.features import Candidate

_STEP = 2.5  # the ratio between neighbouring strengths
_WEAKEST = 2.0  # over n, the least strength: a weaker signal cannot be told from none
_ROUNDS = 3  # of the empirical Bayes updates in `_posterior`
_PRIOR_COLUMNS = 2.0  # the weight in those updates of the first prior, counted in columns


class Fit(NamedTuple):
    """What `Smoother.fit` found."""

    coefficients: np.ndarray  # (design's columns, q), for the centred design
    chance: float  # the posterior probability that any column is not constant
    gains: np.ndarray  # (components, q): the factor from each one's product to its coefficient
    signal: np.ndarray  # (k, q): its Gram matrix is the scatter that a shared model explains


class _Batch(NamedTuple):
    """Candidates of one width, in the coordinates where their columns are orthogonal."""

    columns: np.ndarray  # (candidates, width)
    axes: np.ndarray  # (candidates, width, width), which also apply the scales
    inverses: np.ndarray  # (candidates, strengths, width): of the penalised eigenvalues
    costs: np.ndarray  # (candidates, strengths): -sum log(1 + s d) / 2


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=0)


def _posterior(evidence: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each model's probability for each column, and that of any column not being constant.

    ``evidence`` (models, q) holds the log Bayes factors. With probability 1/2 all columns are
    constant. Otherwise each varies with a probability that is log-uniform from ``1 / (q + 1)`` to
    ``q / (q + 1)``. A column's prior over models is then updated by the other columns' posteriors.
    """
    q, best = evidence.shape[1], evidence.max(axis=0)
    likelihood, beliefs = np.exp(evidence - best), prior[:, None]
    shares = float(q) ** np.linspace(0, 1, 1 + int(np.log2(q + 1)))[:, None] / (q + 1)
    for step in range(_ROUNDS):
        models = likelihood * beliefs
        moving = np.log(shares * models.sum(axis=0)) + best
        either = np.logaddexp(moving, np.log1p(-shares))
        totals = either.sum(axis=1)
        total = np.logaddexp.reduce(totals)
        if step == 0:  # later rounds use the data twice
            chance = expit(total - np.log(len(totals)))
        models = _normalised(models) * (np.exp(totals - total) @ np.exp(moving - either))
        others = np.maximum(models.sum(axis=1, keepdims=True) - models, 0)
        beliefs = _normalised(_PRIOR_COLUMNS * prior[:, None] + others)
    return models * chance, float(chance)


class Smoother:
    """Candidate regressions on weighted rows, ready for any responses.

    The ``families`` are equally likely, and so are the candidates of each. A row of weight zero has
    no influence at all. ``strongest`` is the largest signal-to-noise ratio s that is tried.
    """

    def __init__(
        self,
        design: np.ndarray,
        families: Sequence[Sequence[Candidate]],
        weights: np.ndarray,
        strongest: float,
    ) -> None:
        self._design, self._weights, self._rows = design, weights, weights.sum()
        self.centre = weights @ design / self._rows
        weakest = _WEAKEST / len(weights)
        count = 2 + int(np.log(strongest / weakest) / np.log(_STEP))
        penalties = 1 / np.geomspace(weakest, strongest, count)[:, None]
        by_width = defaultdict(list)
        for family in families:
            for columns, scales in family:
                entry = columns, np.broadcast_to(scales, columns.shape), 1 / len(family)
                by_width[len(columns)].append(entry)
        used = weights > 0
        rooted = (design[used] - self.centre).T * np.sqrt(weights[used])
        self._batches, priors = [], []
        for entries in by_width.values():
            columns, scales, prior = map(np.array, zip(*entries, strict=True))
            part = rooted[columns]
            gram = part @ part.swapaxes(1, 2) * scales[:, :, None] * scales[:, None, :]
            values, axes = np.linalg.eigh(gram)
            # Each candidate is scaled so that, at strength 1, its functions have variance 1.
            size = np.maximum(values.sum(axis=1) / self._rows, 1e-12)[:, None, None]
            inverses = 1 / (np.maximum(values[:, None, :], 0) / size + penalties)
            costs = np.log(inverses * penalties).sum(axis=2) / 2
            axes *= scales[:, :, None] / np.sqrt(size)
            self._batches.append(_Batch(columns, axes, inverses, costs))
            priors.append(np.repeat(prior, count))
        self._prior = _normalised(np.concatenate(priors))

    def fit(self, y: np.ndarray, effect: float, doubt: np.ndarray | float = 0.0) -> Fit:
        """Fit the columns of ``y`` (n, q), where ``effect`` rows are worth one independent row.

        ``doubt`` is taken from the log Bayes factors of columns that were picked from the data.
        """
        centred = y - self._weights @ y / self._rows
        weighted, q = centred * self._weights[:, None], y.shape[1]
        totals = np.maximum(np.einsum("nq,nq->q", centred, weighted), np.finfo(float).tiny)
        cross, worth = self._design.T @ weighted, max(self._rows / effect - 1, 0)
        products = [batch.axes.swapaxes(1, 2) @ cross[batch.columns] for batch in self._batches]
        parts = []
        for batch, product in zip(self._batches, products, strict=True):
            left = np.maximum(1 - batch.inverses @ product**2 / totals, 1e-12)
            parts.append((batch.costs[:, :, None] - worth / 2 * np.log(left)).reshape(-1, q))
        evidence, edges = np.vstack(parts), np.cumsum([len(part) for part in parts[:-1]], dtype=int)
        models, chance = _posterior(evidence - doubt, self._prior)
        common = softmax(evidence.sum(axis=1) + np.log(self._prior))
        coefficients, gains, signal = np.zeros_like(cross), [], []
        for batch, product, shares in zip(
            self._batches, products, np.split(np.c_[models, common], edges), strict=True
        ):
            gain = batch.inverses.swapaxes(1, 2) @ shares.reshape(*batch.costs.shape, -1)
            np.add.at(coefficients, batch.columns, batch.axes @ (gain[..., :-1] * product))
            gains.append(gain[..., :-1].reshape(-1, q))
            likely = shares[:, -1].reshape(batch.costs.shape).sum(axis=1) > 1e-3 * common.max()
            signal.append((np.sqrt(gain[likely, :, -1:]) * product[likely]).reshape(-1, q))
        noise = np.sqrt(totals.mean() / self._rows * effect)
        return Fit(coefficients, chance, np.vstack(gains), np.vstack(signal) / noise)

    def components(self) -> np.ndarray:
        """Return columns U such that a fit to y is ``U @ (gains * (U.T @ weighted y))``."""
        centred = self._design - self.centre
        parts = (centred[:, batch.columns].swapaxes(0, 1) @ batch.axes for batch in self._batches)
        return np.hstack([columns for part in parts for columns in part])
