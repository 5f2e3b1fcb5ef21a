"""Combine covariance estimates linearly in their matrix logarithms, by penalised likelihood.

The model is ``log S = base + sum_k w_k term_k``, as in the matrix-logarithmic covariance model of
Chiu, Leonard and Tsui (1996). ``S`` is positive definite for any weights. So they may be negative
or add up to more than one, which undoes the shrinkage toward the mean that averaging trees causes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from covregrf._data.sampling import INDEPENDENT, Sampling
from covregrf._support.blocks import by_blocks, cached_rows
from covregrf._support.matrices import eigen, matrix_function

_LIMIT = 14.0  # on log-variances of whitened responses, to keep estimates invertible
# The weights are fitted on a subsample of 500,000 / q^2 rows, within these bounds, to save time.
_MOST_ROWS, _FEWEST_ROWS, _ENOUGH_ENTRIES = 5000, 300, 500_000
# The prior means of the nodesizes' weights add up to this. Their terms are nearly collinear, so a
# heavy penalty is needed to stop large weights of opposite sign.
_RUNGS_IN_ALL, _RUNG_PENALTY = 0.7, 30.0
LOOSE = 5.0  # the penalty on a weight that the data should decide
HEAVY = 2.0  # tails are heavy if scores vary this many times as much as Gaussian rows' would


def log_variances(values: np.ndarray) -> np.ndarray:
    """Return the logarithms of the eigenvalues of whitened covariances."""
    return np.log(np.maximum(values, np.exp(-_LIMIT)))


def log_matrices(covariances: np.ndarray) -> np.ndarray:
    """Return the matrix logarithms of whitened covariances."""
    return matrix_function(covariances, log_variances)


def exp_matrices(logs: np.ndarray) -> np.ndarray:
    """Undo `log_matrices`."""
    return matrix_function(logs, lambda values: np.exp(np.clip(values, -_LIMIT, _LIMIT)))


def deviance(
    logs: np.ndarray, z: np.ndarray, n_jobs: int | None = 1, extra: np.ndarray | None = None
) -> list[np.ndarray]:
    """Return each row's ``log det S + z' inv(S) z`` for ``S = exp(L)``, and its gradient in ``L``.

    With ``L = V diag(l) V'`` and ``u = exp(-l / 2) V' z``, the gradient is ``V (I - u u' * H) V'``.
    The elementwise factor is ``H_jk = sinh(g) / g`` with ``g = (l_j - l_k) / 2``. ``extra``
    (n, q, q) is added to ``z z'``.
    """

    def block(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        values, axes = eigen(logs[rows])
        values = np.clip(values, -3 * _LIMIT, 3 * _LIMIT)  # a line search may overshoot
        u = np.einsum("nij,ni->nj", axes, z[rows]) * np.exp(-values / 2)
        gaps = np.maximum(np.abs(values[:, :, None] - values[:, None, :]) / 2, 1e-8)
        products = u[:, :, None] * u[:, None, :]
        if extra is not None:
            scaled = axes * np.exp(-values / 2)[:, None, :]
            products += scaled.swapaxes(1, 2) @ extra[rows] @ scaled
        inner = np.eye(z.shape[1]) - products * np.sinh(gaps) / gaps
        lengths = np.einsum("njj->nj", products)
        return (values + lengths).sum(axis=1), axes @ inner @ axes.swapaxes(1, 2)

    return by_blocks(block, len(z), cached_rows(z.shape[1]), n_jobs)


def rung_prior(count: int) -> list[tuple[float, float]]:
    """Return the prior of `fit_weights` for the steps from the pooled matrix to each rung."""
    return [(_RUNGS_IN_ALL / count, _RUNG_PENALTY)] * count


def fit_weights(
    base: np.ndarray,
    terms: Sequence[np.ndarray],
    z: np.ndarray,
    prior: list[tuple[float, float]],
    sampling: Sampling = INDEPENDENT,
    n_jobs: int | None = 1,
    extra: np.ndarray | None = None,
    limits: LinearConstraint | None = None,
) -> np.ndarray:
    """Return the w that minimises ``sum_i deviance_i(w) / c + sum_k p_k (w_k - m_k)^2``.

    Row i has the residual ``z[i]`` and the log-covariance ``base[i] + sum_k w_k terms[k][i]``,
    which must have been estimated without its group. A term of shape (1, q, q) serves all rows.
    ``prior`` lists the pairs ``(m_k, p_k)``, and ``limits`` constrains w. The dispersion c is the
    design effect of the rows' gradients, times their variance over twice its Gaussian value if that
    exceeds 1. So groups, uneven weights and heavy tails all leave more to the prior.
    """
    (n, q), rows = z.shape, np.arange(len(z))
    if n > (most := min(max(_ENOUGH_ENTRIES // q**2, _FEWEST_ROWS), _MOST_ROWS)):
        rows = np.random.default_rng(0).choice(n, most, replace=False)
        base, z, sampling = base[rows], z[rows], sampling.subset(rows)
        extra = None if extra is None else extra[rows]
    steps = np.stack([np.broadcast_to(term, (n, q, q))[rows] for term in terms])
    centre, penalty = np.array(prior).T
    mass, flat = sampling.weigh(np.ones(len(z))), steps.reshape(len(steps), -1)

    def evaluate(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = deviance(base + (weights @ flat).reshape(base.shape), z, n_jobs, extra)
        return values, np.einsum("knij,nij->nk", steps, gradients)

    first = _, scores = evaluate(centre)
    if_gaussian = 2 * np.einsum("ki,ki->k", flat, flat) / len(z) + 1e-300
    noise = max((scores.var(axis=0) / if_gaussian).mean() / HEAVY, 1)
    mass /= noise * sampling.design_effect(scores)
    # Precondition by the approximate expected Hessian, so that a few iterations suffice.
    curvature = np.array([flat @ (step * mass[:, None, None]).ravel() for step in steps])
    axes = np.linalg.inv(np.linalg.cholesky(curvature + 2 * np.diag(penalty))).T

    def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
        shift = axes @ position
        values, scores = evaluate(centre + shift) if shift.any() else first
        return mass @ values + penalty @ shift**2, (mass @ scores + 2 * penalty * shift) @ axes

    method: dict[str, Any] = {"method": "L-BFGS-B", "options": {"gtol": 0.01, "maxiter": 50}}
    if limits is not None:
        room = limits.lb - limits.A @ centre, limits.ub - limits.A @ centre
        within = LinearConstraint(limits.A @ axes, *room)
        method = {"method": "SLSQP", "constraints": within, "tol": 0.01}
    return centre + axes @ minimize(objective, np.zeros(len(centre)), jac=True, **method).x
