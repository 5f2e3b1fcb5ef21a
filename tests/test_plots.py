import warnings
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from numpy.testing import assert_allclose

from covregrf import (
    CovReg,
    LikelihoodForest,
    PooledCovariance,
    curve_table,
    effect_table,
    plots,
    subgroup_table,
)
from covregrf.simulation import dgp4


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fitted():
    X, Y, *_ = dgp4(p=2, q=3).sample(120, 0)
    X["site"] = ["a", "b", None] * 40
    return CovReg(n_iter=100, random_state=0, n_jobs=1).fit(X, Y), X


@pytest.fixture(scope="module")
def forest():
    X, Y, *_ = dgp4(p=2, q=2).sample(200, 0)
    X = X.assign(x1=10 * X["x1"], site=["a", "b"] * 98 + ["rare"] * 4)
    return LikelihoodForest(30, random_state=0, n_jobs=1).fit(X, Y), X


def bars_of(ax):
    (lines,) = [drawn for drawn in ax.collections if isinstance(drawn, LineCollection)]
    return np.array(lines.get_segments())


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_dots_are_the_estimates_of_each_group(fitted):
    model, X = fitted
    axes = plots.plot_correlations(model, X, "x1", by="site")
    assert [ax.get_title() for ax in axes] == ["y1 and y2", "y1 and y3", "y2 and y3"]
    assert legend_of(axes[0]) == ["a", "b", "(missing)"]
    expected = np.column_stack([X["x1"], model.predict_correlation(X)[:, 0, 2]])
    assert_allclose(axes[1].collections[1].get_offsets(), expected[1::3])


def test_very_many_panels_are_warned_of_before_they_are_drawn():
    X, Y, *_ = dgp4(q=12).sample(30, 0)
    with warnings.catch_warnings(action="error"), pytest.raises(Warning, match=r"66 .*responses="):
        plots.plot_correlations(PooledCovariance().fit(X, Y), X, "x1")
    assert not plt.get_fignums()


def test_given_axes_and_matrices_are_used(fitted):
    model, X = fitted
    ax, matrices = plt.subplots()[1], np.tile(np.diag([1.0, 4, 9]), (120, 1, 1))
    matrices[::3] *= 4
    matrices[0] = np.nan  # a row left out of a fit
    axes = plots.plot_standard_deviations(
        model, X, "site", responses="y3", covariances=matrices, axes=ax
    )
    assert list(axes) == [ax]
    assert_allclose(ax.lines[0].get_ydata(), [6, 3, 3])


def test_the_bars_are_the_intervals_of_the_subgroups(forest):
    model, X = forest
    table = subgroup_table(model, "x1", bins=3).query("quantity == 'correlation'")
    bars = bars_of(plots.plot_correlations(model, X, "x1", bins=3)[0])
    assert_allclose(bars[:, :, 1], table[["lower", "upper"]])
    assert all(x in piece for x, piece in zip(bars[:, 0, 0], table["x1"], strict=True))
    table = subgroup_table(model, "site").query("response_1 == 'y2' and n >= 10")
    bars = bars_of(plots.plot_standard_deviations(model, X, "site")[1])
    assert_allclose(bars[:, :, 1], np.exp(table[["lower", "upper"]]))


def extent(shade):
    heights = shade.get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


def test_a_number_gets_its_curve_and_band(forest):
    model, X = forest
    table = curve_table(model, "x1").query("quantity == 'correlation'")
    ax = plots.plot_correlations(model, X, "x1", responses=["y2", "y1"])[0]
    assert_allclose(ax.lines[0].get_xydata(), table[["x1", "estimate"]])
    assert_allclose(
        extent(ax.collections[0]), [table["band_lower"].min(), table["band_upper"].max()]
    )


@pytest.mark.filterwarnings("ignore:.*'rare'")
def test_curves_are_drawn_by_level_and_in_units(forest):
    table = curve_table(forest[0], "x1", by="site")
    axes = plots.plot_curves(table)
    assert [ax.get_title() for ax in axes] == ["y1 and y2", "y1", "y2"]
    assert legend_of(axes[0]) == ["a", "b"]
    rows = table.query("site == 'b' and response_1 == 'y2'")
    assert_allclose(axes[2].lines[1].get_ydata(), np.exp(rows["estimate"]))
    assert_allclose(
        np.log(extent(axes[2].collections[3])), [rows["lower"].min(), rows["upper"].max()]
    )
    with pytest.raises(ValueError, match="curve_table"):
        plots.plot_curves(subgroup_table(forest[0], "x1"))


@pytest.mark.parametrize("partial", [False, True])
def test_heat_maps_put_like_responses_together_and_mark_the_change(partial):
    rng = np.random.default_rng(0)
    X, noise = pd.DataFrame({"arm": ["a", "b"] * 400}), rng.normal(size=(800, 4))
    Y = pd.DataFrame(noise + np.tile(rng.normal(size=(800, 2)), 2), columns=list("pqrs"))
    Y["r"] *= -1  # a reversed item
    Y.loc[X["arm"] == "b", "s"] = 1.4 * noise[1::2, 3]
    model = LikelihoodForest(30, random_state=0, n_jobs=1).fit(X, Y)
    effects, subgroups = (
        effect_table(model, partial=partial),
        subgroup_table(model, "arm", partial=partial),
    )
    axes = [*plots.plot_matrix(effects), *plots.plot_matrix(subgroups)]
    assert [ax.get_title() for ax in axes] == ["arm[b vs a]", "arm: a, n = 400", "arm: b, n = 400"]
    pair = "response_1 == 'q' and response_2 == 's'"
    values = [*effects.query(pair)["estimate"], *subgroups.query(pair)["estimate"]]
    for ax, value in zip(axes, values, strict=True):
        names = [label.get_text() for label in ax.get_xticklabels()]
        assert set(names[:2]) in ({"p", "r"}, {"q", "s"})
        j, k = names.index("q"), names.index("s")
        assert ax.images[0].get_array()[j, k] == pytest.approx(value)
        assert {text.get_position() for text in ax.texts if "•" in text.get_text()} == {
            (j, k),
            (k, j),
        }


