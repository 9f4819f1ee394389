"""What a real deployment keeps: the steps from an ideal surface to the scenario's own."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from sionna_ris_bf.model.channels import NO_RIS, changed
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.training_keys import PERFECT
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.solve import MethodResult, decoded, hardware_options, solve
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.studies.drops.training.schedule import schedule_of
from sionna_ris_bf.types import Row

_LIMITS = (
    "num_bits",
    "states",
    "group_size",
    "dead_cells",
    "dead_fraction",
    "cell_file",
    "resonant_cell",
    "phase_dependent_cell",
    "phase_error_deg",
    "fixed_states_file",
)


class Step(NamedTuple):
    """A method in a variant of the scenario, on its own cells or on ideal ones."""

    label: str
    scenario: Scenario
    method: str
    ideal: bool = False


def _steps(scenario: Scenario) -> Iterator[Step]:
    """The steps for the first method that sets the surface; none unless it learns from pilots."""
    keys, methods = scenario.training, scenario.optimizer.methods
    method = next((name for name in methods if METHODS[name].optimises_surface), None)
    if not (keys and method) or keys.method == PERFECT:
        return
    known = scenario.replace({"training.method": PERFECT, "link.ber_curve_power_dbm": ()})
    yield Step("No surface, perfect knowledge", known, NO_RIS)
    limits = [key for key in _LIMITS if any(getattr(ris, key) for ris in scenario.ris)]
    ideal = known.replace({f"ris.{key}": None for key in limits})
    yield Step("Ideal cells, perfect knowledge", ideal, method, ideal=True)
    if limits:
        yield Step("Real cells, perfect knowledge", known, method)
    pilots = schedule_of(scenario, hardware_options(scenario)).num_pilots
    yield Step(f"{'Real' if limits else 'Ideal'} cells, {pilots} pilots", scenario, method)


def added_steps(scenario: Scenario) -> list[str]:
    """The labels of the steps that are not among the scenario's own methods."""
    return [s.label for s in _steps(scenario) if s.scenario is not scenario]


def training_summary(
    scenario: Scenario,
    drop: Drop,
    source: ChannelSource,
    outcomes: Mapping[str, MethodResult],
    progress: Callable[[str], None],
) -> Row:
    """What ``[training]`` adds to a run's summary: each method's cost, and the steps."""
    costs = {name: o.period.figures() for name, o in outcomes.items() if o.period}
    added, steps = added_steps(scenario), []
    for step in _steps(scenario):
        if step.label in added:
            progress(step.label)
            own = _with_ideal_cells(drop.designed) if step.ideal else drop
            outcome = solve(step.scenario, own, step.method, source)
            if any(listed.link for listed in outcomes.values()):
                outcome = decoded(step.scenario, own, outcome)
        else:
            outcome = outcomes[step.method]
        figures: Row = {"step": step.label, "method": step.method}
        figures["weighted_sum_rate"] = outcome.solution.weighted_sum_rate
        if outcome.link:
            figures["total_throughput_mbps"] = outcome.link.total_throughput.mean() / 1e6
        steps.append(figures)
    return {key: value for key, value in (("training", costs), ("deployment", steps)) if value}


def _with_ideal_cells(drop: Drop) -> Drop:
    return replace(
        drop, truth=changed(drop.truth, cells=None), subbands=changed(drop.subbands, cells=None)
    )


def training_in_words(scenario: Scenario) -> str:
    """What the optimiser knows and what that costs, to print beside the figures."""
    keys = scenario.training
    assert keys
    schedule, period = schedule_of(scenario, hardware_options(scenario)), 1e3 * keys.period_s
    text = f"The channels are known perfectly and at no cost; θ is renewed every {period:g} ms."
    if schedule.num_pilots:
        text = (
            f"Every {period:g} ms θ is set from {schedule.num_pilots} pilots at "
            f"{keys.power_dbm:g} dBm ({keys.method}), and the precoders from "
            f"{keys.num_precoder_pilots} more"
            f"{' in each slot' * keys.moving}. These take {100 * (1 - schedule.data_share):.3g} % "
            "of the time, which the rates and the throughput are charged for."
        )
    if keys.moving:
        text += (
            f" Users move at up to {max(keys.speed_m_s):g} m/s, and each figure is the mean over "
            f"{keys.num_instants} instants of the period."
        )
    return text
