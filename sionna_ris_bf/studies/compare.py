"""Ray-traced against statistical channels, on the same geometry, arrays, power and users."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.solution import NO_RIS
from sionna_ris_bf.notices import collected_notices, texts, warn_of_each
from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.report.compare import write_report
from sionna_ris_bf.runtime.progress import Progress, silent
from sionna_ris_bf.scenario import Scenario, load_scenario
from sionna_ris_bf.scenario.channel_keys import RAY_TRACED
from sionna_ris_bf.scenario.reading import ScenarioLike
from sionna_ris_bf.studies.drops.channel_models import draw_class
from sionna_ris_bf.studies.drops.channel_models.tr38901 import TR38901, line_of_sight_notices
from sionna_ris_bf.studies.drops.resolution import BEYOND_CYCLIC_PREFIX, UNRESOLVED_DELAYS
from sionna_ris_bf.studies.drops.sources import Drop
from sionna_ris_bf.studies.drops.unused_keys import Job, warn_of_unused_keys
from sionna_ris_bf.studies.monte_carlo.engine import Machines, carried_out
from sionna_ris_bf.studies.monte_carlo.rows import Row, method_rows
from sionna_ris_bf.studies.monte_carlo.statistics import summarise, summarise_links
from sionna_ris_bf.studies.monte_carlo.store import Tables
from sionna_ris_bf.studies.monte_carlo.study import GridPoint, Study
from sionna_ris_bf.studies.outputs.folder import package_versions, write_table
from sionna_ris_bf.type_aliases import FilePath

# If the carrier alone was asked for, the band's width is no concern.
_OF_A_WIDE_BAND = (UNRESOLVED_DELAYS, BEYOND_CYCLIC_PREFIX)


def compare(
    scenario: ScenarioLike,
    out: FilePath | None = None,
    *,
    drops: int | None = None,
    throughput: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Solve the same drops of users on ray-traced and on statistical channels.

    The scenario needs a ``[scene]`` and a ``[users.region]``; its ``[compare]`` chooses the
    channel models and the methods. The arguments are those of `sweep`.

    Returns:
        A row for each channel model, drop and method, with the rates in bit/s/Hz and the measures
        of G, U and D, each the median over the drop's users and surfaces.

    Example:
        >>> table = compare("site.toml", drops=2)
        >>> table.groupby("channel_model").weighted_sum_rate.mean().index.tolist()
        ['ray-traced', 'rician']
    """
    throughput = bool(throughput)
    with collected_notices() as early_notices:
        given = load_scenario(scenario)
        _require_comparable(given)
        scenario = _as_compared(given)
        drops = checks.integer("drops", scenario.compare.drops if drops is None else drops)
        points = _points(scenario)
        variants = [point.scenario for point in points]
        for variant in variants:  # A comparison that lacks a model would be of no use.
            draw_class(variant.channel_model).require_supported(variant)
        warn_of_unused_keys(Job("compare", decodes=throughput), variants, _overridden(given))
        warn_of_each(line_of_sight_notices(variants, "compare.los_from_scene"))

    with carried_out(
        Study("compare", scenario, points, _measure, throughput),
        drops,
        out,
        overwrite=overwrite,
        machines=Machines(workers, scheduler),
        progress=progress or silent,
    ) as (findings, folder):
        if folder is not None:
            results = findings.tables["results"]
            links = findings.tables["links"]
            summary = summarise(results, ["channel_model"], reference=RAY_TRACED)
            write_table(folder / "results.csv", results)
            write_table(folder / "links.csv", links)
            write_table(folder / "summary.csv", summary)
            write_report(
                folder,
                results,
                summary,
                summarise_links(links),
                scenario=scenario.resolved(),
                assumptions={each.channel_model: _assumptions(each) for each in variants},
                warnings=texts([*early_notices, *findings.notices]),
                versions=package_versions(),
            )
    return findings.results()


def _require_comparable(scenario: Scenario) -> None:
    for needed, present in (("[scene]", scenario.scene), ("[users.region]", scenario.users.region)):
        if not present:
            raise InputError(
                f"The scenario {scenario.name!r} has no {needed}, but compare drops users in a "
                "region of a scene; see the one that `sionna-ris-bf init street-canyon` writes"
            )
    if scenario.training:
        raise InputError(
            "The scenario has [training], but compare fits its models drop by drop and so has no "
            "prior; remove the table, or sweep over channel_model"
        )
    if scenario.optimizer.shared_over == "user-positions":
        raise InputError(
            "optimizer.shared_over is 'user-positions', but compare fits its models drop by drop; "
            "remove the key, or sweep over channel_model"
        )


