"""CovRegRF against plain NumPy and against the R package."""

import io
import os
import pickle
import signal
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import plain_forest as plain
import pytest

from covregrf import CovRegRF, LikelihoodForest, simulation
from covregrf._ensemble import growing
from covregrf._support import memory, progress
from covregrf._support.matrices import from_upper, upper

REFERENCE = Path(__file__).parents[1] / "reference"
FORESTS = [CovRegRF, LikelihoodForest]


@pytest.fixture(scope="module")
def mixed():
    x, _, y = plain.mixed_data(140, 3, seed=5)
    X = pd.DataFrame(x, columns=list("abcde")).astype({"d": "category", "e": "category"})
    return X[:120], y[:120], X[120:]


@pytest.fixture(scope="module")
def data():
    return simulation.dgp3().sample(300, 0)


@pytest.mark.parametrize("aggregation", growing.AGGREGATIONS)
def test_aggregations_equal_plain_numpy(mixed, aggregation):
    X, y, new = mixed
    model = CovRegRF(40, nodesize=[4, 8, 12, 25], random_state=0, keep_ladder=True)
    model.set_params(aggregation=aggregation).fit(X, y)

    def neighbours(row, nodesize, own=None):
        trees = [t for t in forests[nodesize] if own is None or own in t.oob]
        leaves = [tree.leaf_of(row, model._data.x, model._data.levels, nodesize) for tree in trees]
        return [n.inbag if "inbag" in aggregation else n.oob[n.oob != own] for n in leaves]

    forests = {size: plain.roots(forest) for size, forest in model._forests.items()}
    for nodesize in forests:
        found = [neighbours(row, nodesize) for row in model._encode(new)]
        means, covariances = zip(*(plain.aggregate(f, y, aggregation) for f in found), strict=True)
        np.testing.assert_allclose(model.predict_variant(new, nodesize), covariances, atol=1e-10)
        if nodesize == model.nodesize_:
            np.testing.assert_allclose(model.predict(new), covariances, atol=1e-10)
            np.testing.assert_allclose(model.predict_mean(new), means, atol=1e-10)
            counts = [np.bincount(np.concatenate(f), minlength=120) for f in found]
            np.testing.assert_array_equal(model.neighbor_weights(new).toarray(), counts)
    for i in range(0, 120, 5):
        mean, cov = plain.aggregate(
            neighbours(model._data.x[i], model.nodesize_, i), y, aggregation
        )
        np.testing.assert_allclose(model.oob_covariances_[i], cov, atol=1e-10)
        np.testing.assert_allclose(model.oob_means_[i], mean, atol=1e-10)


def test_tuning_takes_the_smaller_size_of_the_closest_pair_from_two_forests(data):
    model = CovRegRF(100, random_state=1, keep_ladder=True).fit(data.X, data.Y)
    sizes = list(model.nodesize_path_["nodesize"])
    assert sizes == [6, 12, 24, 48, 95]
    forests = [model._forests[size] for size in sizes]
    assert forests[0] is forests[2] is forests[4] is not forests[1] is forests[3]
    y, rungs = data.Y.to_numpy(), []
    for size, forest in zip(sizes, forests, strict=True):
        counts = np.zeros((300, 300), int)
        for leaf in (leaf for tree in plain.roots(forest) for leaf in tree.leaves(size)):
            counts[np.ix_(leaf.oob, leaf.oob)] += 1
        np.fill_diagonal(counts, 0)
        rungs.append([upper(np.cov(y.T, fweights=row)) for row in counts])
    mad = np.abs(np.diff(rungs, axis=0)).mean(axis=(1, 2))
    np.testing.assert_allclose(model.nodesize_path_["mad"][:-1], mad)
    assert model.nodesize_ == sizes[mad.argmin()]


