"""Ranking the places where the surface could be mounted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.solution import NO_RIS
from sionna_ris_bf.notices import Notice, Remembered, collected_notices, texts, warn, warn_of_each
from sionna_ris_bf.propagation.raytracing import diagnostics
from sionna_ris_bf.propagation.surface_checks import surface_names
from sionna_ris_bf.report.place import write_report
from sionna_ris_bf.runtime.progress import Progress, silent
from sionna_ris_bf.scenario import Scenario, load_scenario
from sionna_ris_bf.scenario.reading import ScenarioLike
from sionna_ris_bf.scenario.schema import LinkKeys
from sionna_ris_bf.studies.drops.feasibility import require_feasible
from sionna_ris_bf.studies.drops.result import drop_result
from sionna_ris_bf.studies.drops.site import Site
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.studies.drops.task import surface_method
from sionna_ris_bf.studies.drops.unused_keys import Job, warn_of_unused_keys
from sionna_ris_bf.studies.monte_carlo.tally import Tally
from sionna_ris_bf.studies.outputs.folder import (
    optional_folder,
    package_versions,
    plain_data,
    write_json,
    write_table,
)
from sionna_ris_bf.studies.outputs.views import scene_view
from sionna_ris_bf.studies.place.mountings import mountings, with_mounting
from sionna_ris_bf.studies.place.ranking import Trial, ranking, rates_by_drop
from sionna_ris_bf.type_aliases import FilePath

FORMAT = 1

# The table tells of these itself: the first three in a mounting's note, the others in its shares.
_OF_THE_SURFACE = (
    diagnostics.SURFACE_BURIED,
    diagnostics.SURFACE_FACES_AWAY,
    diagnostics.SURFACE_UNLIT,
)
_OF_THE_USERS = (diagnostics.USERS_UNREACHED, diagnostics.USERS_WITHOUT_SURFACE)


def place(
    scenario: ScenarioLike,
    out: FilePath | None = None,
    *,
    drops: int | None = None,
    method: str | None = None,
    throughput: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Rank mountings of the scenario's first surface by its objective over the user region.

    The mountings are the scenario's own and those of ``[place]``, or else some along the wall
    behind the surface. Each gets the same drops of users, and is optimised for each drop.

    Args:
        scenario: Whatever `load_scenario` takes or returns.
        out: A folder for the table and the report, or None to write nothing.
        drops: The drops for each mounting, in place of ``place.drops``.
        method: By default the scenario's first method that optimises the surface.
        throughput: Whether to decode the link too, which takes far longer.
        overwrite: Whether the results that ``out`` holds are replaced, once the new are complete.
        progress: Called with the activity, the steps done and their total.

    Returns:
        A row for each mounting, the best first, and a last one without any surface. It has the
        mean ``weighted_sum_rate`` and ``gain`` in bit/s/Hz with their 95 % intervals. Under
        proportional fairness the ranks and gains are those of ``fair_rate``. An unusable mounting
        has no ``rank``, and a ``note`` that says why.

    Example:
        >>> place("site.toml", drops=2)["rank"].dropna().tolist()
        [1, 2]
    """
    progress = progress or silent
    with optional_folder(out, overwrite=overwrite) as folder:
        with collected_notices() as notices:
            scenario = load_scenario(scenario)
            if scenario.training:
                raise InputError(
                    "The scenario has [training], but place sends no pilots; "
                    "remove the table, or sweep over ris.position_m"
                )
            method = surface_method(scenario, method)
            drops = _num_drops(scenario, drops)
            require_feasible(scenario, [method])
            as_run = scenario.replace({"optimizer.methods": [method, NO_RIS]})
            warn_of_unused_keys(Job("place", decodes=bool(throughput)), [as_run])

            site = ChannelSource(scenario)
            # What is wrong with the site comes up again in every drop, and is counted there.
            users = Remembered(lambda: [site.positions(number) for number in range(drops)]).value
            link = scenario.link.without_curve() if throughput else None
            trials, reference = _try_all(site, drops, method, link, progress)
            if not any(trial.is_usable for trial in trials):
                warn(Notice("no-usable-mounting", "No mounting is usable; see each one's note."))

        table = ranking(scenario, trials, reference)
        table.attrs = plain_data(
            {
                "format": FORMAT,
                "method": method,
                "drops": drops,
                "rates_by_drop": rates_by_drop(scenario, trials, reference),
                "user_positions_m": users,
                "warnings": texts(notices),
                "scenario": scenario.resolved(),
                "versions": package_versions(),
            }
        )
        if folder is not None:
            progress("Writing the report", 0, 1)
            write_table(folder / "results.csv", table)
            write_json(folder / "results.json", table.attrs)
            view = scene_view(site)
            write_report(folder, table, replace(view, surfaces=view.surfaces[1:]))
    return table


