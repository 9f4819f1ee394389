"""Diffraction and diffuse reflection, where `trace` departs from Sionna RT 1.2.2."""

import numpy as np
import pytest
import sionna.rt as rt
from scipy.special import modfresnelm

from sionna_ris_bf import RIS, trace
from tests.propagation.cases import C, array, error_db, make_scene
from tests.propagation.meshes import scene_of, walls
from tests.releases import only_sionna_1

pytestmark = pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")

BENDING = {"max_depth": 1, "refraction": False, "diffraction": True, "samples_per_src": 50_000}
ONLY_DIFFUSE = {"max_depth": 1, "diffuse_reflection": True, "refraction": False}
ONLY_DIFFUSE |= {"los": False, "specular_reflection": False}


def luebbers(frequency, ranges, angles, eta, polarization, n=1.5):
    """The amplitude round a lossy wedge (Luebbers, IEEE Trans. Antennas Propag. 32(1), 1984)."""
    k, (a, b), (come, go) = 2 * np.pi * frequency / C, ranges, angles

    def term(angle, sign):
        nearest = np.round((angle + sign * np.pi) / (2 * np.pi * n))
        x = 2 * k * a * b / (a + b) * np.cos(np.pi * n * nearest - angle / 2) ** 2
        transition = 2j * np.sqrt(x) * np.exp(1j * x) * modfresnelm(np.sqrt(x))[0]
        return transition / np.tan((np.pi + sign * angle) / (2 * n))

    def fresnel(grazing):
        near = abs(np.sin(grazing)) * (1 if polarization == "V" else eta)
        far = np.sqrt(eta - np.cos(grazing) ** 2)
        return (near - far) / (near + far)

    total = term(go - come, 1) + term(go - come, -1)
    total += fresnel(come) * term(go + come, -1) + fresnel(n * np.pi - go) * term(go + come, 1)
    return abs(total) / (4 * k * n * np.sqrt(2 * np.pi * k * a * b * (a + b)))


def around(radius, degrees):
    return [radius * np.cos(np.radians(degrees)), radius * np.sin(np.radians(degrees)), 0]


@pytest.fixture(scope="module")
def corner():
    return scene_of(walls([(30, 0), (0, 0), (0, -30)], -20, 20))


@only_sionna_1  # Sionna 2 has another model of diffraction.
@pytest.mark.parametrize(("frequency", "polarization"), [(28e9, "V"), (10e9, "H")])
def test_the_field_round_a_concrete_corner_is_utd(corner, frequency, polarization):
    angles, antenna = (225, 245, 262), array(polarization=polarization)
    users = [around(6, angle) for angle in angles]
    scene = make_scene(corner, around(12, 25), users, frequency, antenna, antenna)
    ours = trace(scene, RIS([20, 20, 9], 1, 1), **BENDING).channels().D.ravel()
    # ITU-R P.2040, table 3.
    eta = 5.24 - 0.0462j * (frequency / 1e9) ** 0.7822 / (2 * np.pi * frequency * 8.8541878e-12)
    utd = [luebbers(frequency, (12, 6), np.radians([25, a]), eta, polarization) for a in angles]
    np.testing.assert_allclose(20 * np.log10(np.abs(ours) / utd), 0, atol=0.1)


def test_the_users_own_sionna_calls_give_what_they_gave_before(corner):
    scene = make_scene(corner, around(12, 25), [around(6, 262)], 28e9)
    before = rt.PathSolver()(scene, **BENDING).cfr([0.0], out_type="numpy")
    trace(scene, RIS([20, 20, 9], 1, 1), **BENDING)
    assert before.all()
    np.testing.assert_array_equal(
        rt.PathSolver()(scene, **BENDING).cfr([0.0], out_type="numpy"), before
    )


@pytest.fixture(scope="module")
def rough():
    scene = scene_of(walls([(0, -3), (0, 3)], -2, 2))
    for material in scene.radio_materials.values():
        material.scattering_coefficient = 0.6
    return scene


def scattered(rough, users, **options):
    scene = make_scene(rough, [4, -2, 0.5], users, 28e9)
    return trace(scene, RIS([30, 0, 0], 1, 1, [np.pi, 0, 0]), **ONLY_DIFFUSE, **options)


def test_the_mean_diffuse_power_is_the_paths_sum_however_many_they_are(rough):
    users = np.random.default_rng(0).uniform([2, 0, -1], [4, 2, 1], (16, 3)).round(2)
    sums = []
    for samples in (2_000, 30_000):
        paths = scattered(rough, users, samples_per_src=samples)
        sums.append([link.gains.sum() for link in paths.links() if link.name == "D"])
        powers = np.abs(paths.channels(np.linspace(-12e9, 12e9, 61)).D[..., 0, 0]) ** 2
        # The mean of 976 exponential variables, which are far enough apart to be independent.
        assert np.mean(powers / sums[-1]) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(*sums, rtol=0.05)


def test_diffuse_phases_follow_the_seed_and_not_the_other_users(rough):
    first, among, reseeded = (
        scattered(rough, users, samples_per_src=2_000, seed=seed).channels().D[-1]
        for users, seed in (([[3, 1, 0]], 1), ([[2, 2, 1], [3, 1, 0]], 1), ([[3, 1, 0]], 2))
    )
    assert error_db(among, first) < -100
    assert error_db(reseeded, first) > -20
