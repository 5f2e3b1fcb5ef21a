"""Early stopping: its bounds by exact calculation, and the result that it gives."""

import pickle
from fractions import Fraction
from math import comb

import numpy as np
import pytest

from covregrf import CovRegRF, SignificanceResult, significance_test, simulation
from covregrf._paper import stopping


def endings(total, alpha, risk):
    """Count the sequences of draws that end the test at each (draws made, exceedances)."""
    low, high = stopping.limits(total, alpha, risk)
    going, ended = {0: 1}, {}
    for done in range(1, total + 1):
        reached = {
            s: going.get(s, 0) + going.get(s - 1, 0) for s in range(max(going, default=0) + 2)
        }
        going = {
            s: ways
            for s, ways in reached.items()
            if done < total and low[done - 1] <= s <= high[done - 1]
        }
        ended |= {(done, s): ways for s, ways in reached.items() if ways and s not in going}
    return ended


def chance(ends, total, count):
    """The exact chance of any of these endings, if `count` of all draws exceed the statistic."""
    ways = (w * comb(total - done, count - s) for (done, s), w in ends.items() if s <= count)
    return Fraction(sum(ways), comb(total, count))


@pytest.mark.parametrize(
    ("total", "alpha", "risk"),
    [
        (500, 0.05, 0.01),
        (500, 0.01, 0.01),
        (199, 0.1, 0.001),
        (39, 0.05, 0.01),
        (40, 0.9, 0.2),
        (1, 0.05, 0.01),
        (100, 0.07, 0),
    ],
)
def test_the_decision_differs_with_at_most_the_stated_chance(total, alpha, risk):
    ends = endings(total, alpha, risk)
    for count in range(total + 1):
        rejects = count / total < alpha
        wrong = {end: w for end, w in ends.items() if (end[1] / end[0] < alpha) != rejects}
        assert chance(wrong, total, count) <= risk
    assert chance(ends, total, total // 10) == 1


def test_the_range_covers_the_pvalue_of_all_draws():
    ends = endings(200, 0.05, 0.01)
    ranges = {(done, s): stopping.pvalue_range(s, done, 200) for done, s in ends}
    for count in range(201):
        missed = {end: ends[end] for end, (a, b) in ranges.items() if not a <= count / 200 <= b}
        assert chance(missed, 200, count) <= 0.05
    assert stopping.pvalue_range(5, 200, 200) == (0.025, 0.025)


@pytest.mark.parametrize("effect", [True, False])
def test_a_plain_decision_stops_early_and_says_so(effect):
    X, Y, *_ = simulation.dgp2().sample(300, 0)
    arguments = CovRegRF(60, nodesize=30, n_jobs=1), X, Y if effect else Y[::-1].to_numpy()
    whole = significance_test(*arguments, random_state=0)
    early = significance_test(*arguments, random_state=0, stop_early_at=0.05, stop_risk=0.01)
    done = len(early.null_distribution)
    assert done < (100 if effect else 25)
    np.testing.assert_array_equal(early.null_distribution, whole.null_distribution[:done])
    assert (early.pvalue < 0.05) == (whole.pvalue < 0.05) == effect
    assert early.pvalue_range[0] <= whole.pvalue <= early.pvalue_range[1]
    assert (early.stopped_early, whole.stopped_early, whole.pvalue_range) == (True, False, None)
    assert all(words in str(early) for words in ("stopped early", "95% interval", "at most 1%"))
    assert ("It rejects at 0.05" if effect else "It does not reject at 0.05") in str(early)


def test_a_result_pickled_without_the_newer_fields_prints():
    result = SignificanceResult(2.0, 1.0, np.array([3.0]), 20, "permutation", ["x1"], [])
    del vars(result)["pvalue_range"], vars(result)["stop_risk"], vars(result)["stop_early_at"]
    assert str(pickle.loads(pickle.dumps(result))).endswith("(1 draws of 20, stopped early)")
