"""Does variable importance rank the true covariates above five that are noise?"""

from typing import Any

import pandas as pd

from covregrf import CovRegRF, variable_importance
from studies.simulate.designs import DGPS
from studies.simulate.shard import split_seed

_NOISE = 5


def replicate(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Return each covariate's importance and rank; rank 1 is the most important."""
    data_seed, forest_seed = split_seed(seed, 2)
    data = DGPS[setting["dgp"]].with_noise(_NOISE).sample(setting["n"], data_seed)
    forest = CovRegRF(options["n_estimators"], random_state=forest_seed, n_jobs=n_jobs)
    importance = variable_importance(forest.fit(data.X, data.Y))
    return pd.DataFrame(
        {
            "covariate": importance.index,
            "noise": importance.index.isin(data.X.columns[-_NOISE:]),
            "importance": importance.to_numpy(),
            "rank": importance.rank(ascending=False).to_numpy(),
        }
    )
