"""Running independent tasks in this process, on local workers or on a Dask cluster."""

import importlib.metadata
import itertools
import logging
import os
import queue
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Generic, TypeVar

import psutil

from sionna_ris_bf.errors import InputError, SetupError
from sionna_ris_bf.model import checks
from sionna_ris_bf.notices import Notice, collected_notices
from sionna_ris_bf.runtime.backends.loading import installed_versions
from sionna_ris_bf.runtime.progress import report
from sionna_ris_bf.runtime.signals import cleaning_up

if TYPE_CHECKING:
    from distributed import Client, Future, LocalCluster

Task = TypeVar("Task")
Value = TypeVar("Value")
Content = TypeVar("Content")

# The `TaskResult.error_kind` of a task that ended its worker, which leaves no exception to name.
WORKER_DIED = "worker-died"

# How long a scheduler may take to answer before its address is taken for a wrong one.
_CONNECT_SECONDS = 15
# How long a job waits once all its workers have died, since Dask may start them again.
_SECONDS_WITHOUT_WORKERS = 60
# How often a wait for results looks whether any worker is left.
_POLL_SECONDS = 1
# One task to run and one in the queue, so that a worker never waits for its next.
_TASKS_PER_WORKER = 2
# A larger number of processes on one machine is taken for a slip.
_MAX_WORKERS = 1024

_NO_SCHEDULER = "The Dask scheduler went away; start it again and repeat the command"
_WORKER_DIED_TEXT = (
    "Its worker died, also when it ran alone. The usual cause is a lack of memory; use fewer "
    "workers, or a smaller problem"
)

# Ctrl-C reaches the local workers too, and each would print a traceback. Their owner stops them.
_IGNORE_INTERRUPTS = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"

# A scene, Sionna's generator and the warning filters belong to the whole process, so a worker
# with several threads must still run one task at a time.
_ONE_TASK = threading.RLock()


@dataclass(frozen=True)
class TaskResult(Generic[Task, Value]):
    """What became of one task.

    Attributes:
        task: The argument, as given.
        value: What the function returned, or None if it failed.
        error: The failure in one line, or None.
        notices: The task's `RisWarning`s, which are recorded and not shown.
        error_kind: Equal for failures of one cause, whatever figures their texts give: the
            exception's type with the module and the line that raised it, or `WORKER_DIED`.
    """

    task: Task
    value: Value | None = None
    error: str | None = None
    notices: tuple[Notice, ...] = ()
    error_kind: str | None = None


def _versions() -> str:
    """The releases that decide a result, on this machine.

    Sionna's count too: their diffraction and their random numbers differ.
    """
    versions = {"sionna-ris-bf": importlib.metadata.version("sionna-ris-bf")}
    versions |= installed_versions()
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _describe(error: BaseException) -> str:
    """An exception in one line. An `InputError` explains itself, and needs no type before it."""
    text = " ".join(str(error).split())
    if isinstance(error, InputError):
        return text
    return f"{type(error).__name__}: {text}"


def _kind_of(error: BaseException) -> str:
    """`TaskResult.error_kind` of an exception that was caught."""
    frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
    # A module's name is the same on every worker, which its path is not.
    module = frame.f_globals.get("__name__")
    return f"{type(error).__name__} at {module}:{line}"


def _failure(task: Task, error: BaseException) -> TaskResult[Task, Value]:
    return TaskResult(task, error=_describe(error), error_kind=_kind_of(error))


def attempt(function: Callable[..., Value], task: Task, *shared: object) -> TaskResult[Task, Value]:
    """What becomes of ``function(task, *shared)``, called here and now. No warning is shown."""
    result: TaskResult[Task, Value]
    with (
        _ONE_TASK,
        warnings.catch_warnings(record=True),  # Takes the warnings of other libraries.
        collected_notices(pass_on=False) as notices,
    ):
        try:
            result = TaskResult(task, function(task, *shared))
        except SetupError:  # Every other task would fail in the same way.
            raise
        except Exception as error:
            result = _failure(task, error)
    return replace(result, notices=tuple(notices))


