"""A surface from its data sheet: pitch, cell and horns, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from sionna_ris_bf import (
    RIS,
    Cell,
    InputError,
    RisWarning,
    Solution,
    TR38901Model,
    beam_pattern,
    horn,
    trace,
)
from tests.propagation.cases import C, array, error_db, make_scene

CARRIER, OFFSETS = 3.5e9, np.linspace(-1e8, 1e8, 41)
CELL = Cell.resonant([0.65e-12, 0.73e-12], np.linspace(3.3e9, 3.7e9, 41), shunt_inductance=2.3e-9)
TILE = RIS([0, 0, 0], 5, 12, pitch=(0.013, 0.02), cell=CELL)
STATES = TILE.from_grid(np.tile([0, 0, 1, 1, 1, 0], (5, 2)))
SOURCE, OBSERVER = np.array([4.0, -3, 0]), np.array([6.0, 3, 0])


def bench(surfaces, pattern="iso"):
    turns = [[float(np.arctan2(-y, -x)), 0, 0] for x, y, _ in (SOURCE, OBSERVER)]
    antenna = array(pattern=pattern)
    scene = make_scene(None, SOURCE, [OBSERVER], CARRIER, antenna, antenna, *turns)
    return trace(scene, surfaces, direct=False)


def kirchhoff(states):
    """The sum over the tile's cells, between isotropic antennas, ``[F]``."""
    col, row = np.divmod(np.arange(60), 5)
    cells = np.stack([0 * col, 0.02 * (col - 5.5), 0.013 * (2 - row)], -1)
    a, b = (np.linalg.norm(end - cells, axis=-1) for end in (SOURCE, OBSERVER))
    sizes = 1j * 0.013 * 0.02 * np.sqrt(SOURCE[0] / a * OBSERVER[0] / b) / (4 * np.pi * a * b)
    hertz = CARRIER + OFFSETS
    return (CELL.at(hertz)[states].T * np.exp(-2j * np.pi * np.outer(hertz, a + b) / C)) @ sizes


def solution_of(theta, states):
    one = np.ones(1)
    return Solution(
        theta=theta,
        states=states,
        precoders=np.ones((1, 1, 1)),
        **dict.fromkeys(("rates", "history", "iterations", "converged"), one),
        **dict.fromkeys(("noise_power", "weights"), one),
        power=1.0,
        method="fixed",
    )


def response(model):
    a, tau = (np.ravel(x) for x in model())
    return np.exp(-2j * np.pi * np.outer(OFFSETS, tau)) @ a


@pytest.fixture(scope="module")
def paths():
    return bench(TILE)


def test_rectangular_resonant_cells_give_the_kirchhoff_sum(paths):
    h = paths.channels(OFFSETS).composite(states=STATES).ravel()
    assert error_db(h, kirchhoff(STATES)) < -60


def test_each_horn_adds_its_gain_on_its_axis(paths):
    h = bench(TILE, horn(17)).channels(OFFSETS).composite(states=STATES)
    assert error_db(h.ravel(), 10**1.7 * kirchhoff(STATES)) < -35


@pytest.mark.parametrize("gain_dbi", [4, 17.5, 30])
def test_a_horn_radiates_all_its_power_in_both_kinds_of_model(gain_dbi):
    import mitsuba as mi

    from sionna_ris_bf.propagation.statistical.tr38901.panel import devices

    angles = np.linspace(0, np.pi, 4001)
    pattern = array(pattern=horn(gain_dbi)).antenna_pattern.patterns[0]
    gain = np.array(pattern(mi.Float(np.pi / 2 + 0 * angles), mi.Float(angles))[0].real) ** 2
    assert 10 * np.log10(gain[0]) == pytest.approx(gain_dbi, abs=1e-3)
    assert gain @ np.sin(angles) * angles[1] / 2 == pytest.approx(1, abs=2e-3)
    ours = devices("tx", {"pattern": horn(gain_dbi)}, np.zeros((1, 3)), CARRIER)
    fields = ours.pattern(np.stack([np.cos(angles), np.sin(angles), 0 * angles], -1))
    assert error_db((fields**2).sum((1, 2)), gain) < -60


def test_the_beam_pattern_is_the_kirchhoff_sum_over_the_intercepted_power():
    distance = np.linalg.norm(OBSERVER)
    gain = beam_pattern(
        TILE,
        states=STATES,
        frequency=CARRIER,
        frequencies=OFFSETS,
        source=SOURCE,
        azimuth=np.arctan2(3, 6),
        distance=distance,
    )
    intercepted = 60 * 0.013 * 0.02 * 0.8 / (4 * np.pi * 25)
    received = intercepted * gain * (C / (CARRIER + OFFSETS) / (4 * np.pi * distance)) ** 2
    np.testing.assert_allclose(received, np.abs(kirchhoff(STATES)) ** 2, rtol=2e-3)


