import numpy as np
import pytest

from covregrf.metrics import correlation_mae, sd_mae, stein_loss
from covregrf.simulation import dgp3, dgp4

MEASURES = [correlation_mae, sd_mae, stein_loss]


def test_absolute_errors_by_hand():
    truth = [[[1, 0], [0, 4]], [[1, 0.5], [0.5, 1]]]
    estimate = [[[4, 1], [1, 1]], [[1, 0.4], [0.4, 1]]]
    assert correlation_mae(estimate, truth) == pytest.approx((0.5 + 0.1) / 2)
    assert sd_mae(estimate, truth) == pytest.approx((1 + 0.5) / 4)


def test_stein_loss_follows_its_formula():
    estimate, truth = dgp3().sample(20, 0).covariances, dgp4().sample(20, 1).covariances
    ratios = [np.linalg.inv(e) @ t for e, t in zip(estimate, truth, strict=True)]
    expected = np.mean([np.trace(r) - np.log(np.linalg.det(r)) - 5 for r in ratios])
    assert stein_loss(estimate, truth) == pytest.approx(expected)


@pytest.mark.parametrize("measure", MEASURES)
def test_units_do_not_matter_and_the_truth_has_no_error(measure):
    estimate, truth = dgp3(3).sample(9, 0).covariances, dgp3(3).sample(9, 1).covariances
    units = np.outer([1e-8, 1, 1e8], [1e-8, 1, 1e8])
    assert measure(estimate * units, truth * units) == pytest.approx(measure(estimate, truth))
    assert measure(truth, truth) == pytest.approx(0, abs=1e-12)


def test_stein_loss_is_finite_against_a_singular_truth():
    losses = [stein_loss(np.eye(5), dgp4().covariance([[x, 0, 0]])) for x in (3, 5, 7, 70)]
    assert losses[0] < losses[1] < losses[2] == losses[3] < np.inf


def test_stein_loss_of_a_singular_estimate_is_infinite_with_a_warning():
    with pytest.warns(RuntimeWarning, match="not positive definite"):
        assert stein_loss(np.ones((2, 2)), np.eye(2)) == np.inf


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        ([np.eye(2), np.full((2, 2), np.nan)], "missing or infinite value at row 1"),
        ([np.eye(2), -np.eye(2)], "negative variance at row 1"),
        ([np.eye(2)] * 3, "same rows"),
        (np.ones((2, 3)), "must have shape"),
    ],
)
def test_bad_input_is_refused(measure, estimate, message):
    with pytest.raises(ValueError, match=message):
        measure(estimate, [np.eye(2)] * 2)


def test_undefined_errors_are_refused():
    with pytest.raises(ValueError, match="no correlations"):
        correlation_mae([[1]], [[1]])
    with pytest.raises(ValueError, match="variance of zero"):
        sd_mae(np.eye(2), np.zeros((2, 2)))
