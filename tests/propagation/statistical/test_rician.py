import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0

from sionna_ris_bf import InputError, RicianModel


def los_gain(metres):
    return 10 ** (-3.56) * metres**-2.2


def nlos_gain(metres):
    return 10 ** (-3.26) * metres**-3.67


def power(link):
    return np.mean(np.abs(link) ** 2)


def test_the_default_is_the_papers_set_up():
    channels = RicianModel().sample(20)
    assert channels.G.shape == (20, 400, 64)
    assert channels.U.shape == (20, 4, 2, 400)
    assert power(channels.G) / los_gain(200) == pytest.approx(1, rel=0.01)
    assert power(channels.U) / los_gain(30) == pytest.approx(1, rel=0.15)
    assert power(channels.D) / nlos_gain(math.hypot(200, 30)) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("factor", [0.0, 1.0, 10.0])
def test_second_and_fourth_moments(factor):
    model = RicianModel(32, 64, user_positions=[[200, 30], [200, 60]], rician_factor=factor)
    channels = model.sample(200, seed=1)
    rice = (2 + 4 * factor + factor**2) / (1 + factor) ** 2
    for link, gain, kurtosis in [
        (channels.G, los_gain(200), rice),
        (channels.U[:, 0], los_gain(30), rice),
        (channels.U[:, 1], los_gain(60), rice),
        (channels.D[:, 1], nlos_gain(math.hypot(200, 60)), 2),
    ]:
        assert power(link) / gain == pytest.approx(1, rel=0.03)
        assert power(link**2) / power(link) ** 2 == pytest.approx(kurtosis, rel=0.03)


def test_uniform_angles_give_the_correlation_of_clarke():
    g = RicianModel(4, 1, 1, 1, rician_factor=math.inf).sample(3000).G[:, 0]
    correlation = np.mean(g * g[:, :1].conj(), 0) / los_gain(200)
    np.testing.assert_allclose(correlation, j0(np.pi * np.arange(4)), atol=0.04)


def test_users_are_uniform_over_the_disc():
    model = RicianModel(1, 1, 1000, 1, user_center=(200, 0), rician_factor=math.inf)
    gains = np.abs(model.sample(2).U.ravel()) ** 2
    area = ((gains / los_gain(1)) ** (-1 / 2.2) / 10) ** 2
    np.testing.assert_allclose(np.quantile(area, [0.25, 0.5, 1]), [0.25, 0.5, 1], atol=0.03)


def test_geometric_angles_match_exact_distances_in_the_far_field():
    user = np.array([3e4, -5e4, 2e4])
    model = RicianModel(
        1,
        (2, 3),
        num_rx_ant=2,
        ris_position=(0, 0, 10),
        user_positions=[user],
        rician_factor=math.inf,
        angles="geometric",
        ris_orientation=(np.pi / 2, 0, 0),
    )
    # A wavelength of 1 m; turned to face +y, the surface's columns run along -x.
    cells = np.array([[-(c - 1) / 2, 0, 10.25 - r / 2] for c in range(3) for r in range(2)])
    antennas = user + np.array([[0, -0.25, 0], [0, 0.25, 0]])
    exact = np.exp(-2j * np.pi * np.linalg.norm(antennas[:, None] - cells, axis=-1))
    u = model.sample(1).U[0, 0]
    np.testing.assert_allclose(u / u[0, 0], exact / exact[0, 0], atol=1e-3)


@given(st.integers(0, 2**40), st.integers(0, 4), st.sampled_from(["random", "geometric"]))
def test_a_realisation_does_not_depend_on_the_batch(seed, index, angles):
    model = RicianModel(3, (2, 2), 2, angles=angles)
    batch, alone = model.sample(5, seed=seed), model.sample(1, seed=seed, first=index)
    for link in "GUD":
        np.testing.assert_array_equal(getattr(batch, link)[index], getattr(alone, link)[0])
    assert not np.any(alone.D == model.sample(1, seed=seed + 1, first=index).D)


def test_resizing_the_surface_leaves_the_direct_link_alone():
    small, large = (RicianModel(4, cells).sample(3) for cells in (4, 9))
    np.testing.assert_array_equal(small.D, large.D)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_elements": 0}, "num_elements"),
        ({"num_tx_ant": (2, 2, 2)}, "rows, columns"),
        ({"rician_factor": -3}, "not dB"),
        ({"rician_factor": math.nan}, "NaN"),
        ({"path_loss": (-35.6, 22)}, "a \\+ b log10"),
        ({"angles": "geometrical"}, "Did you mean 'geometric'"),
        ({"user_positions": [[1, 1]], "num_users": 2}, "leave num_users out"),
        ({"user_positions": [[200, 0]]}, "exactly at ris_position"),
        ({"ris_position": (0, 0, 0)}, "same point"),
        ({"user_radius": -1}, "user_radius"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(InputError, match=message):
        RicianModel(**options)


def test_a_batch_beyond_memory_is_refused():
    with pytest.raises(InputError, match="GB"):
        RicianModel().sample(10**9)
