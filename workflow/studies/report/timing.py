"""The table of run times."""

import pandas as pd

from studies.report.results import DGPS, SIZES, Results

# The paper's Supplementary Table 2: a row for each size, a column for each DGP.
_PAPER_SECONDS = {
    "CovRegRF": [
        [2.89, 2.85, 2.60, 2.46],
        [4.01, 4.01, 3.74, 3.44],
        [6.46, 6.67, 6.48, 5.82],
        [15.07, 14.77, 15.38, 13.49],
        [52.64, 52.34, 62.96, 53.95],
    ],
    "covreg": [
        [148.23, 149.12, 304.43, 248.27],
        [151.55, 151.97, 283.25, 247.77],
        [228.57, 229.55, 428.89, 495.07],
        [383.16, 384.52, 593.00, 744.41],
        [771.69, 739.52, 984.28, 1318.28],
    ],
}


def timing_table(results: Results) -> pd.DataFrame:
    """Make Table S2: this run's mean seconds and the paper's, with the ratio in each."""
    rows = results["timing"]
    ours = rows.pivot_table(index=["n", "dgp"], columns="method", values="seconds")
    paper = pd.DataFrame(
        {name: pd.DataFrame(cells, SIZES, DGPS).stack() for name, cells in _PAPER_SECONDS.items()}
    ).reindex(ours.index)
    for table in (ours, paper):
        table["covreg/CovRegRF"] = (table["covreg"] / table["CovRegRF"]).round(1)
    table = ours.round(3).join(paper.add_prefix("paper: "))
    table = table.join(rows.groupby(["n", "dgp"])[["threads", "cpu"]].agg(_distinct))
    return table.rename_axis(["n", "DGP"]).reset_index()


def _distinct(values: pd.Series) -> str:
    return ", ".join(map(str, values.unique()))


def timing_note(results: Results) -> str:
    """State the timing study's settings and hardware."""
    rows = results["timing"]
    return results.note(
        "timing",
        results.covreg_note(),
        f"{results.settings['n_test']} test rows",
        f"processor: {_distinct(rows['cpu'])}",
        f"threads: {_distinct(rows['threads'])}",
    )
