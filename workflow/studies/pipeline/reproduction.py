"""Say whether a user's run reproduced the published tables."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from studies import ROOT
from studies.pipeline.compare import compare, label_rows, replication_keys
from studies.pipeline.record import PUBLISHED, read_records, table_name
from studies.pipeline.verify import read_table
from studies.report.results import load_results, read_designs, read_manifest

# A run may replace the published tables, so it is compared with a copy from before.
REFERENCE = ROOT / "results/publication"
# The run.json that this checkout last published.
_OWN_RECORD = REFERENCE / "replaced_by.json"
EQUAL, PART, AGREES, DIFFERS, UNCHECKED = "equal", "part", "agrees", "differs", "unchecked"
MISSING = "missing"
# The level of the test in `_shift`, and its number of permutations. With fewer than _FEWEST
# replications, its smallest possible p-value is above that level.
_RISK, _DRAWS, _FEWEST = 0.005, 2000, 3
# These columns depend on the number of permutations, so two designs differ in them anyway.
_BY_DESIGN = ("pvalue", "permutations_run")


def keep_reference() -> None:
    """Copy the published tables, unless a run in this checkout has replaced them."""
    record = PUBLISHED / "run.json"
    if record.exists() and not (
        _OWN_RECORD.exists() and _OWN_RECORD.read_bytes() == record.read_bytes()
    ):
        shutil.copytree(PUBLISHED, REFERENCE, dirs_exist_ok=True)


def mark_as_replaced() -> None:
    """Note that the tables now published are this checkout's own."""
    REFERENCE.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(PUBLISHED / "run.json", _OWN_RECORD)


def compare_run(run: Path, reference: Path = REFERENCE) -> dict[str, dict[str, str]]:
    """Sort the published studies by how the run compares, each with any detail."""
    records = read_records(reference)
    if not records or not (run / "run.json").exists():
        return {}
    manifest, designs = read_manifest(run), read_designs(run)
    found: dict[str, dict[str, str]] = {}
    for study in (name for name in records if name != "timing"):
        outcome, detail = MISSING, ""
        if (shards := manifest["inputs"].get(study)) and study in designs:
            made = load_results({study: shards}, manifest["settings"])[table_name(study)]
            published = read_table(reference / f"{table_name(study)}.csv.gz")
            outcome, detail = _compare_study(published, made, records[study], designs[study])
        found.setdefault(outcome, {})[study] = detail
    return found


def _compare_study(
    published: pd.DataFrame, made: pd.DataFrame, record: dict[str, Any], design: dict[str, Any]
) -> tuple[str, str]:
    keys = replication_keys(design)
    if not set(keys) <= set(published):
        return UNCHECKED, ""
    shared = published[label_rows(published, keys).isin(set(label_rows(made, keys)))]
    if shared.empty:
        return UNCHECKED, ""
    difference = compare(shared, made, keys).difference
    if not difference:
        return EQUAL if len(shared) == len(published) else PART, ""
    if design["parameters"] == record.get("design", {}).get("parameters"):
        return DIFFERS, difference
    if made["replication"].nunique() < _FEWEST:
        return UNCHECKED, ""
    shift = _shift(published, made, keys)
    if shift is None:
        return UNCHECKED, ""
    return DIFFERS if shift else AGREES, shift


def _shift(published: pd.DataFrame, made: pd.DataFrame, keys: list[str]) -> str | None:
    """Name a column whose values lie higher or lower than Monte Carlo error allows, if any.

    This is a stratified Wilcoxon rank-sum test with a max-T adjustment (Westfall and Young, 1993).
    A stratum is a setting and a method. In it, each replication's mean of a column is ranked among
    those of both runs, and the centred ranks of this run are summed. The sums of strata that differ
    only in n are added, and divided by their standard deviation over permutations within strata.
    The statistic is the largest absolute result, over all columns and remaining strata. The two
    runs share seeds, which makes the test conservative.
    """
    both = pd.concat([published.assign(own=False), made.assign(own=True)], join="inner")
    columns = both.select_dtypes(["number", "bool"]).columns.difference([*keys, "own", *_BY_DESIGN])
    cell = [*keys[:-1], *(name for name in ("method", "variant") if name in both)]
    family = [name for name in cell if name != "n"]
    values = both.groupby([*cell, "own", "replication"])[list(columns)].mean().reset_index()
    rng = np.random.default_rng(0)
    sums: dict[str, np.ndarray] = {}  # the observed sum, and then those of the permutations
    for _, rows in values.groupby(cell or np.zeros(len(values))):
        for column in columns:
            known = rows.dropna(subset=column)
            if known["own"].nunique() == 2 and known[column].nunique() > 1:
                ranks = rankdata(known[column]) - (len(known) + 1) / 2
                orders = np.vstack([ranks, rng.permuted(np.tile(ranks, (_DRAWS, 1)), axis=1)])
                name = ", ".join([column, *(f"{key}={rows[key].iloc[0]}" for key in family)])
                sums[name] = sums.get(name, 0) + orders[:, known["own"]].sum(axis=1)
    if not sums:  # nothing varies, or the two have nothing in common
        return None
    scores = np.array([found / found.std() for found in sums.values()])
    largest, worst = np.abs(scores).max(axis=0), np.abs(scores[:, 0]).argmax()
    if (largest >= largest[0]).mean() > _RISK:
        return ""
    side = "higher" if scores[worst, 0] > 0 else "lower"
    return f"{list(sums)[worst]} is {side} than Monte Carlo error allows"
