"""Under proportional fairness every job compares by that objective, and counts the users."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_ris_bf as rb
from sionna_ris_bf.report.map_tables import ranking_table
from sionna_ris_bf.report.run_tables import method_table
from sionna_ris_bf.studies.drops.result import objective_values
from tests.studies.map_cases import canyon

pytestmark = pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")

FAIR = "proportional-fair"
# Without echoes the first user has only the direct link, the second only the surface, and the
# third, who is inside a building, nothing.
USERS = [[-10, 0, 1.5], [24, -26, 1.5], [0, -25, 1.5]]


@pytest.fixture(scope="module")
def scenario():
    return canyon(
        scene__max_depth=0,
        bs__num_cols=2,
        users__positions_m=USERS,
        optimizer={"objective": FAIR, "methods": ["lbfgs", "no-ris"]},
        link__enabled=False,
        place={
            "candidates": [
                {"name": "main street", "position_m": [0, 8, 6], "orientation_deg": [-90, 0, 0]}
            ]
        },
    )


@pytest.fixture(scope="module")
def fair_rate(scenario):
    first, second, third = rb.run(scenario).solutions["lbfgs"].rates
    assert third == 0
    return np.sqrt(first * second)


def test_a_run_shows_the_gain_of_a_surface_that_lowers_the_mean_rate(scenario, fair_rate, tmp_path):
    summary = rb.run(scenario, tmp_path).summary
    with_surface, without = summary["methods"].values()
    assert with_surface["weighted_sum_rate"] < without["weighted_sum_rate"]
    assert (with_surface["fair_rate"], without["fair_rate"]) == (pytest.approx(fair_rate), 0)
    assert (with_surface["users_served"], without["users_served"]) == (2, 1)
    header, (row, _) = method_table(summary)
    assert dict(zip(header, row, strict=True))["Over no-ris"] == "up from 0"
    assert not [text for text in summary["warnings"] if "below no-ris" in text]
    assert "geometric mean" in (tmp_path / "report.html").read_text("utf-8")


def test_place_ranks_the_mounting_that_serves_more_users_first(scenario, fair_rate, tmp_path):
    table = rb.place(scenario, tmp_path, drops=1)
    assert table.name.tolist() == ["scenario", "main street", "no surface"]
    assert table.weighted_sum_rate[0] < table.weighted_sum_rate[1]
    assert table.users_served.tolist() == [2, 1, 1]
    np.testing.assert_allclose(table.gain[:2], [fair_rate, 0], rtol=1e-3)
    assert {"Fair rate", "Users served"} <= set(ranking_table(table)[0])


def test_a_sweep_takes_each_points_gain_in_its_own_objective(scenario, fair_rate, tmp_path):
    objectives = {"optimizer.objective": ["sum-rate", FAIR]}
    table = rb.sweep(scenario, tmp_path, drops=1, parameters=objectives)
    sum_gain = table.weighted_sum_rate[0] - table.weighted_sum_rate[1]
    np.testing.assert_allclose(table.ris_gain, [sum_gain, 0, fair_rate, 0], rtol=1e-3)
    assert table.users_served.tolist()[2:] == [2, 1]
    assert "Users served" in (tmp_path / "report.html").read_text("utf-8")


@given(st.integers(0, 1000))
def test_the_fair_rate_orders_the_sides_as_the_sum_of_logarithms_does(seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(4))
    rates = rng.uniform(0.1, 10, (3, 5, 4))
    rates[:, 0, 1] = 0  # In the first realisation nothing reaches the second user,
    rates[0, 1, 2] = 0  # and in the next only the first side leaves the third one out.
    values = objective_values(FAIR, list(rates), weights)
    with np.errstate(divide="ignore"):
        logarithms = np.log(np.where(rates.any(0), rates, 1)) @ weights
    np.testing.assert_array_equal(values.argsort(0), logarithms.argsort(0))
    assert values[0, 1] == 0
    np.testing.assert_allclose(values[:, 2:], np.exp(logarithms[:, 2:]))
