"""The compiled search against brute force, and the random draws against their definitions."""

import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import plain_forest as plain
import pytest
from llvmlite import binding
from scipy import stats

import covregrf
from covregrf._engine import layout
from covregrf._engine.partition import BITMAP_ROWS
from covregrf._ensemble.engine_data import EngineData, subsample_size
from covregrf._ensemble.growing import grow_forest, ladder
from covregrf._support.matrices import upper


def grow(x, levels, y, trees=3, criterion=layout.DISTANCE, weights=None, **changes):
    n, q = y.shape
    weights = upper(np.ones((q, q)) if weights is None else weights).copy()
    rules = layout.Rules(criterion, q, subsample_size(n), x.shape[1], n, 4, q + 1, weights, 5.0)
    rules = rules._replace(**changes)
    sample = EngineData(
        plain.training(x, levels, y), y, products=criterion in (layout.DISTANCE, layout.LIKELIHOOD)
    )
    return plain.roots(grow_forest(sample, rules, np.arange(trees), [rules.nodesize], 1)[0]), rules


WEIGHTS = np.array([[1.0, 0.0, 3.0], [0.0, 0.5, 1.0], [3.0, 1.0, 0.0]])
LIKELIHOOD = partial(plain.likelihood_score, shrinkage=5.0)


@pytest.mark.parametrize(
    ("q", "score", "settings"),
    [
        *[(q, plain.distance_score, {}) for q in (1, 2, 4, 5, 7, 9)],
        (3, partial(plain.distance_score, weights=WEIGHTS), {"weights": WEIGHTS}),
        *[(q, LIKELIHOOD, {"criterion": layout.LIKELIHOOD, "min_child": 3}) for q in (1, 3, 10)],
        (3, plain.mean_score, {"criterion": layout.MEAN}),
        (3, plain.mahalanobis_score, {"criterion": layout.MAHALANOBIS, "min_child": 1}),
        (15, plain.mahalanobis_score, {"criterion": layout.MAHALANOBIS, "min_child": 1}),
    ],
)
def test_every_split_is_the_best_by_brute_force(q, score, settings):
    x, levels, y = plain.mixed_data(90, q, seed=q)
    trees, rules = grow(x, levels, y, trees=2, **settings)
    splits = 0
    for node in (node for tree in trees for node in tree.walk()):
        rows = node.inbag
        scores = [
            score(y[rows[left]], y[rows[~left]])
            for j, count in enumerate(levels)
            for left in plain.all_splits(x[rows, j], count > 0)
            if min(left.sum(), (~left).sum()) >= rules.min_child
        ]
        assert bool(node.children) == (len(rows) >= 2 * rules.nodesize and bool(scores))
        if node.children:
            assert min(len(child.inbag) for child in node.children) >= rules.min_child
            found = score(*(y[child.inbag] for child in node.children))
            assert found == pytest.approx(max(scores), rel=1e-8)
            splits += 1
    assert splits >= 4


@pytest.mark.parametrize("n", [150, BITMAP_ROWS, BITMAP_ROWS + 1])
def test_every_row_sits_in_the_leaf_that_its_values_lead_to(n):
    x, levels, y = plain.mixed_data(n, 2, seed=0)
    for tree in grow(x, levels, y, trees=5, mtry=2, nsplit=3)[0]:
        assert len(tree.inbag) == round(0.632 * n)
        assert sorted([*tree.inbag, *tree.oob]) == list(range(n))
        for leaf in tree.leaves(1):
            assert all(tree.leaf_of(x[i], x, levels, 1) is leaf for i in [*leaf.inbag, *leaf.oob])


@pytest.mark.parametrize("nodesize", [7, 20, 60, 200])
def test_a_deep_tree_cut_back_is_the_tree_grown_at_that_nodesize(nodesize):
    x, levels, y = plain.mixed_data(300, 2, seed=1)
    deep, _ = grow(x, levels, y, trees=10, mtry=2, nsplit=5, nodesize=3)
    shallow, _ = grow(x, levels, y, trees=10, mtry=2, nsplit=5, nodesize=nodesize)
    for a, b in zip(deep, shallow, strict=True):
        assert all(len(node.inbag) >= 2 * nodesize for node in b.walk() if node.children)
        assert [set(leaf.oob) for leaf in a.leaves(nodesize)] == [set(n.oob) for n in b.leaves(1)]


def test_subsamples_and_cut_points_are_uniform():
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(30, 1)), rng.normal(size=(30, 1))
    trees, _ = grow(x, np.zeros(1, int), y, trees=3000, nsplit=1, nodesize=9)
    inbag = np.bincount(np.concatenate([tree.inbag for tree in trees]))
    assert np.abs(inbag - 1900).max() < 4 * np.sqrt(3000 * 19 / 30 * 11 / 30)
    # Of the 18 cuts among 19 rows, the first and last leave one row, and so make a leaf.
    sizes = np.bincount([len(t.children[0].inbag) if t.children else 1 for t in trees])[1:]
    assert stats.chisquare(sizes, 3000 / 18 * np.array([2] + [1] * 16)).pvalue > 1e-3


