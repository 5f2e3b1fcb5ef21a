"""Features on which a ridge regression approximates a Gaussian process.

The kernel is ``k(a, b) = exp(-|s (a - b)|^2 / 2)``, with a scale s for each covariate. For a few
landmark rows ``Z``, the features are ``k(x, Z) k(Z, Z)^(-1/2)`` (the Nystrom method; Williams and
Seeger 2001), so that time and memory are linear in the rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

_ROUNDING = 1e-8  # eigenvalues below this share of the largest are dropped
_LEAST_NOISE = 1e-5  # keeps the likelihood smooth where the rows have none
_LARGEST_LOG, _HOPELESS = 200.0, 1e7  # squares beyond the first overflow; no fit costs the second
_MOST_ROWS, _MOST_TRIES = 200, 10  # to learn the scales: each try costs the cube of the rows
# Prior standard deviations of each covariate's own log scale, and of the part that all share. The
# first is small, since the scales are not cross-validated. The log noise gets the second, squared.
_EACH, _SHARED = 0.7, 2.0


def _similarities(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.exp(cdist(a, b, "sqeuclidean") / -2)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A Gaussian kernel on scaled inputs, plus a linear one."""

    scales: np.ndarray  # (inputs,)
    lines: np.ndarray  # (inputs,): their scales in the linear kernel
    landmarks: np.ndarray  # (landmarks, inputs), scaled
    root: np.ndarray  # (landmarks, rank): of the inverse of their similarities

    @classmethod
    def at(cls, landmarks: np.ndarray, scales: np.ndarray, lines: np.ndarray) -> "Kernel":
        """Make the kernel that is exact at these rows of inputs."""
        landmarks = landmarks * scales
        values, axes = np.linalg.eigh(_similarities(landmarks, landmarks))
        kept = values > _ROUNDING * values[-1]
        return cls(scales, lines, landmarks, axes[:, kept] / np.sqrt(values[kept]))

    def columns(self, inputs: np.ndarray) -> np.ndarray:
        """Return columns whose inner products are the kernel."""
        curved = _similarities(inputs * self.scales, self.landmarks) @ self.root
        return np.hstack([curved, inputs * self.lines]) if self.lines.any() else curved


def learn_scales(
    inputs: np.ndarray, owners: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the posterior modes of the inputs' Gaussian scales, and of their one linear scale.

    Each column of ``y`` is Gaussian with covariance ``v (K + a X X' + b diag(1 / weights))``, and
    its own variance v is profiled out. Only the first rows are used. The ``inputs`` X are centred,
    and scaled by a first guess. ``owners`` numbers their covariates, each of which has one scale.
    """
    inputs, y, weights = (each[:_MOST_ROWS] for each in (inputs, y, weights))
    y = y - np.average(y, axis=0, weights=weights)
    (n, q), linear = y.shape, inputs @ inputs.T

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Twice the negative log posterior of the scales, the linear variance and the noise."""
        # Where y has no noise, a line search can overshoot until the kernel is lost to rounding.
        refused = _HOPELESS, np.zeros(len(logs))
        if logs.max() > _LARGEST_LOG:
            return refused
        scaled, (slope, noise) = inputs * np.exp(logs[owners]), np.exp(logs[-2:])
        curved, diagonal = _similarities(scaled, scaled), noise / weights + _LEAST_NOISE
        try:
            factor = linalg.cholesky(curved + slope * linear + np.diag(diagonal))
        except linalg.LinAlgError:
            return refused
        inverse = np.triu(linalg.lapack.dpotri(factor)[0])
        inverse += np.triu(inverse, 1).T
        solved = inverse @ y
        variances = (solved * y).mean(axis=0) + np.finfo(float).tiny
        change = q * inverse - solved / variances @ solved.T  # the derivative by the kernel
        pulls = change * curved
        by_input = 2 * (scaled * (pulls @ scaled - pulls.sum(axis=1)[:, None] * scaled)).sum(axis=0)
        by_variance = slope * (change * linear).sum(), noise * np.diag(change) @ (1 / weights)
        value = n * np.log(variances).sum() + 2 * q * np.log(np.diag(factor)).sum()
        gradient = np.append(np.bincount(owners, by_input), by_variance)
        return value + logs @ precision @ logs, gradient + 2 * precision @ logs

    count = owners.max() + 1
    shared = np.linalg.inv(_EACH**2 * np.eye(count) + _SHARED**2)
    precision = linalg.block_diag(shared, _SHARED**-2, _SHARED**-4)
    options = {"maxfun": _MOST_TRIES, "maxiter": _MOST_TRIES, "ftol": 1e-4}
    start = np.append(np.zeros(count + 1), -1)
    logs = minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x
    return np.exp(logs[owners]), float(np.exp(logs[-2] / 2))
