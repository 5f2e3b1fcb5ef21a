"""Count how often the report claims a change in tables of pure noise.

python benchmarks/false_claims.py [TABLES [KIND ...]]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from covregrf import LikelihoodForest, effect_table, significance_test
from covregrf.report import Report, Table

TABLES = 500  # of each kind
ROWS = {
    "normal": 200,
    "small": 50,
    "skewed": 200,
    "groups": 200,
    "weights": 200,
    "labels": 1000,
    "skewed-labels": 900,
    "series": 750,
}
LEVELS = {"labels": 50, "skewed-labels": 30}


def garch(shocks: np.ndarray) -> np.ndarray:
    """Give each column the volatility of a GARCH(0.08, 0.90) process."""
    returns, variance = shocks.copy(), np.ones(shocks.shape[1])
    for row in returns:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.08 * row**2 + 0.90 * variance
    return returns


def noise(kind: str, rng: np.random.Generator) -> Table:
    """Draw three correlated responses that have nothing to do with five covariates."""
    n = ROWS[kind]
    data = pd.DataFrame({"x": rng.normal(size=n), "u": rng.exponential(size=n)})
    data["age"], data["sex"] = rng.integers(20, 80, n), rng.choice(["f", "m"], n)
    data["site"] = rng.choice(list("ABCD"), n, p=[0.5, 0.3, 0.15, 0.05])
    y, options = rng.normal(size=(n, 3)), {}
    if kind == "groups":
        subject = np.arange(n) // 4
        y = 0.6 * y + 0.8 * rng.normal(size=(n, 3))[subject]
        data["id"], data["age"] = subject, data["age"].to_numpy()[subject]
        options = {"groups": "id"}
    if kind == "weights":
        data["w"], options = rng.lognormal(0, 0.6, n), {"weights": "w"}
    if kind in LEVELS:
        data["site"] = [f"site {level}" for level in rng.integers(LEVELS[kind], size=n)]
    y = y @ np.linalg.cholesky(0.6 * np.eye(3) + 0.4).T
    if kind == "series":  # nothing says that it is one: the report has to notice
        y, data[["x", "u"]] = garch(y), lfilter([1], [1, -0.98], rng.normal(size=(n, 2)), axis=0)
    data[["a", "b", "c"]] = np.exp(0.7 * y) if "skewed" in kind else y
    return Table(data, "a,b,c", None, options.get("groups"), options.get("weights"))


def verdict(table: Table) -> tuple[bool, bool]:
    """Make the notebook's calls. Does the report see a change, and does it name a covariate?"""
    X, Y, sampling, model = table.X, table.Y, table.sampling, LikelihoodForest(random_state=0)
    test = significance_test(model, X, Y, n_permutations=1999, method="conditional", **sampling)
    if test.pvalue >= 0.05:  # the report claims nothing, so spare the fit
        return False, False
    first = Report(table, model.fit(X, Y, **sampling), test, effect_table(model)).sentences[0]
    return not first.startswith("No change"), " changes with " in first


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else TABLES
    for kind in sys.argv[2:] or ROWS:
        seed = list(ROWS).index(kind)
        tables = (noise(kind, np.random.default_rng([seed, i])) for i in range(count))
        seen, named = np.sum(list(map(verdict, tables)), axis=0)
        print(f"{kind}, {ROWS[kind]} rows: a change in {seen} of {count}, a covariate in {named}")
