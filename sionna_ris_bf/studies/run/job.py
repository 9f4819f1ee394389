"""The main job: a scenario's channels, every listed method, the link and the report."""

import os
import shlex
from contextlib import ExitStack
from pathlib import Path

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.notices import collected_notices
from sionna_ris_bf.report.scene import TopView
from sionna_ris_bf.runtime.progress import Progress, counted_steps, silent
from sionna_ris_bf.scenario import Scenario, load_scenario
from sionna_ris_bf.scenario.reading import ScenarioLike
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.feasibility import require_feasible
from sionna_ris_bf.studies.drops.result import DropResult, drop_result, objective_by_method
from sionna_ris_bf.studies.drops.solve import link_available
from sionna_ris_bf.studies.drops.sources import ChannelSource
from sionna_ris_bf.studies.drops.unused_keys import Job, warn_of_unused_keys
from sionna_ris_bf.studies.outputs.beams import BeamPattern, beam_patterns
from sionna_ris_bf.studies.outputs.folder import optional_folder
from sionna_ris_bf.studies.outputs.views import scene_view, write_run_viewer
from sionna_ris_bf.studies.run.deployment import num_extra_steps, training_summary
from sionna_ris_bf.studies.run.description import facts, measured_on
from sionna_ris_bf.studies.run.results import RunResult, collect, write_results
from sionna_ris_bf.type_aliases import FilePath


def run(
    scenario: ScenarioLike,
    out: FilePath | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> RunResult:
    """Make a scenario's channels, solve with each of its methods, and simulate the link.

    Args:
        scenario: Whatever `load_scenario` takes or returns.
        out: A folder for the report and the files, or None to write nothing.
        overwrite: Whether the results that ``out`` holds are replaced, once the new are complete.
        progress: Called with the activity, the steps done and their total.

    Example:
        >>> result = run("site.toml")
        >>> list(result.solutions), result.links["lbfgs"].throughput.shape
        (['lbfgs', 'no-ris'], (1,))
    """
    _refuse_a_scene(scenario)
    with collected_notices() as notices, ExitStack() as stack:
        scenario = load_scenario(scenario)
        require_feasible(scenario, scenario.optimizer.methods)
        warn_of_unused_keys(Job("run", decodes=scenario.link.enabled), [scenario])
        folder = stack.enter_context(optional_folder(out, overwrite=overwrite))
        step = counted_steps(progress or silent, _num_steps(scenario, folder))

        step(f"Making the {scenario.channel_model} channels")
        drop = ChannelSource(scenario).drop()
        link = scenario.link if scenario.link.enabled and link_available() else None
        found = drop_result(scenario, drop, link=link, announce=step)
        context: dict[str, object] = {
            "user_positions_m": drop.positions,
            "measured_on": measured_on(scenario, found.drop),
            "scenario": scenario.resolved(),
        }
        context |= training_summary(scenario, found, step)
        view = scene_view(drop.source, found.drop) if folder else None
        result = collect(found.drop.truth, found.methods, scenario.users.labels, notices, context)

        if folder and view:
            step("Writing the report")
            _write(folder, scenario, found, result, view)
    return result


def _refuse_a_scene(scenario: ScenarioLike) -> None:
    if isinstance(scenario, str | os.PathLike) and os.fspath(scenario).lower().endswith(".xml"):
        raise InputError(
            f"{scenario} is a scene, not a scenario. Write a scenario for it with: "
            f"sionna-ris-bf init NAME --scene {shlex.quote(os.fspath(scenario))}"
        )


def _num_steps(scenario: Scenario, folder: Path | None) -> int:
    num_methods = len(scenario.optimizer.methods)
    count = 1 + num_methods + num_extra_steps(scenario)
    if scenario.link.enabled:
        count += num_methods
    if folder:
        count += 1
    return count


def _write(
    folder: Path, scenario: Scenario, found: DropResult, result: RunResult, view: TopView
) -> None:
    site = found.drop.source
    best = _best_with_surface(found)
    if view.outline or view.walls or found.drop.paths:
        view = write_run_viewer(folder, site, view, result.solutions[best] if best else None)
    write_results(
        result,
        folder,
        title=scenario.name,
        facts=facts(scenario, site.surfaces),
        surfaces=site.surfaces,
        view=view,
        beams=_beams_of_real_hardware(scenario, found, best),
        compact=scenario.compact_channels,
    )


def _best_with_surface(found: DropResult) -> str | None:
    values = objective_by_method(found.methods)
    methods = [method for method in values if METHODS[method].has_surface]
    return max(methods, key=values.__getitem__, default=None)


def _beams_of_real_hardware(
    scenario: Scenario, found: DropResult, best: str | None
) -> list[BeamPattern]:
    """The patterns of the surface's own table of states, or else of the best method."""
    has_table = any(ris.fixed_states_file for ris in scenario.ris)
    is_real = has_table or any(ris.has_cell or ris.pitch_m for ris in scenario.ris)
    if not (is_real and best and found.drop.paths):
        return []
    shown = best
    if has_table:
        shown = next((method for method in found.methods if METHODS[method].needs_theta), best)
    return beam_patterns(found.drop, found.methods[shown].solution)
