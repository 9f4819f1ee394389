"""Running independent tasks in this process, on local workers or on a Dask cluster."""

import importlib.metadata
import itertools
import logging
import os
import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import psutil

from sionna_ris_bf.errors import InputError, SetupError
from sionna_ris_bf.model import checks
from sionna_ris_bf.notices import RisWarning
from sionna_ris_bf.runtime.backends.loading import installed_versions
from sionna_ris_bf.runtime.signals import cleaning_up
from sionna_ris_bf.runtime.threads import report

if TYPE_CHECKING:
    from distributed import Client, Future, LocalCluster

_CONNECT_SECONDS = 15
_PATIENCE = 60
_NO_SCHEDULER = "The Dask scheduler went away; start it again and repeat the command"
_FATAL = (
    "Its worker died, also when it ran alone. The usual cause is a lack of memory; use fewer "
    "workers, or a smaller problem"
)

# Ctrl-C reaches the local workers too, and each would print a traceback. Their owner stops them.
_IGNORE_INTERRUPTS = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"

# A scene, Sionna's generator and the warning filters belong to the whole process, so a worker
# with several threads must still run one task at a time.
_ONE_TASK = threading.RLock()


@dataclass(frozen=True)
class TaskResult:
    """What became of one task.

    Attributes:
        task: The argument, as given.
        value: What the function returned, or None if it failed.
        error: The failure in one line, or None.
        warnings: The messages of the task's `RisWarning`s, which are recorded and not shown.
    """

    task: Any
    value: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()


def _version() -> str:
    """Sionna's releases count too: their diffraction and their random numbers differ."""
    ours = {"sionna-ris-bf": importlib.metadata.version("sionna-ris-bf")}
    return ", ".join(f"{name} {version}" for name, version in (ours | installed_versions()).items())


def _describe(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


def attempt(function: Callable[..., Any], task: Any, *shared: Any) -> TaskResult:
    """What becomes of ``function(task, *shared)``, called here and now."""
    value, failure = None, None
    with _ONE_TASK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RisWarning)
        try:
            value = function(task, *shared)
        except SetupError:  # Every other task would fail in the same way.
            raise
        except Exception as error:
            failure = _describe(error)
    ours = (str(w.message) for w in caught if issubclass(w.category, RisWarning))
    return TaskResult(task, value, failure, tuple(dict.fromkeys(ours)))


class _Parcel:
    """Keeps Dask from searching plain lists, tuples and dictionaries for tasks of its own."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def delivered(self) -> "_Parcel":
        return self


def _attempt_remotely(function: Any, task: _Parcel, shared: _Parcel, version: str) -> Any:
    if version != _version():
        raise SetupError(
            f"A worker has {_version()} but this machine has {version}; "
            "install the same versions everywhere"
        )
    return attempt(function, task.content, *shared.content)


class _RemoteMap:
    """One call of `Executor.map` on a Dask cluster."""

    def __init__(
        self, client: "Client", function: Callable[..., Any], shared: tuple[Any, ...]
    ) -> None:
        self._client, self._function, self._shared = client, function, _Parcel(shared)
        self._common: Future | None = None
        self._running: dict[Future, Any] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._workers_seen_at: float | None = None

    def outcomes(self, tasks: Iterator[Any]) -> Iterator[TaskResult]:
        while self._fill(tasks):
            task, outcome = self._next()
            if outcome is not None:
                yield outcome
                continue
            # Dask blames every task that a dead worker had been given, also those in its queue.
            # So the others are left to end, and each of the blamed then runs alone.
            blamed = [task]
            while self._running:
                task, outcome = self._next()
                if outcome is None:
                    blamed.append(task)
                else:
                    yield outcome
            for task in blamed:
                self._submit(task)
                yield self._next()[1] or TaskResult(task, error=_FATAL)

    def _count_workers(self) -> int:
        try:
            count = len(self._client.nthreads())
        except (OSError, RuntimeError, AttributeError) as error:  # The last once it has closed.
            raise ConnectionError(_NO_SCHEDULER) from error
        if count:
            self._workers_seen_at = time.monotonic()
        return count

    def _fill(self, tasks: Iterator[Any]) -> bool:
        """Keep two tasks running for each worker. Returns whether any is running."""
        room = 2 * max(self._count_workers(), 1) - len(self._running)
        for task in itertools.islice(tasks, max(room, 0)):
            self._submit(task)
        return bool(self._running)

    def _submit(self, task: Any) -> None:
        if self._common is None or self._common.status == "error":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                # Unlike scattered data, a task's result is rebuilt when its workers die.
                self._common = self._client.submit(_Parcel.delivered, self._shared, pure=False)
        arguments = self._function, _Parcel(task), self._common, _version()
        future = self._client.submit(_attempt_remotely, *arguments, pure=False)
        self._running[future] = task
        future.add_done_callback(self._finished.put)

    def _wait(self) -> "Future":
        while True:
            with suppress(queue.Empty):
                return self._finished.get(timeout=1)
            if self._count_workers():
                continue
            # A cluster that has had no worker yet may still be waiting in a batch queue.
            if self._workers_seen_at and time.monotonic() > self._workers_seen_at + _PATIENCE:
                raise ConnectionError(
                    f"Every worker has died, and none came back within {_PATIENCE} s; they may "
                    "have run out of memory. Start them again and repeat the command"
                )
            report("waiting for a worker")

    def _next(self) -> tuple[Any, TaskResult | None]:
        """The next task to end and its outcome, which is None if its worker died."""
        from distributed import KilledWorker

        future = self._wait()
        task = self._running.pop(future)
        try:
            return task, replace(future.result(), task=task)
        except SetupError:
            raise
        except CancelledError as error:
            raise ConnectionError(_NO_SCHEDULER) from error
        except KilledWorker:
            return task, None
        except Exception as error:
            return task, TaskResult(task, error=_describe(error))
        finally:
            future.release()


class Executor:
    """Maps a function over tasks. `executor` makes one."""

    def __init__(self, client: "Client | None" = None) -> None:
        self._client = client

    def map(
        self, function: Callable[..., Any], tasks: Iterable[Any], *shared: Any
    ) -> Iterator[TaskResult]:
        """Call ``function(task, *shared)`` for each task, and yield the outcomes as they finish.

        ``function`` must be defined at the top level of a module. ``tasks`` is read lazily, and
        ``shared`` travels to each worker once. A task whose worker dies runs again, and fails
        only if it also ends the worker when it runs alone.
        """
        if self._client is not None:
            return _RemoteMap(self._client, function, shared).outcomes(iter(tasks))
        return (attempt(function, task, *shared) for task in tasks)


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
        checks.integer("workers", workers, maximum=1024)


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
