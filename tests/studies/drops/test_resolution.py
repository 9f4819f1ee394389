"""The measuring grid and the cyclic prefix."""

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.studies.drops import resolution
from sionna_ris_bf.studies.drops.channel_models.rician import Rician
from sionna_ris_bf.studies.drops.solve import solve
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from tests.studies.map_cases import canyon


def test_auto_refines_the_grid_until_the_rate_is_that_of_a_very_fine_one():
    scenario = canyon(band__bandwidth_hz=40e6, band__points_per_subband="auto")

    class TwoPaths(Rician):
        """They beat once across the band, and reach 20 dB and 17 dB alone."""

        def _channels(self, grids):
            for f in grids:
                d = 1e-5 * (1 + 0.7 * np.exp(-2j * np.pi * f / 40e6)).reshape(-1, 1, 1, 1)
                yield rb.Channels(np.zeros((len(f), 64, 1)), np.zeros((len(f), 1, 1, 64)), d, f)

    coarse = Drop.of(scenario, 0, TwoPaths(ChannelSource(scenario), np.zeros((1, 3)), 0, 0), 2)
    # The mean of log(a + b cos x) is log((a + sqrt(a^2 - b^2)) / 2).
    exact = np.log2((150 + np.sqrt(150**2 - 140**2)) / 2)
    for drop, close in ((coarse, False), (resolution.refined(scenario, coarse), True)):
        (rate,) = solve(scenario, drop, "no-ris").solution.rates
        assert (rate == pytest.approx(exact, rel=0.002)) == close


@pytest.mark.parametrize("value", ["fine", 0, 1.5, True])
def test_other_words_for_the_points_are_refused(value):
    with pytest.raises(rb.InputError, match=r'points_per_subband.*or "auto"'):
        canyon(band__points_per_subband=value)


@pytest.mark.parametrize(
    ("carrier", "bandwidth", "spacing", "microseconds"),
    [(3.5e9, 50e6, 15e3, 4.69), (3.5e9, 100e6, 30e3, 2.34), (28e9, 400e6, 120e3, 0.586)],
)
def test_the_cyclic_prefix_is_nrs(carrier, bandwidth, spacing, microseconds):
    found = resolution.longest_prefix(carrier, bandwidth)
    assert found == pytest.approx((spacing, 1e-6 * microseconds), rel=2e-3)


def test_echoes_beyond_the_cyclic_prefix_are_named():
    drop = ChannelSource(scenario := canyon(users__positions_m=[[-10, 0, 1.5]])).drop()
    # The way over the surface is 80 m longer than the direct one.
    assert 250e-9 < resolution.delay_span(drop.paths.links()) < 4e-6
    wide = scenario.replace({"band.frequency_hz": 60e9, "band.bandwidth_hz": 2e9})
    for each, count in ((scenario, 0), (wide, 1)):
        assert (
            sum(
                "cyclic prefix" in notice.text for notice in resolution.grid_notices(each, drop, [])
            )
            == count
        )
