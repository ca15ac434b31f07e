import numpy as np
import pytest
from sklearn.calibration import calibration_curve

from neuralseq.evaluation.metric import calibration_error, reliability


def test_bins_are_weighted_by_their_size():
    confidences, correct = [0.95, 0.95, 0.95, 0.95, 0.25], [True, True, True, False, False]
    assert calibration_error(confidences, correct) == pytest.approx((4 * 0.2 + 0.25) / 5)


def test_the_bins_are_those_of_scikit_learn():
    random = np.random.default_rng(0)
    confidences = random.random(500).round(2)
    correct = random.random(500) < confidences**2
    accuracies, means = calibration_curve(correct, confidences, n_bins=10)
    bins = reliability(confidences, correct)
    assert [part.accuracy for part in bins] == pytest.approx(accuracies)
    assert [part.confidence for part in bins] == pytest.approx(means)


def test_the_ends_have_a_bin_and_nothing_has_no_error():
    assert [part[:3] for part in reliability([0, 1, 1 + 1e-7], [0, 1, 1])] == [(0, 0.1, 1), (0.9, 1, 2)]
    assert calibration_error([], []) == 0
    with pytest.raises(ValueError, match="each of 2 confidences, got 1"):
        reliability([0.1, 0.2], [True])
