"""Maps of the SNR with and without the configured surface, and the surface's beam pattern."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files import load_solution
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.model.units import to_db, watts_to_dbm
from sionna_ris_bf.notices import noted_warnings, warn
from sionna_ris_bf.propagation import antennas
from sionna_ris_bf.propagation.raytracing.maps import beam_gain, gain_maps
from sionna_ris_bf.propagation.setting import Setting
from sionna_ris_bf.report.coverage import write_report
from sionna_ris_bf.runtime.progress import Progress, silent
from sionna_ris_bf.scenario import Scenario, load_scenario
from sionna_ris_bf.scenario.reading import ScenarioLike
from sionna_ris_bf.studies.coverage.grid import map_points
from sionna_ris_bf.studies.drops.resolution import grid_doubts
from sionna_ris_bf.studies.drops.solve import require_solvable, solve
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.studies.outputs.beams import beam_patterns, setting_of
from sionna_ris_bf.studies.outputs.folder import output_folder, package_versions, plain_data
from sionna_ris_bf.studies.outputs.map_shared import chosen_method, write_table_and_summary
from sionna_ris_bf.studies.outputs.views import scene_view
from sionna_ris_bf.types import FilePath

FORMAT = 1
_SAME_RATE = 1e-3


def coverage(
    scenario: ScenarioLike,
    out: FilePath | None = None,
    *,
    method: str | None = None,
    solution: Solution | FilePath | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Configure the surface for the scenario's users, and map the SNR with and without it.

    A point's SNR is what one receiver there would get with all the power, the best beam of the
    base station and the best combining of its own antennas: ``power / noise`` times the squared
    largest singular value of ``D + U diag(theta) G``, as the mean over the band.

    Args:
        scenario: Whatever `load_scenario` takes or returns; it must be ray-traced.
        out: A folder for the table and the report, or None to write nothing.
        method: Finds theta. By default the scenario's first method that optimises the surface.
        solution: Or a `Solution` or its file, such as one that `run` wrote, whose theta is mapped.
        overwrite: Whether the results that ``out`` holds are replaced, once the new are complete.
        progress: Called with the activity, the steps done and their total.

    Returns:
        A row for each point, with ``x_m``, ``y_m``, ``z_m``, ``free``, ``snr_db``,
        ``snr_no_ris_db`` and ``gain_db``. The SNR is NaN inside a building, where ``free`` is
        false, and minus infinity without a path. ``attrs["users"]`` has the users' own values.

    Example:
        >>> table = coverage("site.toml")
        >>> table.pivot(index="y_m", columns="x_m", values="gain_db").shape
        (3, 3)
    """
    progress = progress or silent
    with nullcontext() if out is None else output_folder(out, overwrite=overwrite) as folder:
        with noted_warnings() as noted:
            scenario = load_scenario(scenario)
            if scenario.channel_model != "ray-traced":
                raise InputError(
                    f"channel_model is {scenario.channel_model!r}, but a map needs the paths of a "
                    'scene; set channel_model = "ray-traced" and give a [scene]'
                )
            if method is not None and solution is not None:
                raise InputError("Give either a method or a solution, not both")
            method = chosen_method(scenario, method)
            if solution is not None and not isinstance(solution, Solution):
                solution = load_solution(solution)
            progress("Tracing the users", 0, 1)
            source = ChannelSource(scenario)
            require_solvable(scenario, [method] if solution is None else [])
            points, free, height = map_points(source)
            drop = source.drop()
            if solution is None:
                progress(f"Optimising: {method}", 0, 1)
                outcomes = [solve(scenario, drop, method, source)]
                solution = outcomes[0].solution
            else:
                outcomes = []
                _check_belongs(solution, drop, scenario.bs.evm)
            for doubt in grid_doubts(scenario, drop, outcomes):
                warn(doubt)
            table = _map(source, points, free, setting_of(source, drop, solution), progress)
        table.attrs = _summary(scenario, drop, solution, height, noted)
        if folder is not None:
            progress("Writing the report", 0, 1)
            write_table_and_summary(folder, table)
            solution.save(folder / "solution.npz")
            view = replace(scene_view(source, drop), rays={})
            write_report(folder, table, view, beam_patterns(source, drop, solution))
    return table


def _check_belongs(solution: Solution, drop: Drop, evm: float) -> None:
    rates = solution.evaluate(drop.truth, evm=evm)
    if not np.allclose(rates, solution.rates, rtol=_SAME_RATE, atol=_SAME_RATE):
        warn(
            f"The solution gives {rates @ solution.weights:.4g} bit/s/Hz in this scenario, but it "
            f"records {solution.weighted_sum_rate:.4g}, so it was made for other channels.",
        )


def _snr_columns(with_ris: np.ndarray, without: np.ndarray) -> dict[str, np.ndarray]:
    snr_db, snr_no_ris_db = to_db(with_ris), to_db(without)
    with np.errstate(invalid="ignore"):
        return {"snr_db": snr_db, "snr_no_ris_db": snr_no_ris_db, "gain_db": snr_db - snr_no_ris_db}


def _map(
    source: ChannelSource,
    points: np.ndarray,
    free: np.ndarray,
    setting: Setting,
    progress: Progress,
) -> pd.DataFrame:
    scenario, receivers = source.scenario, antennas.users(source.scene).at(points[free])
    gains = np.full((2, len(points)), np.nan)
    gains[:, free] = gain_maps(
        source.tracer,
        receivers,
        setting.at(scenario.band.map_frequencies),
        scenario.band.map_frequencies,
        lambda done: progress("Mapping the points", done, len(receivers)),
    )
    columns = dict(zip(("x_m", "y_m", "z_m"), points.T, strict=True)) | {"free": free}
    return pd.DataFrame(
        columns | _snr_columns(*gains * scenario.power / scenario.noise_power.max())
    )


def _summary(
    scenario: Scenario, drop: Drop, solution: Solution, height: str, noted: list[str]
) -> Any:
    """The content of ``results.json``."""
    truth, ratio = drop.truth, scenario.power / scenario.noise_power
    users = {"name": scenario.users.labels, "position_m": drop.positions}
    users |= _snr_columns(
        *(ratio * beam_gain(h) for h in (truth.composite(solution), truth.without_surface().D))
    )
    definition = (
        f"The SNR at a point is that of one receiver there, with {scenario.num_rx_ant} antenna"
        f"{'s' * (scenario.num_rx_ant > 1)} and {watts_to_dbm(scenario.noise_power.max()):.1f} dBm "
        f"of noise at each. The base station sends it all {scenario.bs.power_dbm:g} dBm in one "
        "stream, with the best beam at each frequency, and the receiver combines its antennas "
        "ideally. Direct and reflected waves add with their phases. The value is the mean over "
        f"{len(scenario.band.map_frequencies)} frequencies, {height}. The surface "
        f"keeps the phases that {solution.method} found for the scenario's users."
    )
    return plain_data(
        {
            "format": FORMAT,
            "method": solution.method,
            "definition": definition,
            "users": [
                dict(zip(users, row, strict=True)) for row in zip(*users.values(), strict=True)
            ],
            "warnings": noted,
            "scenario": scenario.resolved(),
            "versions": package_versions(),
        }
    )
