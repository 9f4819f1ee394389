"""Ranking the places where the surface could be mounted."""

import re
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.channels import held
from sionna_ris_bf.model.factors import energy, of_cells
from sionna_ris_bf.notices import noted_warnings, warn
from sionna_ris_bf.propagation.raytracing import diagnostics
from sionna_ris_bf.report.map_tables import NO_SURFACE
from sionna_ris_bf.report.place import write_report
from sionna_ris_bf.runtime.progress import Progress, silent
from sionna_ris_bf.scenario import load_scenario
from sionna_ris_bf.scenario.reading import ScenarioLike
from sionna_ris_bf.studies.drops.resolution import grid_doubts, refined
from sionna_ris_bf.studies.drops.solve import require_solvable, solve
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.studies.monte_carlo.statistics import mean_interval
from sionna_ris_bf.studies.monte_carlo.warning_tally import Doubts
from sionna_ris_bf.studies.outputs.folder import output_folder, package_versions, plain_data
from sionna_ris_bf.studies.outputs.map_shared import chosen_method, write_table_and_summary
from sionna_ris_bf.studies.outputs.views import scene_view
from sionna_ris_bf.studies.place.mountings import Mounting, mountings, with_mounting
from sionna_ris_bf.types import FilePath, Row

FORMAT = 1
_PLACEMENT = ("x_m", "y_m", "z_m", "yaw_deg", "pitch_deg", "roll_deg")
_IN_THE_NOTE = re.compile(r"(The surface|Surface 1) at \(")
_IN_THE_TABLE = re.compile(rf"{_IN_THE_NOTE.pattern}|Receiver .* no path from (the|any) surface")


@dataclass
class _Trial:
    """What one mounting gives in each drop. An unusable one has no rates."""

    mounting: Mounting
    rates: list[float] = field(default_factory=list)
    reached: list[float] = field(default_factory=list)
    note: str = ""