def _num_drops(scenario: Scenario, drops: int | None) -> int:
    drops = checks.integer("drops", scenario.place.drops if drops is None else drops)
    if drops > 1 and scenario.propagation.traced and not scenario.users.region:
        text = (
            "The scenario has no [users.region], so the ranking is for its listed users alone, "
            "without confidence intervals."
        )
        warn(Notice("no-region", text))
        return 1
    return drops


def _try_all(
    site: ChannelSource, drops: int, method: str, link: LinkKeys | None, progress: Progress
) -> tuple[list[Trial], Trial]:
    """Each mounting's trial, and that of the same drops without any surface."""
    trials = [Trial(mounting) for mounting in mountings(site)]
    reference = Trial(None)
    tally = Tally(drops, [trial.name for trial in trials])
    for index, trial in enumerate(trials):
        assert trial.mounting
        is_own = index == 0
        source = site if is_own else with_mounting(site, trial.mounting)
        for number in range(drops):
            progress("Trying the mountings", index * drops + number, len(trials) * drops)
            with collected_notices(pass_on=False) as notices:
                drop = source.drop(number)
                trial_by_method = {}
                if is_own:  # Without the surface every mounting is the same.
                    trial_by_method[NO_RIS] = reference
                trial.note, is_usable = _judged(drop)
                if is_usable:
                    trial_by_method[method] = trial
                if not trial_by_method:
                    break
                found = drop_result(source.scenario, drop, methods=list(trial_by_method), link=link)
            for name, result in found.methods.items():
                trial_by_method[name].add(result)
            if is_usable:
                trial.shares_reached.append(_share_reached(drop))
            tally.add(index, number, _not_in_the_table(notices, site, is_own=is_own))
    warn_of_each(tally.notices())
    return trials, reference


def _judged(drop: Drop) -> tuple[str, bool]:
    """What is wrong with the first surface's mounting, and whether it can be used even so."""
    site = drop.source
    if drop.paths is None:
        return "", True
    if site.station_fault:  # It would seem that every mounting is buried.
        return site.station_fault.text, False
    incident = drop.paths.incident[0]
    fault = diagnostics.surface_fault(site.scene, incident, "the surface")
    if fault is None:
        return "", True
    # One that only echoes reach can be used. A partly buried one does give a rate, but counts
    # cells that the wall hides.
    return fault.text, len(incident) > 0 and fault.code != diagnostics.SURFACE_BURIED


def _share_reached(drop: Drop) -> float:
    """The share of the users that have a path from the first surface."""
    links = [link for link in drop.draw.links if link.name == "U" and link.surface == 0]
    return float(np.mean([link.gains.any() for link in links]))


def _not_in_the_table(notices: list[Notice], site: Site, *, is_own: bool) -> Iterator[Notice]:
    """Users whom the scenario's own mounting misses still get a warning, as they do in `run`."""
    first_surface = surface_names(site.surfaces)[0]
    for notice in notices:
        in_the_note = notice.code in _OF_THE_SURFACE and notice.subjects == (first_surface,)
        in_the_shares = notice.code in _OF_THE_USERS and not is_own
        if not (in_the_note or in_the_shares):
            yield notice
