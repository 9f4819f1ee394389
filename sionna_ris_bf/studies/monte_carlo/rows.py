"""A drop's rows in the results of `sweep` and `compare`: one for each method."""

import numpy as np

from sionna_ris_bf.model.solution import NO_RIS
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.solvers.options import PROPORTIONAL_FAIR
from sionna_ris_bf.studies.drops.result import drop_result, objective_values, users_served
from sionna_ris_bf.studies.drops.solve import MethodResult
from sionna_ris_bf.studies.drops.sources import Drop

# One row of a table, by its columns' names.
Row = dict[str, object]


def method_rows(scenario: Scenario, drop: Drop, throughput: bool) -> list[Row]:
    """What each of the scenario's methods achieves on a drop."""
    link = scenario.link.without_curve() if throughput else None
    results = drop_result(scenario, drop, link=link).methods
    rows = [_row(method, result) for method, result in results.items()]
    add_gains(rows, scenario)
    return rows


def _row(method: str, result: MethodResult) -> Row:
    solution = result.solution
    row: Row = {
        "method": method,
        "weighted_sum_rate": float(solution.weighted_sum_rate),
        "min_rate": float(solution.rates.min()),
        "iterations": int(solution.iterations),
        "converged": bool(solution.converged),
    }
    for number, rate in enumerate(solution.rates, 1):
        row[f"rate_{number}"] = float(rate)
    if result.period:
        row |= result.period.figures()
    if result.link:
        row["throughput_mbps"] = result.throughput_mbps
    return row


def add_gains(rows: list[Row], scenario: Scenario) -> None:
    """Give the rows of one drop ``ris_gain``: their objective less that of no surface."""
    methods = [row["method"] for row in rows]
    if NO_RIS not in methods:
        return
    rates = _rates(rows, scenario)
    values = objective_values(scenario.optimizer.objective, rates, scenario.weights)
    for row, value in zip(rows, values, strict=True):
        row["ris_gain"] = float(value - values[methods.index(NO_RIS)])


def add_fairness(rows: list[Row], scenario: Scenario) -> None:
    """Give the rows of one drop the columns of a study of proportional fairness.

    They follow from the users' rates, so stored rows of any format can have them.
    """
    rates = _rates(rows, scenario)
    fair_rates = objective_values(PROPORTIONAL_FAIR, rates, scenario.weights)
    for row, own_rates, fair_rate in zip(rows, rates, fair_rates, strict=True):
        row["fair_rate"] = float(fair_rate)
        row["users_served"] = int(users_served(own_rates))
    add_gains(rows, scenario)  # Formats 1 and 2 hold the gain in the sum rate.


def _rates(rows: list[Row], scenario: Scenario) -> list[np.ndarray]:
    numbers = range(1, scenario.users.number + 1)
    return [np.array([row[f"rate_{number}"] for number in numbers]) for row in rows]
