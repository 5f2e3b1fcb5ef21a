"""The sample that `verify` draws, and what it takes for a difference. Nothing is simulated here."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from studies.pipeline.compare import compare, replication_keys
from studies.pipeline.record import PUBLISHED, SUBJECTS, read_records
from studies.pipeline.verify import Sample, outcome, read_table

RECORDS = read_records()
KEYS = ["dgp", "n", "replication"]


def sample_of(study, **how):
    return Sample(study, RECORDS[study]["design"], **how)


def drawn(sample):
    return [sample.parameters(number) for number in sample.replications]


@pytest.mark.parametrize("study", sorted(set(RECORDS) - {"timing", SUBJECTS}))
def test_any_column_that_is_off_by_two_percent_is_found(study, tmp_path):
    sample = sample_of(study)
    table, made = sample.published, tmp_path / "made.csv"
    table[table["replication"].isin(sample.replications)].to_csv(made, index=False)
    assert outcome(sample, [made])[0]
    rows = read_table(made)
    columns = rows.select_dtypes("number").columns.difference(replication_keys(sample.design))
    columns = columns[rows[columns].any()]  # two percent of zero is no difference
    assert len(columns)
    for column in columns:
        rows.assign(**{column: rows[column] * 1.02}).to_csv(
            tmp_path / f"{study}.csv.gz", index=False
        )
        passed, line = outcome(replace(sample, folder=tmp_path), [made])
        assert not passed and line.startswith("DIFFERS"), column


def test_a_sample_holds_every_scenario_and_size_and_the_keys_change_it():
    (first,) = drawn(sample_of("power"))
    published = RECORDS["power"]["design"]
    for key in ("scenario", "n"):
        assert {one[key] for one in first["settings"]} == {s[key] for s in published["settings"]}
    assert first["n_permutations"] == published["parameters"]["n_permutations"]
    assert drawn(sample_of("power")) == [first] != drawn(sample_of("power", seed=1))
    larger = drawn(sample_of("power", size=3))
    assert larger[0] == first and len({one["replications"][0] for one in larger}) == 3


def test_a_setting_that_was_never_published_is_not_drawn():
    design = RECORDS["importance"]["design"]
    more = design | {"settings": [{"dgp": "new", "n": 7}, *design["settings"]]}
    (parameters,) = drawn(Sample("importance", more))
    assert parameters["settings"] and {"dgp": "new", "n": 7} not in parameters["settings"]


@pytest.fixture(scope="module")
def importance():
    return read_table(PUBLISHED / "importance.csv.gz").query("replication < 20")


def nudged(table, rows, by):
    largest = table.groupby(KEYS)["importance"].transform("max")
    return table.assign(importance=table["importance"] + by * largest * rows)


def test_rounding_and_a_rare_other_tree_pass_but_a_small_change_everywhere_does_not(importance):
    two_fits = (importance["replication"] == 0) & (importance["n"] == 50)
    swapped = importance.assign(rank=importance["rank"] + two_fits)
    assert not compare(importance, nudged(importance, True, 1e-9), KEYS).difference
    assert not compare(importance, nudged(swapped, two_fits, 2e-4), KEYS).difference
    assert "rank is" in compare(importance, swapped, KEYS).difference
    assert "2 of 200" in compare(importance, nudged(importance, two_fits, 0.01), KEYS).difference
    assert "200 of 200" in compare(importance, nudged(importance, True, 1e-5), KEYS).difference


def test_more_rows_and_columns_in_any_order_pass_but_fewer_do_not(importance):
    more = pd.concat([importance, importance.assign(covariate="new")]).assign(extra=1)
    assert not compare(importance, more.sample(frac=1, random_state=0), KEYS).difference
    assert "no row was computed" in compare(importance, importance[1:], KEYS).difference
    assert "column rank" in compare(importance, importance.drop(columns="rank"), KEYS).difference


@pytest.mark.parametrize(
    ("published", "made"),
    [(1, np.nan), (np.nan, 1), (np.inf, 1), (1, np.inf), (0, 1), (True, False)],
)
def test_missing_infinite_and_true_values_equal_only_themselves(published, made):
    old, new = (pd.DataFrame({"replication": [0], "value": [x]}) for x in (published, made))
    assert not compare(old, old, ["replication"]).difference
    assert compare(old, new, ["replication"]).difference


def test_a_correlation_is_not_measured_against_a_variance():
    groups = read_table(PUBLISHED / "thyroid_groups.csv.gz")
    factor = np.where(groups["entry"].str.startswith("Cor"), 1.02, 1)
    made = groups.assign(estimate=groups["estimate"] * factor)
    assert "Cor(" in compare(groups, made, ["replication"]).difference
