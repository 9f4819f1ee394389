"""A stored sample of channels with factors and cells."""

from pathlib import Path

import numpy as np
import pytest

import sionna_ris_bf as rb
from tests.files.samples import ramp

DATA = Path(__file__).parent.parent / "data"


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_the_compact_sample_opens_whole(suffix):
    channels = rb.load_channels(DATA / f"channels_format2_compact{suffix}")
    np.testing.assert_allclose(channels.G, ramp(6, 2) @ ramp(2, 2, 4))
    np.testing.assert_allclose(channels.U, ramp(2, 3, 1, 1) @ ramp(6, 1).T)
    np.testing.assert_array_equal(channels.D, ramp(2, 3, 1, 4))
    assert channels.carrier_frequency == 3.5e9
    assert channels.cells == ((None, 2), (rb.Cell(ramp(2, 3), [3e9, 3.5e9, 4e9]), 4))
