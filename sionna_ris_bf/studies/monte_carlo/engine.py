"""Computing a study's missing records, wherever they run, and gathering all into tables."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.notices import warn
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.runtime.backends.loading import quiet_tracer
from sionna_ris_bf.runtime.progress import Progress
from sionna_ris_bf.runtime.signals import cleaning_up
from sionna_ris_bf.runtime.threads import one_blas_thread
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.surface_keys import table_digests
from sionna_ris_bf.studies.drops.solve import require_solvable
from sionna_ris_bf.studies.drops.sources import require_memory
from sionna_ris_bf.studies.monte_carlo import cluster
from sionna_ris_bf.studies.monte_carlo.scene_cache import SceneCache, channel_key, scene_key
from sionna_ris_bf.studies.monte_carlo.shipping import SceneFiles
from sionna_ris_bf.studies.monte_carlo.store import Store
from sionna_ris_bf.studies.monte_carlo.warning_tally import Doubts, kind_of
from sionna_ris_bf.studies.outputs.folder import claimed_folder, write_csv
from sionna_ris_bf.types import FilePath, Keywords, Row

Tables = dict[str, list[Row]]
Task = tuple[int, tuple[int, ...]]

# A worker takes several points of a drop at once, since they share its rays.
_POINTS_A_TASK = 16
_HOPELESS_DROPS = 3
_FAILURES_SHOWN = 8
_BYTES_A_RECORD = 4096


@dataclass(frozen=True)
class GridPoint:
    """One variant of the scenario, with the values that name it in the tables."""

    labels: Row
    scenario: Scenario

    def __str__(self) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.labels.items())


@dataclass
class Study:
    """All that a worker needs. ``measure(cache, point, drop, throughput)`` computes one record."""

    command: str
    scenario: Scenario
    points: Sequence[GridPoint]
    measure: Callable[[SceneCache, GridPoint, int, bool], Tables]
    throughput: bool
    shipped: dict[str, SceneFiles] = field(default_factory=dict)
    _cache: SceneCache | None = None

    def __getstate__(self) -> Row:
        return vars(self) | {"_cache": None}

    def record(self, point: int, drop: int) -> Tables:
        """The rows of one drop at one point."""
        scenario = self.points[point].scenario
        # Rounding depends on the number of threads, and a local optimum on the rounding.
        with one_blas_thread(), quiet_tracer() if scenario.scene else nullcontext():
            if self._cache is None or self._cache.key != scene_key(scenario):
                self._cache = SceneCache(scenario, self.shipped)
            return self.measure(self._cache, self.points[point], drop, self.throughput)


@dataclass(frozen=True)
class Findings:
    """A study's tables by name, the records that failed, and what the reader should be told."""

    tables: dict[str, pd.DataFrame]
    failures: list[Row]
    warnings: list[str]

    def results(self) -> pd.DataFrame:
        """The main table, once the warnings have been issued."""
        for message in self.warnings:
            warn(message)
        self.tables["results"].attrs["failures"] = self.failures
        return self.tables["results"]


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table as CSV, with every digit."""
    write_csv(path, table.columns, table.itertuples(index=False))


def _work(task: Task, study: Study) -> list[cluster.TaskResult]:
    drop, points = task
    return [cluster.attempt(study.record, point, drop) for point in points]


def _tasks(study: Study, missing: np.ndarray, size: int) -> Iterator[Task]:
    """Scene by scene and then drop by drop, with the points that share channels side by side."""
    groups: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, point in enumerate(study.points):
        groups[scene_key(point.scenario)][channel_key(point.scenario)].append(index)
    for group in groups.values():
        for drop in range(missing.shape[1]):
            due = [index for alike in group.values() for index in alike if missing[index, drop]]
            for start in range(0, len(due), size):
                yield drop, tuple(due[start : start + size])


def _records(
    pool: cluster.Executor, study: Study, tasks: Iterable[Task]
) -> Iterator[tuple[int, int, cluster.TaskResult]]:
    """Each point, drop and record. A task that ends its worker is tried again point by point."""
    for outcome in pool.map(_work, tasks, study):
        drop, points = outcome.task
        if outcome.error is not None and len(points) > 1:
            yield from _records(pool, study, [(drop, (point,)) for point in points])
        else:
            for point, record in zip(points, outcome.value or [outcome], strict=True):
                yield point, drop, record


def _compute(
    study: Study, store: Store, missing: np.ndarray, where: Keywords, progress: Progress
) -> dict[tuple[int, int], str]:
    """Compute and store the missing records, and return the errors by point and drop."""
    errors: dict[tuple[int, int], str] = {}
    done = int(missing.size - missing.sum())
    activity = f"Resuming after {done:,} stored drops" if done else "Solving the drops"
    progress(activity, done, missing.size)
    size = 1 if set(where.values()) == {None} else _POINTS_A_TASK
    with cluster.executor(**where) as pool:
        for point, drop, record in _records(pool, study, _tasks(study, missing, size)):
            if record.error is None:
                store.save(point, drop, record.value, record.warnings)
            else:
                errors[point, drop] = record.error
            done += 1
            progress(activity, done, missing.size)
            if len(errors) == done >= min(_HOPELESS_DROPS * len(study.points), missing.size):
                raise InputError(f"Every drop failed: {errors[min(errors)]}")
    return errors


def _failure_notes(failed: Iterable[list[tuple[str, str]]]) -> list[str]:
    """A sentence for each kind of failure, given as its places and their errors."""
    notes = [
        f"{cases[0][0]}{f' and {len(cases) - 1} more' if cases[1:] else ''} failed, and the "
        f"results lack {'them' if cases[1:] else 'it'}; the same command tries again. {cases[0][1]}"
        for cases in failed
    ]
    if extra := notes[_FAILURES_SHOWN:]:
        notes[_FAILURES_SHOWN:] = [f"Drops failed in {len(extra)} more ways."]
    return notes


def _physics_notes(formats: Counter[int]) -> Iterator[str]:
    """``formats`` counts the records that rest on a scene or on TR 38.901, by their format."""
    if old := formats[1]:
        effect = (
            f"The means mix them with {formats.total() - old:,} that have the corrections"
            if old < formats.total()
            else "The results lack those corrections"
        )
        yield (
            f"{old:,} of the {formats.total():,} results (one for each drop and point) that rest "
            "on a scene or on TR 38.901 were stored by an earlier release. The surface's "
            "footprint, shading, polarisation, diffuse paths, diffraction and the choice of users' "
            f"positions have been corrected since. {effect}. To compute them all afresh, repeat "
            "the command with --overwrite (overwrite=True in Python), or with another --out."
        )


def _gather(study: Study, store: Store, drops: int, errors: dict[tuple[int, int], str]) -> Findings:
    rows: dict[str, list[Row]] = defaultdict(list)
    doubts, formats = Doubts(drops, [str(point) for point in study.points]), Counter[int]()
    failed: dict[str, list[tuple[str, str]]] = defaultdict(list)
    failures = []
    for index, point in enumerate(study.points):
        for drop in range(drops):
            names = point.labels | {"drop": drop}
            if (record := store.load(index, drop)) is None:
                error = errors.get((index, drop), "Its file was removed or replaced meanwhile")
                failures.append(names | {"error": error})
                failed[kind_of(error)].append((f"Drop {drop} at {point}", error))
                continue
            for name, table in record["tables"].items():
                rows[name] += [names | row for row in table]
            doubts.add(index, drop, record["warnings"])
            if point.scenario.scene or point.scenario.channel_model != "rician":
                formats[record["format"]] += 1
    if not rows:
        raise InputError(f"Every drop failed: {failures[0]['error']}")
    notes = [*_failure_notes(failed.values()), *_physics_notes(formats)]
    if store.older_versions:
        versions = ", ".join(" ".join(item) for item in store.older_versions.items())
        notes.append(f"The study began with {versions}; drops computed since use other versions.")
    notes += doubts.messages()
    return Findings({name: pd.DataFrame(table) for name, table in rows.items()}, failures, notes)


def carry_out(
    study: Study,
    drops: int,
    out: FilePath | None,
    *,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> tuple[Findings, Path | None]:
    """The first ``drops`` drops of every point, and the folder, which may hold some already."""
    cluster.check_choice(workers, scheduler)
    count = len(study.points) * drops
    memory.require_memory(_BYTES_A_RECORD * count, f"A table of {count:,} drops", "use fewer")
    for point in study.points if scheduler is None else ():
        require_memory(point.scenario)
        require_solvable(point.scenario, point.scenario.optimizer.methods)
    scenes = (point.scenario.scene for point in study.points)
    files = dict.fromkeys(scene.file for scene in scenes if scene and scene.file)
    shipped = {file: SceneFiles.read(file) for file in files}
    tables = table_digests(ris for point in study.points for ris in point.scenario.ris)
    identity = {
        "command": study.command,
        "throughput": study.throughput,
        "scenario": study.scenario.resolved(),
        "scene_digests": [*(scene.digest for scene in shipped.values()), *tables],
    }
    study.shipped = {} if workers is None and scheduler is None else shipped
    del shipped
    with ExitStack() as stack:
        if out is None:
            scratch = tempfile.TemporaryDirectory()
            stack.enter_context(cleaning_up(scratch.cleanup))
        folder = stack.enter_context(claimed_folder(scratch.name if out is None else out))
        store = Store(folder, identity, overwrite=overwrite)
        missing = np.ones((len(study.points), drops), bool)
        for point_and_drop in np.ndindex(missing.shape):
            missing[point_and_drop] = store.load(*point_and_drop) is None
        where = {"workers": workers, "scheduler": scheduler}
        errors = _compute(study, store, missing, where, progress) if missing.any() else {}
        return _gather(study, store, drops, errors), None if out is None else folder
