"""An edit that can change a number changes a shard's digest, and one to prose does not."""

import shutil

import pytest

from studies import ROOT
from studies.pipeline import fingerprint

EXPERIMENT = "notebooks/experiments/beyond_robust.ipynb"


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("covregrf", "notebooks", "workflow"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "helpers.py").write_text("rho = 0.5\npath = ROOT / 'notebooks' / 'sites.csv'\n")
    (folder / "notebooks/sites.csv").write_text("0.5\n")
    (folder / "loadings.csv").write_text("0.5\n")
    return folder


@pytest.fixture
def digest(checkout, monkeypatch):
    def forget():
        for cached in (fingerprint._code, fingerprint._files, fingerprint._files_named):
            cached.cache_clear()

    def compute():
        forget()
        return fingerprint.shard_digest(
            EXPERIMENT, [{"dgp": "moving_mean", "file": "loadings.csv"}]
        )

    monkeypatch.setattr(fingerprint, "ROOT", checkout)
    yield compute
    forget()


@pytest.mark.parametrize(
    ("file", "old", "new", "reruns"),
    [
        (EXPERIMENT, "bag_rows = 300", "bag_rows = 301", True),
        ("notebooks/experiments/beyond_accuracy.ipynb", "< 0.05, 10", "< 0.05, 11", True),
        ("notebooks/dgps/dgp2.ipynb", "x + x**2", "x + x**3", True),
        ("notebooks/dgps/moving_mean.ipynb", "wave = 3", "wave = 2", True),
        ("covregrf/metrics.py", "import warnings", "import warnings, os", True),
        ("workflow/studies/simulate/shard.py", "[:4]", "[:3]", True),
        ("helpers.py", "0.5", "0.6", True),
        ("notebooks/sites.csv", "0.5", "0.6", True),
        ("loadings.csv", "0.5", "0.6", True),
        (EXPERIMENT, "Any covariance estimator", "Every estimator", False),
        (EXPERIMENT, "# larger bags", "# bigger bags", False),
        ("covregrf/simulation.py", "Draw independent rows.", "Draw rows.", False),
        ("notebooks/dgps/dgp2.ipynb", "plot_errors(results)", "plot_errors(results[:9])", False),
        ("notebooks/dgps/heavy_tails.ipynb", "df=5", "df=6", False),
        ("workflow/studies/report/theme.py", "#D55E00", "#D55E01", False),
    ],
)
def test_an_edit(checkout, digest, file, old, new, reruns):
    before, text = digest(), (checkout / file).read_text(encoding="utf-8")
    assert old in text
    (checkout / file).write_text(text.replace(old, new), encoding="utf-8")
    assert (digest() != before) == reruns
