"""Monte Carlo over drops at every combination of some scenario keys' values."""

import itertools
import json
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.estimation.counts import PilotCountError
from sionna_ris_bf.model import checks
from sionna_ris_bf.notices import noted_warnings, warn
from sionna_ris_bf.report.summaries import QUANTITIES
from sionna_ris_bf.report.sweep import write_report
from sionna_ris_bf.runtime.progress import Progress, silent
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.bounds import require_usable_options
from sionna_ris_bf.scenario.reading import ScenarioLike, read_scenario
from sionna_ris_bf.scenario.unit_slips import warn_of_unit_slips
from sionna_ris_bf.studies.drops.solve import hardware_options
from sionna_ris_bf.studies.drops.training.schedule import schedule_of
from sionna_ris_bf.studies.monte_carlo.engine import (
    GridPoint,
    Study,
    Tables,
    carry_out,
    write_table,
)
from sionna_ris_bf.studies.monte_carlo.rows import method_rows
from sionna_ris_bf.studies.monte_carlo.scene_cache import SceneCache
from sionna_ris_bf.studies.monte_carlo.statistics import summarise
from sionna_ris_bf.studies.monte_carlo.warning_tally import kind_of
from sionna_ris_bf.studies.outputs.folder import package_versions
from sionna_ris_bf.types import FilePath, Row

_MAX_POINTS = 10_000
_UNSET = "none"
_WITHOUT_EFFECT = ("format", "name", "sweep", "compare", "coverage", "place")


