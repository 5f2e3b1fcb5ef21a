"""Blend covariance estimates as matrix logarithms, with weights chosen by likelihood.

Any symmetric matrix is the logarithm of a positive definite one. So weights may be negative or
add up to more than one, which lets a blend undo the flattening that averaging trees causes.
"""

import numpy as np
from scipy.optimize import minimize

from covregrf._data.sampling import INDEPENDENT, Sampling
from covregrf._support.matrices import matrix_function

_LIMIT = 14.0  # on log-variances of whitened responses, to keep estimates invertible
_MOST_ROWS = 5000  # a few weights gain nothing from more
HEAVY = 2.0  # tails are heavy if scores vary this many times as much as Gaussian rows' would


def log_matrices(covariances: np.ndarray) -> np.ndarray:
    """Return the matrix logarithms of whitened covariances."""
    return matrix_function(covariances, lambda values: np.log(np.maximum(values, np.exp(-_LIMIT))))


def exp_matrices(logs: np.ndarray) -> np.ndarray:
    """Undo `log_matrices`."""
    return matrix_function(logs, lambda values: np.exp(np.clip(values, -_LIMIT, _LIMIT)))


def deviance(logs: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's ``log det S + z' inv(S) z`` for ``S = exp(logs)``, and its gradient."""
    values, axes = np.linalg.eigh(logs)
    values = np.clip(values, -3 * _LIMIT, 3 * _LIMIT)  # a line search may overshoot
    u = np.einsum("nij,ni->nj", axes, z) * np.exp(-values / 2)
    gaps = np.maximum(np.abs(values[:, :, None] - values[:, None, :]) / 2, 1e-8)
    inner = np.eye(z.shape[1]) - u[:, :, None] * u[:, None, :] * np.sinh(gaps) / gaps
    return (values + u**2).sum(axis=1), axes @ inner @ axes.swapaxes(1, 2)


def fit_weights(
    base: np.ndarray,
    terms: np.ndarray,
    z: np.ndarray,
    prior: list[tuple[float, float]],
    sampling: Sampling = INDEPENDENT,
) -> np.ndarray:
    """Choose the weights of ``base + weights @ terms`` that make the rows ``z`` most likely.

    Parameters
    ----------
    base : ndarray of shape (n, q, q)
    terms : ndarray of shape (k, n, q, q)
        Like ``base``, each row's matrix must have been estimated without that row's group.
    z : ndarray of shape (n, q)
    prior : list of k pairs
        Each weight's prior mean, and the penalty on its squared distance from that. They decide
        in small samples, and fade in large ones.
    sampling : Sampling
    """
    if len(z) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(len(z), _MOST_ROWS, replace=False)
        base, terms, z, sampling = base[rows], terms[:, rows], z[rows], sampling.subset(rows)
    centre, penalty = np.array(prior).T
    mass = sampling.weigh(np.ones(len(z)))
    # Heavy tails, groups and uneven weights all make the rows count for less against the prior.
    gradients = deviance(base + np.tensordot(centre, terms, 1), z)[1]
    scores = np.einsum("knij,nij->nk", terms, gradients)
    if_gaussian = 2 * np.einsum("knij,knij->k", terms, terms) / len(z) + 1e-300
    noise = max((scores.var(axis=0) / if_gaussian).mean() / HEAVY, 1)
    mass /= noise * sampling.design_effect(scores)
    flat, heavy = (each.reshape(len(terms), -1) for each in (terms, terms * mass[:, None, None]))
    # In these coordinates the expected curvature is the identity, so a few steps suffice.
    steps = np.linalg.inv(np.linalg.cholesky(heavy @ flat.T + 2 * np.diag(penalty))).T

    def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
        shift = steps @ position
        values, gradients = deviance(base + ((centre + shift) @ flat).reshape(base.shape), z)
        slope = heavy @ gradients.ravel() + 2 * penalty * shift
        return mass @ values + penalty @ shift**2, slope @ steps

    start, options = np.zeros(len(centre)), {"gtol": 0.01, "maxiter": 50}
    best = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    return centre + steps @ best.x
