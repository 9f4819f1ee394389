"""Each feature from a scenario file through to decoded throughput, at one size to compile once."""

import csv
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.runtime.backends import load_phy
from sionna_ris_bf.studies.drops.solve import solve
from sionna_ris_bf.studies.drops.sources import ChannelSource

DATA = Path(__file__).parents[1] / "data"
SAMPLE = DATA / "scenario_format1.toml"
ONE_METHOD = rb.load_scenario(SAMPLE).replace({"optimizer.methods": "spgm"})
STATES = np.array([0.9, 0.8, 0.7]) * np.exp(1j * np.radians([0, 100, 230]))

# A weak direct link, so that the result depends on the surface.
SMALL = """
channel_model = "rician"
allow_unused = ["optimizer.num_realizations"]
rician = {angles = "geometric", direct_path_loss_db = [90, 30]}
band = {frequency_hz = 3.5e9, bandwidth_hz = 1e6}
bs = {position_m = [0, 0, 5], num_rows = 1, num_cols = 4, power_dbm = 30}
[ris]
position_m = [20, 0, 5]
orientation_deg = [135, 0, 0]
num_rows = 2
num_cols = 8
{ris}
[users]
count = 2
noise_dbm = -100
region = {x_m = [10, 20], y_m = [10, 12]}
{users}
[link]
mcs = 4
num_blocks = 2
{link}
[optimizer]
methods = {methods}
num_realizations = 6
{optimizer}
"""


@pytest.fixture
def small(tmp_path):
    def write(methods=("spgm", "lbfgs"), **lines):
        text = SMALL.replace("{methods}", json.dumps(methods))
        for table in ("ris", "users", "link", "optimizer"):
            text = text.replace(f"{{{table}}}", lines.get(table, ""))
        (tmp_path / "small.toml").write_text(text, "utf-8")
        return tmp_path / "small.toml"

    return write


def assert_true_and_decoded(result, bandwidth=1e6):
    for method, figures in result.summary["methods"].items():
        rates = result.solutions[method].evaluate(result.channels)
        assert figures["rates"] == pytest.approx(rates, abs=1e-9)
        assert sum(figures["throughput_mbps"]) > 0
        assert np.all(np.array(figures["throughput_mbps"]) * 1e6 <= rates * bandwidth)


def table(path):
    with open(path, newline="") as stream:
        return np.array([[float(cell or "nan") for cell in row] for row in csv.reader(stream)])


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    """Two surfaces, one dual-polarised, with measured states, groups, a dead cell, unlike users."""
    out = tmp_path_factory.mktemp("run")
    return rb.run(ONE_METHOD, out), out


def test_real_hardware_and_unlike_users_reach_the_link(traced):
    result, _ = traced
    assert_true_and_decoded(result)
    for solution in result.solutions.values():
        assert solution.theta == pytest.approx(np.append(STATES, 0)[solution.states], abs=1e-6)
        assert np.array_equal(solution.states[48::2], solution.states[49::2])
        assert solution.weights.tolist() == [0.25, 0.75]
        assert solution.noise_power[1] / solution.noise_power[0] == pytest.approx(10**0.3)
        assert not solution.precoders[:, 1, :, 1].any()


def test_the_files_hold_the_result(traced):
    result, out = traced
    summary = json.loads((out / "results.json").read_text("utf-8"))
    assert summary == result.summary
    assert rb.load_scenario(out / "results.json") == ONE_METHOD
    solution = rb.load_solution(out / "solution-spgm.npz")
    rates = solution.evaluate(rb.load_channels(out / "channels.npz"))
    assert summary["methods"]["spgm"]["weighted_sum_rate"] == pytest.approx(rates @ [0.25, 0.75])
    for tag, start, rows, cols in (("1-V", 0, 4, 6), ("1-H", 24, 4, 6), ("2", 48, 2, 4)):
        cells = start + np.arange(rows)[:, None] + rows * np.arange(cols)
        states = table(out / f"states-spgm-surface{tag}.csv")
        assert np.array_equal(states, solution.states[cells])
        phases = np.array([0, 100, 230, np.nan])[solution.states[cells]]
        assert np.allclose(table(out / f"phases-deg-spgm-surface{tag}.csv"), phases, equal_nan=True)
    assert table(out / "states-spgm-surface1-H.csv")[1, 4] == -1


def test_results_of_format_1_still_open_and_lose_no_key(traced):
    old = json.loads((DATA / "results_format1.json").read_text("utf-8"))
    assert rb.load_scenario(DATA / "results_format1.json").num_elements == 56
    assert old.keys() <= traced[0].summary.keys()
    assert old["methods"]["spgm"].keys() <= traced[0].summary["methods"]["spgm"].keys()


