import matplotlib.pyplot as plt
import pytest

from studies import ROOT
from studies.notebooks import cells
from studies.report import page


@pytest.fixture
def run_notebook(tmp_path, monkeypatch):
    """Run a notebook's cells in an empty folder, and return its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "_SCRATCH", tmp_path / "results")
    monkeypatch.setenv("COVREGRF_OFFLINE", "1")

    def run(name, **parameters):
        path, variables = ROOT / f"notebooks/{name}.ipynb", {"__name__": "__main__"}
        first, *rest = [text for kind, text in cells(path) if kind == "code"]
        exec(first, variables)
        variables |= parameters
        for text in rest:
            exec(text, variables)
        return variables

    with plt.rc_context({"backend": "agg"}):
        yield run
    plt.close("all")
    assert {path.name for path in tmp_path.iterdir()} <= {"results"}
