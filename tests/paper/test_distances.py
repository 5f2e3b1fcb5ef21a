"""The split distances against their formulas, and a user's function in their place."""

import pickle

import numpy as np
import plain_forest as plain
import pytest
from sklearn.base import clone

from covregrf import CovRegRF, significance_test, simulation, variable_importance
from covregrf._paper import distances

X, Y, *_ = simulation.dgp4(q=2).sample(120, 0)


def logarithm(A):
    values, axes = np.linalg.eigh(A)
    return axes * np.log(values) @ axes.T


SQUARES = {
    "log-euclidean": lambda A, B: ((logarithm(A) - logarithm(B)) ** 2).sum(),
    "bhattacharyya": lambda A, B: np.log(np.linalg.det((A + B) / 2) / np.linalg.det(A @ B) ** 0.5),
    "kl": lambda A, B: np.trace(np.linalg.solve(A, B) + np.linalg.solve(B, A)) / 2 - len(A),
}


def euclidean(A, B):
    return np.sqrt((A[0, 0] - B[0, 0]) ** 2 + (A[0, 1] - B[0, 1]) ** 2 + (A[1, 1] - B[1, 1]) ** 2)


def bhattacharyya(A, B):
    def det(j, k, both):
        return j * k - both**2

    mean = det(A[0, 0] + B[0, 0], A[1, 1] + B[1, 1], A[0, 1] + B[0, 1]) / 4
    product = det(A[0, 0], A[1, 1], A[0, 1]) * det(B[0, 0], B[1, 1], B[0, 1])
    return np.sqrt(np.log(mean) - np.log(product) / 2)


def forest(distance, **settings):
    return CovRegRF(60, random_state=0, distance=distance, **settings)


@pytest.mark.parametrize("q", [1, 4])
@pytest.mark.parametrize("name", SQUARES)
def test_every_split_maximises_the_formula(name, q):
    rng = np.random.default_rng(q)
    x, y = rng.normal(size=(70, 2)), rng.normal(size=(70, q)) @ rng.normal(size=(q, q))
    model = forest(name, max_features=2, nsplit=70, nodesize=6).fit(x, y)

    def score(left, right):
        base = 0.1 * plain.cov(y[[*left, *right]]) + 1e-6 * plain.cov(y)
        pair = [0.9 * plain.cov(y[rows]) + base for rows in (left, right)]
        return len(left) * len(right) * SQUARES[name](*pair)

    nodes = [node for tree in plain.roots(model._forests[6])[:2] for node in tree.walk()]
    assert len(nodes) >= 10
    for node in (node for node in nodes if node.children):
        orders = node.inbag[np.argsort(x[node.inbag].T)]
        best = max(score(o[:i], o[i:]) for o in orders for i in range(q + 1, len(o) - q))
        assert score(*(child.inbag for child in node.children)) == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("function", [euclidean, bhattacharyya])
def test_the_written_formula_gives_the_named_forest(function):
    rows = {"groups": np.arange(120) // 2, "sample_weight": np.linspace(1, 3, 120)}
    written, named = (forest(d).fit(X, Y, **rows) for d in (function, function.__name__))
    np.testing.assert_array_equal(written.nodesize_path_, named.nodesize_path_)
    np.testing.assert_array_equal(written.predict(X), named.predict(X))
    np.testing.assert_array_equal(variable_importance(written), variable_importance(named))
    tests = [significance_test(clone(model), X, Y, None, 3) for model in (written, named)]
    np.testing.assert_array_equal(*(test.null_distribution for test in tests))


def test_nodes_in_which_responses_are_constant_get_the_same_splits_by_formula():
    counts = (Y > 1).astype(float)
    written, named = (
        forest(d, nodesize=3).fit(X, counts) for d in (bhattacharyya, "bhattacharyya")
    )
    np.testing.assert_array_equal(written.predict(X), named.predict(X))


def test_the_permutations_split_by_the_distance_too():
    nulls = [
        significance_test(forest(name, nodesize=10), X, Y, None, 3).null_distribution
        for name in ("euclidean", "kl")
    ]
    assert (nulls[0] != nulls[1]).all()


@pytest.mark.parametrize("name", ["bhattacharyya", "kl"])
def test_a_linear_map_of_the_responses_keeps_the_forest(name):
    M = np.array([[100.0, 3.0], [-20.0, 0.01]])
    before, after = (forest(name, nodesize=3).fit(X, y).predict(X) for y in (Y, Y @ M + 7))
    np.testing.assert_allclose(M.T @ before @ M, after, rtol=1e-8)


def test_a_stored_model_predicts_without_compiling(monkeypatch):
    model = forest(euclidean).fit(X, Y)
    monkeypatch.setattr(distances, "_compile", None)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_a_changed_variable_reaches_the_compiled_function():
    def one_variance(A, B):
        return abs(A[j, j] - B[j, j])

    for j in range(2):
        weighted = forest("euclidean", split_weights=np.diag(np.arange(2) == j))
        expected = weighted.fit(X, Y).predict(X)
        np.testing.assert_array_equal(forest(one_variance).fit(X, Y).predict(X), expected)


def raises_later(A, B):
    if A[0, 0] < B[0, 0]:
        raise ArithmeticError("the right is larger")
    return 1.0


@pytest.mark.parametrize(
    ("distance", "message"),
    [
        ("frobenius", "distance must be 'euclidean'"),
        (lambda A: 1.0, "raised TypeError"),
        (lambda A, B: np.nan, "not nan"),
        (lambda A, B: A - B, "one finite number"),
        (lambda A, B: euclidean(A, B), "(?s)numba.njit.*Untyped global name 'euclidean'"),
        (raises_later, "the right is larger"),
        (lambda A, B: np.sqrt(A[0, 0] - B[0, 0]), r"nan\)?\. It was given\nA ="),
    ],
)
def test_a_bad_distance_is_refused_with_its_cause(distance, message):
    with pytest.raises(ValueError, match=message):
        forest(distance).fit(X, Y)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SQUARES)
def test_split_weights_and_collinear_responses_are_refused(name):
    with pytest.raises(ValueError, match="split_weights needs"):
        forest(name, split_weights="frobenius").fit(X, Y)
    with pytest.raises(ValueError, match="Remove collinear responses"):
        forest(name).fit(X, Y.assign(total=Y.sum(axis=1)))
