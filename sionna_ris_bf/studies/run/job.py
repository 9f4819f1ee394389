"""The main job: a scenario's channels, every listed method, the link and the report."""

import itertools
import os
import shlex
from collections.abc import Sequence
from contextlib import ExitStack
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.units import watts_to_dbm
from sionna_ris_bf.notices import RisWarning, noted_warnings
from sionna_ris_bf.propagation.scenes.walls import Pose
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.report.style import CHANNEL_MODEL_STYLES
from sionna_ris_bf.runtime.progress import Progress, silent
from sionna_ris_bf.scenario import Scenario, load_scenario
from sionna_ris_bf.scenario.reading import ScenarioLike
from sionna_ris_bf.studies.drops.resolution import grid_doubts, refined
from sionna_ris_bf.studies.drops.solve import (
    decoded,
    link_available,
    require_solvable,
    solve,
)
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.studies.outputs.beams import hardware_beams
from sionna_ris_bf.studies.outputs.folder import output_folder
from sionna_ris_bf.studies.outputs.results import RunResult, collect, write_results
from sionna_ris_bf.studies.outputs.views import scene_view, write_run_viewer
from sionna_ris_bf.studies.run.deployment import added_steps, training_in_words, training_summary
from sionna_ris_bf.types import FilePath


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
    progress = progress or silent
    if isinstance(scenario, str | os.PathLike) and os.fspath(scenario).lower().endswith(".xml"):
        raise InputError(
            f"{scenario} is a scene, not a scenario. Write a scenario for it with: "
            f"sionna-ris-bf init NAME --scene {shlex.quote(os.fspath(scenario))}"
        )
    with noted_warnings() as warnings, ExitStack() as stack:
        scenario = load_scenario(scenario)
        source, methods = ChannelSource(scenario), scenario.optimizer.methods
        require_solvable(scenario, methods)
        if "fixed" not in methods and any(ris.fixed_states_file for ris in scenario.ris):
            doubt = "ris.fixed_states_file is not used; add 'fixed' to optimizer.methods."
            warn(doubt, RisWarning, stacklevel=2)
        folder = None
        if out is not None:
            folder = stack.enter_context(output_folder(out, overwrite=overwrite))
        extra = len(added_steps(scenario))
        total = 1 + len(methods) * (1 + scenario.link.enabled) + extra + bool(folder)

        progress(f"Making the {scenario.channel_model} channels", 0, total)
        drop, outcomes = refined(scenario, source.drop()), {}
        view = scene_view(source, drop) if folder else None
        for step, method in enumerate(methods, 1):
            progress(f"Optimising: {method}", step, total)
            outcomes[method] = solve(scenario, drop, method, source)
        for doubt in grid_doubts(scenario, drop, outcomes.values()):
            warn(doubt, RisWarning, stacklevel=2)

        linked = methods if scenario.link.enabled and link_available() else ()
        for step, method in enumerate(linked, 1 + len(methods)):
            progress(f"Decoding the link: {method}", step, total)
            outcomes[method] = decoded(scenario, drop, outcomes[method])
        counted = itertools.count(total - extra - bool(folder))
        training = training_summary(
            scenario, drop, source, outcomes, lambda label: progress(label, next(counted), total)
        )

        result = collect(
            drop.truth,
            outcomes,
            users=scenario.users.labels,
            warnings=warnings,
            user_positions_m=drop.positions,
            measured_on=_measured_on(scenario, drop),
            scenario=scenario.resolved(),
            **training,
        )
        if folder:
            progress("Writing the report", total - 1, total)
            if view and (view.outline or view.walls or drop.paths):
                view = write_run_viewer(folder, source, view, result.solutions)
            write_results(
                result,
                folder,
                title=scenario.name,
                facts=_facts(scenario, source.surfaces),
                surfaces=source.surfaces,
                view=view,
                beams=hardware_beams(source, drop, result.solutions),
                compact=scenario.compact_channels,
            )
    return result


def _measured_on(scenario: Scenario, drop: Drop) -> str:
    keys, frequencies = scenario.optimizer, drop.truth.frequencies
    text = "Rates and the link are measured on the true channels"
    if frequencies is None:
        text += ", which are flat over the band."
    else:
        text += (
            f" at {len(frequencies)} frequencies across the band; the precoders are optimised "
            f"at {scenario.band.num_subbands}."
        )
    if keys.csi_error_db is not None:
        text += f" The optimiser sees estimates with an error of {keys.csi_error_db:g} dB."
    if keys.shared_over:
        others = "estimates" if keys.shared_over == "csi-errors" else "drops of users"
        text += f" The phases are optimised on {keys.num_realizations} other {others}."
    return f"{text} {training_in_words(scenario)}" if scenario.training else text


def _facts(scenario: Scenario, surfaces: Sequence[RIS]) -> dict[str, str]:
    def counts(values: ArrayLike) -> str:
        return ", ".join(dict.fromkeys(f"{value:.4g}" for value in np.ravel(values)))

    band, bs, users, scene = scenario.band, scenario.bs, scenario.users, scenario.scene
    facts = {
        "Channels": CHANNEL_MODEL_STYLES[scenario.channel_model].label
        + (f", in {scene.name or os.path.basename(str(scene.file))}" if scene else ""),
        "Band": f"{band.bandwidth_hz / 1e6:g} MHz at {band.frequency_hz / 1e9:g} GHz",
        "Base station": f"{bs.num_rows} × {bs.num_cols} antennas, polarisation {bs.polarization}, "
        f"{bs.power_dbm:g} dBm" + (f", EVM {bs.evm_percent:g} %" if bs.evm else ""),
    }
    for number, (ris, placed) in enumerate(zip(scenario.ris, surfaces, strict=True), 1):
        pose = " and ".join(Pose(np.array(placed.position), placed.normal).lines())
        phases = f"{ris.num_bits}-bit phases" if ris.num_bits else "continuous phases"
        if ris.states or ris.has_cell:
            origin = "tabulated" if ris.states or ris.cell_file else "modelled"
            phases = (
                f"{ris.num_states} {origin} states"
                + " that vary with frequency" * ris.is_dispersive
            )
        features = [
            f"{ris.num_rows} × {ris.num_cols} cells, polarisation {ris.polarization}",
            "each {:g} × {:g} mm".format(*np.multiply(placed.pitch, 1e3)) if placed.pitch else "",
            phases,
            f"phase errors of {ris.phase_error_deg:g}° rms" if ris.phase_error_deg else "",
            "groups of {} × {}".format(*ris.group_size) if ris.group_size else "",
            "some cells dead" if ris.dead_cells or ris.dead_fraction else "",
            f"mounted at {pose}" if ris.mount else "",
        ]
        facts[f"Surface {number}" if scenario.ris[1:] else "Surface"] = ", ".join(
            filter(None, features)
        )
    return facts | {
        "Users": f"{users.number}; antennas: {counts(users.num_antennas)}; polarisation "
        f"{users.polarization}; noise: {counts(watts_to_dbm(scenario.noise_power))} dBm",
        "Objective": f"{scenario.optimizer.objective}; {scenario.optimizer.precoder} precoders",
    }
