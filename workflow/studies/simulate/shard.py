"""Run a range of replications, each with a seed of its own."""

import hashlib
import json
from collections.abc import Iterable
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
