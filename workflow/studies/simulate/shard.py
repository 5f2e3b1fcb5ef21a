"""Run a range of replications, each with a seed of its own."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from itertools import product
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


def run_replications(
    study: str,
    replicate: Callable[..., pd.DataFrame],
    settings: Sequence[dict[str, Any]],
    replications: Iterable[int],
    output: str | None = None,
) -> pd.DataFrame:
    """Call ``replicate(seed, **setting)`` for each replication of each setting.

    Returns the stacked tables, with the setting's keys and ``replication`` as their first columns,
    and saves them as the CSV file `output` if there is one.
    """
    tables = []
    for replication, setting in product(replications, settings):
        labels = setting | {"replication": replication}
        seed = replication_seed(study, setting, replication)
        try:
            table = replicate(seed, **setting)
        except Exception as error:
            raise RuntimeError(
                f"{study} failed at {labels}, seed {seed}: {type(error).__name__}: {error}"
            ) from error
        tables.append(table.assign(**labels)[list(dict.fromkeys([*labels, *table]))])
    table = pd.concat(tables, ignore_index=True)
    if output:
        table.to_csv(output, index=False)
    return table


def run_shard(
    study: str,
    function: str,
    settings: list[dict[str, Any]],
    replications: Iterable[int],
    options: dict[str, Any],
    n_jobs: int,
) -> pd.DataFrame:
    """Run a study written as ``module:function(setting, seed, options, n_jobs)``."""
    replicate = resolve_name(function)
    return run_replications(
        study,
        lambda seed, /, **setting: replicate(setting, seed, options, n_jobs),
        settings,
        replications,
    )
