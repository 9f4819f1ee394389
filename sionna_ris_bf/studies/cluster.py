"""Running independent tasks in this process, on local workers or on a Dask cluster."""

import importlib.metadata
import itertools
import logging
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from sionna_ris_bf.model import checks
from sionna_ris_bf.model.errors import InputError, RisWarning, SetupError

_CONNECT_SECONDS = 15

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
    return importlib.metadata.version("sionna-ris-bf")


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
            f"A worker has sionna-ris-bf {_version()} but this machine has {version}; "
            "install the same version everywhere"
        )
    return attempt(function, task.content, *shared.content)


class Executor:
    """Maps a function over tasks. `executor` makes one."""

    def __init__(self, client: Any = None) -> None:
        self._client = client

    def map(
        self, function: Callable[..., Any], tasks: Iterable[Any], *shared: Any
    ) -> Iterator[TaskResult]:
        """Call ``function(task, *shared)`` for each task, and yield the outcomes as they finish.

        ``function`` must be defined at the top level of a module. ``tasks`` is read lazily, and
        ``shared`` travels to each worker once. A task whose worker dies runs again on another.
        """
        if self._client is not None:
            return self._map_remotely(function, iter(tasks), shared)
        return (attempt(function, task, *shared) for task in tasks)

    def _map_remotely(
        self, function: Callable[..., Any], tasks: Iterator[Any], shared: tuple[Any, ...]
    ) -> Iterator[TaskResult]:
        from distributed import as_completed

        client, version = self._client, _version()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Unlike scattered data, a task's result is rebuilt when the workers holding it die.
            common = client.submit(_Parcel.delivered, _Parcel(shared), pure=False)
        running: dict[Any, Any] = {}
        finished = as_completed(loop=client.loop)

        def fill() -> None:
            room = 2 * max(len(client.nthreads()), 1) - len(running)
            for task in itertools.islice(tasks, max(room, 0)):
                future = client.submit(
                    _attempt_remotely, function, _Parcel(task), common, version, pure=False
                )
                running[future] = task
                finished.add(future)

        fill()
        for future in finished:
            task = running.pop(future)
            try:
                outcome = replace(future.result(), task=task)
            except SetupError:
                raise
            except CancelledError as error:
                raise ConnectionError(
                    "The Dask scheduler went away; start it again and repeat the command"
                ) from error
            except Exception as error:  # For example, the task killed several workers in a row.
                outcome = TaskResult(task, error=_describe(error))
            future.release()
            fill()
            yield outcome


def _restore_environment(saved: dict[str, str]) -> None:
    for name in os.environ.keys() - saved.keys():
        del os.environ[name]
    os.environ.update(saved)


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
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise SetupError(
            "Workers and schedulers need Dask. Install it with: "
            "pip install 'sionna-ris-bf[cluster]'"
        ) from error
    with ExitStack() as stack:
        target = scheduler
        if workers is not None:
            # Dask passes its workers' settings through this process's environment.
            stack.callback(_restore_environment, dict(os.environ))
            local = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                # Even without a dashboard Dask serves HTTP, by default on a port that may be taken.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                dashboard_address=None,
                # Dask would pause a worker for memory that TensorFlow never hands back.
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                preload=[_IGNORE_INTERRUPTS],
            )
            target = stack.enter_context(local)
        try:
            client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler!r} ({_describe(error)}); "
                "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
            ) from error
        stack.callback(client.close)
        yield Executor(client)
