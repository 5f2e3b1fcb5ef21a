"""Step 1: the conditional mean, fitted in the coordinates where it is easiest to learn."""

import numpy as np

from covregrf._beyond.likelihood.pooled import whiten, whitening_root
from covregrf._beyond.likelihood.views import VIEW
from covregrf._beyond.regression.additive import CLEAR_EVIDENCE, Additive, fit_additive
from covregrf._beyond.regression.means import KNOTS, KernelMeans, Means, add_kernel, fit_means
from covregrf._data.training import TrainingData

_PILOT_KNOTS = 4  # the pilot only asks whether there is a mean


def fit_whitened_means(
    data: TrainingData, y: np.ndarray, rng: np.random.Generator, n_jobs: int | None
) -> tuple[np.ndarray, Means | KernelMeans, np.ndarray]:
    """Fit the mean of ``whiten(y, root)`` for centred y; return the root, model and residuals.

    If a pilot ridge regression finds clear evidence of a mean, two roots are tried: the errors'
    standard deviations, and the canonical variates, which have white errors and uncorrelated means.
    The second learns a mean that responses share only once. The root whose out-of-sample errors
    have the smaller determinant goes on to `fit_means`, and then to `add_kernel`.
    """
    sampling = data.sampling
    roots = [whitening_root(y, sampling)]
    _, errors, evidence = fit_additive(data, whiten(y, roots[0]), _PILOT_KNOTS)
    if evidence.max() <= CLEAR_EVIDENCE and y.shape[1] > VIEW:
        # Whitening spreads a mean that many responses share so thinly that none of them shows it.
        evidence = fit_additive(data, y / y.std(axis=0), _PILOT_KNOTS)[2]
    if evidence.max() > CLEAR_EVIDENCE:
        root = whitening_root(errors @ roots[0], sampling)
        white = whiten(y, root)
        axes = np.linalg.eigh(white.T @ sampling.weigh(white))[1]
        roots = [np.diag(np.linalg.norm(root, axis=0)), axes.T @ root][: y.shape[1]]
    whites, q = [whiten(y, root) for root in roots], y.shape[1]
    model, errors, evidence = fit_additive(data, np.hstack(whites), KNOTS, selective=True)
    spreads = [
        np.linalg.slogdet(whitening_root(part @ root, sampling))[1]
        for part, root in zip(np.hsplit(errors, len(roots)), roots, strict=True)
    ]
    best = int(np.argmin(spreads))
    root, white, own = roots[best], whites[best], slice(best * q, (best + 1) * q)
    model = Additive(model.basis, model.coefficients[:, own], model.intercept[own])
    smooth = model, errors[:, own], evidence[own]
    means, residuals = fit_means(data, white, rng, n_jobs, smooth)
    if means.forest is None and evidence[own].max() <= CLEAR_EVIDENCE:
        return root, means, residuals
    return root, *add_kernel(data, white, means, residuals, rng)