def test_only_the_training_rows_have_intervals(forest):
    model, X = forest
    assert len(plots.plot_correlations(model, X, "x1", intervals=False)[0].collections) == 1
    assert len(plots.plot_correlations(model, X[::-1], "x1")[0].collections) == 1
    with pytest.raises(ValueError, match="training rows"):
        plots.plot_correlations(model, X[:50], "x1", intervals=True)


def test_the_clearest_effects_are_drawn_for_a_round_step(forest):
    table = effect_table(forest[0])
    ax = plots.plot_effects(table.assign(pvalue=np.linspace(0, 1, len(table)))[::-1], most=1)
    assert ax.get_yticklabels()[0].get_text() == "x1, per 10: cor(y1, y2)"
    assert_allclose(bars_of(ax)[:, :, 0], 10 * table[["lower", "upper"]][:1])
    with pytest.raises(ValueError, match="effect_table"):
        plots.plot_effects(subgroup_table(forest[0], "x1"))


def test_many_groups_are_pooled_and_numbers_are_cut(fitted):
    model, X = fitted
    X = X.assign(town=[f"t{i % 30}" for i in range(120)], age=np.arange(120))
    assert legend_of(plots.plot_correlations(model, X, 0, "town")[0])[11:] == ["(19 others)"]
    thirds = legend_of(plots.plot_correlations(model, X, 0, "age")[0])
    assert thirds == ["0 to 39", "40 to 79", "80 to 119"]


def test_an_ellipse_lies_at_the_right_mahalanobis_distance(fitted):
    model, X = fitted
    ellipse = plots.plot_ellipses(model, X[:1], ("y3", "y1"), level=0.95).patches[0]
    points = ellipse.get_patch_transform().transform([[1, 0], [0, 1], [0.6, 0.8]])
    gaps = points - model.predict_mean(X[:1])[0, [2, 0]]
    precision = np.linalg.inv(model.predict(X[:1])[0][np.ix_([2, 0], [2, 0])])
    assert_allclose(((gaps @ precision) * gaps).sum(axis=1), 5.9915, rtol=1e-4)


def test_names_are_never_read_as_mathematics():
    names = [r"$\oops$", "$a_$ é", r"_x\$ $^$"]
    X = pd.DataFrame({names[0]: names * 4, names[1]: names[::-1] * 4})
    Y = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)), columns=names)
    model = PooledCovariance().fit(X, Y)
    axes = [
        plots.plot_correlations(model, X, names[0], by=names[1])[0],
        plots.plot_ellipses(model, X[:3], labels=names),
        plots.plot_importance(pd.Series([1, 2, 3], index=names)),
    ]
    for ax in axes:
        ax.figure.canvas.draw()  # each name is invalid mathematics, so would raise
    assert len(legend_of(axes[0])) == 3


def test_importance_tuning_path_and_null_distribution():
    ax = plots.plot_importance(pd.Series({"a": 2.0, "b": 5.0, "c": -1.0}))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c", "a", "b"]
    assert [bar.get_width() for bar in ax.patches] == [-1, 2, 5]

    path = pd.DataFrame({"nodesize": [4, 8, 16], "mad": [0.3, 0.1, np.nan]})
    ax = plots.plot_tuning_path(SimpleNamespace(nodesize_path_=path, nodesize_=8))
    assert_allclose(ax.lines[0].get_xydata(), [[4, 0.3], [8, 0.1]])
    assert legend_of(ax) == ["chosen: 8"]

    result = SimpleNamespace(null_distribution=np.arange(20), statistic=30, pvalue=0)
    ax = plots.plot_null_distribution(result)
    assert sum(bar.get_height() for bar in ax.patches) == 20
    assert "observed, p < 1/20" in legend_of(ax)


def test_mistakes_are_named(fitted):
    model, X = fitted
    with pytest.raises(ValueError, match=r"'sight'.*'site'"):
        plots.plot_correlations(model, X, "sight")
    with pytest.raises(ValueError, match="3 panels"):
        plots.plot_correlations(model, X, "x1", axes=plt.subplots(2)[1])
    with pytest.raises(ValueError, match="needs two responses"):
        plots.plot_correlations(model, X, "x1", responses=["y1"])
    with pytest.raises(ValueError, match="no tuning path"):
        plots.plot_tuning_path(model)
    with pytest.raises(ValueError, match="no tuning path"):
        plots.plot_tuning_path(SimpleNamespace(nodesize_path_=pd.DataFrame({"weight": [1]})))
    with pytest.raises(ValueError, match="not fitted"):
        plots.plot_ellipses(CovReg(), X)
