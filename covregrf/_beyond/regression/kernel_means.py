"""Average a fitted mean with a Gaussian process, which follows smooth interactions."""

from dataclasses import dataclass, replace

import numpy as np

from covregrf._beyond.regression.additive import left_out_residuals
from covregrf._beyond.regression.features import MOST_GUIDES, Features, learn_features
from covregrf._beyond.regression.means import Means
from covregrf._beyond.regression.smoother import Smoother
from covregrf._data.training import TrainingData

_STRONGEST = 1e4  # a response can be almost a function of the covariates
_EVEN_ROWS = 20.0  # the errors of this many rows speak for giving both fits the same weight


@dataclass(frozen=True, eq=False)
class KernelMeans:
    """A fitted conditional mean."""

    first: Means
    features: Features
    coefficients: np.ndarray  # (columns, q)
    intercept: np.ndarray  # (q,)
    shares: np.ndarray  # (q,): the weight of the Gaussian process

    def predict(self, x: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return the means (m, q)."""
        first = self.first.predict(x, n_jobs)
        second = self.intercept + self.features.design(x) @ self.coefficients
        return first + self.shares * (second - first)


def add_kernel(
    data: TrainingData, y: np.ndarray, first: Means, residuals: np.ndarray, rng: np.random.Generator
) -> tuple[KernelMeans, np.ndarray]:
    """Improve on what `fit_means` returned for ``y``. The residuals still leave their group out."""
    sampling, basis = data.sampling, replace(first.additive.basis, pairs=[])
    # The columns with the most mean guide the kernel. White ones have no principal components.
    gains = sampling.mean(y**2 - residuals**2)
    guide = y[:, np.argsort(-gains)[: np.clip((gains > 0).sum(), 1, MOST_GUIDES)]]
    features, design, families = learn_features(data, basis, guide, rng, for_mean=True)
    effect = sampling.design_effect(residuals)
    smoother = Smoother(design, [families.kernels], sampling.weigh(np.ones(len(y))), _STRONGEST)
    fit = smoother.fit(y, effect)
    intercept = sampling.mean(y) - smoother.centre @ fit.coefficients
    errors = sampling.weigh(y - intercept - design @ fit.coefficients, 0.5)
    columns = sampling.weigh(smoother.components(), 0.5)
    for error, factors in zip(errors.T, fit.gains.T, strict=True):
        error[:] = left_out_residuals(error, columns, columns * factors, sampling)
    gaps = residuals - sampling.weigh(errors, -0.5)
    even = _EVEN_ROWS * effect / len(y) * sampling.mean(residuals**2) + np.finfo(float).tiny
    shares = (sampling.mean(residuals * gaps) + even / 2) / (sampling.mean(gaps**2) + even)
    shares = np.clip(shares, 0, 1)
    model = KernelMeans(first, features, fit.coefficients, intercept, shares)
    return model, residuals - shares * gaps
