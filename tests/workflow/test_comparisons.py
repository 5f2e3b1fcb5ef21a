import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from covregrf import PooledCovariance, Study
from studies import ROOT, comparisons, notebooks, rivals
from studies.pipeline import comparison_page
from studies.pipeline import comparisons as planning
from studies.pipeline.plan import Plan
from studies.pipeline.settings import chosen_studies
from studies.rivals import against_published

MINE = {"mine": PooledCovariance()}
NOTEBOOK = """
import numpy as np
from covregrf import Study
from covregrf.simulation import dgp1

def frail(train, test):
    return {"mean": train.Y.iloc[0, 0] if train.X.iloc[0, 0] > -0.5 else np.nan}

vary = {"kind": ["007", "null", 0.1 + 0.2], "n": [10]}
count = int(np.loadtxt("replications.txt"))  # a file beside the notebook
study = Study(lambda kind: dgp1(), vary, {"None": frail}, replications=count, n_test=5)
results = study.run(n_jobs=1)
"""


def test_a_rival_meets_the_published_data_sets():
    results = against_published(MINE, ["dgp3", "DGP1"], [100], 3).run(n_jobs=1)
    assert list(results.table["method"]) == ["CovRegRF", "covreg", "pooled", "mine"] * 6
    assert_allclose(results.summary("pooled").query("method == 'mine'")["difference"], 0, atol=1e-9)
    rows = pd.read_csv(ROOT / "data/results/accuracy.csv.gz").query(
        "dgp == 'DGP3' and n == 100 and replication < 3 and tuned and aggregation == 'bop_oob'"
    )
    assert results.summary()["mean"][0] == pytest.approx(rows["mae_cor"].mean())


def test_an_edit_to_any_dgp_is_refused(monkeypatch):
    def edited(name):
        dgp = notebooks.load_dgp(name)
        return replace(dgp, mean=lambda X: np.tile(X, 2) / 100) if name == "DGP2" else dgp

    monkeypatch.setattr(rivals, "load_dgp", edited)
    with pytest.raises(ValueError, match="DGP2 with 50 rows no longer match"):
        against_published(MINE, ["DGP1", "DGP2"], [50], 1).run(n_jobs=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sizes": [70]}, "not 70"),
        ({"replications": 101}, "has 100 replications"),
        ({"methods": {"pooled": PooledCovariance()}}, "another name"),
    ],
)
def test_what_was_not_published_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        against_published(**{"methods": MINE, "dgps": "DGP1"} | arguments)


def test_the_page_of_shards_has_the_numbers_of_jupyter(tmp_path, monkeypatch):
    folder = tmp_path / "notebooks/comparisons"
    folder.mkdir(parents=True)
    content = {"cells": [{"cell_type": "code", "source": NOTEBOOK}]}
    (folder / "mine.ipynb").write_text(json.dumps(content))
    plan = Plan(str(tmp_path))
    planning.add_comparison(plan, "mine", preview=True, shards=4)  # one more than replications
    study, files = plan.studies["mine"], plan.tables("mine")
    (tmp_path / "raw/mine").mkdir(parents=True)
    (folder / "replications.txt").write_text("3")
    for module in ("studies", "studies.notebooks", "studies.pipeline.comparison_page"):
        monkeypatch.setattr(f"{module}.ROOT", tmp_path)
    monkeypatch.chdir(tmp_path)
    defaults, code = (text for kind, text in notebooks.cells(ROOT / study.notebook)[1:])
    for parameters, file in zip(study.shards.values(), files, strict=True):
        exec(defaults, variables := {})
        exec(code, variables | parameters | {"output": file})

    exec(NOTEBOOK, jupyter := {})
    for kind in (Study, rivals.AgainstPublished):  # to be put back whatever happens
        monkeypatch.setattr(kind, "run", kind.run)
    for key, value in comparisons.PAGE.items():
        monkeypatch.setitem(comparisons.PAGE, key, value)
    monkeypatch.chdir(tmp_path)
    comparison_page.serve(page := {}, "mine", False, {"mine": files}, {}, str(tmp_path))
    exec(NOTEBOOK.replace("np.nan", "0"), page)  # so that a page which computes would differ
    assert jupyter["results"].table["error"].count() > 0
    assert_frame_equal(page["results"].summary(), jupyter["results"].summary())


def test_only_its_whole_name_chooses_a_comparison():
    known = ["signal_strength", "signal_strength_2", "signal_noise"]
    assert chosen_studies({"studies": "signal_strength"}, known) == ["signal_strength"]
    assert "signal_strength" not in chosen_studies({"studies": "signal"}, known)
