"""Each report runs alone on the published tables, and computes what it says."""

import json

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

from studies import ROOT
from studies.pipeline.plan import grid
from studies.report.results import PUBLISHED, read_manifest, select

ALONE = {"settings": {"scale": "published"}}


def test_accuracy_shows_an_added_rival_and_dgp_and_leaves_the_papers_alone(run_notebook, tmp_path):
    published = read_manifest(PUBLISHED)
    rows = pd.read_csv(*published["inputs"]["accuracy"]).query("replication < 5 and n < 200")
    rival = select(rows, method="pooled").assign(method="mine", stein=np.inf)
    rival.loc[rival["replication"] > 1, "stein"] = 1.0
    rival.loc[rival["replication"] == 4, ["mae_sd", "stein"]] = np.nan
    rows = pd.concat([rows, rival]).assign(own_score=2.5)
    (tmp_path / "results").mkdir()
    pd.concat([rows, select(rows, dgp="DGP1").assign(dgp="007")]).to_csv(
        "results/a.csv", index=False
    )
    found = run_notebook(
        "accuracy", inputs={"accuracy": ["results/a.csv"]}, settings=published["settings"]
    )
    assert list(found["colours"]) == ["CovRegRF", "covreg", "pooled", "mine"]
    assert "007" not in set(found["errors"]["dgp"])
    assert (tmp_path / "results/included/007_accuracy.png").exists()
    assert len(found["errors"]) - len(found["finite"](found["errors"])) == 4 * 2 * 2

    means = select(pd.read_csv("results/accuracy_means.csv"), dgp="DGP3", n=50, metric="own_score")
    assert means[["mean", "runs", "failures"]].to_numpy().tolist()[2:] == [[2.5, 5, 0], [2.5, 2, 3]]
    assert (tmp_path / "results/accuracy_own_score.png").exists()
    assert b"/Type3" not in (tmp_path / "results/figS7_stein_loss.pdf").read_bytes()

    cell = select(rows, dgp="DGP3", n=50)
    forest = select(cell, aggregation="bop_oob", tuned=True)["mae_cor"].to_numpy()
    mine = select(cell, method="mine")["mae_cor"].to_numpy()
    paired = select(found["paired"], dgp="DGP3", n=50, method="mine", measure="mae_cor")
    np.testing.assert_allclose(paired["difference"], mine - forest)
    ratios = select(found["ratios"](found["errors"]), rival="mine", DGP="DGP3")
    ratio = select(ratios, measure="correlation MAE")["n = 50"].item()
    assert ratio == pytest.approx(stats.gmean(forest / mine))

    footers = [Image.open(next(tmp_path.glob(f"results/fig{k}_*.png"))).info for k in (1, 2)]
    assert ["DGP4" in footer["Description"] for footer in footers] == [False, True]


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("nodesize", "tableS1_nodesize_mad"),
        ("timing", "tableS2_timing"),
        ("claims", "claims"),
        ("beyond", "beyond_summary"),
    ],
)
def test_a_report_remakes_its_published_table(run_notebook, tmp_path, name, table):
    assert "published run" in run_notebook(name, **ALONE)["results"].source
    made, committed = tmp_path / f"results/{table}.csv", ROOT / f"figures/{table}.csv"
    pd.testing.assert_frame_equal(pd.read_csv(made), pd.read_csv(committed))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["beyond", "coverage", "thyroid", "thyroid_intervals"])
def test_a_report_still_draws_the_tables_of_the_last_release(run_notebook, tmp_path, name):
    """The tables that are not stored with the release's record have kept their columns."""
    stored = ROOT / "tests/stored/release2"
    run = json.loads((stored / "run.json").read_bytes())
    inputs = {
        study: [(stored if (stored / file).exists() else PUBLISHED) / file]
        for study, (file,) in run["inputs"].items()
        if study.startswith(name.partition("_")[0])
    }
    run_notebook(name, inputs=inputs, settings=run["settings"])
    assert list(tmp_path.glob(f"results/*{name}*.png"))


