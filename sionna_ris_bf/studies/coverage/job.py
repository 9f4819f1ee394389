"""Maps of the SNR with and without the configured surface, and the surface's beam pattern."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files import load_solution
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.model.units import to_db, watts_to_dbm
from sionna_ris_bf.notices import Notice, collected_notices, texts, warn, warn_of_each
from sionna_ris_bf.propagation import antennas
from sionna_ris_bf.propagation.raytracing.maps import beam_gain, gain_maps
from sionna_ris_bf.report.coverage import write_report
from sionna_ris_bf.runtime.progress import Progress, silent
from sionna_ris_bf.scenario import Scenario, load_scenario
from sionna_ris_bf.scenario.reading import ScenarioLike
from sionna_ris_bf.studies.coverage.grid import MapGrid, map_points
from sionna_ris_bf.studies.drops.feasibility import require_feasible
from sionna_ris_bf.studies.drops.resolution import finer_grids, grid_notices
from sionna_ris_bf.studies.drops.result import drop_result
from sionna_ris_bf.studies.drops.solve import true_rates
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.studies.drops.task import surface_method
from sionna_ris_bf.studies.drops.unused_keys import Job, warn_of_unused_keys
from sionna_ris_bf.studies.outputs.beams import beam_patterns, setting_of
from sionna_ris_bf.studies.outputs.folder import (
    optional_folder,
    package_versions,
    plain_data,
    write_json,
    write_table,
)
from sionna_ris_bf.studies.outputs.views import scene_view
from sionna_ris_bf.type_aliases import FilePath

FORMAT = 1

# Rates that agree this closely, relatively or in bit/s/Hz, differ only by a machine's rounding.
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
    with optional_folder(out, overwrite=overwrite) as folder:
        with collected_notices() as notices:
            scenario = load_scenario(scenario)
            if not scenario.propagation.traced:
                raise InputError(
                    f"channel_model is {scenario.channel_model!r}, but a map needs the paths of a "
                    'scene; set channel_model = "ray-traced" and give a [scene]'
                )
            if method is not None and solution is not None:
                raise InputError("Give either a method or a solution, not both")
            if solution is not None and not isinstance(solution, Solution):
                solution = load_solution(solution)
            # A given solution stands for a run of the scenario, with any of its methods.
            as_run = scenario
            if solution is None:
                method = surface_method(scenario, method)
                as_run = scenario.replace({"optimizer.methods": [method]})
            require_feasible(scenario, [method] if method else [])
            warn_of_unused_keys(Job("coverage", decodes=False), [as_run])

            progress("Tracing the users", 0, 1)
            source = ChannelSource(scenario)
            grid = map_points(source)
            drop = source.drop()
            if solution is None:
                found = drop_result(as_run, drop, announce=lambda doing: progress(doing, 0, 1))
                (result,) = found.methods.values()
                solution = result.solution
                rates = solution.rates
            else:
                rates = _rates_of_given(scenario, drop, solution)
            table = _map(drop, grid, solution, progress)

        table.attrs = plain_data(
            {
                "format": FORMAT,
                "method": solution.method,
                "definition": _definition(scenario, solution.method, grid.height),
                "users": _users(scenario, drop, solution, rates),
                "warnings": texts(notices),
                "scenario": scenario.resolved(),
                "versions": package_versions(),
            }
        )
        if folder is not None:
            progress("Writing the report", 0, 1)
            write_table(folder / "results.csv", table)
            write_json(folder / "results.json", table.attrs)
            solution.save(folder / "solution.npz")
            view = replace(scene_view(source, drop), rays={})
            write_report(folder, table, view, beam_patterns(drop, solution))
    return table


def _rates_of_given(scenario: Scenario, drop: Drop, solution: Solution) -> np.ndarray:
    """The solution's rates in this scenario, with a warning unless they are those that it records.

    It does not say which grid ``"auto"`` chose for it, so each is tried.
    """
    as_sent_here = replace(
        solution,
        precoders=solution.precoders * np.sqrt(scenario.power / solution.power),
        power=scenario.power,
        noise_power=scenario.noise_power,
    )
    for on_grid in itertools.chain([drop], finer_grids(scenario, drop)):
        rates = true_rates(scenario, on_grid, as_sent_here)
        if np.allclose(rates, solution.rates, rtol=_SAME_RATE, atol=_SAME_RATE):
            break
    else:
        text = (
            f"The solution gives {rates @ solution.weights:.4g} bit/s/Hz in this scenario, but it "
            f"records {solution.weighted_sum_rate:.4g}, so it was made for other channels, or for "
            "another power or noise."
        )
        warn(Notice("solution-of-other-channels", text, ("solution",)))
    warn_of_each(grid_notices(scenario, on_grid, []))
    return rates


def _snr_columns(with_surface: np.ndarray, without: np.ndarray) -> dict[str, np.ndarray]:
    snr_db = to_db(with_surface)
    snr_no_ris_db = to_db(without)
    with np.errstate(invalid="ignore"):  # Where neither has a path, the gain is NaN.
        gain_db = snr_db - snr_no_ris_db
    return {"snr_db": snr_db, "snr_no_ris_db": snr_no_ris_db, "gain_db": gain_db}


def _map(drop: Drop, grid: MapGrid, solution: Solution, progress: Progress) -> pd.DataFrame:
    source = drop.source
    scenario = source.scenario
    frequencies = scenario.band.map_frequencies
    receivers = antennas.users(source.scene).at(grid.points[grid.free])
    gains = np.full((2, len(grid.points)), np.nan)
    gains[:, grid.free] = gain_maps(
        source.tracer,
        receivers,
        setting_of(drop, solution).at(frequencies),
        frequencies,
        lambda done: progress("Mapping the points", done, len(receivers)),
    )
    with_surface, without = gains * scenario.power / scenario.noise_power.max()
    x, y, z = grid.points.T
    columns = {"x_m": x, "y_m": y, "z_m": z, "free": grid.free}
    return pd.DataFrame(columns | _snr_columns(with_surface, without))


def _users(
    scenario: Scenario, drop: Drop, solution: Solution, rates: np.ndarray
) -> list[dict[str, object]]:
    """The map's values at each of the scenario's own users, and its rate beside the others."""
    power_over_noise = scenario.power / scenario.noise_power
    snrs = _snr_columns(
        power_over_noise * beam_gain(drop.truth.composite(solution)),
        power_over_noise * beam_gain(drop.truth.without_surface().D),
    )
    users = []
    for user, name in enumerate(scenario.users.labels):
        own_snrs = {column: values[user] for column, values in snrs.items()}
        position = drop.positions[user]
        users.append({"name": name, "position_m": position, **own_snrs, "rate": rates[user]})
    return users


def _definition(scenario: Scenario, method: str, height: str) -> str:
    receiver = "1 antenna" if scenario.num_rx_ant == 1 else f"{scenario.num_rx_ant} antennas"
    text = (
        f"The SNR at a point is that of one receiver there, with {receiver} and "
        f"{watts_to_dbm(scenario.noise_power.max()):.1f} dBm of noise at each. The base station "
        f"sends it all {scenario.bs.power_dbm:g} dBm in one stream, with the best beam at each "
        "frequency, and the receiver combines its antennas ideally. Direct and reflected waves add "
        f"with their phases. The value is the mean over {len(scenario.band.map_frequencies)} "
        f"frequencies, {height}. The surface keeps the phases that {method} found for the "
        "scenario's users."
    )
    if scenario.bs.evm:
        text += " It leaves out the distortion of bs.evm_percent, which is in the users' rates."
    return text
