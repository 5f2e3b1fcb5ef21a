"""Small fits with known correlations, for the tests of the tables."""

import numpy as np
import pandas as pd

from covregrf import LikelihoodForest

NUMBERS = ["estimate", "se", "lower", "upper"]


def fit(X, Y, **options):
    return LikelihoodForest(40, random_state=0, n_jobs=1).fit(X, Y, **options)


def pair(rng, rho, sd=1.0):
    a, b = rng.standard_normal((2, len(rho)))
    return pd.DataFrame({"a": sd * a, "b": rho * a + np.sqrt(1 - rho**2) * b})


def covers(table, truth, prefix=""):
    return (table[f"{prefix}lower"] < truth) & (truth < table[f"{prefix}upper"])
