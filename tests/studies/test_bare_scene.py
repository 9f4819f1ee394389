"""Every figure "without the surface" is that of the scene with no surface in it."""

import numpy as np
import pytest

import sionna_ris_bf as rb
from tests.studies.map_cases import FREQUENCY, NOISE, POWER, canyon

pytestmark = pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")

STATION, USER = np.array([-3.0, 0, 2]), np.array([3.0, 0, 2])
SNR = POWER / NOISE * (299_792_458 / FREQUENCY / (4 * np.pi * 6)) ** 2
FRIIS = pytest.approx(np.log2(1 + SNR), abs=0.002)


@pytest.fixture(scope="module")
def in_the_way():
    """Free space, and a surface that stands across the link."""
    return canyon(
        scene={"name": "empty", "max_depth": 0},
        bs__position_m=STATION,
        ris__position_m=[0, 0, 2],
        ris__num_rows=24,
        ris__num_cols=24,
        users__positions_m=[USER],
        users__region={"x_m": [2.999, 3.001], "y_m": [-0.001, 0.001], "height_m": 2},
        optimizer={"methods": ["random", "no-ris"]},
        link={"enabled": False},
    )


def test_in_a_run_and_in_what_it_stores(in_the_way, tmp_path):
    result = rb.run(in_the_way)
    assert result.solutions["no-ris"].weighted_sum_rate == FRIIS
    assert result.solutions["random"].weighted_sum_rate < np.log2(1 + SNR) - 0.5
    result.channels.save(tmp_path / "channels.npz")
    result.solutions["no-ris"].save(tmp_path / "solution.npz")
    channels = rb.load_channels(tmp_path / "channels.npz")
    assert rb.load_solution(tmp_path / "solution.npz").evaluate(channels).item() == FRIIS


def test_in_a_map(in_the_way):
    grid = {"x_m": [3, 4], "y_m": [0, 1], "height_m": 2, "num_points": 2}
    first = rb.coverage(in_the_way.replace({"coverage": grid}), method="random").iloc[0]
    assert first.snr_no_ris_db == pytest.approx(10 * np.log10(SNR), abs=0.001)
    assert first.gain_db < -1.5


def test_in_a_placement(in_the_way):
    aside = {"candidates": [{"position_m": [0, 4, 2], "orientation_deg": [-90, 0, 0]}]}
    table = rb.place(in_the_way.replace({"place": aside}), drops=2, method="random")
    assert table.iloc[-1].weighted_sum_rate == FRIIS


def test_in_a_comparison(in_the_way):
    keys = {"channel_models": ["rician-fitted"], "methods": ["random"]}
    table = rb.compare(in_the_way.replace({"compare": keys}), drops=1, workers=1)
    bare = table[table.method == "no-ris"].weighted_sum_rate
    assert bare.tolist() == [FRIIS, FRIIS]
