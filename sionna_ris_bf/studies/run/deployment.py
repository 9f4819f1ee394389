"""What a real deployment keeps: the steps from an ideal surface to the scenario's own."""

from collections.abc import Callable
from typing import NamedTuple

from sionna_ris_bf.model.solution import NO_RIS
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.training_keys import PERFECT
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.result import DropResult, drop_result
from sionna_ris_bf.studies.drops.solve import MethodResult
from sionna_ris_bf.studies.drops.sources import Drop
from sionna_ris_bf.studies.drops.training.schedule import schedule_of
from sionna_ris_bf.studies.run.results import fairness_figures


class _Step(NamedTuple):
    """A method in a variant of the scenario."""

    label: str
    scenario: Scenario
    method: str


def _steps(scenario: Scenario) -> list[_Step]:
    """The steps of the first method that sets the surface from pilots; none if there is none.

    The last step is the scenario itself.
    """
    keys = scenario.training
    methods = [name for name in scenario.optimizer.methods if METHODS[name].optimises_surface]
    if not (keys and keys.sends_pilots and methods):
        return []
    method = methods[0]
    known = scenario.replace({"training.method": PERFECT})
    steps = [
        _Step("No surface, perfect knowledge", known, NO_RIS),
        _Step("Ideal cells, perfect knowledge", known.with_ideal_cells(), method),
    ]
    cells = "Ideal"
    if not all(ris.has_ideal_cells for ris in scenario.ris):
        cells = "Real"
        steps.append(_Step("Real cells, perfect knowledge", known, method))
    num_pilots = schedule_of(scenario).num_pilots
    return [*steps, _Step(f"{cells} cells, {num_pilots} pilots", scenario, method)]


def num_extra_steps(scenario: Scenario) -> int:
    """How many solves the steps add to those of the scenario's own methods."""
    return len(_steps(scenario)[:-1])


def training_summary(
    scenario: Scenario, found: DropResult, announce: Callable[[str], None]
) -> dict[str, object]:
    """What ``[training]`` adds to a run's summary: each method's cost, and the steps."""
    summary: dict[str, object] = {}
    costs = {name: each.period.figures() for name, each in found.methods.items() if each.period}
    if costs:
        summary["training"] = costs
    steps = _steps(scenario)
    if not steps:
        return summary

    own_result = found.methods[steps[-1].method]
    results = {}
    for step in steps[:-1]:
        announce(step.label)
        results[step.label] = _result_of(step, found.drop, decode=own_result.link is not None)
    results[steps[-1].label] = own_result

    fairness = fairness_figures(results)
    rows = []
    for step in steps:
        result = results[step.label]
        row = {
            "step": step.label,
            "method": step.method,
            "weighted_sum_rate": result.solution.weighted_sum_rate,
            **fairness[step.label],
        }
        if result.link:
            row["total_throughput_mbps"] = result.throughput_mbps
        rows.append(row)
    summary["deployment"] = rows
    return summary


def _result_of(step: _Step, drop: Drop, *, decode: bool) -> MethodResult:
    """The step on the same users and the same grid as ``drop``, with its own hardware."""
    scenario = step.scenario
    found = drop_result(
        scenario,
        Drop.of(scenario, drop.number, drop.draw, drop.points),
        methods=[step.method],
        link=scenario.link.without_curve() if decode else None,
        refine=False,
    )
    return found.methods[step.method]