def _as_compared(scenario: Scenario) -> Scenario:
    """The traced scenario with the references, and the band that ``[compare]`` asks for."""
    keys = scenario.compare
    methods = list(dict.fromkeys([*keys.methods, NO_RIS]))
    changes: Row = {
        "channel_model": RAY_TRACED,
        "compare.channel_models": list(dict.fromkeys([RAY_TRACED, *keys.channel_models])),
        "compare.methods": methods,
        "optimizer.methods": methods,
    }
    if not keys.wideband:
        changes |= {"band.num_subbands": 1, "band.points_per_subband": 1}
    return scenario.replace(changes)


def _has_standard_model(scenario: Scenario) -> bool:
    return any(issubclass(draw_class(model), TR38901) for model in scenario.compare.channel_models)


def _points(scenario: Scenario) -> list[GridPoint]:
    """A point for each channel model, as a sweep over ``channel_model`` would have it."""
    if scenario.compare.los_from_scene and _has_standard_model(scenario):
        scenario = scenario.replace({"tr38901.los_from_scene": True})
    labels: list[Row] = [{"channel_model": model} for model in scenario.compare.channel_models]
    return [GridPoint(each, scenario.replace(each)) for each in labels]


def _overridden(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """The given keys whose place the keys of ``[compare]`` take, each with the reason."""
    keys = scenario.compare
    if not scenario.is_default("channel_model"):
        yield "channel_model", "compare runs compare.channel_models"
    left_out = set(scenario.optimizer.methods) - {*keys.methods, NO_RIS}
    if left_out and not scenario.optimizer.is_default("methods"):
        yield "optimizer.methods", "compare runs compare.methods"
    for name in ("num_subbands", "points_per_subband"):
        is_given = not scenario.band.is_default(name) and getattr(scenario.band, name) != 1
        if is_given and not keys.wideband:
            yield f"band.{name}", "compare takes the carrier alone unless compare.wideband is true"
    if not keys.los_from_scene and not _has_standard_model(scenario):
        yield "compare.los_from_scene", "compare.channel_models holds no TR 38.901 model"
    if not keys.los_from_scene and scenario.tr38901.los_from_scene:
        yield "compare.los_from_scene", "tr38901.los_from_scene is true"


def _assumptions(scenario: Scenario) -> str:
    text = draw_class(scenario.channel_model).assumptions(scenario)
    if not scenario.has_direct_link:
        text += " The direct link is removed."
    return text


def _measure(scenario: Scenario, drop: Drop, throughput: bool) -> Tables:
    """A drop's rows with the medians of its links' measures, and a row for each link."""
    with collected_notices(pass_on=False) as notices:
        rows = method_rows(scenario, drop, throughput)
    if not scenario.compare.wideband:
        notices = [notice for notice in notices if notice.code not in _OF_A_WIDE_BAND]
    warn_of_each(notices)

    links = drop.draw.links
    measures = drop.draw.link_measures(drop.truth)
    medians = _medians(links, measures)
    return {
        "results": [row | medians for row in rows],
        "links": [_labels(link, drop) | own for link, own in zip(links, measures, strict=True)],
    }


def _medians(links: Sequence[Link], measures: list[dict[str, float]]) -> Row:
    """Each measure's median over the links of each kind, under a name such as ``U_gain_db``."""
    medians: Row = {}
    for kind in ("G", "U", "D"):
        of_kind = [own for link, own in zip(links, measures, strict=True) if link.name == kind]
        for measure in measures[0]:
            medians[f"{kind}_{measure}"] = _lower_median([own[measure] for own in of_kind])
    del medians["G_user_correlation"]  # G belongs to no user.
    return medians


def _lower_median(values: list[float]) -> float:
    """Unlike the mean of the middle two, it stays defined among infinite decibels."""
    known = sorted(value for value in values if not np.isnan(value))
    if not known:
        return np.nan
    return known[(len(known) - 1) // 2]


def _labels(link: Link, drop: Drop) -> Row:
    """What names a link in ``links.csv``. Surfaces and users count from 1."""
    labels: Row = {"link": link.name, "surface": None, "user": None, "x_m": np.nan, "y_m": np.nan}
    if link.surface is not None:
        labels["surface"] = link.surface + 1
    if link.user is not None:
        labels["user"] = link.user + 1
        labels["x_m"] = float(drop.positions[link.user, 0])
        labels["y_m"] = float(drop.positions[link.user, 1])
    return labels
