"""Traced channels as factors, against the dense sums over the same paths."""

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.model.links import FactoredLink
from sionna_ris_bf.propagation.raytracing import factoring, responses
from tests.propagation import cases


@pytest.fixture(scope="module")
def paths():
    """Two surfaces, one of them dual-polarised, with diffraction and a user in the near field."""
    users, arrays = [cases.USERS[0], [27, -10.5, 5.5]], (cases.array(4, 4), cases.array(1, 2))
    scene = cases.canyon(users, frequency=10e9, tx=arrays[0], rx=arrays[1])
    surfaces = [
        cases.corner_surface(48, 48),
        rb.RIS([31.45, -14, 4], 12, 20, orientation=[np.pi, 0, 0], polarization="VH"),
    ]
    return rb.trace(scene, surfaces, **cases.OUTDOORS | {"max_depth": 2, "diffraction": True})


@pytest.mark.parametrize("seed", range(2))
def test_factors_are_the_dense_channels_to_single_precision(paths, seed):
    rng = np.random.default_rng(seed)
    offsets = rng.permutation(np.linspace(-1, 1, 160)) * rng.uniform(2e7, 6e7)
    channels = paths.channels(offsets)
    assert isinstance(channels.incident, FactoredLink)
    some = rng.choice(len(offsets), 5)
    g = responses.incident_channel(paths, offsets[some])
    u = responses.reflected_channel(paths, offsets[some], range(2))
    found_g, found_u = (np.asarray(x[some]) for x in (channels.incident, channels.reflected))
    for cells in (slice(48**2), slice(48**2, None)):
        pairs = [(found_g[:, cells], g[:, cells])]
        pairs += [(found_u[:, user, :, cells], u[:, user, :, cells]) for user in range(2)]
        for found, expected in pairs:
            assert np.linalg.norm(found - expected) < 1e-5 * np.linalg.norm(expected)
    theta = np.exp(2j * np.pi * rng.random(channels.num_elements))
    expected = rb.composite(g, u, 0 * channels.D[some], theta)
    error = (channels.composite(theta) - channels.D)[some] - expected
    assert np.linalg.norm(error) < 1e-5 * np.linalg.norm(expected)


@pytest.mark.parametrize(("first_band", "serves"), [(6e7, True), (1e3, False)])
def test_the_basis_of_another_grid_is_taken_only_if_it_holds_g(paths, first_band, serves):
    known = paths.channels(np.linspace(-1, 1, 48) * first_band).incident
    offsets = np.linspace(-6e7, 6e7, 101)
    g, _ = factoring.through_surfaces(paths, offsets, known)
    assert (g.basis is known.basis) == serves
    expected = responses.incident_channel(paths, offsets[::25])
    assert np.linalg.norm(np.asarray(g[::25]) - expected) < 1e-5 * np.linalg.norm(expected)