@pytest.mark.parametrize(("case", "nodesize"), pd.read_csv(REFERENCE / "cases.csv").to_numpy())
def test_predictions_are_close_to_the_r_package(case, nodesize):
    train, new = (pd.read_csv(REFERENCE / f"{case}_{part}.csv") for part in ("train", "test"))
    X, Y = train.filter(like="x"), train.filter(like="y")
    theirs = from_upper(pd.read_csv(REFERENCE / f"{case}_covregrf.csv").to_numpy(), Y.shape[1])
    ours = CovRegRF(nodesize=nodesize, random_state=0).fit(X, Y).predict(new)
    assert np.abs(ours - theirs).mean() / np.abs(theirs).mean() < 0.045


def test_thyroid_groups_match_the_r_package(thyroid):
    # One forest's group variances move by 5 to 12% with the seed, so average ten.
    X, Y = thyroid[["age", "sex", "diagnosis"]], thyroid[["TSH", "T3", "TT4", "FTI"]]
    fits = np.array([CovRegRF(random_state=s).fit(X, Y).oob_covariances_ for s in range(10)])
    variance = fits[..., 0, 0]
    correlation = fits[..., 0, 1] / np.sqrt(variance * fits[..., 1, 1])
    estimates = X.assign(variance=variance.mean(axis=0), correlation=correlation.mean(axis=0))
    groups = estimates.groupby(["diagnosis", "sex"], observed=True).mean()
    np.testing.assert_allclose(groups["variance"], [2290, 1751, 192, 76], rtol=0.2)
    np.testing.assert_allclose(groups["correlation"], [-0.38, -0.47, -0.12, -0.16], atol=0.04)


@pytest.mark.parametrize("forest", FORESTS)
def test_one_seed_gives_identical_results_on_any_thread_count(data, forest):
    models = [forest(500, random_state=3, n_jobs=jobs).fit(data.X, data.Y) for jobs in (1, 2, 5)]
    for model in [*models[1:], pickle.loads(pickle.dumps(models[0]))]:
        np.testing.assert_array_equal(model.oob_covariances_, models[0].oob_covariances_)
        np.testing.assert_array_equal(model.predict(data.X), models[0].predict(data.X))
    other = forest(500, random_state=4).fit(data.X, data.Y)
    assert not np.array_equal(other.oob_covariances_, models[0].oob_covariances_)


@pytest.mark.parametrize("forest", FORESTS)
@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1e-8, 0), (1e8, 0)])
def test_units_and_origin_change_only_what_they_should(data, forest, scale, shift):
    y = (data.Y + 1e9) - 1e9  # the digits that survive the shift
    plain_fit = forest(100, random_state=0).fit(data.X, y)
    moved = forest(100, random_state=0).fit(data.X, y * scale + shift)
    expected = plain_fit.predict(data.X)
    np.testing.assert_allclose(moved.predict(data.X) / scale**2, expected, rtol=1e-5, atol=1e-6)
    means = (moved.predict_mean(data.X) - shift) / scale
    np.testing.assert_allclose(means, plain_fit.predict_mean(data.X), atol=1e-5)


@pytest.mark.parametrize("forest", FORESTS)
def test_missingness_itself_can_drive_the_covariance(forest):
    rng = np.random.default_rng(6)
    x = np.where(rng.random((600, 1)) < 0.3, np.nan, rng.normal(size=(600, 1)))
    y = rng.normal(size=(600, 2)) * np.where(np.isnan(x), 3.0, 1.0)
    variances = forest(200, random_state=0).fit(x, y).predict([[np.nan], [0.0], [9.0]])[:, 0, 0]
    np.testing.assert_allclose(variances[:2], [9, 1], rtol=0.4)
    assert variances[2] < 3  # a value beyond the data is not taken for a missing one


def test_a_long_table_is_predicted_like_its_rows(data):
    model = CovRegRF(30, nodesize=20, random_state=0).fit(data.X, data.Y)
    long = model.predict(np.tile(data.X, (40, 1)))
    np.testing.assert_array_equal(long[-300:], model.predict(data.X))


