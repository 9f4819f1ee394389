"""``[training]`` through `run` and `sweep`: its noise, its time, its prior and moving users."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import sionna_ris_bf as rb
from sionna_ris_bf.report.training import by_estimator
from sionna_ris_bf.studies.drops.solve import solve, with_link
from sionna_ris_bf.studies.drops.sources import ChannelSource
from sionna_ris_bf.studies.drops.training.motion import Motion
from sionna_ris_bf.studies.drops.training.prior import sample_prior
from sionna_ris_bf.studies.drops.training.schedule import schedule_of
from sionna_ris_bf.studies.monte_carlo.statistics import summarise

SYMBOL = 1e-3 / 8 / 14  # NR's slot at 120 kHz lasts an eighth of a millisecond.


def rician(**changes):
    keys = {
        "channel_model": "rician",
        "rician": {"angles": "geometric", "direct_path_loss_db": [60, 36.7]},
        "band": {"frequency_hz": 3.5e9, "bandwidth_hz": 1.2e6},
        "bs": {"position_m": [0, 0, 0], "num_rows": 1, "num_cols": 4, "power_dbm": 30},
        "ris": {"position_m": [50, 0, 0], "look_at_m": [0, 30, 0], "num_rows": 4, "num_cols": 4},
        "users": {"count": 2, "noise_dbm": -95, "region": {"center_m": [48, 8], "radius_m": 2}},
        "optimizer": {"methods": ["lbfgs", "no-ris"]},
        "training": {"num_pilots": 20, "period_s": 1e-3, "num_prior_points": 64},
        "link": {"num_blocks": 8},
    }
    return rb.load_scenario(keys).replace({k.replace("__", "."): v for k, v in changes.items()})


@pytest.fixture(scope="module")
def street():
    changes = {"scene.max_depth": 1, "band.num_subbands": 1, "band.points_per_subband": 1}
    changes |= {"band.bandwidth_hz": 1.2e6, "bs.num_rows": 1, "bs.num_cols": 4, "ris.states": None}
    changes |= {"ris.num_rows": 2, "ris.num_cols": 64, "users.num_antennas": 1}
    changes |= {"users.positions_m": [[21, -30, 1.5], [24, -31, 1.5]], "scene.diffraction": False}
    changes |= {"training.num_prior_points": 16, "training.heading_deg": 0}
    scenario = rb.load_scenario("deployment").replace(changes)
    source = ChannelSource(scenario)
    return scenario, source, source.drop()


@pytest.mark.parametrize(("antennas", "symbols"), [(2, 1), (8, 2)])
def test_the_noise_is_that_of_orthogonal_sequences_on_the_subcarriers(antennas, symbols):
    plan = schedule_of(rician(users__num_antennas=antennas, training__power_dbm=20))
    elements, rng = 10 * symbols, np.random.default_rng(0)
    sequences = np.fft.fft(np.eye(elements))[: 2 * antennas] * np.sqrt(0.1 / antennas / 10)
    noise = rng.standard_normal((4000, elements, 2)).view(complex)[..., 0]
    errors = noise * np.sqrt(10**-12.5 / 10 / 2) @ np.linalg.pinv(sequences)
    assert np.mean(np.abs(errors) ** 2) / plan.error_variance == pytest.approx(1, rel=0.03)
    assert plan.data_share == pytest.approx(1 - 21 * symbols * SYMBOL / 1e-3)
    averaged = schedule_of(rician(users__num_antennas=antennas, training__num_precoder_pilots=4))
    assert averaged.data_share == pytest.approx(1 - 24 * symbols * SYMBOL / 1e-3)


def test_a_run_is_measured_on_the_truth_and_charged_for_its_pilots(tmp_path):
    scenario = rician()
    result = rb.run(scenario, tmp_path / "out")
    assert not result.summary["warnings"]
    for method, pilots in (("lbfgs", 21), ("no-ris", 1)):
        solution, share = result.solutions[method], 1 - pilots * SYMBOL / 1e-3
        np.testing.assert_allclose(solution.rates, share * solution.evaluate(result.channels))
        assert result.summary["training"][method]["data_share"] == pytest.approx(share)

    source = ChannelSource(scenario)
    drop = source.drop()
    outcome = solve(scenario, drop, "lbfgs")
    charged = with_link(outcome, drop.truth, scenario.link, bandwidth=1.2e6, seed=3, evm=0).link
    free = rb.simulate_link(drop.truth, outcome.solution, bandwidth=1.2e6, seed=3, num_blocks=8)
    assert free.total_throughput > 0
    np.testing.assert_allclose(charged.throughput, (1 - 21 * SYMBOL / 1e-3) * free.throughput)

    none, ideal, learned = (step["weighted_sum_rate"] for step in result.summary["deployment"])
    untrained = solve(scenario.replace({"training": None}), drop, "lbfgs")
    assert none < learned < ideal == pytest.approx(untrained.solution.weighted_sum_rate)
    assert "What a real deployment keeps" in (tmp_path / "out/report.html").read_text("utf-8")


def test_strong_pilots_give_perfect_knowledge_and_faint_ones_none():
    source = ChannelSource(rician())
    drop = source.drop()

    def gross(**changes):
        outcome = solve(rician(training__method="ls", **changes), drop, "lbfgs")
        return outcome.solution.evaluate(drop.truth).mean()

    perfect = solve(rician(training=None), drop, "lbfgs").solution.weighted_sum_rate
    assert gross(training__power_dbm=80) == pytest.approx(perfect, rel=0.005)
    faint = {"training__power_dbm": -10}
    assert gross(**faint, training__num_precoder_pilots=50) > gross(**faint)
    assert gross(training__power_dbm=-50) < 0.4 * perfect


@pytest.mark.filterwarnings("ignore:training.power_dbm is 80")
def test_pilots_show_real_cells_with_their_errors_and_the_ideal_step_has_none():
    cell = {"capacitances_pf": [0.3, 1.5]}
    real = {"ris__resonant_cell": cell, "ris__phase_error_deg": 90, "bs__evm_percent": 10}
    band = {"band__num_subbands": 1, "band__points_per_subband": 1, "link__enabled": False}
    scenario = rician(training__method="ls", training__power_dbm=80, **real, **band)
    result = rb.run(scenario)
    _, ideal, known, learned = (step["weighted_sum_rate"] for step in result.summary["deployment"])
    assert learned / (1 - 21 * SYMBOL / 1e-3) == pytest.approx(known, rel=0.01)
    plain = rb.run(rician(training=None, bs__evm_percent=10, **band)).solutions["lbfgs"]
    assert known < ideal == pytest.approx(plain.weighted_sum_rate, rel=1e-3)


def test_a_sweep_does_not_depend_on_numpys_threads_of_which_a_worker_has_one():
    scenario, rates = rician(ris__num_rows=32, ris__num_cols=32), []
    for count in (1, 2):
        with threadpool_limits(count, "blas"):
            rates.append(rb.sweep(scenario, drops=2).weighted_sum_rate)
    np.testing.assert_array_equal(*rates)


def test_a_sweep_leaves_out_too_few_pilots_and_draws_a_line_for_each_method(tmp_path):
    methods = ["ls", "lmmse", "omp", "beam-sweep", "perfect"]
    grid = {"training.num_pilots": [8, 20], "training.method": methods}
    with pytest.warns(rb.RisWarning, match="at least 17 pilots.*left out: 1 of 10"):
        table = rb.sweep(rician(), tmp_path / "out", drops=2, parameters=grid)
    paid = table[table["training.method"] != "perfect"]
    pilots = paid["training.num_pilots"].where(paid.method == "lbfgs", 0) + 1
    net = paid.gross_weighted_sum_rate * (1 - pilots * SYMBOL / 1e-3)
    np.testing.assert_allclose(paid.weighted_sum_rate, net)

    lines, axes = by_estimator(summarise(table, list(grid)), [[key] for key in grid], ["lbfgs"])
    counts = lines[lines.quantity == "weighted_sum_rate"].method.value_counts().to_dict()
    assert counts == dict.fromkeys([*methods, "no-ris"], 2) | {"ls": 1}
    assert axes == [["training.num_pilots"]]
    assert "Net weighted sum rate" in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_prior_is_traced_in_the_twin_to_other_points_than_the_users(street):
    scenario, source, _ = street
    prior, users = sample_prior(scenario, source), source.drop(0).truth
    distances = np.linalg.norm(prior.U[0, :, None, 0] - users.U[0, :, 0], axis=-1)
    assert distances.shape == (16, 2)
    assert distances.min() > 0.01 * np.linalg.norm(users.U)
    np.testing.assert_allclose(prior.G, users.G, atol=1e-4 * np.abs(users.G).max())
    twin = sample_prior(scenario.replace({"training.twin.bs.position_m": [-10, 0, 10]}), source)
    assert np.linalg.norm(twin.G - users.G) > 0.5 * np.linalg.norm(users.G)


def test_each_pilot_sees_moving_users_where_they_are_at_its_time(street):
    scenario, source, drop = street
    changes = {"training.method": "omp", "training.num_pilots": 16, "training.power_dbm": 99}
    scenario = scenario.replace(changes | {"training.speed_m_s": 30})
    training = rb.Training("omp", 16, num_elements=(2, 64))
    received = Motion(scenario, drop).sound(training, schedule_of(scenario), 0)
    for pilot in (0, 6, 15):
        places = drop.positions + np.array([30 * (pilot + 0.5) * SYMBOL, 0, 0])
        (there,) = source.new_draw(places).on(np.zeros(1))
        true, start = (c.composite(training.patterns[pilot]) for c in (there, drop.truth))
        assert np.linalg.norm(received[pilot] - true) < 0.01 * np.linalg.norm(true)
    assert np.linalg.norm(start - true) > 0.1 * np.linalg.norm(true)


def test_users_who_leave_the_beam_lose_its_gain(street):
    scenario, _, drop = street
    changes = {"training.method": "perfect", "training.num_instants": 2}
    changes["training.num_precoder_pilots"] = 1
    scenario = scenario.replace(changes)

    def outcome(speed, period, **more):
        keys = {"training.speed_m_s": speed, "training.period_s": period}
        return solve(scenario.replace(keys | more), drop, "lbfgs")

    still, creeping, gone = (outcome(*x).solution for x in ((0, 1), (1e-3, 1e-3), (1, 4)))
    assert creeping.weighted_sum_rate == pytest.approx(still.weighted_sum_rate, rel=0.005)
    assert gone.weighted_sum_rate < 0.9 * still.weighted_sum_rate

    walking = outcome(
        1, 0.01, **{"training.method": "omp", "bs.power_dbm": 50, "training.power_dbm": 50}
    )
    share = (1 - 64 * SYMBOL / 0.01) * 13 / 14
    np.testing.assert_allclose(walking.solution.rates, share * walking.period.gross_rates)
    link = with_link(walking, drop.truth, rician().link, bandwidth=1.2e6, seed=0, evm=0).link
    assert 0 < link.total_throughput.mean() < 1.2e6 * walking.solution.rates.sum()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"optimizer__csi_error_db": -10}, "both say what the optimiser knows"),
        ({"training__speed_m_s": 1}, "needs traced channels"),
        ({"training__heading_deg": [0, 1, 2]}, "give one for each"),
        ({"training__twin": {"ris": {"num_rows": 2}}}, "a twin may differ only"),
        ({"training__twin": {"rician.factor": -1}}, "no valid scenario"),
        ({"training__method": "ls", "training__num_pilots": 16}, "at least 17 pilots"),
        ({"training__num_pilots": 112}, "leaves none of training.period_s"),
    ],
)
def test_what_cannot_be_trained_is_refused(changes, message):
    with pytest.raises(rb.InputError, match=message):
        rb.run(rician(**changes))


@pytest.mark.parametrize("job", ["compare", "place"])
def test_the_jobs_without_pilots_say_so(job):
    with pytest.raises(rb.InputError, match=rf"\[training\], but {job}"):
        getattr(rb, job)("deployment")


def test_a_fault_in_another_key_is_not_blamed_on_the_twin():
    for twin in ({}, {"rician.factor": 3}):
        with pytest.raises(rb.InputError, match=r"^users\.num_streams is above"):
            rician(users__num_streams=2, training__twin=twin)
