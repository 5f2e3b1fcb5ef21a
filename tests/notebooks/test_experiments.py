"""Each experiment runs alone, at its own parameters. The workflow runs them with its own."""

import json

import numpy as np
import pytest

from studies import ROOT

NOTEBOOKS = sorted(ROOT.glob("notebooks/**/[!.]*.ipynb"))
EXPERIMENTS = sorted(path.stem for path in ROOT.glob("notebooks/experiments/*.ipynb"))


def test_notebooks_are_committed_without_outputs():
    committed = [path for path in NOTEBOOKS if ".ipynb_checkpoints" not in path.parts]
    cells = [cell for path in committed for cell in json.loads(path.read_bytes())["cells"]]
    assert cells and not any(cell.get("outputs") for cell in cells)


@pytest.mark.parametrize("name", [name for name in EXPERIMENTS if "thyroid" not in name])
def test_an_experiment_runs_alone(run_notebook, name):
    variables = run_notebook(f"experiments/{name}", replications=[0])
    labels = variables["table"][list(variables["settings"][0])].drop_duplicates()
    assert labels.to_dict("records") == variables["settings"]


@pytest.mark.parametrize("name", [name for name in EXPERIMENTS if "thyroid" in name])
def test_without_the_thyroid_file_an_experiment_says_how_to_get_it(
    run_notebook, name, monkeypatch, capsys
):
    monkeypatch.setenv("COVREGRF_THYROID", "absent.data")
    assert "table" not in run_notebook(f"experiments/{name}")
    assert "put it in data/ or name it in COVREGRF_THYROID" in capsys.readouterr().out


def test_the_thyroid_groups_own_values_match_numpy(run_notebook, thyroid):
    table = run_notebook("experiments/thyroid", study="thyroid_groups", n_estimators=100)["table"]
    own = table.query("source == 'sample' and diagnosis == 'normal' and sex == 'male'")
    own = own.set_index("entry")["estimate"]
    group = thyroid.query("diagnosis == 'normal' and sex == 'male'")
    assert own["Cor(T3, FTI)"] == pytest.approx(np.corrcoef(group["T3"], group["FTI"])[0, 1])
    assert own["Var(TT4)"] == pytest.approx(np.var(group["TT4"], ddof=1))
