import numpy as np
import pytest
from scipy.stats import binomtest

from sionna_ris_bf.link.intervals import ber_interval, binomial_interval


@pytest.mark.parametrize("errors", [0, 1, 17, 100])
def test_binomial_interval_is_the_exact_one(errors):
    expected = binomtest(errors, 100).proportion_ci()
    np.testing.assert_allclose(binomial_interval(errors, 100), expected, atol=1e-9)


@pytest.mark.parametrize(("bler", "coded"), [(0.01, True), (0.1, True), (0.9, True), (1.0, False)])
def test_ber_interval_covers_the_truth_although_errors_come_in_bursts(bler, coded):
    rng = np.random.default_rng(0)
    shape = (400, 100)
    sizes = rng.gamma(2, 0.02, shape) if coded else np.full(shape, 0.04)
    errors = rng.binomial(2000, sizes) * (rng.random(shape) < bler)
    low, high = np.transpose([ber_interval(run, 2000, coded) for run in errors])
    truth = bler * 0.04
    assert np.mean((low <= truth) & (truth <= high)) > 0.92
    if bler > 0.5:
        assert np.median(high - low) < 0.5 * truth