def sweep(
    scenario: ScenarioLike,
    out: FilePath | None = None,
    *,
    drops: int | None = None,
    parameters: Mapping[str, Sequence[Any]] | None = None,
    throughput: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Solve random drops with each of the scenario's methods, at every point of a grid.

    Args:
        scenario: Whatever `load_scenario` takes or returns.
        out: A folder for the tables, the report and the finished drops, or None to keep nothing.
            The same call resumes in it, and one with more drops extends it.
        drops: The drops at each point, in place of ``sweep.drops``.
        parameters: The values of each dotted key, in place of ``sweep.parameters``. Keys joined
            by commas take each value together; None or ``"none"`` leaves a key unset.
        throughput: Whether to decode the link too, which takes far longer.
        workers: Start that many local Dask workers. In a script, call this function under
            ``if __name__ == "__main__":``.
        scheduler: Or use the Dask scheduler at this address.
        overwrite: Whether to discard what ``out`` holds and start afresh.
        progress: Called with the activity, the drops done and their total.

    Returns:
        A row for each point, drop and method; rates are in bit/s/Hz. Drops that failed are
        missing from it, warned of, and listed in its ``attrs["failures"]``.

    Example:
        >>> table = sweep("site.toml", drops=2, parameters={"bs.power_dbm": [20, 30]})
        >>> table.groupby(["bs.power_dbm", "method"]).weighted_sum_rate.mean().idxmax()[1]
        'lbfgs'
    """
    with noted_warnings() as noted:
        scenario = read_scenario(scenario)
        if parameters is not None:
            scenario = scenario.replace({"sweep.parameters": _listed(parameters)})
        drops = checks.integer("drops", scenario.sweep.drops if drops is None else drops)
        points = _points(scenario, bool(throughput))
        variants = [point.scenario for point in points]
        warn_of_unit_slips(variants)
        if drops > 1 and any(
            v.channel_model == "ray-traced" and not v.users.region for v in variants
        ):
            warn(
                "The scenario has no [users.region], so every traced drop has the same users and "
                "channels; only random starts and errors differ."
            )
    findings, folder = carry_out(
        Study("sweep", scenario, points, _measure, bool(throughput)),
        drops,
        out,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        progress=progress or silent,
    )
    findings.warnings.extend(_idle_keys(findings.tables["results"], scenario))
    if folder is not None:
        summary = summarise(findings.tables["results"], list(points[0].labels))
        write_table(folder / "results.csv", findings.tables["results"])
        write_table(folder / "summary.csv", summary)
        write_report(
            folder,
            summary,
            title=scenario.name,
            net=any(point.scenario.training for point in points),
            axes=[_keys(joined) for joined in scenario.sweep.parameters],
            warnings=[*noted, *findings.warnings],
            details={"Scenario": scenario.resolved(), "Versions": package_versions()},
        )
    return findings.results()


def _listed(parameters: Any) -> Row:
    if not isinstance(parameters, Mapping):
        raise InputError(
            f"parameters is {parameters!r:.80}, but it must map keys to lists of values, "
            "such as {'bs.power_dbm': [20, 30]}"
        )
    return {key: list(v) if isinstance(v, range) else v for key, v in parameters.items()}


def _keys(joined: str) -> list[str]:
    return [key.strip() for key in joined.split(",")]


def _label(value: Any) -> Any:
    if isinstance(value, tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return _UNSET if value is None else value


def _check_keys(keys: list[str], throughput: bool) -> None:
    for key in keys:
        table = key.partition(".")[0]
        if keys.count(key) > 1:
            raise InputError(f"The sweep lists {key} twice; give each key one list of values")
        if key == "optimizer.methods":
            raise InputError(
                "optimizer.methods is not swept: each listed method runs at every point"
            )
        if table in _WITHOUT_EFFECT or key in ("link.enabled", "link.ber_curve_power_dbm"):
            raise InputError(f"{key} has no effect on a sweep's drops, so it cannot be swept")
        if table == "link" and not throughput:
            raise InputError(
                f"{key} changes only the decoded link; add --throughput (throughput=True in Python)"
            )


def _points(scenario: Scenario, throughput: bool) -> list[GridPoint]:
    """Every point, checked before the first is computed."""
    grid = scenario.sweep.parameters
    _check_keys([key for joined in grid for key in _keys(joined)], throughput)
    if (count := math.prod(map(len, grid.values()))) > _MAX_POINTS:
        raise InputError(
            f"The sweep has {count:,} combinations of values, above the limit of {_MAX_POINTS:,}; "
            "use fewer, or join keys that change together with commas"
        )
    base, points = scenario.replace({"sweep.parameters": {}}), []
    for values in itertools.product(*grid.values()):
        given = {k: v for joined, v in zip(grid, values, strict=True) for k in _keys(joined)}
        labels = {key: _label(value) for key, value in given.items()}
        try:
            variant = base.replace({k: None if v == _UNSET else v for k, v in given.items()})
            require_usable_options(variant)
        except InputError as error:
            raise InputError(f"At the sweep's point {GridPoint(labels, base)}: {error}") from None
        if variant.scene and variant.scene.file and not os.path.isfile(variant.scene.file):
            raise InputError(
                f"The scene file {os.path.abspath(variant.scene.file)} does not exist; "
                "a swept scene.file starts at the current folder"
            )
        points.append(GridPoint(labels | {"channel_model": variant.channel_model}, variant))
    return _without_impossible_pilots(points)


def _without_impossible_pilots(points: list[GridPoint]) -> list[GridPoint]:
    """Methods need different numbers of pilots, so a grid over both has corners to leave out."""
    possible, faults = [], defaultdict(list)
    for point in points:
        try:
            if point.scenario.training:
                schedule_of(point.scenario, hardware_options(point.scenario))
            possible.append(point)
        except PilotCountError as error:
            faults[kind_of(str(error))].append(f"At the sweep's point {point}: {error}")
    for alike in faults.values():
        if not possible:
            raise InputError(alike[0])
        warn(f"{alike[0]}. Such points are left out: {len(alike)} of {len(points)}.")
    return possible


def _idle_keys(results: pd.DataFrame, scenario: Scenario) -> Iterator[str]:
    """A flat curve may pass for a finding when the key is simply not part of the model."""
    axes = [_keys(joined)[0] for joined in scenario.sweep.parameters]
    figures = [name for name in QUANTITIES if name in results]
    for key in axes:
        rest = [other for other in axes if other != key]
        groups = results.groupby([*rest, "drop", "method"], sort=False)
        if groups.size().max() > 1 and (groups[figures].nunique() == 1).all(axis=None):
            yield (
                f"Every value of {key} gave exactly the same results. The channel model or the "
                "methods may not use it: the Rician model, for one, has no carrier or patterns."
            )


def _measure(cache: SceneCache, point: GridPoint, number: int, throughput: bool) -> Tables:
    drop, source = cache.drop(point.scenario, number), cache.source(point.scenario)
    return {"results": method_rows(point.scenario, drop, source, throughput)}
