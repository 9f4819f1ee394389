import numpy as np
import pytest

from sionna_ris_bf import RIS
from sionna_ris_bf.propagation import beam_pattern

FREQUENCY = 28e9
WAVELENGTH = 299_792_458 / FREQUENCY


def focused_on(ris, point):
    lengths = np.linalg.norm(ris.cell_positions(FREQUENCY) - point, axis=-1)
    return np.exp(2j * np.pi * lengths / WAVELENGTH)[None] / np.sqrt(ris.num_elements)


def cut(ris, weights, azimuths, elevation, distance):
    rays = beam_pattern.direction(azimuths, elevation)
    return beam_pattern.gain_towards(ris, weights[None], FREQUENCY, np.zeros(1), rays, distance)[0]


@pytest.mark.parametrize("polarization", ["V", "VH"])
def test_a_steered_beam_has_the_apertures_gain_and_all_the_power(polarization):
    ris = RIS([3, 4, 5], 24, 40, orientation=[2.0, 0.3, 0.2], polarization=polarization)
    direction = np.array([-0.8, 0.5, -0.6]) / np.linalg.norm([-0.8, 0.5, -0.6])
    target = ris.position + 1e5 * direction
    angles = np.radians(np.linspace(-90, 90, 721))
    gain = beam_pattern.far_field(ris, focused_on(ris, target), FREQUENCY, 0, angles)
    aperture = 4 * np.pi * 24 * 40 / 4 * (direction @ ris.normal)
    assert gain.max() == pytest.approx(aperture, rel=0.01)
    row, column = np.unravel_index(gain.argmax(), gain.shape)
    seen = beam_pattern.local_angles(ris, target[None])[0]
    assert np.abs(seen).min() > 0.2
    np.testing.assert_allclose(angles[[column, row]], seen, atol=0.005)
    radiated = (gain * np.cos(angles)[:, None]).sum() * np.diff(angles)[0] ** 2 / (4 * np.pi)
    assert radiated == pytest.approx(1, abs=0.03)


def test_a_near_focus_has_its_gain_only_at_its_distance():
    ris = RIS([0, 0, 0], 64, 64)
    weights, angles = focused_on(ris, [3, 0, 0]), beam_pattern.pattern_angles(ris, FREQUENCY)
    far = beam_pattern.far_field(ris, weights, FREQUENCY, 0, angles)
    near = cut(ris, weights, angles, 0, 3)
    assert near.max() == pytest.approx(np.pi * 64**2, rel=0.01)
    assert far.max() < near.max() / 2
    row = len(angles) // 2 + 3
    distant = cut(ris, weights, angles, angles[row], 1e6)
    np.testing.assert_allclose(distant, far[row], atol=1e-4 * far.max())
