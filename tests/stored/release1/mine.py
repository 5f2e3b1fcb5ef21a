"""A study written by the recipe of release 0.1.0."""

import pandas as pd

from studies.simulate.designs import DGPS
from studies.simulate.shard import split_seed


def replicate(setting, seed, options, n_jobs):
    data = DGPS[setting["dgp"]].sample(setting["n"], split_seed(seed, 1)[0])
    return pd.DataFrame({"variance": [data.Y["y1"].var()]})
