import numpy as np
import pytest

from sionna_ris_bf import Channels, InputError, RisWarning
from sionna_ris_bf.model.plausibility import warn_if_implausible

pytestmark = pytest.mark.filterwarnings("error")


def fading(g_db, u_db, d_db):
    rng = np.random.default_rng(0)
    shapes = {(3, 100, 8): g_db, (3, 4, 2, 100): u_db, (3, 4, 2, 8): d_db}
    return Channels(
        *(10 ** (db / 20) * np.exp(2j * np.pi * rng.random(shape)) for shape, db in shapes.items())
    )


@pytest.mark.parametrize(
    ("gains_db", "power", "noise"),
    [
        ((-80, -70, -120), 1.0, 2e-12),
        ((-260, 110, -120), 1.0, 2e-12),
        ((-80, 47, -3), 1.0, 1.0),
        ((0, 0, 0), 10.0, 1.0),
        ((-80, -70, -np.inf), 1.0, [2e-12, 1e-12, 1e-13, 1e-11]),
    ],
)
def test_consistent_scales_pass(gains_db, power, noise):
    warn_if_implausible(fading(*gains_db), power, noise)


@pytest.mark.parametrize(
    ("gains_db", "noise", "message"),
    [
        ((0, 0, 0), 2e-12, "lack path loss"),
        ((-80, 47, -3), 2e-12, "already divided by the noise"),
        ((-160, -140, -240), 2e-12, "counted twice"),
        ((-80, -70, -120), 1.0, "real noise power"),
        ((-np.inf, 0, -np.inf), 1.0, "No signal"),
    ],
)
def test_a_slip_is_named(gains_db, noise, message):
    with pytest.warns(RisWarning, match=message):
        warn_if_implausible(fading(*gains_db), 1.0, noise)


def test_the_snr_is_that_of_cells_in_phase():
    channels = Channels(np.full((10, 1), 1e-3), np.full((1, 1, 10), 1e-3j), [[[9e-5]]])
    with pytest.warns(RisWarning, match="up to -80 dB"):
        warn_if_implausible(channels, 1.0, 1.0)
    with pytest.raises(InputError, match="power must be positive"):
        warn_if_implausible(channels, -30, 1.0)