class _Parcel(Generic[Content]):
    """Keeps Dask from searching plain lists, tuples and dictionaries for tasks of its own."""

    def __init__(self, content: Content) -> None:
        self.content = content

    def delivered(self) -> "_Parcel[Content]":
        """The parcel itself. Submitted as a task, this brings it to the workers."""
        return self


def _attempt_remotely(
    function: Callable[..., Value],
    task: _Parcel[Task],
    shared: _Parcel[tuple[object, ...]],
    client_versions: str,
) -> TaskResult[Task, Value]:
    """`attempt` on a worker, which must have the same releases as the client."""
    if client_versions != _versions():
        raise SetupError(
            f"A worker has {_versions()} but this machine has {client_versions}; "
            "install the same versions everywhere"
        )
    return attempt(function, task.content, *shared.content)


class _RemoteMap(Generic[Task, Value]):
    """One call of `Executor.map` on a Dask cluster."""

    def __init__(
        self, client: "Client", function: Callable[..., Value], shared: tuple[object, ...]
    ) -> None:
        self._client = client
        self._function = function
        self._shared = _Parcel(shared)
        self._shared_on_workers: Future | None = None
        self._running: dict[Future, Task] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._workers_seen_at: float | None = None

    def results(self, tasks: Iterator[Task]) -> Iterator[TaskResult[Task, Value]]:
        """Run the tasks, and yield their results as they finish."""
        while self._fill(tasks):
            result = self._next_result()
            if result.error_kind == WORKER_DIED:
                yield from self._after_a_death(result.task)
            else:
                yield result

    def _after_a_death(self, first_blamed: Task) -> Iterator[TaskResult[Task, Value]]:
        """The results of the running tasks, of which one has ended its worker.

        Dask blames every task that a dead worker had been given, also those in its queue. So the
        others are left to end, and each of the blamed then runs alone.
        """
        blamed = [first_blamed]
        while self._running:
            result = self._next_result()
            if result.error_kind == WORKER_DIED:
                blamed.append(result.task)
            else:
                yield result
        for task in blamed:
            self._submit(task)
            yield self._next_result()

    def _count_workers(self) -> int:
        """How many workers are alive. It notes when there last was one."""
        try:
            count = len(self._client.nthreads())
        except (OSError, RuntimeError, AttributeError) as error:  # The last once it has closed.
            raise ConnectionError(_NO_SCHEDULER) from error
        if count:
            self._workers_seen_at = time.monotonic()
        return count

    def _fill(self, tasks: Iterator[Task]) -> bool:
        """Submit tasks until each worker has its share. Returns whether any is running."""
        wanted = _TASKS_PER_WORKER * max(self._count_workers(), 1)
        room = max(wanted - len(self._running), 0)
        for task in itertools.islice(tasks, room):
            self._submit(task)
        return bool(self._running)

    def _submit(self, task: Task) -> None:
        """Start a task, and send the shared arguments first if the workers lack them."""
        if self._shared_on_workers is None or self._shared_on_workers.status == "error":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                # Unlike scattered data, a task's result is rebuilt when its workers die.
                self._shared_on_workers = self._client.submit(
                    _Parcel.delivered, self._shared, pure=False
                )
        arguments = (self._function, _Parcel(task), self._shared_on_workers, _versions())
        future = self._client.submit(_attempt_remotely, *arguments, pure=False)
        self._running[future] = task
        future.add_done_callback(self._finished.put)

    def _wait(self) -> "Future":
        """The next future to finish, or an error once the workers have gone for good."""
        while True:
            with suppress(queue.Empty):
                return self._finished.get(timeout=_POLL_SECONDS)
            if self._count_workers():
                continue
            # A cluster that has had no worker yet may still be waiting in a batch queue.
            seen_at = self._workers_seen_at
            if seen_at is not None and time.monotonic() > seen_at + _SECONDS_WITHOUT_WORKERS:
                raise ConnectionError(
                    f"Every worker has died, and none came back within {_SECONDS_WITHOUT_WORKERS} "
                    "s; they may have run out of memory. Start them again and repeat the command"
                )
            report("waiting for a worker")

    def _next_result(self) -> TaskResult[Task, Value]:
        """The result of the next task to end."""
        from distributed import KilledWorker

        future = self._wait()
        task = self._running.pop(future)
        try:
            return replace(future.result(), task=task)
        except SetupError:
            raise
        except CancelledError as error:
            raise ConnectionError(_NO_SCHEDULER) from error
        except KilledWorker:
            return TaskResult(task, error=_WORKER_DIED_TEXT, error_kind=WORKER_DIED)
        except Exception as error:
            return _failure(task, error)
        finally:
            future.release()


