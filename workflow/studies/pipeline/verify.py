"""Draw a sample of the published rows to compute again, and say how the two compare."""

import random
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from studies.pipeline.compare import Comparison, compare, label_rows, replication_keys
from studies.pipeline.record import PUBLISHED, SUBJECTS, table_name
from studies.report.hormones import by_decade

# The most settings of one replication, which keeps a study of many scenarios to about a minute.
MOST_SETTINGS = 12
# A thyroid test takes minutes. Each permutation has its own seed, so the first few can be checked.
_LONG_TESTS, _FIRST_PERMUTATIONS = "thyroid_tests", 5


def read_table(path: Path) -> pd.DataFrame:
    """Read a study's rows, from a shard or as published."""
    return pd.read_csv(path, converters={"dgp": str})


@dataclass(frozen=True)
class Sample:
    """Some settings in each of `size` replications of a published study, drawn with `seed`."""

    study: str
    design: dict[str, Any]
    seed: int = 0
    size: int = 1
    folder: Path = PUBLISHED

    @cached_property
    def published(self) -> pd.DataFrame:
        """The whole published table."""
        return read_table(self.folder / f"{table_name(self.study)}.csv.gz")

    @cached_property
    def replications(self) -> list[int]:
        """The numbers of the replications that were drawn."""
        numbers = sorted(set(self.published["replication"].tolist()))
        random.Random(f"{self.study} {self.seed}").shuffle(numbers)
        return numbers[: self.size]

    def parameters(self, replication: int) -> dict[str, Any]:
        """Give the experiment notebook's parameters for one of these replications."""
        fewer = {"n_permutations": _FIRST_PERMUTATIONS} if self.study == _LONG_TESTS else {}
        settings = [setting for setting, _ in self._draw(replication)]
        which = {"settings": settings, "replications": [replication]}
        return self.design["parameters"] | fewer | which

    def check(self, files: list[Path]) -> Comparison:
        """Compare what the notebook wrote for these replications with the published rows."""
        made = pd.concat(map(read_table, files), ignore_index=True)
        published = pd.concat(rows for one in self.replications for _, rows in self._draw(one))
        if self.study == SUBJECTS:
            made = by_decade(made)
        if self.study == _LONG_TESTS:
            test = ["tested", "replication"]
            above = published["null_statistic"] > published["statistic"]
            pvalues = published.assign(pvalue=above).groupby(test)["pvalue"].mean()
            made = made.drop(columns="pvalue").join(pvalues, on=test)
            published = published.groupby(test).head(_FIRST_PERMUTATIONS)
        return compare(published, made, replication_keys(self.design))

    def _draw(self, replication: int) -> list[tuple[dict[str, Any], pd.DataFrame]]:
        """Draw the settings of one replication, each with its published rows.

        The settings are shuffled and then chosen by greedy set cover, up to `MOST_SETTINGS`. They
        first cover the columns, so that each has a nonzero value somewhere: a zero would still
        match if the code multiplied it by a wrong factor. Then they cover every value of every
        key, such as each DGP and each n.
        """
        settings, keys = list(self.design["settings"]), replication_keys(self.design)
        random.Random(f"{self.study} {self.seed} {replication}").shuffle(settings)
        labels = label_rows(
            pd.DataFrame([s | {"replication": replication} for s in settings]), keys
        )
        table = self.published[self.published["replication"] == replication]
        rows = dict(list(table.groupby(label_rows(table, keys))))
        found = [
            (s, rows[label]) for s, label in zip(settings, labels, strict=True) if label in rows
        ]
        columns = [set(part.columns[(part.notna() & part.ne(0)).any()]) for _, part in found]
        values = [set(map(repr, setting.items())) for setting, _ in found]
        chosen: list[int] = []
        for shown in (columns, values):
            while len(chosen) < MOST_SETTINGS:
                seen = set().union(*(shown[index] for index in chosen))
                gains = [len(offer - seen) for offer in shown]
                if not any(gains):
                    break
                chosen.append(gains.index(max(gains)))
        return [found[index] for index in chosen]


def outcome(sample: Sample, files: list[Path]) -> tuple[bool, str]:
    """Tell whether a study passes, and say why in one line."""
    if not all(map(Path.exists, files)):
        return False, f"FAILED   {sample.design['notebook']} did not finish"
    found = sample.check(files)
    if found.difference:
        return False, f"DIFFERS  {found.difference}"
    return True, f"equal    {found.rows} of {len(sample.published)} rows"