def test_the_best_aggregation_of_each_run_has_no_excess(run_notebook):
    excess = run_notebook("aggregation", **ALONE)["excess"]
    runs = excess.groupby(["measure", "dgp", "n", "replication"])["excess"]
    assert set(runs.size()) == {4} and set(runs.min()) == {0}


def test_the_rank_curves_are_the_mean_ranks(run_notebook):
    found = run_notebook("importance", **ALONE)
    rows = found["results"]["importance"]
    curve = found["rank_curves"](rows).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(
        curve, select(rows, dgp="DGP3", noise=False).groupby("n")["rank"].mean()
    )


def test_rejection_rates_have_exact_intervals(run_notebook):
    found = run_notebook("significance", **ALONE)
    runs = select(found["power"], scenario="h0_constant", n=50)["reject"]
    hits, misses = runs.sum(), (~runs).sum()
    expected = stats.beta.ppf([0.025, 0.975], [hits, hits + 1], [misses + 1, misses])
    assert found["axes"][0].lines[1].get_ydata() == pytest.approx(expected)
    null = select(found["power"], scenario="h0")
    table = found["by_tuning"].set_index(["the full forest's nodesize", "n"])["data sets"]
    coarser = null.query("nodesize > control_nodesize")["n"].value_counts()
    assert table["larger than the controls'"].to_dict() == coarser.to_dict()
    assert table.sum() == len(null)


def test_figure_3_states_its_early_stopping(run_notebook, tmp_path):
    published = read_manifest(PUBLISHED)
    rows = pd.read_csv(*published["inputs"]["power"]).query("replication < 20 and n == 50")
    (tmp_path / "results").mkdir()
    rows.assign(permutations_run=77).to_csv("results/power.csv", index=False)
    design = {"n_permutations": 500, "alpha": 0.05, "stop_risk": 0.02}
    settings = published["settings"] | {"power": design}
    found = run_notebook("significance", inputs={"power": ["results/power.csv"]}, settings=settings)
    footer = Image.open(tmp_path / "results/fig3_significance.png").info["Description"]
    assert "up to 500 permutations, 77 on average" in footer and "a 2% chance" in footer
    assert "Fewer replications" in found["text"] and "Fewer permutations" not in found["text"]


@pytest.mark.slow
def test_a_users_dgp_gets_its_own_level_and_power_and_enters_no_verdict(run_notebook, tmp_path):
    published = read_manifest(PUBLISHED)
    (tmp_path / "results").mkdir()
    pd.read_csv(*published["inputs"]["power"]).query("replication < 9 and n == 50").to_csv(
        "results/power.csv", index=False
    )
    axes = {"tested": ["all covariates", "age"], "shuffled": [False, True]}
    rows = pd.DataFrame(
        grid(dgp=["mine"], n=[50, 100], replication=range(4), **axes, method=["conditional"])
    )
    rows["reject"] = ~rows["shuffled"] & (rows["replication"] < rows["n"] / 50)
    pd.concat([rows, rows.assign(method="permutation", reject=False)]).to_csv(
        "results/mine.csv", index=False
    )
    inputs = {"power": ["results/power.csv"], "included/mine/power_of_dgp": ["results/mine.csv"]}
    found = run_notebook("significance", inputs=inputs, settings=published["settings"])
    assert list(found["results"].studies) == ["power"]
    assert (tmp_path / "results/included/mine_significance.png").exists()
    shares = found["shares"]["age"].xs("the conditional test", level="method").str.split().str[0]
    assert shares.unstack().to_dict("index") == {
        "power": {50: "25.0%", 100: "50.0%"},
        "level": {50: "0.0%", 100: "0.0%"},
    }


def test_the_thyroid_report_needs_no_file(run_notebook, monkeypatch, capsys):
    monkeypatch.setenv("COVREGRF_THYROID", "absent.data")
    found = run_notebook("thyroid", **ALONE)
    assert "COVREGRF_THYROID" in capsys.readouterr().out
    assert found["tests"].set_index("tested")["p"]["diagnosis"] == "< 1/500"
    assert found["own"]["subjects"].sum() == 3275