def test_a_constant_covariate_uses_up_its_draw():
    rng = np.random.default_rng(3)
    x = np.column_stack([np.zeros((60, 2)), rng.normal(size=60)])
    trees, _ = grow(x, np.zeros(3, int), rng.normal(size=(60, 1)), trees=900, mtry=1)
    assert np.mean([bool(tree.children) for tree in trees]) == pytest.approx(1 / 3, abs=0.06)


def test_a_level_absent_from_a_node_follows_the_larger_child():
    rng = np.random.default_rng(4)
    x, levels = rng.integers(150, size=(400, 1)).astype(float), np.array([150])
    for tree in grow(x, levels, rng.normal(size=(400, 1)), nsplit=10, nodesize=100)[0]:
        left, right = tree.children
        assert not set(x[left.inbag, 0]) & set(x[right.inbag, 0])
        larger = left if len(left.inbag) >= len(right.inbag) else right
        for value in (150, np.nan):
            assert tree.leaf_of([value], x, levels, 100) is larger


def test_the_ladder_is_the_supplements():
    assert ladder(1000, 2) == [5, 10, 20, 40, 79, 158, 316]
    assert ladder(1000, 5) == [10, 20, 40, 79, 158, 316]


SCRIPT = """
import covregrf, covregrf.simulation
s = covregrf.simulation.dgp3().sample(120, 0)
print(covregrf.CovRegRF(50, random_state=0).fit(s.X, s.Y).predict(s.X).sum())
"""


def run_script(folder, script=SCRIPT, **environment):
    places = os.pathsep.join([str(folder), str(Path(covregrf.__file__).parents[1])])
    environment = os.environ | {"PYTHONPATH": places} | environment
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)


EVERY_KIND_OF_LIST = """
import numpy, pandas, covregrf, plain_forest
for n, groups in ((12, None), (150, numpy.arange(150) // 3), (1100, None)):
    x, _, y = plain_forest.mixed_data(n, 2, 0)
    X = pandas.DataFrame(x).astype({3: "category"})
    forest = covregrf.CovRegRF(100, nodesize=3, random_state=0).fit(X, y, groups)
    print(*forest.predict(X[:37]).sum(axis=(1, 2)), forest.oob_covariances_.sum())
"""


@pytest.mark.parametrize(
    ("cpu", "features", "needs"), [("generic", "", None), ("haswell", "+avx2,+fma", "avx512f")]
)
def test_a_cpu_with_narrower_vectors_gets_the_same_forest(cpu, features, needs, tmp_path):
    if needs and not binding.get_host_cpu_features().get(needs):
        pytest.skip("on a processor with AVX2 alone, every other test takes that path")
    shutil.copy(plain.__file__, tmp_path)
    chosen = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": "."}
    narrow, native = (run_script(tmp_path, EVERY_KIND_OF_LIST, **env) for env in (chosen, {}))
    assert b"compiling" in narrow.stderr
    found, expected = (np.array(run.stdout.split(), float) for run in (narrow, native))
    np.testing.assert_allclose(found, expected, rtol=1e-12)


OTHER_KERNELS = """
forest = covregrf.CovRegRF(100, random_state=0).fit(s.X, s.Y)
print(forest.neighbor_weights(s.X).data.std(), covregrf.variable_importance(forest).tolist())
print(covregrf.CovReg(n_chains=2, n_iter=200, random_state=0).fit(s.X, s.Y).predict(s.X).sum())
s = covregrf.simulation.dgp4(q=12).sample(80, 0)
print(covregrf.LikelihoodForest(random_state=0).fit(s.X, s.Y).oob_covariances_.sum())
"""
UNKNOWN_NUMBA = """
import sys, numba
numba.version_info = numba.version_info._replace(short=(9, 0))
sys.modules["covregrf._engine.shortcuts"] = None  # so that importing it fails
"""


def test_an_unknown_numba_gets_the_same_numbers_without_the_shortcuts(tmp_path):
    public = run_script(tmp_path, UNKNOWN_NUMBA + SCRIPT + OTHER_KERNELS, NUMBA_CACHE_DIR=".")
    assert b"compiling" in public.stderr
    assert public.stdout == run_script(tmp_path, SCRIPT + OTHER_KERNELS).stdout
    assert run_script(tmp_path, UNKNOWN_NUMBA + SCRIPT, NUMBA_CACHE_DIR=".").stderr == b""


def test_only_the_shortcuts_use_numbas_internals():
    sources = Path(covregrf.__file__).parent.rglob("*.py")
    users = [path.name for path in sources if re.search(rb"numba\.(core|_)", path.read_bytes())]
    assert users == ["shortcuts.py"]


def test_a_disabled_jit_is_named_as_the_cause(tmp_path):
    with pytest.raises(subprocess.CalledProcessError) as failure:
        run_script(tmp_path, NUMBA_DISABLE_JIT="1")
    assert b"NUMBA_DISABLE_JIT is set" in failure.value.stderr.splitlines()[-1]


def test_editing_a_helper_in_another_file_takes_effect(tmp_path):
    before = run_script(tmp_path)
    assert run_script(tmp_path).stderr == b""
    shutil.copytree(Path(covregrf.__file__).parent, tmp_path / "covregrf")
    helper = tmp_path / "covregrf" / "_engine" / "draws.py"
    helper.write_text(helper.read_text().replace("np.uint64(i + 1)", "np.uint64(i + 2)"))
    assert run_script(tmp_path).stdout != before.stdout
