"""Find the thyroid cohort for a notebook."""

import pandas as pd

from covregrf.datasets import DataUnavailableError, fetch_thyroid, load_thyroid
from studies import ROOT


def thyroid_path() -> str | None:
    """Return the thyroid file's path, or None after saying how to get it."""
    folder = "data" if (ROOT / "data/thyroid0387.data").exists() else "results"
    try:
        return str(fetch_thyroid(directory=ROOT / folder))
    except DataUnavailableError:
        print(
            "The thyroid file is not here and could not be downloaded, so the steps that need it "
            "are left out.\nGet thyroid0387.data from https://doi.org/10.24432/C5D010, and put it "
            "in data/ or name it in COVREGRF_THYROID."
        )
        return None


def thyroid_cohort() -> pd.DataFrame | None:
    """Return the paper's cohort, or None after saying how to get it."""
    path = thyroid_path()
    return load_thyroid(path) if path else None
