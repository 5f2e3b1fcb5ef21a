"""Symmetric matrices as vectors, and the directions in which log-covariances move together."""

from dataclasses import dataclass

import numpy as np

from covregrf._support.matrices import from_upper, upper


def packed(matrices: np.ndarray) -> np.ndarray:
    """Return the entries of symmetric matrices as vectors of the same Euclidean length."""
    return upper(matrices * np.sqrt(2 - np.eye(matrices.shape[-1])))


def unpacked(entries: np.ndarray) -> np.ndarray:
    """Undo `packed`."""
    q = int(np.sqrt(2 * entries.shape[-1]))
    return from_upper(entries, q) / np.sqrt(2 - np.eye(q))


def _orthonormal(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.qr(packed(matrices).T)[0].T


def _share_outside(directions: np.ndarray, span: np.ndarray) -> np.ndarray:
    return 1 - ((directions @ span.T) ** 2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Directions:
    """What is expected of the directions before any is seen. Spans have orthonormal rows."""

    usual: np.ndarray  # spans a change of all variances, and a strengthening of all correlations
    likely: np.ndarray  # spans those, and any change in the covariance of the factors
    count: int  # how many are sought: one for each usual direction and each factor

    @classmethod
    def around(cls, log_correlations: np.ndarray, factors: np.ndarray | None) -> "Directions":
        """Start from the pooled correlations and, for many responses, their factors (q, k)."""
        usual = np.array([np.eye(len(log_correlations)), log_correlations])
        if factors is None:
            return cls(_orthonormal(usual), _orthonormal(usual), len(usual))
        k = factors.shape[1]
        among = factors @ unpacked(np.eye(k * (k + 1) // 2)) @ factors.T
        return cls(_orthonormal(usual), _orthonormal(np.vstack([usual, among])), len(usual) + k)

    def find(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the main directions of the rows of ``signal``, whose noise has variance 1.

        Also return the log Bayes factor that each would get by chance, since a direction that is
        free to follow the noise explains one unit of it in every entry.
        """
        entries, size = signal.shape[1], len(self.likely)
        if size > len(self.usual):
            # The noise of so many other entries would drown the factors, so those entries count
            # only as far as they move as much.
            inside = signal @ self.likely.T @ self.likely
            within, beyond = (inside**2).sum() / size, ((signal - inside) ** 2).sum() / entries
            signal = inside + (signal - inside) * beyond / max(within, beyond, 1e-300)
        # The usual directions get as much signal as one row of noise has, so they win ties.
        signal = np.vstack([signal, np.sqrt(entries) * self.usual])
        found = np.linalg.svd(signal, full_matrices=False)[2][: self.count]
        beyond, unusual = (_share_outside(found, span) for span in (self.likely, self.usual))
        return found, (entries * beyond + size * (unusual - beyond)) / 2