def place(
    scenario: ScenarioLike,
    out: FilePath | None = None,
    *,
    drops: int | None = None,
    method: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Rank mountings of the scenario's first surface by the optimised rate over the user region.

    The mountings are the scenario's own and those of ``[place]``, or else some along the wall
    behind the surface. Each gets the same drops of users, and is optimised for each drop.

    Args:
        scenario: Whatever `load_scenario` takes or returns.
        out: A folder for the table and the report, or None to write nothing.
        drops: The drops for each mounting, in place of ``place.drops``.
        method: By default the scenario's first method that optimises the surface.
        overwrite: Whether the results that ``out`` holds are replaced, once the new are complete.
        progress: Called with the activity, the steps done and their total.

    Returns:
        A row for each mounting, the best first, and a last one without any surface. It has the
        mean ``weighted_sum_rate`` and ``gain`` in bit/s/Hz with their 95 % intervals. An unusable
        mounting has no ``rank``, and a ``note`` that says why.

    Example:
        >>> place("site.toml", drops=2)["rank"].dropna().tolist()
        [1, 2]
    """
    progress = progress or silent
    with nullcontext() if out is None else output_folder(out, overwrite=overwrite) as folder:
        with noted_warnings() as noted:
            scenario = load_scenario(scenario)
            if scenario.training:
                raise InputError(
                    "The scenario has [training], but place assumes perfect knowledge; "
                    "remove the table, or sweep over ris.position_m"
                )
            method = chosen_method(scenario, method)
            drops = checks.integer("drops", scenario.place.drops if drops is None else drops)
            if drops > 1 and scenario.channel_model == "ray-traced" and not scenario.users.region:
                drops = 1
                warn(
                    "The scenario has no [users.region], so the ranking is for its listed users "
                    "alone, without confidence intervals.",
                )
            source = ChannelSource(scenario)
            require_solvable(scenario, [method])
            users = np.array([source.positions(number) for number in range(drops)])
            trials, reference = _try_all(source, drops, method, progress)
            if not any(trial.rates for trial in trials):
                warn("No mounting is usable; see each one's note.")
        table = _ranking(trials, np.array(reference))
        by_drop = [(trial.mounting.name, trial.rates) for trial in trials]
        table.attrs = plain_data(
            {
                "format": FORMAT,
                "method": method,
                "drops": drops,
                "rates_by_drop": [
                    {"name": name, "weighted_sum_rate": rates}
                    for name, rates in [*by_drop, (NO_SURFACE, reference)]
                ],
                "user_positions_m": users,
                "warnings": noted,
                "scenario": scenario.resolved(),
                "versions": package_versions(),
            }
        )
        if folder is not None:
            progress("Writing the report", 0, 1)
            write_table_and_summary(folder, table)
            view = scene_view(source)
            write_report(folder, table, replace(view, surfaces=view.surfaces[1:]))
    return table


def _try_all(
    source: ChannelSource, drops: int, method: str, progress: Progress
) -> tuple[list[_Trial], list[float]]:
    """Each mounting's trial, and each drop's rate without any surface."""
    trials, reference = [_Trial(mounting) for mounting in mountings(source)], []
    doubts = Doubts(drops, [trial.mounting.name for trial in trials])
    for index, trial in enumerate(trials):
        mounted = with_mounting(source, trial.mounting)
        for number in range(drops):
            progress("Trying the mountings", index * drops + number, len(trials) * drops)
            with noted_warnings(pass_on=False) as noted:
                drop = refined(mounted.scenario, mounted.drop(number))
                usable = _is_usable(mounted, drop, trial)
                methods = ["no-ris"] * (index == 0) + [method] * usable
                outcomes = [solve(mounted.scenario, drop, name, mounted) for name in methods]
            if not outcomes:
                break
            noted += grid_doubts(mounted.scenario, drop, outcomes)
            shown = _IN_THE_TABLE if index else _IN_THE_NOTE
            doubts.add(index, number, (text for text in noted if not shown.match(text)))
            if index == 0:
                reference.append(float(outcomes[0].solution.weighted_sum_rate))
            if usable:
                trial.rates.append(float(outcomes[-1].solution.weighted_sum_rate))
                trial.reached.append(_share_reached(mounted, drop))
    for message in doubts.messages():
        warn(message)
    return trials, reference


def _is_usable(source: ChannelSource, drop: Drop, trial: _Trial) -> bool:
    """Notes what is wrong with the mounting. One that only echoes reach can still be used."""
    if drop.paths is None:
        return True
    incident = drop.paths.incident[0]
    if source.station_fault:  # It would seem that every mounting is buried.
        trial.note = source.station_fault
        return False
    if fault := diagnostics.surface_fault(source.scene, incident):
        trial.note = f"The surface {fault}"
    # A partly buried surface does give a rate, but counts cells that the wall hides.
    return len(incident) > 0 and "buried" not in fault


def _share_reached(source: ChannelSource, drop: Drop) -> float:
    own_cells = of_cells(held(drop.subbands, "U"), slice(source.surfaces[0].num_elements), -1)
    powers = energy(own_cells, -1).sum(-1).reshape(-1, len(drop.positions))
    return float(powers.any(0).mean())


def _interval(name: str, values: np.ndarray) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), mean_interval(values), strict=True))


def _ranking(trials: list[_Trial], reference: np.ndarray) -> pd.DataFrame:
    """Differences are taken drop by drop, which removes the luck of the users' positions."""
    usable = sorted((t for t in trials if t.rates), key=lambda trial: -np.mean(trial.rates))
    rows: list[Row] = []
    for rank, trial in enumerate([*usable, *(t for t in trials if not t.rates)], 1):
        name, position, angles = trial.mounting
        rates = np.array(trial.rates)
        others = (reference, np.array(usable[0].rates)) if trial.rates else (rates, rates)
        rows.append(
            {"rank": rank if trial.rates else None, "name": name}
            | dict(zip(_PLACEMENT, [*position, *angles], strict=True))
            | _interval("weighted_sum_rate", rates)
            | _interval("gain", rates - others[0])
            | _interval("behind_best", others[1] - rates)
            | {"users_reached": mean_interval(np.array(trial.reached))[0], "note": trial.note}
        )
    rows.append({"name": NO_SURFACE, "note": ""} | _interval("weighted_sum_rate", reference))
    return pd.DataFrame(rows).astype({"rank": "Int64"})
