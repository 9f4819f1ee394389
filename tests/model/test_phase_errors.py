import numpy as np
import pytest

from sionna_ris_bf import Channels, InputError
from sionna_ris_bf.model.links import FactoredLink


def in_phase(count, **more):
    return Channels(np.ones((count, 1)), np.ones((1, 1, count)), np.zeros((1, 1, 1)), **more)


@pytest.mark.parametrize(("degrees", "subcells"), [(20, 1), (60, 1), (120, 1), (120, 4)])
def test_the_coherent_gain_falls_as_the_closed_form_says(degrees, subcells):
    count, rms = 16 * subcells, np.radians(degrees)
    channels = in_phase(count, groups=np.arange(count) // subcells)
    h = channels.with_phase_errors(rms, num_draws=20_000).composite(np.ones(count))
    kept = np.exp(-(rms**2))
    assert np.mean(np.abs(h / count) ** 2) == pytest.approx(kept + (1 - kept) / 16, rel=0.025)


def test_factors_stay_factors_and_an_error_holds_across_the_band():
    rng = np.random.default_rng(0)
    u = FactoredLink(rng.random((9, 2)) + 0j, rng.random((3, 2, 1, 2)) + 0j, -1)
    g = FactoredLink(rng.random((9, 2)) + 0j, rng.random((3, 2, 4)) + 0j, -2)
    rest = np.zeros((3, 2, 1, 4)), [-1e6, 0, 1e6]
    built = Channels(g, u, *rest).with_phase_errors(0.3, seed=1)
    assert isinstance(built.reflected, FactoredLink)
    dense = Channels(np.asarray(g), np.asarray(u), *rest).with_phase_errors(0.3, seed=1)
    np.testing.assert_allclose(built.U, dense.U, rtol=1e-6)
    assert np.ptp(np.angle(dense.U), axis=(0, 1, 2)).max() < 1e-12 < np.ptp(np.angle(dense.U))


def test_degrees_are_refused():
    with pytest.raises(InputError, match="radians"):
        in_phase(4).with_phase_errors(10)
