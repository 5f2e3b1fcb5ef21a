"""Find the columns of a design that repeat others, and so what the design cannot tell apart."""

import numpy as np

ALIASED = 1e-6  # of a column's length: less than this is left when it repeats earlier ones


def independent(design: np.ndarray) -> list[int]:
    """Find the columns that are no linear function of those before them."""
    lengths = ALIASED * np.linalg.norm(design, axis=0)
    is_triangle = len(design) == len(lengths) and not np.tril(design, -1).any()
    if is_triangle and (np.abs(np.diag(design)) > lengths).all():  # what each column adds
        return list(range(len(design)))
    basis, kept = np.empty(design.shape[::-1]), list[int]()
    for position, column in enumerate(design.T):
        rest, known = column, basis[: len(kept)]
        for _ in range(2):  # the second pass removes the rounding of the first
            rest = rest - (known @ rest) @ known
        if (length := np.linalg.norm(rest)) > lengths[position]:
            basis[len(kept)] = rest / length
            kept.append(position)
    return kept


def null_space(design: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the changes of coefficients that change no fit.

    A combination of coefficients can be estimated just if it is orthogonal to them.
    """
    kept, k = independent(design), design.shape[1]
    repeats = np.setdiff1d(np.arange(k), kept)
    changes = -np.eye(k)[:, repeats]
    lengths = np.linalg.norm(design[:, kept], axis=0)
    changes[kept] = np.linalg.lstsq(design[:, kept] / lengths, design[:, repeats])[0]
    changes[kept] /= lengths[:, None]
    return np.linalg.qr(changes)[0]
