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


@dataclass(frozen=True, eq=False)
class Directions:
    """What is expected of the directions before any is seen.

    The ``spans`` have orthonormal rows, and are orthogonal to each other. The first is the usual
    one: a change of all variances, and a strengthening of all correlations. With many responses,
    any change in the covariance of the factors follows, and then any in the variances.
    """

    spans: list[np.ndarray]
    count: int  # how many directions are sought: two, and one for each factor

    @classmethod
    def around(cls, log_correlations: np.ndarray, factors: np.ndarray | None) -> "Directions":
        """Start from the pooled correlations and, for many responses, their factors (q, k)."""
        identity = np.eye(len(log_correlations))
        kinds, k = [np.array([identity, log_correlations])], 0
        if factors is not None:
            k = factors.shape[1]
            among = factors @ unpacked(np.eye(k * (k + 1) // 2)) @ factors.T
            kinds += [among, identity[1:, None] * identity]
        axes = np.linalg.qr(packed(np.vstack(kinds)).T)[0].T
        return cls(np.split(axes, np.cumsum([len(kind) for kind in kinds[:-1]], dtype=int)), 2 + k)

    def find(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the main directions of the rows of ``signal``, whose noise has variance 1.

        Also return the log Bayes factor that each would get by chance, since a direction that is
        free to follow the noise explains one unit of it in every entry.
        """
        entries, (usual, *others) = signal.shape[1], self.spans
        if others:
            # The noise of so many entries would drown the factors. So a kind of entry counts as far
            # as it moves like the liveliest kind, or more than the stillest.
            spans = [np.vstack([usual, others[0]]), others[1]]
            parts = [signal @ span.T @ span for span in spans]
            parts.append(signal - sum(parts))
            powers = (np.array(parts) ** 2).sum(axis=(1, 2)) / [*map(len, spans), entries]
            powers += np.finfo(float).tiny
            kept = np.maximum(powers / powers.max(), 1 - powers.min() / powers)
            signal = np.tensordot(kept, parts, 1)
        # The usual directions win ties: they get the signal of one row of noise in all the others.
        signal = np.vstack([signal, np.sqrt(entries - len(usual)) * usual])
        found = np.linalg.svd(signal, full_matrices=False)[2][: self.count]
        shares = np.array([((found @ span.T) ** 2).sum(axis=1) for span in self.spans])
        freedom = np.cumsum([len(span) for span in self.spans])
        return found, (freedom[1:] @ shares[1:] + entries * (1 - shares.sum(axis=0))) / 2
