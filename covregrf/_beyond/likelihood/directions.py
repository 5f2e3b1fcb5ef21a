"""Symmetric matrices as vectors, and a reduced-rank basis for the changes of log-covariances."""

import numpy as np

from covregrf._support.matrices import from_upper, upper


def packed(matrices: np.ndarray) -> np.ndarray:
    """Return the entries of symmetric matrices as vectors of the same Euclidean length."""
    return upper(matrices * np.sqrt(2 - np.eye(matrices.shape[-1])))


def unpacked(entries: np.ndarray) -> np.ndarray:
    """Undo `packed`."""
    q = int(np.sqrt(2 * entries.shape[-1]))
    return from_upper(entries, q) / np.sqrt(2 - np.eye(q))


class Directions:
    """Subspaces in which the log-covariance is expected to change.

    The ``spans`` have orthonormal rows, and are orthogonal to each other. The first holds the
    identity, which scales all variances, and the logarithm of the pooled correlations, which
    strengthens them all. With many responses, the factors' block and the diagonal follow.
    """

    def __init__(self, log_correlations: np.ndarray, factors: np.ndarray | None) -> None:
        """Start from the pooled correlations and, for many responses, their factors (q, k)."""
        identity = np.eye(len(log_correlations))
        kinds, k = [np.array([identity, log_correlations])], 0
        if factors is not None:
            k = factors.shape[1]
            among = factors @ unpacked(np.eye(k * (k + 1) // 2)) @ factors.T
            kinds += [among, identity[1:, None] * identity]
        axes = np.linalg.qr(packed(np.vstack(kinds)).T)[0].T
        self.spans = np.split(axes, np.cumsum([len(kind) for kind in kinds[:-1]], dtype=int))
        self.count = 2 + k  # how many directions are sought

    def find(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the leading right singular vectors of ``signal``, whose noise has variance 1.

        Also return the log Bayes factor that each gains by having been fitted to noise. It is half
        the dimension of the smallest union of spans that holds it, and 0 for the first span. A
        vector that straddles spans gets the average, weighted by its squared projections.
        """
        entries, (usual, *others) = signal.shape[1], self.spans
        if others:
            # Split the signal into the factors' block, the diagonal and the rest, and shrink each.
            # With p its mean square per dimension, a part keeps max(p / max p, 1 - min p / p).
            spans = [np.vstack([usual, others[0]]), others[1]]
            parts = [signal @ span.T @ span for span in spans]
            parts.append(signal - sum(parts))
            powers = (np.array(parts) ** 2).sum(axis=(1, 2)) / [*map(len, spans), entries]
            powers += np.finfo(float).tiny
            kept = np.maximum(powers / powers.max(), 1 - powers.min() / powers)
            signal = np.tensordot(kept, parts, 1)
        # Pseudo-observations favour the first span, by the norm of a row of noise outside it.
        signal = np.vstack([signal, np.sqrt(entries - len(usual)) * usual])
        found = np.linalg.svd(signal, full_matrices=False)[2][: self.count]
        shares = np.array([((found @ span.T) ** 2).sum(axis=1) for span in self.spans])
        freedom = np.cumsum([len(span) for span in self.spans])
        return found, (freedom[1:] @ shares[1:] + entries * (1 - shares.sum(axis=0))) / 2
