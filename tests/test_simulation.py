import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from covregrf.simulation import DGP, dgp1, dgp2, dgp3, dgp4


def uniform(rng, n):
    return rng.uniform(size=n)


def identity(X):
    return np.tile(np.eye(2), (len(X), 1, 1))


def test_dgp1_and_dgp2_match_hand_computed_matrices():
    psi = np.array([[2, -1], [-1, 2]]) / 3
    X = pd.DataFrame({"x1": [0.0, 1.0]})
    at_zero = psi + np.outer([0.5, -0.5], [0.5, -0.5])
    assert_allclose(dgp1().covariance(X), [at_zero, psi + np.outer([1, 0], [1, 0])])
    assert_allclose(dgp2().covariance(X), [at_zero, psi + np.outer([1.5, 0.5], [1.5, 0.5])])


def tree_rho(x1, x2, x3, x4, x5, x6, x7):
    if x1 < 0:
        return (0.2 if x4 < 0 else 0.3) if x2 < 0 else (0.4 if x5 < 0 else 0.5)
    return (0.6 if x6 < 0 else 0.7) if x3 < 0 else (0.8 if x7 < 0 else 0.9)


def logit_rho(x1, x2, x3):
    return 1 / (1 + np.exp(1 - x1 - 2 / 3 * x2 - x3 / 3 - x1**2))


@pytest.mark.parametrize(("dgp", "rho_of", "lag"), [(dgp3(), tree_rho, 4), (dgp4(), logit_rho, 1)])
def test_dgp3_and_dgp4_follow_their_formulas(dgp, rho_of, lag):
    sample = dgp.sample(100, 0)
    for x, matrix in zip(sample.X.to_numpy(), sample.covariances, strict=True):
        rho = rho_of(*x)
        assert_allclose(np.diag(matrix), (1 + rho) ** np.arange(1, 6))
        assert_allclose(matrix[0, 4], rho**lag * (1 + rho) ** 3)


@pytest.mark.parametrize("dgp", [dgp1(), dgp2(), dgp3(), dgp4().with_noise(2)])
def test_responses_have_the_true_covariance(dgp):
    _, Y, covariances, _ = pickle.loads(pickle.dumps(dgp)).sample(10_000, 1)
    white = np.linalg.solve(np.linalg.cholesky(covariances), Y.to_numpy()[:, :, None])[:, :, 0]
    assert_allclose(white.T @ white / len(Y), np.eye(Y.shape[1]), atol=0.06)


def test_a_seed_fixes_the_sample():
    first, again, other = (dgp3().sample(5, seed).Y for seed in (3, 3, 4))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_correlation_of_one_can_be_sampled():
    extreme = DGP(lambda rng, n: np.full((n, 3), 7.0), dgp4().covariance)
    Y = extreme.sample(50, 0).Y
    assert_allclose(Y.corr(), 1)


def test_mean_errors_and_noise_with_named_covariates():
    dgp = DGP(
        lambda rng, n: {"x3": rng.normal(size=n), "site": rng.choice(["a", "b"], n)},
        lambda X: 4 * identity(X),
        mean=lambda X: np.full((len(X), 2), X.shape[1]),
        errors=lambda rng, n, q: rng.choice([-1.0, 1.0], (n, q)),
    )
    sample = dgp.with_noise(2).sample(40, 0)
    assert list(sample.X) == ["x3", "site", "x4", "x5"]
    assert set(sample.Y.to_numpy().ravel()) == {0, 4}


@pytest.mark.parametrize(
    ("matrix", "fault"),
    [
        ([[1, 0.5], [0.4, 1]], "not symmetric"),
        ([[1, 1.1], [1.1, 1]], "not positive semi-definite"),
        ([[1e12, 0], [0, -1e-12]], "not positive semi-definite"),
        ([[1, np.nan], [np.nan, 1]], "not finite"),
        (np.eye(3), "differs in shape"),
    ],
)
def test_a_bad_covariance_is_refused_with_its_row(matrix, fault):
    dgp = DGP(
        lambda rng, n: np.arange(n) * 10,
        lambda X: [matrix if x == 30 else np.eye(2) for x in X["x1"]],
    )
    with pytest.raises(ValueError, match=rf"{fault}.* at row 3 \(x1=30\); 1 of 6"):
        dgp.sample(6, 0)


@pytest.mark.parametrize(
    ("dgp", "message"),
    [
        (DGP(uniform, lambda X: np.eye(2)), r"shape \(6, q, q\).* has shape \(2, 2\)"),
        (DGP(uniform, lambda X: np.ones((6, 2, 3))), r"row 0 has shape \(2, 3\)"),
        (DGP(uniform, lambda X: None), r"shape \(6, q, q\)"),
        (DGP(uniform, identity, mean=lambda X: X["x1"]), r"mean must have shape \(6, 2\)"),
        (DGP(uniform, identity, errors=lambda rng, n, q: np.ones(n)), "errors must have shape"),
        (DGP(lambda rng, n: np.ones(3), identity), "3 rows for n=6"),
        (DGP(lambda rng, n: None, identity), "must return a data frame"),
    ],
)
def test_wrong_shapes_are_refused(dgp, message):
    with pytest.raises(ValueError, match=message):
        dgp.sample(6, 0)


@pytest.mark.parametrize("sd", [(0.01, 0.01, 1e6), (1e9, 1e-9, 1), (1e-4, 0, 1e7)], ids=str)
@pytest.mark.parametrize("correlation", [0.5, 1.0])
def test_a_badly_scaled_matrix_is_drawn_exactly(sd, correlation):
    matrix = (correlation + (1 - correlation) * np.eye(3)) * np.outer(sd, sd)
    dgp = DGP(
        lambda rng, n: rng.normal(size=n), lambda X: [matrix] * 3, errors=lambda *_: np.eye(3)
    )
    root = dgp.sample(3, 0).Y.to_numpy()  # since the errors are the unit vectors
    np.testing.assert_allclose(root.T @ root, matrix, rtol=1e-3, atol=1e-12 * (0 in sd))
    np.testing.assert_allclose(root, root.T, atol=1e-6 * max(sd))


@pytest.mark.parametrize("q", [5, 20, 40])
@pytest.mark.parametrize("make", [dgp3, lambda q: dgp4(q=q).with_noise(1)])
def test_the_papers_draws_use_the_plain_eigendecomposition(make, q):
    errors = np.random.default_rng(0).normal(size=(30, q))
    _, Y, covariances, _ = replace(make(q), errors=lambda *_: errors).sample(30, 0)
    values, vectors = np.linalg.eigh(covariances)
    rotated = np.sqrt(values.clip(min=0)) * np.einsum("ijk,ij->ik", vectors, errors)
    np.testing.assert_array_equal(Y, np.einsum("ijk,ik->ij", vectors, rotated))


@pytest.mark.parametrize("make", [dgp3, lambda q: dgp4(q=q)])
def test_the_papers_processes_are_drawn_accurately_with_very_many_responses(make):
    q = 80
    # With one row of covariates throughout and unit errors, the draws are the matrix's root.
    dgp = replace(make(q), errors=lambda *_: np.eye(q))
    row = np.ones(dgp.covariates(np.random.default_rng(0), 1).shape)
    _, Y, covariances, _ = replace(dgp, covariates=lambda _, n: row.repeat(n, 0)).sample(q, 0)
    sd = np.sqrt(np.diag(covariances[0]))
    assert_allclose((Y.T @ Y - covariances[0]) / np.outer(sd, sd), 0, atol=1e-3)
