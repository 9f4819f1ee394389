import json

import numpy as np
import pandas as pd
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.notices import collected_notices
from sionna_ris_bf.runtime.backends import load_rt
from tests.studies.map_cases import (
    FREQUENCY,
    NOISE,
    POWER,
    TRACING,
    USER,
    buildings,
    canyon,
    focused,
    run_command,
    traced,
)

WAVELENGTH = 299_792_458 / FREQUENCY


def snr_db(channel):
    best = np.linalg.svd(channel, compute_uv=False)[..., 0] ** 2
    with np.errstate(divide="ignore"):
        return 10 * np.log10(best.mean(0) * POWER / NOISE)


@pytest.fixture(scope="module")
def mapped():
    """A surface 1.4 m wide, whose far field starts at 44 m, and a map of several blocks."""
    scenario = canyon(
        ris__num_rows=16,
        ris__num_cols=32,
        bs__num_cols=4,
        users__num_antennas=2,
        band__points_per_subband=2,
        coverage={"x_m": [-10, 40], "y_m": [-40, 8], "num_points": [51, 49]},
    )
    solution = focused(traced(scenario, [USER])[1])
    return scenario, solution, rb.coverage(scenario, solution=solution)


def test_a_value_is_that_of_a_user_who_stands_there(mapped):
    scenario, solution, table = mapped
    assert table.free.sum() > 1024
    at_user = table[(table.x_m == USER[0]) & (table.y_m == USER[1])]
    rows = pd.concat(
        [at_user, table[table.free].sample(15, random_state=0), table[table.free][-1:]]
    )
    channels = traced(scenario, rows[["x_m", "y_m", "z_m"]].to_numpy())[1]
    np.testing.assert_allclose(rows.snr_db, snr_db(channels.composite(solution.theta)), atol=0.01)
    np.testing.assert_allclose(rows.snr_no_ris_db, snr_db(channels.without_surface().D), atol=0.01)
    assert at_user.gain_db.item() > 6
    assert table.attrs["users"][0]["snr_db"] == pytest.approx(at_user.snr_db.item(), abs=0.01)


def test_without_the_surface_the_map_is_sionnas_own_channel(mapped):
    scenario, _, table = mapped
    rows = table[np.isfinite(table.snr_no_ris_db)].sample(6, random_state=1)
    scene = traced(scenario, rows[["x_m", "y_m", "z_m"]].to_numpy())[0]
    response = (
        load_rt()
        .PathSolver()(scene, **TRACING)
        .cfr(scenario.band.truth_frequencies, normalize_delays=False, out_type="numpy")
    )
    direct = np.moveaxis(response[:, :, 0, :, 0], -1, 0)
    np.testing.assert_allclose(rows.snr_no_ris_db, snr_db(direct), atol=0.5)


def test_buildings_have_no_value(mapped):
    table, (low, high) = mapped[2], buildings().swapaxes(0, 1)
    points = table[["x_m", "y_m", "z_m"]].to_numpy()[:, None]
    inside = ((points > low) & (points < high)).all(axis=2).any(axis=1)
    assert inside.sum() > 300
    np.testing.assert_array_equal(table.free, ~inside)
    np.testing.assert_array_equal(table.snr_db.isna(), inside)


def test_in_free_space_the_two_waves_add_as_physical_optics_says():
    station, centre = np.array([6.0, -4, 0]), np.zeros(3)
    scenario = canyon(
        scene__name="empty",
        scene__shadow=False,
        bs__position_m=station,
        ris__position_m=centre,
        ris__orientation_deg=[0, 0, 0],
        ris__num_rows=1,
        ris__num_cols=40,
        users__positions_m=[[2, 1, 0]],
        coverage={"x_m": [-2, 6], "y_m": [-4, 4], "num_points": 5},
    )
    solution = focused(traced(scenario, [[2, 1, 0]])[1])
    table = rb.coverage(scenario, solution=solution)
    assert table[~table.free][["x_m", "y_m"]].to_numpy().tolist() == [[6, -4], [0, 0]]
    table = table[table.free]
    points, cells = table[["x_m", "y_m", "z_m"]].to_numpy(), rb.RIS(centre, 1, 40)

    def wave(a, b):
        distance = np.linalg.norm(a - b, axis=-1)
        return WAVELENGTH / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / WAVELENGTH)

    def hop(end):
        apart = end - cells.cell_positions(FREQUENCY)
        cosine = np.maximum(apart[..., 0], 0) / np.linalg.norm(apart, axis=-1)
        return np.sqrt(np.pi * cosine) * wave(apart, 0)

    direct = wave(points, station)
    total = direct + 1j * hop(points[:, None]) @ (solution.theta * hop(station))
    np.testing.assert_allclose(table.snr_no_ris_db, 20 * np.log10(abs(direct)) + 120, atol=0.01)
    np.testing.assert_allclose(table.gain_db, 20 * np.log10(abs(total / direct)), atol=0.005)
    assert table.gain_db.min() < -0.02 < 0.02 < table.gain_db.max()


