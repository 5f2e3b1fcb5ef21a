"""Data generating processes (DGPs): the paper's four, and a way to write your own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from covregrf._data.inputs import check_integer

__all__ = ["DGP", "Sample", "dgp1", "dgp2", "dgp3", "dgp4"]

_ROUNDING = 1e-8  # asymmetry or negative eigenvalue put down to rounding, on the correlation scale
_MOST_ERROR = 1e-3  # on that scale, in a root's square: no feasible sample would show less


class Sample(NamedTuple):
    """Simulated rows, with the truth that produced them.

    Attributes
    ----------
    X : DataFrame of shape (n, p)
    Y : DataFrame of shape (n, q), with columns y1, y2, ...
    covariances : ndarray of shape (n, q, q)
    means : ndarray of shape (n, q)
    """

    X: pd.DataFrame
    Y: pd.DataFrame
    covariances: np.ndarray
    means: np.ndarray


@dataclass(frozen=True)
class DGP:
    """A recipe for data whose true covariance matrices are known.

    A response is ``mean(x) + S e``, where ``S`` is the symmetric square root of
    ``covariance(x)`` and ``e`` is a row of errors.

    Parameters
    ----------
    covariates : callable
        ``covariates(rng, n)`` draws n rows with the NumPy generator `rng`: a data frame, a dict
        of columns, or an array, whose columns are then named x1, x2, ...
    covariance : callable
        ``covariance(X)`` maps that data frame to symmetric positive semi-definite matrices of
        shape (n, q, q).
    mean : callable, optional
        ``mean(X)`` has shape (n, q). Zero by default.
    errors : callable, optional
        ``errors(rng, n, q)`` has shape (n, q). Standard normal by default. The columns must be
        uncorrelated, with mean 0 and variance 1, or `covariance` is not the truth.
    name : str
        Label in messages and reports.

    Examples
    --------
    Two responses whose correlation is the covariate:

    >>> from covregrf.simulation import DGP
    >>> dgp = DGP(
    ...     covariates=lambda rng, n: {"dose": rng.uniform(0, 1, n)},
    ...     covariance=lambda X: [[[1, r], [r, 1]] for r in X["dose"]],
    ... )
    >>> X, Y, covariances, means = dgp.sample(100, random_state=0)
    >>> covariances.shape
    (100, 2, 2)
    """

    covariates: Callable[[np.random.Generator, int], Any]
    covariance: Callable[[pd.DataFrame], ArrayLike]
    mean: Callable[[pd.DataFrame], ArrayLike] | None = None
    errors: Callable[[np.random.Generator, int, int], ArrayLike] | None = None
    name: str = "DGP"

    def sample(self, n: int, random_state: Any = None) -> Sample:
        """Draw independent rows.

        Parameters
        ----------
        n : int
            Number of rows.
        random_state : int, numpy.random.Generator or SeedSequence, optional

        Returns
        -------
        Sample

        Raises
        ------
        ValueError
            If a function returns the wrong shape, a value that is not finite, or a matrix that
            is not symmetric positive semi-definite. The message names the first such row.
        """
        check_integer("n", n, 1)
        rng = np.random.default_rng(random_state)
        X = self._draw_covariates(rng, n)
        covariances = self._checked("covariance", self.covariance(X.copy()), X, None)
        q = covariances.shape[1]
        values, vectors, rough, roots = self._decompose(covariances, X)
        means = np.zeros((n, q))
        if self.mean is not None:
            means = self._checked("mean", self.mean(X.copy()), X, (q,))
        if self.errors is None:
            errors = rng.standard_normal((n, q))
        else:
            errors = self._checked("errors", self.errors(rng, n, q), X, (q,))
        # Unlike a Cholesky factor, this root exists for singular matrices too.
        rotated = np.sqrt(values.clip(min=0)) * np.einsum("ijk,ij->ik", vectors, errors)
        y = means + np.einsum("ijk,ik->ij", vectors, rotated)
        y[rough] = means[rough] + np.einsum("ijk,ik->ij", roots, errors[rough])
        Y = pd.DataFrame(y, columns=[f"y{j + 1}" for j in range(q)])
        return Sample(X, Y, covariances, means)

    def with_noise(self, k: int) -> "DGP":
        """Return this DGP with `k` more standard normal covariates that affect nothing.

        They come last and continue the numbering: x8, x9, ... after seven covariates.
        """
        check_integer("k", k, 0)
        if k == 0:
            return self
        return replace(
            self,
            covariates=partial(self._add_noise, k),
            covariance=partial(_without_last, k, self.covariance),
            mean=None if self.mean is None else partial(_without_last, k, self.mean),
        )

    def _add_noise(self, k: int, rng: np.random.Generator, n: int) -> pd.DataFrame:
        X = self._draw_covariates(rng, n)
        p = X.shape[1]
        names = [f"x{j + 1}" for j in range(p, 2 * p + k) if f"x{j + 1}" not in X]
        return X.join(pd.DataFrame(rng.standard_normal((n, k)), columns=names[:k]))

    def _draw_covariates(self, rng: np.random.Generator, n: int) -> pd.DataFrame:
        drawn = self.covariates(rng, n)
        if not isinstance(drawn, dict) and np.ndim(drawn) not in (1, 2):
            raise ValueError(
                f"{self.name}: covariates(rng, n) must return a data frame, a dict of columns "
                f"or an (n, p) array, not {type(drawn).__name__} of shape {np.shape(drawn)}."
            )
        X = pd.DataFrame(drawn).reset_index(drop=True)
        if len(X) != n:
            raise ValueError(f"{self.name}: covariates(rng, n) returned {len(X)} rows for n={n}.")
        return X.rename(columns={j: f"x{j + 1}" for j in range(X.shape[1])})

    def _checked(
        self, what: str, result: Any, X: pd.DataFrame, shape: tuple[int, ...] | None
    ) -> np.ndarray:
        """One finite array of `shape` per row of X; None stands for any square shape."""
        wanted = f"({len(X)}, {'q, q' if shape is None else shape[0]})"
        try:
            values = np.array(result, dtype=float)
        except (TypeError, ValueError) as error:
            if isinstance(result, list | tuple) and len(result) == len(X):
                ragged = [np.shape(row) != np.shape(result[0]) for row in result]
                self._refuse(ragged, X, f"the {what} differs in shape from that of row 0")
            raise ValueError(
                f"{self.name}: the {what} must be numbers of shape {wanted}."
            ) from error
        if shape is None:
            shape = (max(values.shape[-1], 1) if values.ndim else 1,) * 2
        if values.shape != (len(X), *shape):
            first = f", so row 0 has shape {values.shape[1:]}" if values.ndim else ""
            raise ValueError(
                f"{self.name}: the {what} must have shape {wanted}, one entry per row of X, "
                f"but has shape {values.shape}{first}."
            )
        finite = np.isfinite(values).reshape(len(X), -1).all(axis=1)
        self._refuse(~finite, X, f"the {what} is not finite", values)
        return values

    def _decompose(self, covariances: np.ndarray, X: pd.DataFrame) -> tuple[np.ndarray, ...]:
        """Return eigenvalues and eigenvectors, the rows where they are inaccurate, and their roots.

        An eigenvalue's rounding error is relative to the largest, and can swamp a small variance.
        There the correlations are factored instead, which gives ``L L' = covariance`` at any
        scale. With the singular value decomposition ``L = U D V'``, the root is ``L V U'``.
        """
        sd = np.sqrt(np.abs(np.einsum("ijj->ij", covariances)))
        unit = np.where(sd > 0, sd, 1.0)
        scales = unit[:, :, None] * unit[:, None, :]
        scaled = covariances / scales
        skew = np.abs(scaled - scaled.transpose(0, 2, 1)).max(axis=(1, 2))
        self._refuse(skew > _ROUNDING, X, "the covariance is not symmetric", covariances)
        values, vectors = np.linalg.eigh(covariances)
        squares = (vectors * values.clip(min=0)[:, None]) @ vectors.swapaxes(1, 2)
        errors = np.abs(squares / scales - scaled).max(axis=(1, 2))
        indefinite, rough = errors > _ROUNDING, errors > _MOST_ERROR
        indefinite[errors > _ROUNDING] = np.linalg.eigvalsh(scaled[indefinite])[:, 0] < -_ROUNDING
        fault = (
            "the covariance is not positive semi-definite (a negative variance, or correlations "
            "that are impossible together)"
        )
        self._refuse(indefinite, X, fault, covariances)
        spectra, axes = np.linalg.eigh(scaled[rough])
        factors = sd[rough, :, None] * axes * np.sqrt(spectra.clip(min=0))[:, None]
        left, _, right = np.linalg.svd(factors)
        return values, vectors, rough, factors @ (left @ right).swapaxes(1, 2)

    def _refuse(
        self, bad: ArrayLike, X: pd.DataFrame, fault: str, values: np.ndarray | None = None
    ) -> None:
        """Raise for the first row marked in `bad`, if there is one."""
        rows = np.flatnonzero(bad)
        if rows.size:
            row = rows[0]
            where = ", ".join(f"{name}={column.iloc[row]}" for name, column in X.items())
            shown = "" if values is None else f"\n{values[row]}"
            raise ValueError(
                f"{self.name}: {fault} at row {row} ({where}); "
                f"{rows.size} of {len(X)} rows are affected.{shown}"
            )


def dgp1() -> DGP:
    """The Hoff and Niu model: two responses, one covariate uniform on [-1, 1].

    The covariance is ``Psi + B d d' B'`` with ``d = (1, x)``.
    """
    return DGP(_uniform, partial(_hoff_niu, 0.0), name="DGP1")


def dgp2() -> DGP:
    """As `dgp1`, but with ``d = (1, x + x**2)``, which the linear model cannot follow."""
    return DGP(_uniform, partial(_hoff_niu, 1.0), name="DGP2")


def dgp3(q: int = 5) -> DGP:
    """AR(1) correlations among `q` responses, set by a tree on seven normal covariates.

    The eight leaves give ``rho`` = 0.2, 0.3, ..., 0.9; response j has variance ``(1 + rho)**j``.
    """
    check_integer("q", q, 1)
    return DGP(partial(_normal, 7), partial(_autoregressive, q), name="DGP3")


def dgp4(p: int = 3, q: int = 5) -> DGP:
    """One correlation shared by `q` responses, a logistic function of `p` normal covariates.

    The logit of ``rho`` is ``x1**2 - 1`` plus the covariates with weights 1, 1 - 1/p, ..., 1/p;
    response j has variance ``(1 + rho)**j``. For a large ``x1``, ``rho`` rounds to 1.
    """
    check_integer("p", p, 1)
    check_integer("q", q, 1)
    return DGP(partial(_normal, p), partial(_compound_symmetry, q), name="DGP4")


def _without_last(k: int, function: Callable[[pd.DataFrame], ArrayLike], X: pd.DataFrame) -> Any:
    return function(X.iloc[:, :-k])


def _uniform(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.uniform(-1, 1, (n, 1))


def _normal(p: int, rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.standard_normal((n, p))


def _hoff_niu(curvature: float, X: pd.DataFrame) -> np.ndarray:
    x = np.asarray(X, dtype=float)[:, 0]
    b0 = np.array([[1.0, 1.0], [-1.0, 1.0]])
    psi = b0 @ np.diag([1, 1 / 3]) @ b0.T / 2
    loading = np.column_stack([np.ones_like(x), x + curvature * x**2]) @ b0.T / 2
    return psi + loading[:, :, None] * loading[:, None, :]


def _autoregressive(q: int, X: pd.DataFrame) -> np.ndarray:
    right = np.asarray(X, dtype=float) >= 0
    node = np.zeros(len(right), dtype=int)
    for _ in range(3):  # nodes are numbered level by level, and node k splits on covariate k
        node = 2 * node + 1 + right[np.arange(len(right)), node]
    lags = np.abs(np.subtract.outer(np.arange(q), np.arange(q)))
    return _from_rho((node - 5) / 10, lags)


def _compound_symmetry(q: int, X: pd.DataFrame) -> np.ndarray:
    x = np.asarray(X, dtype=float)
    weights = 1 - np.arange(x.shape[1]) / x.shape[1]
    return _from_rho(expit(x @ weights + x[:, 0] ** 2 - 1), 1 - np.eye(q))


def _from_rho(rho: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Covariances with correlations ``rho**powers`` and variances ``(1 + rho)**j``."""
    sd = (1 + rho[:, None]) ** (np.arange(1, len(powers) + 1) / 2)
    return rho[:, None, None] ** powers * (sd[:, :, None] * sd[:, None, :])
