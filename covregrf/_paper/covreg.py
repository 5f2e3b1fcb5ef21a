"""Section 3: Hoff and Niu's covariance regression, the paper's parametric benchmark.

This module prepares the design and summarises the draws. The sampler is `_engine/gibbs.py`.
"""

from contextlib import closing
from typing import Any, Self

import numpy as np

from covregrf._data.inputs import check_integer, listed
from covregrf._data.training import TrainingData
from covregrf._engine import gibbs
from covregrf._ensemble.growing import resolve_seed
from covregrf._estimators.base import CovarianceRegressor
from covregrf._support.blocks import by_blocks
from covregrf._support.matrices import from_upper
from covregrf._support.memory import require_memory
from covregrf._support.progress import progress
from covregrf._support.threads import run_in_order, thread_count

_BATCH = 4_000_000  # numbers held at once while predicting
# In Gram-Schmidt, a row that adds less than this share of what another would add is passed over.
# That is far above rounding, so a repeated row is passed over on every machine.
_NEW_DIRECTION = 1e-3
_RHAT_ROWS = 20


class CovReg(CovarianceRegressor):
    """Covariance regression of Hoff and Niu (2012), fitted by Gibbs sampling.

    With ``d = (1, x)``, the responses are Gaussian with mean ``A d`` and covariance
    ``Psi + B_1 d d' B_1' + ... + B_rank d d' B_rank'``. Estimates are posterior means.

    Parameters
    ----------
    rank : int, default=1
        Number of matrices ``B``.
    n_chains : int, default=4
    n_iter : int, default=8000
        Iterations per chain. Of the second half, every tenth draw is kept; chains shorter than
        400 keep a larger share.
    random_state : int or numpy.random.Generator, optional
    n_jobs : int, default=-1
        Threads that share the chains. The result does not depend on it.

    Attributes
    ----------
    design_names_ : list of str, of length k
        The entries of ``d``.
    coef_ : ndarray of shape (q, k)
        Posterior mean of ``A``.
    psi_ : ndarray of shape (q, q)
        Posterior mean of ``Psi``.
    loadings_ : ndarray of shape (rank, q, k)
        The matrices ``B`` that come closest to the posterior mean covariances. The data identify
        them only up to sign and, above rank 1, rotation.
    rhat_ : ndarray of shape (q, q)
        Split R-hat of each covariance entry: the largest at 20 evenly spaced training rows.
        Above about 1.05 the chains disagree; run more of them, and for longer.

    Notes
    -----
    ``Psi`` has an inverse Wishart prior with q + 2 degrees of freedom, whose mean is the
    covariance of the least-squares residuals. ``A`` and ``B`` are matrix normal about the
    least-squares fit and zero, with the weight of one row (Zellner's prior with g = n).

    A categorical covariate enters ``d`` as one dummy per level. A missing value or an unseen
    level is replaced by the training average of its columns, and a covariate with missing values
    in training also gets a dummy for them. Only the span of the columns matters, so constant and
    collinear ones do no harm: an effect is shared among the standardised columns that carry it.

    The model is one of independent rows of equal weight: `fit` refuses groups and weights.

    References
    ----------
    P. D. Hoff and X. Niu (2012). A covariance regression model. *Statistica Sinica* 22.

    Examples
    --------
    >>> from covregrf import CovReg, simulation
    >>> X, Y, _, _ = simulation.dgp1().sample(200, random_state=0)
    >>> model = CovReg(n_iter=1000, random_state=0).fit(X, Y)
    >>> lower, upper = model.predict_interval(X.head(3))
    >>> lower.shape
    (3, 2, 2)
    """

    def __init__(
        self,
        rank: int = 1,
        n_chains: int = 4,
        n_iter: int = 8000,
        random_state: Any = None,
        n_jobs: int | None = -1,
    ) -> None:
        self.rank = rank
        self.n_chains = n_chains
        self.n_iter = n_iter
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, **others: Any) -> Self:  # type: ignore[override]
        """Sample the posterior, given covariates X (n, p) and responses y (n, q).

        Unlike the other estimators' ``fit``, it refuses ``groups`` and ``sample_weight``.
        """
        if given := [name for name, value in others.items() if value is not None]:
            raise ValueError(
                f"CovReg does not take {listed(given)}: its posterior assumes independent rows of "
                "equal weight. Use LikelihoodForest or CovRegRF."
            )
        return super().fit(X, y)

    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Give an equal-tailed credible interval for each entry of each row's covariance.

        Parameters
        ----------
        X : data frame or array of shape (m, p)
        level : float, default=0.95
            Posterior probability inside an interval.

        Returns
        -------
        lower, upper : ndarray of shape (m, q, q)
        """
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, not {level!r}.")
        design, q = self._design(self._encode(X)), len(self.psi_)
        tails = [(1 - level) / 2, (1 + level) / 2]

        def bounds(rows: slice) -> list[np.ndarray]:
            found = np.quantile(self._covariance_draws(design[rows]), tails, axis=(0, 1))
            return list(from_upper(found, q))

        size = _batch(self._psi_draws.size * self._loading_draws.shape[2])
        lower, upper = by_blocks(bounds, len(design), size)
        return lower, upper

    def _fit(self, data: TrainingData) -> None:
        x, y = data.x, data.y
        rank = check_integer("rank", self.rank, 1)
        n_chains = check_integer("n_chains", self.n_chains, 1)
        n_iter = check_integer("n_iter", self.n_iter, 8)
        slots = _kept_slots(n_iter)
        self._has_missing = np.isnan(x).any(axis=0)
        n, q = y.shape
        k = 1 + int(np.maximum(self._data.levels, 1).sum() + self._has_missing.sum())
        size, threads = (rank + 1) * k + q, min(thread_count(self.n_jobs), n_chains)
        numbers = 3 * (threads + 1) * size * (n + size) + 3 * (k * q) ** 2
        numbers += 4 * n_chains * (int(slots.max()) + 1) * q * (size + _RHAT_ROWS * q)
        require_memory(8 * numbers, "Use fewer covariates, levels, chains or iterations.")

        self._learn_design(x)
        design = self._design(x)
        centre = y.mean(axis=0)
        least_squares = (y - centre).T @ design / n
        residuals = y - centre - design @ least_squares.T
        least_squares[:, 0] += centre
        root = self._residual_root(residuals, y.std(axis=0), design.shape[1])
        white = residuals @ np.linalg.inv(root).T
        weights = self._sample(design, white, rank, n_chains, slots)

        # Undo the sampler's form of the parameters, and the whitening of the responses.
        psi_roots = root @ np.linalg.inv(weights[..., -q:])
        blocks = (-psi_roots @ weights[..., :-q]).reshape(*weights.shape[:3], rank + 1, -1)
        self._psi_draws = psi_roots @ psi_roots.swapaxes(2, 3)
        self._loading_draws = np.ascontiguousarray(blocks[..., :-1, :].swapaxes(2, 3))
        self._coef = least_squares + blocks[..., -1, :].mean(axis=(0, 1))
        self._summarise(rank)
        rows = np.linspace(0, n - 1, min(n, _RHAT_ROWS)).astype(int)
        rhat = _split_rhat(self._covariance_draws(design[rows]))
        self.rhat_ = from_upper(rhat.max(axis=0, keepdims=True), q)[0]

    def _predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        design = self._design(x)
        q, d = self._coef.shape
        moments = self._moments.reshape(-1, d).T

        def spreads(rows: slice) -> list[np.ndarray]:
            halves = (design[rows] @ moments).reshape(-1, q, d, q)
            return [np.einsum("mjak,ma->mjk", halves, design[rows])]

        (spread,) = by_blocks(spreads, len(x), _batch(q * d * q))
        return design @ self._coef.T, self.psi_ + (spread + spread.swapaxes(1, 2)) / 2

    def _expand(self, x: np.ndarray) -> np.ndarray:
        """The entries of ``d`` after the 1, with NaN where the average is to stand in."""
        columns = []
        for values, levels, has_missing in zip(
            x.T, self._data.levels, self._has_missing, strict=True
        ):
            column = values[:, None]
            if levels:
                columns.append(np.where(column < levels, column == np.arange(levels), np.nan))
            else:
                columns.append(column)
            if has_missing:
                columns.append(np.isnan(column))
        return np.hstack(columns)

    def _learn_design(self, x: np.ndarray) -> None:
        """Find the map from the expanded columns to uncorrelated ones of variance 1."""
        self.design_names_ = ["intercept"]
        for name, levels, has_missing in zip(
            self._data.covariates, self._data.categories, self._has_missing, strict=True
        ):
            self.design_names_ += [f"{name}={level}" for level in levels or ()] or [str(name)]
            self.design_names_ += [f"{name} missing"] if has_missing else []
        columns = self._expand(x)
        self._centre = np.nansum(columns, axis=0) / (~np.isnan(columns)).sum(axis=0).clip(min=1)
        centred = np.nan_to_num(columns - self._centre)
        varies = np.fmax.reduce(columns) - np.fmin.reduce(columns) > 1e-15 * np.abs(self._centre)
        centred /= (unit := np.where(varies, np.abs(centred).max(axis=0), np.inf))
        scale = np.where(varies, centred.std(axis=0), 1.0)
        scores, lengths, axes = np.linalg.svd(centred / scale, full_matrices=False)
        keep = lengths > 1e-6 * lengths[0]
        whitening = axes[keep].T * (np.sqrt(len(x)) / lengths[keep])
        self._basis = whitening @ _fixed_rotation(scores[:, keep]) / (unit * scale)[:, None]

    def _design(self, x: np.ndarray) -> np.ndarray:
        centred = np.nan_to_num(self._expand(x) - self._centre)
        return np.column_stack([np.ones(len(x)), centred @ self._basis])

    def _residual_root(self, residuals: np.ndarray, scale: np.ndarray, d: int) -> np.ndarray:
        """Cholesky factor of the residual covariance, without which the prior does not exist."""
        n, q = residuals.shape
        if n < d + q:
            raise ValueError(
                f"Too few rows: CovReg needs at least {d + q} for {q} response(s) and {d} design "
                f"columns (a covariate has one per level), but got {n} sample(s). Use fewer "
                "covariates or levels, or use a forest."
            )
        covariance = np.atleast_2d(np.cov(residuals, rowvar=False))
        variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
        if variances[0] < 1e-14:
            involved = np.flatnonzero(np.abs(axes[:, 0]) > 1e-3)
            raise ValueError(
                "The covariates determine "
                f"{listed(self._data.responses[j] for j in involved)} exactly, alone or in "
                "combination, so no covariance is left. Remove a response or its covariate."
            )
        return np.linalg.cholesky(covariance)

    def _sample(
        self, design: np.ndarray, white: np.ndarray, rank: int, n_chains: int, slots: np.ndarray
    ) -> np.ndarray:
        """Run the chains. Returns the kept ``W`` of `gibbs`, shape (chains, draws, q, size)."""
        n, q = white.shape
        size = (rank + 1) * design.shape[1] + q
        block = int(np.clip(2e9 / (size**2 * (n + size)), 1, 2000))  # iterations per bar update

        def run_chain(seed: int, stop: np.ndarray) -> np.ndarray:
            rng = np.random.default_rng(seed)
            chain = gibbs.new_chain(design, white, rank)
            kept = np.zeros((slots.max() + 1, size, q))
            for start in range(0, len(slots), block):
                if stop[0]:
                    break
                part = slots[start : start + block]
                seeds = rng.integers(2**63, size=len(part))
                diagonals = np.sqrt(rng.chisquare(n + 3 + np.arange(q), (len(part), q)))
                gibbs.advance(chain, seeds, diagonals, part, kept, stop)
                bar.update(len(part))
            return kept.swapaxes(1, 2)

        master = np.random.default_rng(resolve_seed(self.random_state))
        chain_seeds = master.integers(2**63, size=n_chains)
        with (
            progress(n_chains * len(slots), "Gibbs sampling") as bar,
            closing(run_in_order(run_chain, chain_seeds, self.n_jobs)) as chains,
        ):
            return np.stack(list(chains))

    def _summarise(self, rank: int) -> None:
        """Reduce the draws to the moments that predictions need, and to the public attributes."""
        q, d = self._coef.shape
        flat = self._loading_draws.reshape(-1, q * d)
        self._moments = flat.T @ flat * (rank / len(flat))
        self.psi_ = self._psi_draws.mean(axis=(0, 1))
        to_columns = np.zeros((d, len(self.design_names_)))
        to_columns[0, 0] = 1
        to_columns[1:] = np.column_stack([-self._centre @ self._basis, self._basis.T])
        self.coef_ = self._coef @ to_columns
        scale = np.repeat(np.sqrt(np.diag(self.psi_)), d)
        values, vectors = np.linalg.eigh(self._moments / np.outer(scale, scale))
        vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(q * d)])
        leading = (vectors * np.sqrt(values.clip(min=0))).T[::-1][:rank] * scale
        self.loadings_ = np.zeros((rank, *self.coef_.shape))
        self.loadings_[: len(leading)] = leading.reshape(-1, q, d) @ to_columns

    def _covariance_draws(self, design: np.ndarray) -> np.ndarray:
        """Upper triangles at each design row, shape (chains, draws, m, q (q + 1) / 2)."""
        j, k = np.triu_indices(len(self.psi_))
        loadings = np.tensordot(self._loading_draws, design, axes=(4, 1))
        spread = (loadings[:, :, :, j] * loadings[:, :, :, k]).sum(axis=2)
        return (self._psi_draws[:, :, j, k, None] + spread).swapaxes(2, 3)


def _fixed_rotation(scores: np.ndarray) -> np.ndarray:
    """Find the rotation that turns orthonormal columns into a basis that only their span decides.

    LAPACK's singular vectors have arbitrary signs, and arbitrary directions among equal singular
    values, which the dummies of a balanced covariate give. The posterior does not depend on that
    choice, but a seed's draws would. Gram-Schmidt on the rows, in their order, undoes it.
    """
    rest, rotation = scores.copy(), np.empty((scores.shape[1],) * 2)
    for direction in rotation.T:
        lengths = np.linalg.norm(rest, axis=1)
        first = np.argmax(lengths > _NEW_DIRECTION * lengths.max())
        direction[:] = rest[first] / lengths[first]
        rest -= np.outer(rest @ direction, direction)
    return rotation


def _kept_slots(n_iter: int) -> np.ndarray:
    """For each iteration, its place among the kept draws, or -1."""
    half = n_iter // 2
    thin = int(np.clip(half // 20, 1, 10))
    slots = np.full(n_iter, -1, dtype=np.int64)
    kept = slots[half + thin - 1 :: thin]
    kept[:] = np.arange(len(kept))
    return slots


def _split_rhat(draws: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's statistic on the halves of draws of shape (chains, draws, ...)."""
    length = draws.shape[1] // 2
    halves = draws[:, :length], draws[:, -length:]
    within = np.concatenate([half.var(axis=1, ddof=1) for half in halves]).mean(axis=0)
    between = np.concatenate([half.mean(axis=1) for half in halves]).var(axis=0, ddof=1)
    return np.sqrt((length - 1) / length + between / within)


def _batch(numbers_per_row: int) -> int:
    return max(_BATCH // numbers_per_row, 1)
