"""A job's output folder, which is its alone while it runs, and the plain files in it."""

import csv
import importlib.metadata
import io
import json
import os
import platform
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.runtime.atomic import write_text
from sionna_ris_bf.runtime.backends.loading import runs_on
from sionna_ris_bf.runtime.signals import cleaning_up, uninterrupted
from sionna_ris_bf.type_aliases import FilePath, JsonObject

if TYPE_CHECKING:
    import pandas as pd

# The list of the last job's files, by which they are told from the user's own.
_MANIFEST = ".sionna-ris-bf-files"
# A job writes into a hidden folder whose name begins so, and holds the lock of this file in it.
_STAGING = ".sionna-ris-bf-partial-"
_STAGING_LOCK = ".lock"
_PACKAGES = ("sionna-ris-bf", "sionna", "sionna-rt", "mitsuba", "drjit", "tensorflow", "numpy")


class _Lock(Enum):
    """What came of trying to take a lock."""

    OURS = "ours"
    THEIRS = "held by a running job"
    UNAVAILABLE = "this system or disk has no such locks"


@contextmanager
def _try_lock(path: Path, flags: int) -> Iterator[_Lock]:
    """Lock a file or a folder for the block. The system lifts the lock if the process is killed."""
    with ExitStack() as stack:
        try:
            import fcntl

            descriptor = os.open(path, flags, 0o666)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            lock = _Lock.OURS
        except BlockingIOError:
            lock = _Lock.THEIRS
        except (ImportError, OSError):
            lock = _Lock.UNAVAILABLE
        yield lock


def _try_staging_lock(staging: Path) -> AbstractContextManager[_Lock]:
    """Unlike a folder's lock, a file's is also seen from other machines that share the disk."""
    return _try_lock(staging / _STAGING_LOCK, os.O_WRONLY | os.O_CREAT)


@contextmanager
def claimed_folder(out: FilePath) -> Iterator[Path]:
    """The writable folder ``out``, which no other job can claim until the block ends.

    The lock is on the folder itself, so a job that is killed leaves none behind; its half-written
    files are removed here. A folder that is new and stays empty is removed again.
    """
    folder = Path(out).expanduser()
    created = [path for path in (folder, *folder.parents) if not os.path.exists(path)]

    def remove_if_empty() -> None:
        for path in created:
            with suppress(OSError):
                path.rmdir()

    with cleaning_up(remove_if_empty):
        _require_writable(folder)
        with _try_lock(folder, os.O_RDONLY) as lock:
            if lock is _Lock.THEIRS:
                created.clear()  # The other job may have created it at the same moment.
                raise InputError(
                    f"Another job is writing to the output folder {folder}. Wait until it has "
                    "ended, or choose another folder with --out"
                )
            _remove_abandoned_stagings(folder)
            yield folder


def _require_writable(folder: Path) -> None:
    """Create the folder if need be, and write a file in it as a trial."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"trial")
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"Cannot write to the output folder {folder}: {reason}. Choose another with --out"
        ) from error


def _remove_abandoned_stagings(folder: Path) -> None:
    for staging in folder.glob(f"{_STAGING}*"):
        if staging.is_symlink():
            continue
        with _try_staging_lock(staging) as lock:
            if lock is _Lock.OURS:
                shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def output_folder(out: FilePath, *, overwrite: bool = False) -> Iterator[Path]:
    """An empty folder whose files move into ``out`` only if the block ends without error.

    Enter it before the work: it refuses a folder that cannot be written, one that another job is
    writing to, and, without ``overwrite``, one that is not empty. With ``overwrite`` the last job's
    files give way to the new ones, so that no stale result stays among them; the user's other
    files stay.
    """
    with claimed_folder(out) as folder:
        if not overwrite:
            _require_empty(folder)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
        with (
            cleaning_up(lambda: shutil.rmtree(staging, ignore_errors=True)),
            _try_staging_lock(staging),
        ):
            yield staging
            if _visible_names(folder) and not overwrite:
                kept = staging.rename(folder / f"results-{staging.name.removeprefix(_STAGING)}")
                raise InputError(
                    f"Other files appeared in {folder} meanwhile. This job's results are in {kept}"
                )
            with uninterrupted():
                _publish(staging, folder)


def optional_folder(
    out: FilePath | None, *, overwrite: bool
) -> AbstractContextManager[Path | None]:
    """`output_folder`, or None for a job that is to write nothing."""
    if out is None:
        return nullcontext()
    return output_folder(out, overwrite=overwrite)


def _visible_names(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))


def _require_empty(folder: Path) -> None:
    present = _visible_names(folder)
    if not present:
        return
    content = present[0]
    if len(present) > 1:
        content += f" and {len(present) - 1} more"
    raise InputError(
        f"The output folder {folder} already holds {content}. Choose another with --out, or "
        "replace its results with --overwrite (overwrite=True in Python)"
    )


def _publish(staging: Path, folder: Path) -> None:
    """Move the staged files into the folder, and remove those of the last job that they lack."""
    staged = [path for path in staging.rglob("*") if path.is_file() and path.name != _STAGING_LOCK]
    new = sorted(path.relative_to(staging) for path in staged)
    manifest = folder / _MANIFEST
    old = []
    if manifest.is_file():
        old = [Path(line) for line in manifest.read_text("utf-8", "replace").splitlines()]

    write_text(staging / _MANIFEST, "".join(f"{name.as_posix()}\n" for name in new))
    for name in new:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(staging / name, folder / name)
    for name in set(old) - set(new):
        stale = folder / name
        # The list may have come from someone else, so it reaches nothing outside the folder.
        if stale.is_file() and stale.resolve().is_relative_to(folder.resolve()):
            stale.unlink()
    os.replace(staging / _MANIFEST, manifest)


def _csv_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    if isinstance(value, float) and np.isnan(value):
        return ""
    return value


def write_csv(path: Path, header: Iterable[str] | None, rows: Iterable[Sequence[object]]) -> None:
    """Write a table atomically, as UTF-8. Text stays text; None and NaN are empty cells."""
    text = io.StringIO()
    writer = csv.writer(text)
    if header is not None:
        writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)
    write_text(path, text.getvalue())


def write_table(path: Path, table: "pd.DataFrame") -> None:
    """`write_csv` of a DataFrame, with every digit, and any missing value as an empty cell."""
    cells = table.astype(object).where(table.notna(), None)
    write_csv(path, table.columns, cells.itertuples(index=False))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return plain_data(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value


def plain_data(content: Mapping[str, object]) -> JsonObject:
    """``content`` as strict JSON holds it: arrays become lists, NaN and infinity None."""
    return {key: _plain(value) for key, value in content.items()}


def write_json(path: Path, content: Mapping[str, object]) -> None:
    """Write `plain_data` as JSON, atomically."""
    write_text(path, json.dumps(plain_data(content), indent=2, ensure_ascii=False) + "\n")


def package_versions() -> dict[str, str]:
    """The versions of Python and of the installed packages that results depend on."""
    versions = {"python": platform.python_version()}
    for name in (*_PACKAGES, *runs_on()):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
