"""Monte Carlo over drops at every combination of some scenario keys' values."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.estimation.estimators import PilotCountError
from sionna_ris_bf.model import checks
from sionna_ris_bf.notices import Notice, collected_notices, texts, warn, warn_of_each
from sionna_ris_bf.report.summaries import QUANTITIES
from sionna_ris_bf.report.sweep import write_report
from sionna_ris_bf.runtime.progress import Progress, silent
from sionna_ris_bf.scenario import Scenario, dotted
from sionna_ris_bf.scenario.reading import ScenarioLike, read_scenario, require_usable_options
from sionna_ris_bf.scenario.study_keys import STUDY_TABLES
from sionna_ris_bf.scenario.unit_slips import warn_of_unit_slips
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.channel_models.tr38901 import line_of_sight_notices
from sionna_ris_bf.studies.drops.sources import Drop
from sionna_ris_bf.studies.drops.training.schedule import schedule_of
from sionna_ris_bf.studies.drops.unused_keys import Job, warn_of_unused_keys
from sionna_ris_bf.studies.monte_carlo.engine import Machines, carried_out
from sionna_ris_bf.studies.monte_carlo.rows import Row, method_rows
from sionna_ris_bf.studies.monte_carlo.statistics import summarise
from sionna_ris_bf.studies.monte_carlo.store import Tables
from sionna_ris_bf.studies.monte_carlo.study import GridPoint, Study
from sionna_ris_bf.studies.outputs.folder import package_versions, write_table
from sionna_ris_bf.type_aliases import FilePath

# Every point is checked and kept before the first is computed, so a slip in a range must not
# make millions of them.
_MAX_POINTS = 10_000
_TABLES_WITHOUT_EFFECT = ("format", "name", "allow_unused", *STUDY_TABLES)
_KEYS_WITHOUT_EFFECT = ("link.enabled", "link.ber_curve_power_dbm")


def sweep(
    scenario: ScenarioLike,
    out: FilePath | None = None,
    *,
    drops: int | None = None,
    parameters: Mapping[str, Sequence[object]] | None = None,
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
    throughput = bool(throughput)
    with collected_notices() as early_notices:
        scenario = read_scenario(scenario)
        if parameters is not None:
            scenario = scenario.replace({"sweep.parameters": _listed(parameters)})
        drops = checks.integer("drops", scenario.sweep.drops if drops is None else drops)
        points = _points(scenario, throughput)
        variants = [point.scenario for point in points]
        warn_of_unit_slips(variants)
        unused = warn_of_unused_keys(Job("sweep", decodes=throughput), variants)
        warn_of_each(line_of_sight_notices(variants, "tr38901.los_from_scene"))
        if drops > 1 and any(_repeats_its_channels(variant) for variant in variants):
            text = (
                "The scenario has no [users.region], so every traced drop has the same users and "
                "channels; only random starts and errors differ."
            )
            warn(Notice("no-region", text))

    with carried_out(
        Study("sweep", scenario, points, _measure, throughput),
        drops,
        out,
        overwrite=overwrite,
        machines=Machines(workers, scheduler),
        progress=progress or silent,
    ) as (findings, folder):
        results = findings.tables["results"]
        axes = [_keys(joined) for joined in scenario.sweep.parameters]
        findings.notices.extend(_idle_keys(results, axes, unused))
        if folder is not None:
            summary = summarise(results, list(points[0].labels))
            write_table(folder / "results.csv", results)
            write_table(folder / "summary.csv", summary)
            write_report(
                folder,
                summary,
                title=scenario.name,
                net=any(variant.training for variant in variants),
                trained_methods=[name for name, each in METHODS.items() if each.optimises_surface],
                axes=axes,
                warnings=texts([*early_notices, *findings.notices]),
                details={"Scenario": scenario.resolved(), "Versions": package_versions()},
            )
    return findings.results()


def _measure(scenario: Scenario, drop: Drop, throughput: bool) -> Tables:
    return {"results": method_rows(scenario, drop, throughput)}


def _repeats_its_channels(scenario: Scenario) -> bool:
    return scenario.propagation.traced and not scenario.users.region


def _listed(parameters: object) -> dict[str, object]:
    """``parameters`` as a scenario's key takes them, with lists for ranges."""
    if not isinstance(parameters, Mapping):
        raise InputError(
            f"parameters is {parameters!r:.80}, but it must map keys to lists of values, "
            "such as {'bs.power_dbm': [20, 30]}"
        )
    return {
        key: list(values) if isinstance(values, range) else values
        for key, values in parameters.items()
    }


