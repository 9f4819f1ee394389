"""Computing a study's missing records, in this process or on workers, and storing each."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.runtime.progress import Progress
from sionna_ris_bf.runtime.signals import cleaning_up
from sionna_ris_bf.studies.drops.feasibility import require_feasible
from sionna_ris_bf.studies.drops.scenes import scene_key
from sionna_ris_bf.studies.drops.sources import channel_key
from sionna_ris_bf.studies.monte_carlo import cluster
from sionna_ris_bf.studies.monte_carlo.findings import Failure, Findings, gather
from sionna_ris_bf.studies.monte_carlo.store import Store, Tables
from sionna_ris_bf.studies.monte_carlo.study import Study
from sionna_ris_bf.studies.outputs.folder import claimed_folder
from sionna_ris_bf.type_aliases import FilePath

# A worker takes several points of a drop at once, since they share its rays. More would leave
# other workers idle, and lose more when a job is stopped.
_POINTS_PER_TASK = 16
# If this many drops fail at every point before any succeeds, the fault is not the drops'.
_HOPELESS_DROPS = 3
# A generous estimate of a record's rows in the final tables, to refuse a mistyped number of drops.
_BYTES_PER_RECORD = 4096


class Machines(NamedTuple):
    """Where the drops are computed: on so many local workers, on a Dask cluster, or else here."""

    workers: int | None
    scheduler: str | None

    @property
    def in_process(self) -> bool:
        return self.workers is None and self.scheduler is None


class _Task(NamedTuple):
    drop: int
    points: tuple[int, ...]


class _Outcome(NamedTuple):
    point: int
    drop: int
    result: cluster.TaskResult[int, Tables]


@contextmanager
def carried_out(
    study: Study,
    drops: int,
    out: FilePath | None,
    *,
    overwrite: bool,
    machines: Machines,
    progress: Progress,
) -> Iterator[tuple[Findings, Path | None]]:
    """The first ``drops`` drops of every point, and the folder, which may hold some already.

    The folder stays this job's alone until the block ends, so the report belongs in the block.
    """
    cluster.check_choice(machines.workers, machines.scheduler)
    count = len(study.points) * drops
    memory.require_memory(_BYTES_PER_RECORD * count, f"A table of {count:,} drops", "use fewer")
    for point in study.points:
        scenario = point.scenario
        require_feasible(scenario, scenario.optimizer.methods, here=machines.scheduler is None)

    scenes = study.read_scenes()
    identity = study.identity(scenes)
    if not machines.in_process:
        study.shipped = scenes
    del scenes  # A city's meshes are large, and this process can read them from the disk.

    with ExitStack() as stack:
        records_in = out
        if records_in is None:
            scratch = tempfile.TemporaryDirectory()
            stack.enter_context(cleaning_up(scratch.cleanup))
            records_in = scratch.name
        folder = stack.enter_context(claimed_folder(records_in))
        store = Store(folder, identity, overwrite=overwrite)
        missing = np.ones((len(study.points), drops), bool)
        for point_and_drop in np.ndindex(missing.shape):
            missing[point_and_drop] = store.load(*point_and_drop) is None
        failed = {}
        if missing.any():
            failed = _compute(study, store, missing, machines, progress)
        yield gather(study, store, drops, failed), None if out is None else folder


def _compute(
    study: Study, store: Store, missing: np.ndarray, machines: Machines, progress: Progress
) -> dict[tuple[int, int], Failure]:
    """Compute and store the records that are ``missing [points, drops]``; return the failures."""
    failed: dict[tuple[int, int], Failure] = {}
    done = int(missing.size - missing.sum())
    activity = f"Resuming after {done:,} stored drops" if done else "Solving the drops"
    hopeless = min(_HOPELESS_DROPS * len(study.points), missing.size)
    tasks = _tasks(study, missing, 1 if machines.in_process else _POINTS_PER_TASK)

    progress(activity, done, missing.size)
    with cluster.executor(workers=machines.workers, scheduler=machines.scheduler) as executor:
        for point, drop, result in _outcomes(executor, study, tasks):
            if result.value is None:
                failed[point, drop] = Failure(str(result.error), str(result.error_kind))
            else:
                store.save(point, drop, result.value, result.notices)
            done += 1
            progress(activity, done, missing.size)
            if len(failed) == done and done >= hopeless:
                raise InputError(f"Every drop failed: {failed[min(failed)].error}")
    return failed


def _tasks(study: Study, missing: np.ndarray, size: int) -> Iterator[_Task]:
    """Scene by scene and then drop by drop, with the points that share channels side by side."""
    by_scene_and_channels: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, point in enumerate(study.points):
        by_scene_and_channels[scene_key(point.scenario)][channel_key(point.scenario)].append(index)
    for by_channels in by_scene_and_channels.values():
        points = [index for alike in by_channels.values() for index in alike]
        for drop in range(missing.shape[1]):
            due = [index for index in points if missing[index, drop]]
            for start in range(0, len(due), size):
                yield _Task(drop, tuple(due[start : start + size]))


def _work(task: _Task, study: Study) -> list[cluster.TaskResult[int, Tables]]:
    """What a worker runs. One point's failure does not take the others along."""
    return [cluster.attempt(study.record, point, task.drop) for point in task.points]


def _outcomes(
    executor: cluster.Executor, study: Study, tasks: Iterable[_Task]
) -> Iterator[_Outcome]:
    """Each record as it finishes. A task that ends its worker is tried again point by point."""
    for finished in executor.map(_work, tasks, study):
        drop, points = finished.task
        if finished.value is not None:
            for point, result in zip(points, finished.value, strict=True):
                yield _Outcome(point, drop, result)
        elif len(points) > 1:
            yield from _outcomes(executor, study, [_Task(drop, (point,)) for point in points])
        else:
            failure = cluster.TaskResult[int, Tables](
                points[0], error=finished.error, error_kind=finished.error_kind
            )
            yield _Outcome(points[0], drop, failure)