def test_the_command_optimises_and_writes_a_whole_report(tmp_path, capsys):
    scenario = canyon(name="<b>$x$", coverage={"num_points": 6})
    run_command("coverage", scenario, tmp_path)
    channels = traced(scenario, [USER])[1]
    in_phase = abs(channels.D).sum() + abs(channels.U[0, 0, 0] * channels.G[0, :, 0]).sum()
    user = json.loads((tmp_path / "out" / "results.json").read_text())["users"][0]
    assert user["snr_db"] == pytest.approx(20 * np.log10(in_phase) + 120, abs=0.05)
    assert f"{user['snr_db']:.1f}" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out" / "results.csv")
    assert len(table) == 36
    assert table.snr_db.isna().equals(~table.free)
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count("data:image/png") == 3
    assert "<b>$x$" not in page
    assert "://" not in page


def test_a_solution_for_other_channels_is_noticed(mapped):
    scenario, solution, _ = mapped
    moved = scenario.replace({"users.positions_m": [[20, -30, 1.5]], "coverage.num_points": 2})
    with pytest.warns(rb.RisWarning, match="made for other channels"):
        rb.coverage(moved, solution=solution)
    with pytest.raises(rb.InputError, match="same sizes"):
        rb.coverage(moved.replace({"ris.num_rows": 2}), solution=solution)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"channel_model": "rician"}, {}, "needs the paths of a scene"),
        ({}, {"method": "lbgfs"}, "Did you mean 'lbfgs'"),
        ({}, {"method": "spgm", "solution": "x.npz"}, "not both"),
        ({"coverage": {"x_m": [35, 40], "y_m": [-20, -15]}}, {}, "inside a building"),
        ({"coverage": {"x_m": [3, 3]}}, {}, "two different bounds"),
        ({"coverage": {"num_points": [5, 5, 5]}}, {}, "along x, along y"),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.coverage(canyon(**changes), **options)


@pytest.mark.parametrize(
    "changes",
    [
        {"training": {"method": "omp", "num_pilots": 16}},
        {"training": {"method": "perfect", "speed_m_s": 3, "period_s": 0.5, "num_instants": 2}},
        {"band__points_per_subband": "auto", "bs__evm_percent": 10},
    ],
)
def test_a_runs_own_solution_is_known_as_such_and_has_its_rates(changes):
    def said_and_rates(scenario, **options):
        with collected_notices(pass_on=False) as notices:
            users = rb.coverage(scenario, **options).attrs["users"]
        return [notice.code for notice in notices], [user["rate"] for user in users]

    common = {"optimizer__methods": "lbfgs", "link__enabled": False, "coverage__num_points": 2}
    scenario = canyon(**common, **changes)
    with collected_notices(pass_on=False):
        solution = rb.run(scenario).solutions["lbfgs"]
    for options in ({"solution": solution}, {}):
        codes, rates = said_and_rates(scenario, **options)
        assert "solution-of-other-channels" not in codes
        np.testing.assert_allclose(rates, solution.rates, rtol=1e-3)
    moved = scenario.replace({"users.positions_m": [[20, -33, 1.5]]})
    assert "solution-of-other-channels" in said_and_rates(moved, solution=solution)[0]


@pytest.mark.parametrize("changes", [{"bs__power_dbm": 20}, {"users__noise_dbm": -80}])
def test_a_given_solution_has_the_rate_of_the_scenarios_power_and_noise(changes):
    solution = focused(traced(canyon(), [USER])[1])
    with pytest.warns(rb.RisWarning, match="another power or noise"):
        table = rb.coverage(canyon(coverage__num_points=2, **changes), solution=solution)
    (user,) = table.attrs["users"]
    assert user["rate"] == pytest.approx(np.log2(1 + 10 ** (user["snr_db"] / 10)), rel=1e-4)