def _keys(joined: str) -> list[str]:
    """The keys that change together, from their names with commas between."""
    return [key.strip() for key in joined.split(",")]


def _label(value: object) -> object:
    """A swept value as one cell of a table."""
    if value is None:
        return dotted.UNSET
    if isinstance(value, tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value


def _check_keys(keys: list[str], throughput: bool) -> None:
    for key in keys:
        table = key.partition(".")[0]
        if keys.count(key) > 1:
            raise InputError(f"The sweep lists {key} twice; give each key one list of values")
        if key == "optimizer.methods":
            raise InputError(
                "optimizer.methods is not swept: each listed method runs at every point"
            )
        if table in _TABLES_WITHOUT_EFFECT or key in _KEYS_WITHOUT_EFFECT:
            raise InputError(f"{key} has no effect on a sweep's drops, so it cannot be swept")
        if table == "link" and not throughput:
            raise InputError(
                f"{key} changes only the decoded link; add --throughput (throughput=True in Python)"
            )


def _points(scenario: Scenario, throughput: bool) -> list[GridPoint]:
    """Every point, checked before the first is computed."""
    grid = scenario.sweep.parameters
    _check_keys([key for joined in grid for key in _keys(joined)], throughput)
    count = math.prod(len(values) for values in grid.values())
    if count > _MAX_POINTS:
        raise InputError(
            f"The sweep has {count:,} combinations of values, above the limit of {_MAX_POINTS:,}; "
            "use fewer, or join keys that change together with commas"
        )
    base = scenario.replace({"sweep.parameters": {}})
    points = []
    for values in itertools.product(*grid.values()):
        changes: Row = {}
        for joined, value in zip(grid, values, strict=True):
            changes |= dict.fromkeys(_keys(joined), value)
        labels = {key: _label(value) for key, value in changes.items()}
        try:
            variant = base.replace(dotted.with_unset(changes))
            require_usable_options(variant)
        except InputError as error:
            raise InputError(f"At the sweep's point {GridPoint(labels, base)}: {error}") from None
        points.append(GridPoint(labels | {"channel_model": variant.channel_model}, variant))
    return _without_impossible_pilots(points)


def _without_impossible_pilots(points: list[GridPoint]) -> list[GridPoint]:
    """Methods need different numbers of pilots, so a grid over both has corners to leave out."""
    possible = []
    faults_by_kind = defaultdict(list)
    for point in points:
        keys = point.scenario.training
        try:
            if keys:
                schedule_of(point.scenario)
            possible.append(point)
        except PilotCountError as error:
            assert keys
            faults_by_kind[error.code, keys.method].append(f"At the sweep's point {point}: {error}")
    for (code, estimator), faults in faults_by_kind.items():
        if not possible:
            raise InputError(faults[0])
        text = f"{faults[0]}. Such points are left out: {len(faults)} of {len(points)}."
        warn(Notice(code, text, (estimator,)))
    return possible


def _idle_keys(
    results: pd.DataFrame, axes: list[list[str]], known_unused: list[str]
) -> Iterator[Notice]:
    """A flat curve may pass for a finding when the key is simply not part of the model."""
    columns = [together[0] for together in axes]
    figures = [name for name in QUANTITIES if name in results]
    for key in columns:
        if key in known_unused:
            continue
        others = [other for other in columns if other != key]
        along_key = results.groupby([*others, "drop", "method"], sort=False)
        has_several_values = along_key.size().max() > 1
        if has_several_values and (along_key[figures].nunique() == 1).all(axis=None):
            text = (
                f"Every value of {key} gave exactly the same results. The channel model or the "
                "methods may not use it: the Rician model, for one, has no carrier."
            )
            yield Notice("idle-swept-key", text, (key,))
