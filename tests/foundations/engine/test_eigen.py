"""The side-by-side eigensolver, against LAPACK."""

import numpy as np
import pytest

from covregrf._support import matrices


def awkward_stack(q):
    rng = np.random.default_rng(q)
    roots = rng.normal(size=(6, q, q))
    wishart, graded = roots @ roots.swapaxes(1, 2), np.logspace(-8, 0, q)
    path, halves = np.eye(q, k=1) + np.eye(q, k=-1), np.arange(q) < q // 2
    return np.array(
        [
            wishart[0],
            roots[1] + roots[1].T,
            wishart[2] * np.outer(graded, graded),
            wishart[3] * 1e-200,
            wishart[4] * -1e200,
            wishart[5] * np.equal.outer(halves, halves),
            np.ones((q, q)),
            np.zeros((q, q)),
            np.eye(q),
            np.eye(q) + 0.5,
            path,
            path + np.diag(np.abs(np.arange(q) - q // 2)),  # Wilkinson's: close pairs
        ]
    )


@pytest.mark.parametrize("q", [9, 16, 41])
def test_it_agrees_with_lapack(q):
    stack = awkward_stack(q)
    expected, scales = np.linalg.eigvalsh(stack), np.abs(stack).max(axis=(1, 2))
    values, axes = matrices.eigen(stack)
    assert not np.array_equal(values, np.sort(values))  # so LAPACK did not stand in
    assert (np.abs(np.sort(values) - expected).max(axis=1) <= 1e-13 * q * scales).all()
    rebuilt = (axes * values[:, None]) @ axes.swapaxes(1, 2)
    assert (np.abs(rebuilt - stack).max(axis=(1, 2)) <= 1e-13 * q * scales).all()
    assert np.abs(axes @ axes.swapaxes(1, 2) - np.eye(q)).max() < 1e-13


def test_a_matrix_does_not_depend_on_its_neighbours():
    stack = awkward_stack(12)
    together = matrices.eigen(stack)
    for i in range(len(stack)):
        for alone, among in zip(matrices.eigen(stack[[i]]), together, strict=True):
            np.testing.assert_array_equal(alone[0], among[i])