def test_too_few_neighbours_names_the_setting(data):
    with pytest.warns(UserWarning, match="too few neighbours.*n_estimators"):
        model = CovRegRF(1, nodesize=6, random_state=0).fit(data.X, data.Y)
    with pytest.raises(ValueError, match=r"too few neighbours.*n_estimators"):
        model.predict(data.X)


def test_named_split_weights_are_their_matrices(data):
    def fit(weights):
        model = CovRegRF(40, nodesize=20, random_state=0, split_weights=weights)
        return model.fit(data.X, data.Y).oob_covariances_

    eye = np.eye(5)
    for name, matrix in {"frobenius": 2 - eye, "variances": eye, "covariances": 1 - eye}.items():
        np.testing.assert_array_equal(fit(name), fit(matrix))
        assert not np.array_equal(fit(name), fit(None))


@pytest.mark.parametrize(
    "setting",
    [
        {"n_estimators": 0},
        {"max_features": 8},
        {"max_features": 0.5},
        {"nsplit": 0},
        {"nodesize": []},
        {"nodesize": [5, 0]},
        {"nodesize": "auto"},
        {"aggregation": "median"},
        {"random_state": -1},
        {"n_jobs": 0},
        {"split_weights": "frob"},
        {"split_weights": np.zeros((5, 5))},
        {"split_weights": -np.eye(5)},
    ],
    ids=str,
)
def test_bad_settings_are_refused_by_name(data, setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        CovRegRF(**setting).fit(data.X, data.Y)


@pytest.mark.parametrize("forest", FORESTS)
def test_a_job_too_large_for_memory_is_refused_before_it_starts(data, forest, monkeypatch):
    monkeypatch.setattr(memory, "_available", lambda: 1e9)
    with pytest.raises(MemoryError, match=r"about [\d,.]+ GB.*n_estimators"):
        forest(10**8).fit(data.X, data.Y)


def test_ctrl_c_stops_the_kernel_inside_a_block(data, monkeypatch, ctrl_c):
    seen, ended, kernel = [], threading.Event(), growing.grow_trees

    def interrupted(*arguments):
        trees, stop = arguments[-2:]
        if not seen:
            os.kill(os.getpid(), signal.SIGINT)
            ended.wait(30)
        used = kernel(*arguments)
        seen.append((stop[0], trees.roots[-1]))
        return used

    monkeypatch.setattr(growing, "grow_trees", interrupted)
    model, before = CovRegRF(n_jobs=1), set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        model.fit(data.X, data.Y)
    ended.set()
    for thread in set(threading.enumerate()) - before:
        if not thread.daemon:
            thread.join()
    assert seen == [(1, 0)]
    assert not hasattr(model, "nodesize_")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_in_a_terminal_and_not_in_a_log(data, terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    CovRegRF(50).fit(data.X, data.Y)  # any compile notice comes first
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.delenv("COVREGRF_PROGRESS", raising=False)
    CovRegRF(50).fit(data.X, data.Y)
    assert ("Growing trees" in stream.getvalue()) == terminal
    LikelihoodForest(20).fit(data.X, data.Y)
    assert ("Smoothing" in stream.getvalue()) == terminal


@pytest.mark.parametrize("nodesize", [120, 2**30, 10**30])
def test_a_huge_nodesize_never_splits(mixed, nodesize):
    X, y, new = mixed
    model = CovRegRF(50, nodesize=nodesize, random_state=0).fit(X, y)
    assert not any(tree.children for tree in plain.roots(model._forests[nodesize]))
    assert (model.neighbor_weights(new).sum(axis=1) == 50 * 44).all()


def test_a_huge_nsplit_tries_every_cut(mixed):
    X, y, new = mixed
    a, b = (CovRegRF(50, nsplit=k, random_state=0).fit(X, y).predict(new) for k in (120, 10**30))
    np.testing.assert_array_equal(a, b)
