"""Made-up raw results in the workflow's schema: one world like the paper's, one its opposite."""

from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd

from studies.report.hormones import GROUP, HORMONES, by_decade, entries
from studies.report.results import AGGREGATION_NAMES, DGPS, SIZES, Results

SETTINGS = {
    "scale": "synthetic",
    "n_estimators": 1000,
    "n_test": 1000,
    "covreg": {"n_chains": 4, "n_iter": 8000},
    "power": {"n_permutations": 39, "alpha": 0.05},
    "thyroid": {"n_permutations": 500},
}
METRICS = ("mae_cor", "mae_sd", "stein")


def _covreg_over_forest(dgp, metric, n):
    if dgp == "DGP1":
        return 0.9
    if dgp == "DGP2":
        return 0.9 if n < (100 if metric == "mae_cor" else 500) else 1.2
    return 1.5


def _forest_rows(dgp, n, sign):
    """Yield each forest row's columns and its error relative to the published method's."""
    q = 2 if dgp in DGPS[:2] else 5
    ladder = [size for k in range(1, 12) if (size := round(round(0.632 * n) / 2**k)) > q]
    # The tuned rung is the ladder's best in one world and its worst in the other.
    tuned = min(len(ladder), 9 if q == 5 else 3 if sign > 0 else 5)
    winner = "bop_inbag" if dgp == "DGP4" else "bop_oob"
    for rung, nodesize in enumerate(ladder, 1):
        away = abs(rung - tuned)
        row = {"method": "CovRegRF", "nodesize": nodesize, "rung": rung, "tuned": away == 0}
        mad = np.nan if rung == 1 else 0.05 + 0.02 * away
        yield row | {"aggregation": "bop_oob", "mad": mad}, 1.15 ** (sign * away)
        for name in list(AGGREGATION_NAMES)[:3] if away == 0 else []:
            yield row | {"aggregation": name}, (0.97 if name == winner else 1.1) ** sign


def _accuracy(rng, sign, sizes, runs):
    frames = []
    for dgp, n in product(DGPS, sizes):
        level = (n / 200) ** (-0.4 * sign) * rng.lognormal(0, 0.12, (runs, 3)) * [0.2, 0.15, 1]
        rival = np.array([_covreg_over_forest(dgp, metric, n) for metric in METRICS]) ** sign
        rivals = [({"method": "covreg"}, rival), ({"method": "pooled"}, 2)]
        for columns, factor in [*rivals, *_forest_rows(dgp, n, sign)]:
            errors = level * factor * rng.lognormal(0, 0.02, (runs, 3))
            run = {"dgp": dgp, "n": n, "replication": np.arange(runs)}
            frames.append(pd.DataFrame(run | columns | dict(zip(METRICS, errors.T, strict=True))))
    return pd.concat(frames, ignore_index=True)


def _importance(rng, sign, sizes, runs):
    frames = []
    for (dgp, p), n in product([("DGP3", 7), ("DGP4", 3)], sizes):
        noise = np.arange(p + 5) >= p
        values = rng.normal(size=(runs, p + 5)) + sign * np.log(n / 20) * 0.7 * ~noise
        frame = {
            "replication": np.repeat(np.arange(runs), p + 5),
            "covariate": np.tile([f"x{j + 1}" for j in range(p + 5)], runs),
            "noise": np.tile(noise, runs),
            "importance": values.ravel(),
            "rank": ((-values).argsort().argsort() + 1).ravel(),
        }
        frames.append(pd.DataFrame(frame).assign(dgp=dgp, n=n))
    return pd.concat(frames, ignore_index=True)


def _power(sign, sizes, runs):
    rates = {
        ("global", "h0_constant"): [0.05] * 5,
        ("global", "h0_hidden"): [0.04, 0.06, 0.05, 0.05, 0.04],
        ("global", "h1"): [0.4, 0.7, 0.9, 1, 1],
        ("global", "h1_noise"): [0.27, 0.58, 0.9, 1, 1],
        ("partial", "h0"): [0.05] * 5,
        ("partial", "h1_weakest"): [0.08, 0.12, 0.2, 0.3, 0.5],
        ("partial", "h1_strongest"): [0.4, 0.7, 0.9, 1, 1],
    }
    if sign < 0:
        swap = {"h1_weakest": [1, 0.9, 0.8, 0.7, 0.6], "h1": [0.5, 0.4, 0.3, 0.2, 0.1]}
        rates = {
            key: swap.get(key[1], [0.2] * 5 if "h0" in key[1] else rates[key]) for key in rates
        }
    rows = [
        {"test": test, "scenario": name, "n": n, "replication": run, "reject": run < rate * runs}
        for (test, name), curve in rates.items()
        for n, rate in zip((50, 100, 200, 300, 500), np.round(curve, 2) - 1e-9, strict=True)
        for run in range(runs * (n in sizes or len(sizes) == 5))
    ]
    return pd.DataFrame(rows).assign(nodesize=8, control_nodesize=8)


