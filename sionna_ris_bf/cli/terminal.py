"""What every command shows: errors, warnings, progress and tables."""

import logging
import re
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sionna_ris_bf.errors import InputError, SetupError
from sionna_ris_bf.notices import RisWarning
from sionna_ris_bf.runtime.progress import listening

# Without markup, a name such as [bold] in a scenario stays text.
stdout = Console(markup=False, highlight=False, emoji=False)
stderr = Console(markup=False, highlight=False, emoji=False, stderr=True)

_SECONDS_BETWEEN_LINES = 5
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _printable(text: object) -> str:
    return _CONTROL_CHARACTERS.sub("?", str(text))


def say(text: str) -> None:
    """Print a line of a command's result."""
    stdout.print(_printable(text), soft_wrap=True)


def _announce(kind: str, color: str, message: object) -> None:
    stderr.print(Text.assemble((f"{kind}: ", f"bold {color}"), _printable(message)), soft_wrap=True)


def _fail(message: object, status: int = 1) -> NoReturn:
    _announce("Error", "red", message)
    raise SystemExit(status)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show each `RisWarning` once, and a fault that the user can cure, without a traceback."""
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _announce("Warning", "yellow", message)

    for name in ("tensorflow", "absl"):
        logging.getLogger(name).addFilter(lambda record: record.levelno >= logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RisWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    except (InputError, SetupError) as error:
        _fail(error)
    except BrokenPipeError:
        raise  # The reader of a pipe has left, as head does; Typer ends quietly.
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        _fail("The memory ran out; use fewer cells, antennas, users or frequencies")
    except KeyboardInterrupt:
        stderr.print("Interrupted.")
        raise SystemExit(130) from None


class _Log:
    """Progress as lines: ten for a job of many like steps, and one now and then for a long step."""

    def __init__(self) -> None:
        self._line, self._state, self._printed_at = "", ("", -1), time.monotonic()

    def step(self, activity: str, done: int, total: int) -> None:
        self._line = f"[{done}/{total}] {_printable(activity)}"
        if (state := (activity, 10 * done // max(total, 1))) != self._state:
            self._state = state
            stderr.print(self._line, soft_wrap=True)
        self._printed_at = time.monotonic()

    def status(self, text: str) -> None:
        if time.monotonic() - self._printed_at > _SECONDS_BETWEEN_LINES:
            self._printed_at = time.monotonic()
            stderr.print(f"{self._line}: {text}", soft_wrap=True)


@contextmanager
def progress_display() -> Iterator[Callable[[str, int, int], None]]:
    """The ``progress`` argument of a job: a bar in a terminal, and lines in a log.

    Either also shows the iteration and the rate of any long solve within the block.
    """
    if not stderr.is_terminal:
        log = _Log()
        with listening(log.status):
            yield log.step
        return
    with progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(10),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}{task.fields[status]}", markup=False),
        console=stderr,
        transient=True,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task("Starting", total=None, status="")
        with listening(lambda text: bar.update(task, status=f": {text}")):
            yield lambda activity, done, total: bar.update(
                task, description=_printable(activity), completed=done, total=total, status=""
            )


def print_table(header: Iterable[str], rows: Iterable[Sequence[object]], labels: int = 1) -> None:
    """Print a table whose first ``labels`` columns are text and the others numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    for index, name in enumerate(header):
        justify = "left" if index < labels else "right"
        table.add_column(Text(_printable(name)), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        cells = (f"{value:.4g}" if isinstance(value, float) else value for value in row)
        table.add_row(*(Text("" if cell is None else _printable(cell)) for cell in cells))
    stdout.print(table)
