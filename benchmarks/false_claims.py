"""Count how often the report claims a change in tables of pure noise."""

import warnings

import numpy as np
import pandas as pd

from covregrf import LikelihoodForest, effect_table, significance_test
from covregrf.report import Report, Table

TABLES = 250  # of each kind
ROWS = {"normal": 200, "small": 50, "skewed": 200, "groups": 200, "weights": 200}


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
        data["id"], data["age"], options = (
            subject,
            data["age"].to_numpy()[subject],
            {"groups": "id"},
        )
    if kind == "weights":
        data["w"], options = rng.lognormal(0, 0.6, n), {"weights": "w"}
    y = y @ np.linalg.cholesky(0.6 * np.eye(3) + 0.4).T
    data[["a", "b", "c"]] = np.exp(0.7 * y) if kind == "skewed" else y
    return Table(data, "a,b,c", **options)


def claims(table: Table) -> bool:
    """Make the notebook's calls, and read the first sentence."""
    X, Y, sampling = table.X, table.Y, table.sampling
    model = LikelihoodForest(random_state=0).fit(X, Y, **sampling)
    test = significance_test(model, X, Y, n_permutations=1999, method="conditional", **sampling)
    return " changes with " in Report(table, model, test, effect_table(model)).sentences[0]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for seed, (kind, n) in enumerate(ROWS.items()):
        count = sum(claims(noise(kind, np.random.default_rng([seed, i]))) for i in range(TABLES))
        print(f"{kind}, {n} rows: {count} of {TABLES} ({count / TABLES:.1%})", flush=True)