def _timing(rng, sign, sizes, runs):
    rows = [
        {"dgp": dgp, "n": n, "replication": run, "method": method, "seconds": n / 1000 * factor}
        for dgp, n, run in product(DGPS, sizes, range(runs))
        for method, factor in (("CovRegRF", 1), ("covreg", 5**sign * rng.lognormal(0, 0.02)))
    ]
    return pd.DataFrame(rows).assign(threads=1, cpu="Some CPU")


def _cohort(rng, sign):
    n = 3275 if sign > 0 else 3000
    values = rng.normal(size=(n, 4))
    values = np.linalg.qr(values - values.mean(axis=0))[0] * np.sqrt(n)
    values[:, 1] = -0.28 * values[:, 0] + 0.96 * values[:, 1]
    return pd.DataFrame(values, columns=HORMONES).assign(
        age=rng.integers(20, 81, n),
        sex=np.where(rng.permutation(n) < 2021, "female", "male"),
        diagnosis=np.where(np.arange(n) < 324, "hypothyroid", "normal"),
    )


def _groups(cohort):
    tables = []
    for (diagnosis, sex), rows in [*cohort.groupby(GROUP), (("all", "all"), cohort)]:
        covariance = rows[list(HORMONES)].cov().stack()
        values = entries(pd.DataFrame([covariance.set_axis(covariance.index.map("_".join))]))
        table = values.melt(var_name="entry", value_name="estimate")
        for source in ("sample", "forest, mtry = 2"):
            tables.append(
                table.assign(source=source, diagnosis=diagnosis, sex=sex, subjects=len(rows))
            )
    return pd.concat(tables, ignore_index=True)


def _thyroid(rng, sign, cohort):
    subjects = cohort[["age", "sex", "diagnosis"]].merge(
        pd.DataFrame({"replication": range(4)}), how="cross"
    )
    shift = 1.0 * (subjects["diagnosis"] == "hypothyroid") + 0.4 * (subjects["sex"] == "male")
    shift = shift if sign > 0 else 0.6 + (subjects["age"] - 50) / 40
    shift = shift + rng.normal(0, 0.01, len(subjects))
    for a, b in combinations_with_replacement(HORMONES, 2):
        subjects[f"{a}_{b}"] = np.exp(shift) * (1 if a == b else -0.1 - 0.3 * shift)
    tests = [
        pd.DataFrame({"null_statistic": rng.normal(10, 1, 500)}).assign(
            tested=name, statistic=10 if (name == "age") == (sign > 0) else 20
        )
        for name in ("global", "age", "sex", "diagnosis")
    ]
    for test in tests:
        test["pvalue"] = (test["null_statistic"] > test["statistic"]).mean()
        test["control_nodesize"] = np.nan if test["tested"][0] == "global" else 65
    importance = [
        {"replication": run, "covariate": name, "importance": value**sign * rng.lognormal(0, 0.05)}
        for run in range(4)
        for name, value in (("age", 0.01), ("sex", 0.1), ("diagnosis", 9))
    ]
    return {
        "thyroid_estimates": subjects.assign(nodesize=8),
        "thyroid_decades": by_decade(subjects.assign(nodesize=8)),
        "thyroid_groups": _groups(cohort),
        "thyroid_tests": pd.concat(tests, ignore_index=True).assign(nodesize=8, replication=0),
        "thyroid_importance": pd.DataFrame(importance),
    }


def synthetic_results(agree=True, sizes=SIZES, runs=100):
    rng, sign = np.random.default_rng(0), 1 if agree else -1
    cohort = _cohort(rng, sign)
    studies = {
        "accuracy": _accuracy(rng, sign, sizes, runs),
        "importance": _importance(rng, sign, sizes, runs),
        "power": _power(sign, sizes, runs),
        "timing": _timing(rng, sign, sizes, 3 if runs == 100 else 1),
    }
    return Results(studies | _thyroid(rng, sign, cohort), SETTINGS, cohort)