class Executor:
    """Maps a function over tasks. `executor` makes one."""

    def __init__(self, client: "Client | None" = None) -> None:
        self._client = client

    def map(
        self, function: Callable[..., Value], tasks: Iterable[Task], *shared: object
    ) -> Iterator[TaskResult[Task, Value]]:
        """Call ``function(task, *shared)`` for each task, and yield the results as they finish.

        ``function`` must be defined at the top level of a module. ``tasks`` is read lazily, and
        ``shared`` travels to each worker once. A task whose worker dies runs again, and fails
        only if it also ends the worker when it runs alone.
        """
        if self._client is None:
            return (attempt(function, task, *shared) for task in tasks)
        remote = _RemoteMap[Task, Value](self._client, function, shared)
        return remote.results(iter(tasks))


def _restore_environment(saved: dict[str, str]) -> None:
    for name in os.environ.keys() - saved.keys():
        del os.environ[name]
    os.environ.update(saved)


def _kill_workers(local: "LocalCluster") -> None:
    """Dask would give a busy worker some seconds to finish a task that nobody waits for."""
    for nanny in list(local.workers.values()):
        nanny.close_gracefully()  # So that it starts no other.
        if nanny.is_alive():
            with suppress(psutil.Error):
                psutil.Process(nanny.pid).kill()


@contextmanager
def _local_cluster(workers: int) -> Iterator["LocalCluster"]:
    """A cluster of worker processes that listens on loopback alone, and leaves nothing behind."""
    import dask
    from distributed import LocalCluster

    with ExitStack() as stack:
        # Dask passes its workers' settings through this process's environment.
        stack.callback(_restore_environment, dict(os.environ))
        # By default a worker that is slow to come back after a death is dropped for good.
        stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}))
        local = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_kwargs={
                # Even without a dashboard Dask serves HTTP, by default on a port that may be taken.
                "dashboard": False,
                "dashboard_address": "127.0.0.1:0",
                # Its own retries would send a fatal task from worker to worker.
                "allowed_failures": 0,
            },
            dashboard_address=None,
            # Dask would pause a worker for memory that TensorFlow never hands back.
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            preload=[_IGNORE_INTERRUPTS],
        )
        stack.enter_context(local)
        stack.enter_context(cleaning_up(lambda: _kill_workers(local)))
        yield local


def check_choice(workers: int | None, scheduler: str | None) -> None:
    """Refuse a contradictory or impossible choice, before any work is done."""
    if workers is not None and scheduler is not None:
        raise InputError(
            "Give either workers, to start a local cluster, or scheduler, to join one; not both"
        )
    if workers is not None:
        checks.integer("workers", workers, maximum=_MAX_WORKERS)


@contextmanager
def executor(*, workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """An `Executor`: in this process by default.

    Args:
        workers: Start that many worker processes on loopback, and stop them afterwards.
        scheduler: Join the Dask scheduler at this address, and leave it running.
    """
    check_choice(workers, scheduler)
    if workers is None and scheduler is None:
        yield Executor()
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise SetupError(
            "Workers and schedulers need Dask. Install it with: pip install 'dask[distributed]'"
        ) from error
    with ExitStack() as stack:
        target = scheduler
        if workers is not None:
            target = stack.enter_context(_local_cluster(workers))
        try:
            client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler!r} ({_describe(error)}); "
                "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
            ) from error
        stack.callback(client.close)
        yield Executor(client)
