"""Variable importance against plain NumPy and against the R package."""

from pathlib import Path

import numpy as np
import pandas as pd
import plain_forest as plain
import pytest
from sklearn.exceptions import NotFittedError

from covregrf import CovRegRF, LikelihoodForest, PooledCovariance, simulation, variable_importance
from covregrf._engine import layout
from covregrf._ensemble.engine_data import EngineData
from covregrf._ensemble.growing import grow_forest
from covregrf._paper.importance import _error_rises


def test_anti_importance_equals_plain_numpy():
    x, levels, y = plain.mixed_data(60, 2, seed=0)
    rules = layout.Rules(layout.MAHALANOBIS, 2, 38, 2, 5, 5, 1, np.ones(0), 0.0)
    sample, seeds = EngineData(plain.training(x, levels, y), y, products=False), np.arange(20)
    trees = plain.roots(grow_forest(sample, rules, seeds, [5], 1)[0])

    def leaf(node, i, spoilt):
        while node.children:
            stump = plain.Node(node.inbag, node.oob, node.split, node.subsets, ends)
            side = stump.leaf_of(x[i], x, levels, 1) is ends[1]
            node = node.children[int(side != (node.split[layout.COVARIATE] == spoilt))]
        return node

    def error(block, spoilt):
        fits = [
            [y[leaf(tree, i, spoilt).inbag].mean(axis=0) for tree in block if i in tree.oob]
            for i in range(60)
        ]
        rows = [i for i, fit in enumerate(fits) if fit]
        errors = [((np.mean(fits[i], axis=0) - y[i]) ** 2).mean() for i in rows]
        return np.average(errors, weights=weights[rows])

    ends = [plain.Node([], [], None, None, []) for _ in range(2)]
    blocks, weights = (trees[:10], trees[10:]), np.linspace(0.5, 1.5, 60)
    expected = [np.mean([error(b, j) - error(b, None) for b in blocks]) for j in range(5)]
    np.testing.assert_allclose(
        _error_rises(sample, rules, seeds, weights, False, 1), expected, atol=1e-12
    )


def test_importance_is_close_to_the_r_package():
    train = pd.read_csv(Path(__file__).parents[1] / "reference" / "dgp3_n1000_train.csv")
    model = CovRegRF(random_state=0).fit(train.filter(like="x"), train.filter(like="y"))
    importance = variable_importance(model).nlargest(3)
    assert list(importance.index) == ["x1", "x3", "x2"]
    np.testing.assert_allclose(importance, [3.34, 0.416, 0.121], rtol=0.3)


@pytest.mark.parametrize("forest", [CovRegRF, LikelihoodForest])
@pytest.mark.parametrize("method", ["anti", "permutation"])
def test_the_driving_covariate_comes_first_on_any_thread_count(forest, method):
    s = simulation.dgp2().with_noise(3).sample(400, 1)
    model = forest(305, random_state=0, n_jobs=1).fit(s.X.assign(x4=1.0), s.Y)
    importance = variable_importance(model, method)
    assert importance.idxmax() == "x1"
    assert importance["x4"] == 0
    assert importance.equals(variable_importance(model.set_params(n_jobs=3), method))


def test_bad_requests_are_explained():
    s = simulation.dgp1().sample(50, 0)
    with pytest.raises(NotFittedError):
        variable_importance(CovRegRF())
    with pytest.raises(TypeError, match="needs a fitted CovRegRF"):
        variable_importance(PooledCovariance().fit(s.X, s.Y))
    with pytest.raises(ValueError, match="'anti' or 'permutation'"):
        variable_importance(CovRegRF(50).fit(s.X, s.Y), "gini")