def test_a_beam_squints_with_frequency_as_a_grating_does():
    ris = RIS([0, 0, 0], 1, 200, pitch=(0.013, 0.02))
    theta = np.exp(-2j * np.pi * CARRIER / C * ris.cell_positions(CARRIER)[:, 1] * np.sqrt(0.5))
    azimuth, offsets = np.radians(np.arange(30, 60, 0.02)), np.array([-2e8, 0, 2e8])
    gain = beam_pattern(
        ris, theta, frequency=CARRIER, frequencies=offsets, source=[1e5, 0, 0], azimuth=azimuth
    )
    expected = np.arcsin(np.sqrt(0.5) * CARRIER / (CARRIER + offsets))
    np.testing.assert_allclose(azimuth[gain.argmax(1)], expected, atol=5e-4)


@pytest.mark.parametrize("bandwidth", [None, 200e6])
def test_the_channel_model_and_the_export_follow_the_cell(paths, bandwidth):
    solution = solution_of(CELL.at(CARRIER)[STATES, 0], STATES)
    model = paths.channel_model(solution, bandwidth=bandwidth)
    assert model.bandwidth == (bandwidth or 400e6)
    assert error_db(response(model), kirchhoff(STATES)) < -50
    exported = paths.export(states=STATES, frequencies=OFFSETS)
    assert error_db(exported["h_freq"].ravel(), kirchhoff(STATES)) < -60


def test_a_bare_theta_is_flat_and_says_so(paths):
    with pytest.warns(RisWarning, match="same across the band"):
        model = paths.channel_model(CELL.at(CARRIER)[STATES, 0])
    assert error_db(response(model), kirchhoff(STATES)) > -15
    with pytest.raises(InputError, match="outside its table"):
        paths.channel_model(states=STATES, bandwidth=500e6)


def test_a_table_that_no_taps_can_follow_is_named():
    noise = np.random.default_rng(0).uniform(0.5, 1, (2, 401))
    rough = replace(TILE, cell=Cell(noise, np.linspace(3.3e9, 3.7e9, 401)))
    with pytest.warns(RisWarning, match="follows the cell's table only to"):
        bench(rough).export(states=STATES)


def test_a_resonant_and_an_ideal_surface_together():
    ideal = RIS([0, 1, 1], 3, 3)
    both, turned = bench([ideal, TILE]), np.exp(1j * np.arange(9))
    theta, states = np.r_[turned, CELL.at(CARRIER)[STATES, 0]], np.r_[np.full(9, -1), STATES]
    expected = kirchhoff(STATES) + bench(ideal).channels(OFFSETS).composite(turned).ravel()
    assert error_db(response(both.channel_model(solution_of(theta, states))), expected) < -50


def test_statistical_channels_carry_the_cell():
    tile = replace(TILE, position=[0, 0, 5])
    model = TR38901Model(
        tile, frequency=CARRIER, tx_position=[40, -30, 10], user_positions=[[30, 20, 1.5]]
    )
    channels = model.sample(1, frequencies=OFFSETS[::20])[0]
    theta = CELL.at(CARRIER + OFFSETS[::20])[STATES].T
    expected = np.sum(channels.U[:, 0, 0] * theta * channels.G[..., 0], -1)
    np.testing.assert_allclose((channels.composite(states=STATES) - channels.D).ravel(), expected)


@pytest.mark.parametrize(("polarization", "subcells"), [("V", 1), ("VH", 2)])
def test_from_grid_undoes_to_grid(polarization, subcells):
    ris = RIS([0, 0, 0], 3, 4, polarization=polarization, subcells=subcells)
    values = np.arange(2 * ris.num_elements).reshape(2, -1)
    np.testing.assert_array_equal(ris.from_grid(ris.to_grid(values)), values)
    cells = ris.to_grid(ris.tiles(1, 1))[:, ::subcells, ::subcells]
    np.testing.assert_array_equal(ris.from_grid(cells), ris.tiles(1, 1))
    with pytest.raises(InputError, match="polarisations, rows and columns"):
        ris.from_grid(np.zeros((4, 3)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pitch": (13, 20)}, "30 mm is 0.03"),
        ({"pitch": 0.03, "spacing": 0.5}, "only one"),
        ({"pitch": 0.03, "cell_model": "sionna-0.19"}, "0.5 wavelengths only"),
        ({"cell": "cell.csv"}, r"Cell\.load"),
    ],
)
def test_a_bad_data_sheet_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        RIS([0, 0, 0], 4, 4, **options)
