"""Run a range of replications and save them, whole or not at all."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd


def replication_seed(study: str, setting: dict[str, Any], replication: int) -> int:
    """Derive a 32-bit seed from these three things and nothing else."""
    identity = json.dumps([study, setting, replication], sort_keys=True)
    return int.from_bytes(hashlib.sha256(identity.encode()).digest()[:4])


def split_seed(seed: int, count: int) -> list[int]:
    """Derive `count` seeds for independent uses, such as data and forest."""
    return np.random.SeedSequence(seed).generate_state(count).tolist()


def run_shard(
    study: str,
    function: str,
    settings: list[dict[str, Any]],
    replications: Iterable[int],
    options: dict[str, Any],
    n_jobs: int,
) -> pd.DataFrame:
    """Call ``module:function`` for each replication of each setting, and stack the tables."""
    replicate = resolve_name(function)
    tables = []
    for replication in replications:
        for setting in settings:
            labels = setting | {"replication": replication}
            seed = replication_seed(study, setting, replication)
            try:
                table = replicate(setting, seed, options, n_jobs)
            except Exception as error:
                raise RuntimeError(f"{study} failed at {labels}, seed {seed}: {error}") from error
            tables.append(table.assign(**labels)[list(dict.fromkeys([*labels, *table]))])
    return pd.concat(tables, ignore_index=True)


def save_shard(table: pd.DataFrame, path: str | Path) -> None:
    """Write a CSV file under another name, then rename it, so that none is ever half there."""
    partial = Path(path).with_name(f".{Path(path).name}.partial")
    with partial.open("w", encoding="utf-8", newline="") as file:
        table.to_csv(file, index=False)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
