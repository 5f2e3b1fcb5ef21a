"""Accuracy on new rows. One fit serves the studies of methods, aggregations and nodesizes."""

from typing import Any

import numpy as np
import pandas as pd

from covregrf import CovReg, CovRegRF, PooledCovariance
from covregrf.metrics import correlation_mae, sd_mae, stein_loss
from studies.simulate.designs import DGPS
from studies.simulate.shard import split_seed

_OTHER_AGGREGATIONS = ("bop_inbag", "mean_oob", "mean_inbag")


def replicate(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Score every rung, the other aggregations at the tuned rung, covreg and the benchmark."""
    train_seed, test_seed, forest_seed, covreg_seed = split_seed(seed, 4)
    train = DGPS[setting["dgp"]].sample(setting["n"], train_seed)
    test = DGPS[setting["dgp"]].sample(options["n_test"], test_seed)

    def errors(estimate: np.ndarray) -> dict[str, float]:
        return {
            "mae_cor": correlation_mae(estimate, test.covariances),
            "mae_sd": sd_mae(estimate, test.covariances),
            "stein": stein_loss(estimate, test.covariances),
        }

    forest = CovRegRF(
        options["n_estimators"], keep_ladder=True, random_state=forest_seed, n_jobs=n_jobs
    ).fit(train.X, train.Y)
    rows = []
    descending = forest.nodesize_path_[["nodesize", "mad"]].iloc[::-1].itertuples(index=False)
    for rung, (nodesize, mad) in enumerate(descending, start=1):
        tuned = nodesize == forest.nodesize_
        for aggregation in ("bop_oob", *(_OTHER_AGGREGATIONS if tuned else ())):
            rows.append(
                {
                    "method": "CovRegRF",
                    "aggregation": aggregation,
                    "nodesize": nodesize,
                    "rung": rung,
                    "tuned": tuned,
                    "mad": mad if aggregation == "bop_oob" else np.nan,
                    **errors(forest.predict_variant(test.X, nodesize, aggregation)),
                }
            )
    rivals = {
        "covreg": CovReg(**options["covreg"], random_state=covreg_seed, n_jobs=n_jobs),
        "pooled": PooledCovariance(),
    }
    for method, model in rivals.items():
        estimate = model.fit(train.X, train.Y).predict(test.X)
        rows.append({"method": method, "tuned": False, **errors(estimate)})
    return pd.DataFrame(rows).astype({"nodesize": "Int64", "rung": "Int64"})
