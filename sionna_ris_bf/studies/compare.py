"""Ray-traced against statistical channels, on the same geometry, arrays, power and users."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.units import to_db
from sionna_ris_bf.notices import RisWarning, noted_warnings
from sionna_ris_bf.propagation import measures
from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.propagation.scenes import geometry
from sionna_ris_bf.report.compare import write_report
from sionna_ris_bf.runtime.progress import Progress, silent
from sionna_ris_bf.scenario import Scenario, load_scenario
from sionna_ris_bf.scenario.reading import ScenarioLike
from sionna_ris_bf.studies.drops.hardware import with_cells
from sionna_ris_bf.studies.drops.sources import Drop
from sionna_ris_bf.studies.monte_carlo.engine import (
    GridPoint,
    Study,
    Tables,
    carry_out,
    write_table,
)
from sionna_ris_bf.studies.monte_carlo.rows import method_rows
from sionna_ris_bf.studies.monte_carlo.scene_cache import SceneCache
from sionna_ris_bf.studies.monte_carlo.statistics import summarise, summarise_links
from sionna_ris_bf.studies.outputs.folder import package_versions
from sionna_ris_bf.types import FilePath, Keywords, Row

_OF_THE_CELLS = ("cell_file", "resonant_cell", "fixed_states_file", "phase_error_deg")
_TRACED = "ray-traced"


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
    with noted_warnings() as noted:
        scenario = _as_compared(load_scenario(scenario))
    drops = checks.integer("drops", scenario.compare.drops if drops is None else drops)
    points = [GridPoint({"channel_model": m}, scenario) for m in scenario.compare.channel_models]
    findings, folder = carry_out(
        Study("compare", scenario, points, _measure, bool(throughput)),
        drops,
        out,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        progress=progress or silent,
    )
    if folder is not None:
        results, links = findings.tables["results"], findings.tables["links"]
        summary = summarise(results, ["channel_model"], reference=_TRACED)
        for name, table in (("results", results), ("links", links), ("summary", summary)):
            write_table(folder / f"{name}.csv", table)
        write_report(
            folder,
            results,
            summary,
            summarise_links(links),
            scenario=scenario.resolved(),
            warnings=[*noted, *findings.warnings],
            versions=package_versions(),
        )
    return findings.results()


def _as_compared(scenario: Scenario) -> Scenario:
    """The traced scenario with the methods and the band that ``[compare]`` asks for."""
    keys = scenario.compare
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
    rician = any(model.startswith("rician") for model in keys.channel_models)
    if rician and any(surface.subcells > 1 for surface in scenario.ris):
        raise InputError(
            "ris.subcells is above 1, but the Rician models' cells have no size; remove the key, "
            "or set compare.channel_models = ['tr38901-umi']"
        )
    if rician and any(surface.num_polarizations > 1 for surface in scenario.ris):
        raise InputError(
            "ris.polarization is 'VH', but the Rician models have no polarisation; use 'V', or "
            "set compare.channel_models = ['tr38901-umi']"
        )
    methods = list(dict.fromkeys([*keys.methods, "no-ris"]))
    carrier_only = {"band.num_subbands": 1, "band.points_per_subband": 1}
    return scenario.replace(
        {
            "channel_model": _TRACED,
            "compare.channel_models": list(dict.fromkeys([_TRACED, *keys.channel_models])),
            "compare.methods": methods,
            "optimizer.methods": methods,
            **({} if keys.wideband else carrier_only),
        }
    )


def _measure(cache: SceneCache, point: GridPoint, number: int, throughput: bool) -> Tables:
    scenario, model = point.scenario, point.labels["channel_model"]
    drop = cache.drop(scenario, number)
    assert drop.paths is not None
    links, cells = drop.paths.links(), [surface.size for surface in scenario.ris]
    if model.startswith("tr38901"):
        drop, links = _tr38901(cache, scenario.replace({"channel_model": model}), drop, links)
    elif model == "rician":
        drop = _rician(cache, scenario, number)
    elif model == "rician-fitted":
        # The same random numbers as "rician", so the two differ in gain and K-factor alone.
        ideal = scenario.replace({f"ris.{key}": None for key in _OF_THE_CELLS})
        parts = (_rician(cache, ideal, number, factor).truth for factor in (1e300, 0.0))
        fitted = measures.fitted_rician(drop.truth, links, cells, *parts)
        grids = [scenario.band.truth_frequencies, scenario.band.subband_frequencies]
        channels = with_cells(scenario, fitted, grids)
        drop = Drop(number, drop.positions, channels[0], channels[-1]).built(scenario)

    rows = measures.describe(drop.truth, links, cells)
    for link, row in zip(links, rows, strict=True):
        if model == "rician":
            factor = scenario.rician.direct_factor if link.name == "D" else scenario.rician.factor
            row["k_factor_db"] = float(to_db(factor))
        if model.startswith("rician") and row["gain_db"] > -np.inf:
            row["delay_spread_ns"] = 0.0
    causes = {
        f"{name}_{measure}": _median(
            [row[measure] for link, row in zip(links, rows, strict=True) if link.name == name]
        )
        for name in "GUD"
        for measure in rows[0]
        if (name, measure) != ("G", "user_correlation")
    }
    if not scenario.compare.wideband:
        drop = replace(drop, paths=None)  # The carrier alone was asked for, so no delay aliases.
    return {
        "results": [row | causes for row in method_rows(scenario, drop, None, throughput)],
        "links": [_names(link, drop) | row for link, row in zip(links, rows, strict=True)],
    }


def _median(values: list[float]) -> float:
    """The lower median, which stays defined among infinite decibels."""
    known = sorted(value for value in values if not np.isnan(value))
    return known[(len(known) - 1) // 2] if known else np.nan


def _names(link: Link, drop: Drop) -> Row:
    x, y = (np.nan, np.nan) if link.user is None else drop.positions[link.user, :2].tolist()
    surface, user = (None if index is None else index + 1 for index in (link.surface, link.user))
    return {"link": link.name, "surface": surface, "user": user, "x_m": x, "y_m": y}


def _rician(
    cache: SceneCache, scenario: Scenario, number: int, factor: float | None = None
) -> Drop:
    """The scenario's Rician drop, or the same with ``factor`` and unit gain on every link."""
    changes: Keywords = {"channel_model": "rician"}
    for link in () if factor is None else ("", "direct_"):
        changes |= {f"rician.{link}factor": factor, f"rician.{link}path_loss_db": [0, 0]}
    return cache.source(scenario.replace(changes)).drop(number)


def _tr38901(
    cache: SceneCache, scenario: Scenario, traced: Drop, links: list[Link]
) -> tuple[Drop, list[Link]]:
    source = cache.source(scenario)
    if geometry.is_indoor(source.scene):
        warnings.warn(
            "The base station is indoors, but TR 38.901's UMi and UMa are outdoor models.",
            RisWarning,
            stacklevel=2,
        )
    model = source.tr38901_model(traced.positions)
    if scenario.compare.los_from_scene:
        g, u, d = ([x.line_of_sight.any() for x in links if x.name == name] for name in "GUD")
        model = replace(model, ris_los=g, user_los=np.reshape(u, (len(g), -1)), direct_los=d)
    band = scenario.band

    def on(*grids: np.ndarray) -> tuple[list[Channels], list[Link]]:
        return source.tr38901_channels(model, list(grids), scenario.seed, traced.number or 0)

    (subbands, truth), rays = on(band.subband_frequencies, band.truth_frequencies)
    drop = Drop(traced.number, traced.positions, truth, subbands)
    return replace(drop, finer=lambda points: on(band.grid(points))[0][0]).built(scenario), rays
