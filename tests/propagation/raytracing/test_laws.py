"""Laws that every channel obeys, on seeded random set-ups."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from sionna_ris_bf import RIS, trace
from sionna_ris_bf.propagation import antennas
from sionna_ris_bf.propagation.raytracing.tracing import Tracer
from tests.propagation.cases import C, array, error_db, make_scene
from tests.propagation.meshes import building, level, scene_of, walls

pytestmark = pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")

SEEDS = st.integers(0, 2**16)
TWICE = {"max_depth": 2, "samples_per_src": 50_000, "refraction": False}
YARD = (
    level(-15, 16, -14, 17, 0)
    + walls([(0, -9), (0, 8), (12, 9)], 0, 7)
    + building(2, 2.3, 0.2, 0.5, 6)
)


@pytest.fixture(scope="module")
def yard():
    return scene_of(YARD)


def draw(seed):
    """Two devices' positions and turns, and a surface on the yard's wall, behind a pillar."""
    rng = np.random.default_rng(seed)
    ends = rng.uniform([4, -4, 1.5], [9, 4, 4], (2, 3)).round(2)
    ris = RIS(
        [0, rng.uniform(-0.5, 0.5), 2.5], 12, 16, [0, 0, rng.uniform(-3, 3)], polarization="VH"
    )
    return ends, rng.uniform(-1.5, 1.5, (2, 3)), ris, np.exp(2j * np.pi * rng.random(384))


def channels_of(scene, ends, turns, ris, **options):
    pair = array(1, 2, "dipole", "cross")
    scene = make_scene(scene, ends[0], ends[1:], 3.5e9, pair, pair, *np.asarray(turns).tolist())
    return trace(scene, ris, **TWICE | options).channels()


def test_turning_and_shifting_the_whole_scene_changes_nothing(yard):
    rng = np.random.default_rng(1)
    turn, shift = Rotation.from_rotvec(rng.normal(size=3)), rng.uniform(-100, 100, 3)

    def moved(points):
        return points @ turn.as_matrix().T + shift

    def turned(angles):
        return (turn * Rotation.from_euler("ZYX", angles)).as_euler("ZYX")

    elsewhere = scene_of(moved(np.array(YARD)))
    for ends, turns, ris, _ in map(draw, range(3)):
        there = RIS(moved(ris.position), 12, 16, turned(ris.orientation), polarization="VH")
        before = channels_of(yard, ends, turns, ris)
        after = channels_of(elsewhere, moved(ends), turned(turns), there)
        for link in "GUD":
            assert error_db(getattr(after, link), getattr(before, link)) < -50, link


@settings(max_examples=3)
@given(seed=SEEDS)
def test_the_channel_is_reciprocal(yard, seed):
    ends, turns, ris, theta = draw(seed)
    down, up = (channels_of(yard, ends[::way], turns[::way], ris) for way in (1, -1))
    assert error_db(up.D[0].T, down.D[0]) < -50
    assert error_db((up.composite(theta) - up.D)[0].T, (down.composite(theta) - down.D)[0]) < -50


@settings(max_examples=6)
@given(
    SEEDS, st.sampled_from([(0.25, 1), (0.5, 1), (1.0, 2), (1.4, 3)]), st.sampled_from(["V", "VH"])
)
def test_a_passive_surface_radiates_no_more_than_it_intercepts(seed, cell, polarization):
    rng, wavelength, count = np.random.default_rng(seed), C / 28e9, 1000
    ris = RIS([0, 0, 0], 4, 4, spacing=cell[0], subcells=cell[1], polarization=polarization)
    source = rng.uniform([60, -60, -60], [100, 60, 60]).round()
    x, turn = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    dome = 100 * np.c_[x, np.sqrt(1 - x * x) * np.cos(turn), np.sqrt(1 - x * x) * np.sin(turn)]
    scene = make_scene(None, source, dome[:1], 28e9, rx=array(polarization="VH"))
    tracer = Tracer(scene, ris, max_depth=0, direct=False)
    channels = tracer.trace(antennas.users(scene).at(dome)).channels()
    cascade = channels.U.reshape(2 * count, -1) * channels.G[:, 0]
    area = (4 * ris.spacing * wavelength) ** 2 * source[0] / np.linalg.norm(source)
    intercepted = area / (4 * np.pi * source @ source)
    per_receiver = 2 * np.pi * 100**2 / count / (wavelength**2 / (4 * np.pi))
    # No setting, whatever its phases, beats the largest singular value.
    best = np.linalg.norm(channels.U.reshape(2 * count, -1), 2) ** 2 * np.sum(
        np.abs(channels.G) ** 2
    )
    assert best * per_receiver / intercepted < 1.02
    assert np.sum(np.abs(cascade.sum(axis=1)) ** 2) * per_receiver / intercepted > 0.4


@settings(max_examples=2)
@given(seed=SEEDS)
def test_a_users_channel_does_not_depend_on_the_other_users(yard, seed):
    ends, turns, ris, _ = draw(seed)
    others = np.random.default_rng(seed).uniform([1, -4, 1], [9, 4, 4], (3, 3)).round(2)
    alone = channels_of(yard, ends, turns, ris)
    among = channels_of(yard, [ends[0], *others, ends[1]], turns, ris)
    assert error_db(among.G, alone.G) < -200
    assert error_db(among.U[3], alone.U[0]) < -120
    assert error_db(among.D[3], alone.D[0]) < -120


@settings(max_examples=2)
@given(seed=SEEDS)
def test_more_samples_find_nothing_new(yard, seed):
    few, many = (channels_of(yard, *draw(seed)[:3], samples_per_src=n) for n in (50_000, 400_000))
    for link in "GUD":
        assert error_db(getattr(few, link), getattr(many, link)) < -60