def test_phase_bits_reach_the_link(small):
    result = rb.run(small(ris="num_bits = 1"))
    assert_true_and_decoded(result)
    for solution in result.solutions.values():
        assert solution.theta == pytest.approx((-1.0) ** solution.states, abs=1e-6)


def test_an_estimate_is_optimised_and_the_truth_is_measured(small):
    perfect, result = rb.run(small()), rb.run(small(optimizer="csi_error_db = -8"))
    assert_true_and_decoded(result)
    assert np.array_equal(result.channels.U, perfect.channels.U)
    for method, figures in result.summary["methods"].items():
        assert figures["weighted_sum_rate"] < figures["expected_weighted_sum_rate"]
        assert figures["weighted_sum_rate"] < perfect.solutions[method].weighted_sum_rate


def test_fairness_serves_the_user_whom_the_sum_rate_starves(small):
    users = "weights = [1, 0.05]"
    starved = rb.run(small(["spgm"], users=users))
    fair = rb.run(small(["spgm"], users=users, optimizer='objective = "proportional-fair"'))
    assert_true_and_decoded(fair)
    for method, solution in fair.solutions.items():
        assert solution.rates[1] > starved.solutions[method].rates[1]


def test_rzf_reaches_the_link_at_equal_power(small):
    result = rb.run(small(optimizer='precoder = "rzf"'))
    assert_true_and_decoded(result)
    for solution in result.solutions.values():
        assert np.sum(np.abs(solution.precoders) ** 2, (1, 2)) == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("over", ["csi-errors", "user-positions"])
def test_one_theta_for_a_set_reaches_the_link(small, over):
    result = rb.run(small(["lbfgs"], optimizer=f'shared_over = "{over}"\ncsi_error_db = -20'))
    assert_true_and_decoded(result)
    assert result.solutions["lbfgs"].method == "lbfgs"


def test_a_theta_for_the_region_is_the_same_in_every_drop_and_beats_one_for_another_drop(small):
    # One beam covers this region. Over a wide one no theta is much better than another.
    single = rb.load_scenario(small()).replace({"users.region.x_m": [14, 16]})
    shared = single.replace({"optimizer.shared_over": "user-positions"})
    source = ChannelSource(shared)
    drops = [source.drop(number) for number in range(24)]
    solutions = [solve(shared, drop, "lbfgs").solution for drop in drops]
    assert all(np.allclose(solution.theta, solutions[0].theta) for solution in solutions)
    options = {"power": 1, "noise_power": 1e-13, "method": "fixed"}
    thetas = [solve(single, source.drop(n), "lbfgs").solution.theta for n in range(24, 28)]
    stale = [
        rb.optimize(drop.truth, theta=theta, **options).weighted_sum_rate
        for drop in drops
        for theta in thetas
    ]
    assert np.mean([solution.weighted_sum_rate for solution in solutions]) > np.mean(stale)


def test_the_report_shows_warnings_curves_and_names_as_text(small, tmp_path):
    path = small(
        methods=["spgm", "fixed"],
        users="names = ['<script>x</script>', '$\\bad{$']",
        link="ber_curve_power_dbm = [30, -20]",
        optimizer="max_iterations = 1\nfixed_phase_deg = 180",
    )
    with pytest.warns(rb.RisWarning, match="iteration limit"):
        result = rb.run(path, tmp_path / "out")
    html = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<script" not in html
    assert "&lt;script&gt;x" in html
    assert "iteration limit" in html
    assert "not converged" in html
    assert "http" not in html.replace("http-equiv", "").split("base64")[0]
    curve = result.summary["methods"]["spgm"]["ber_curve"]
    assert curve["power_dbm"] == [-20, 30]
    assert curve["ber"][0] > 0.2 > curve["ber"][1]
    assert result.solutions["fixed"].theta == pytest.approx(-1)


def test_without_sionnas_phy_the_rates_come_without_the_link(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.phy", None)
    load_phy.cache_clear()
    with warnings.catch_warnings(record=True) as caught:
        result = rb.run(small(methods=["spgm"]))
    assert [str(w.message)[:45] for w in caught if w.category is rb.RisWarning] == [
        "The link is left out. Sionna's PHY did not lo"
    ]
    assert result.summary["methods"]["spgm"]["weighted_sum_rate"] > 1
    assert result.summary["methods"]["spgm"]["throughput_mbps"] == []
