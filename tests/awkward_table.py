"""A small file with awkward names, in which the dose alone changes the spreads."""

import numpy as np
import pandas as pd

RESPONSES = ["=cost $ #1", "Größe, <b>cm</b>", "007"]
DOSE, SITE = "dose {mg} $a_$ '\"", "_site"


def write_table(path, n=200, **columns):
    """Write the file. Two rows lack a response."""
    rng = np.random.default_rng(0)
    dose = rng.uniform(size=n)
    table = pd.DataFrame(rng.normal(size=(n, 3)) * (1 + 3 * (dose > 0.5))[:, None])
    table.columns = RESPONSES
    table.iloc[[3, 7], 0] = np.nan
    extra = {
        DOSE: dose,
        SITE: rng.choice(["=A1", "<i>é", None], n),
        "patient": [f"P{i}" for i in range(n)],
        "visit_id": rng.permutation(n),
        "study": "one",
    }
    table.assign(**extra | columns).to_csv(path, sep=";", decimal=",", index=False)
    return str(path)
