import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sionna_ris_bf as rb
from sionna_ris_bf.studies.drops.sources import ChannelSource
from sionna_ris_bf.studies.place.mountings import mountings
from tests.studies.map_cases import (
    MOUNT,
    NOISE,
    POWER,
    USER,
    buildings,
    canyon,
    run_command,
    traced,
)

REGION = {"x_m": [18, 28], "y_m": [-28, -22]}
CANDIDATES = [
    {"name": "=low <b>", "position_m": [31.45, -10, 2.5]},
    {"name": "buried", "position_m": [35, -15, 6]},
    {"name": "turned away", "position_m": [24, 0, 40], "orientation_deg": [0, -60, 0]},
    {"position_m": [26, 7, 6], "look_at_m": [10, -10, 5]},
]


@pytest.fixture(scope="module")
def ranked(tmp_path_factory):
    out = tmp_path_factory.mktemp("place")
    scenario = canyon(users__region=REGION, place={"drops": 3, "candidates": CANDIDATES})
    return scenario, rb.place(scenario, out), out


def test_rates_are_those_of_cells_in_phase_on_the_same_drops(ranked):
    scenario, table, _ = ranked
    users, usable = np.array(table.attrs["user_positions_m"])[:, 0], table[table["rank"].notna()]
    assert len(np.unique(users, axis=0)) == 3
    assert usable["rank"].tolist() == [1, 2, 3]
    assert usable.weighted_sum_rate.is_monotonic_decreasing
    for row in usable.itertuples():
        angles = np.radians([row.yaw_deg, row.pitch_deg, row.roll_deg])
        channels = traced(scenario, users, rb.RIS([row.x_m, row.y_m, row.z_m], 8, 8, angles))[1]
        direct = abs(channels.without_surface().D.ravel())
        in_phase = abs(channels.D.ravel()) + abs(channels.U[0, :, 0] * channels.G[0, :, 0]).sum(-1)
        with_ris, without = np.log2(1 + np.square([in_phase, direct]) * POWER / NOISE)
        assert row.weighted_sum_rate == pytest.approx(with_ris.mean(), abs=0.02)
        interval = stats.ttest_rel(with_ris, without).confidence_interval()
        np.testing.assert_allclose([row.gain_low, row.gain_high], interval, atol=0.05)
        assert row.behind_best == pytest.approx(usable.gain.max() - row.gain)
    assert table.name.iloc[-1] == "no surface"
    assert table.weighted_sum_rate.iloc[-1] == pytest.approx(without.mean(), abs=1e-3)


def test_an_unusable_mounting_is_reported(ranked):
    rows = ranked[1].set_index("name").loc[["buried", "turned away"]]
    assert rows["rank"].isna().all()
    assert rows.weighted_sum_rate.isna().all()
    assert "buried" in rows.note.iloc[0]
    assert "faces away" in rows.note.iloc[1]


def test_the_folder_holds_the_table_and_the_report(ranked):
    _, table, out = ranked
    stored = pd.read_csv(out / "results.csv")
    np.testing.assert_allclose(stored.gain, table.gain)
    assert "'=low <b>" in set(stored.name)
    assert json.loads((out / "results.json").read_text())["format"] == 1
    page = (out / "report.html").read_text()
    assert page.count("data:image/png") == 2
    assert "=low &lt;b&gt;" in page
    assert "faces away" in page


def test_the_command_also_ranks_on_a_statistical_model(tmp_path, capsys):
    near = {"name": "beside the user", "position_m": np.add(USER, [1, 0, 0])}
    scenario = canyon(channel_model="rician", scene=None, place={"candidates": [near]})
    run_command("place", scenario, tmp_path, "--drops", "2")
    assert pd.read_csv(tmp_path / "out" / "results.csv").name[0] == "beside the user"
    assert "same 2 drops" in capsys.readouterr().out


def test_even_the_scenarios_own_mounting_may_be_unusable(tmp_path):
    scenario = canyon(ris__position_m=[35, -15, 6], place={"candidates": CANDIDATES[2:3]})
    with pytest.warns(rb.RisWarning) as caught:
        table = rb.place(scenario, tmp_path)
    assert "no [users.region]" in str(caught[0].message)
    assert "No mounting is usable" in str(caught[-1].message)
    direct = abs(traced(canyon(), [USER])[1].without_surface().D.item())
    expected = np.log2(1 + direct**2 * POWER / NOISE)
    assert table.weighted_sum_rate.iloc[-1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("ends", [([0, 9, 5], [20, 9, 7]), ([20, 9, 7], [0, 9, 5])])
def test_a_wall_is_sampled_from_end_to_end_and_faces_the_base_station(ends):
    wall = {"from_m": ends[0], "to_m": ends[1], "count": 3}
    own, *found = mountings(ChannelSource(canyon(place={"walls": [wall]})))
    np.testing.assert_allclose(own.position, MOUNT)
    np.testing.assert_allclose([m.position for m in found], [ends[0], [10, 9, 6], ends[1]])
    np.testing.assert_allclose([m.orientation_deg for m in found], [[-90, 0, 0]] * 3)


@pytest.mark.parametrize("yaw", [180, 200])
def test_by_default_the_wall_behind_the_surface_is_sampled(yaw):
    source = ChannelSource(canyon(ris__orientation_deg=[yaw, 0, 0]))
    behind = np.add(MOUNT, [1, 0, 0])
    (box,) = [box for box in buildings() if np.all((box[0] < behind) & (behind < box[1]))]
    middles = np.linspace(*box[:, 1], 13)[1::2]
    positions = np.array([m.position for m in mountings(source)[1:]])
    np.testing.assert_allclose(positions, [[MOUNT[0], y, MOUNT[2]] for y in middles], atol=0.06)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"ris__position_m": [24, 0, 6], "users__region": REGION}, {}, "nothing to rank"),
        ({}, {"drops": 0}, "drops must be a whole number"),
        ({"place": {"walls": [{"from_m": [0, 0, 1], "to_m": [0, 0, 5]}]}}, {}, "orientation_deg"),
        ({"place": {"candidates": [{"position": [0, 0, 1]}]}}, {}, "position_m"),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.place(canyon(**changes), **options)


@pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")
def test_only_users_with_a_path_from_the_first_surface_count_as_reached_also_with_factors():
    size = {"num_rows": 32, "num_cols": 32}
    scenario = canyon(
        scene__max_depth=0,
        band={"frequency_hz": 28e9, "bandwidth_hz": 20e6, "points_per_subband": 1},
        bs__num_rows=8,
        bs__num_cols=8,
        ris=[
            {"position_m": [0, 8, 6], "orientation_deg": [-90, 0, 0], **size},
            {"position_m": MOUNT, "orientation_deg": [180, 0, 0], **size},
        ],
        users__positions_m=[[21, -30, 1.5], [-30, 2, 1.5]],
        users__num_antennas=8,
        users__num_streams=1,
        optimizer__max_iterations=3,
        place={"candidates": [{"position_m": [0, 8, 6.5]}]},
    )
    assert ChannelSource(scenario).drop().subbands.reflected.rank is not None
    assert rb.place(scenario, drops=1, method="random").users_reached[:2].tolist() == [0.5, 0.5]
