"""A job's output folder and the plain files in it."""

import csv
import importlib.metadata
import io
import json
import os
import platform
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.runtime.atomic import write_text
from sionna_ris_bf.runtime.backends.loading import runs_on
from sionna_ris_bf.runtime.signals import cleaning_up, uninterrupted
from sionna_ris_bf.types import FilePath

_MANIFEST = ".sionna-ris-bf-files"
_STAGING = ".sionna-ris-bf-partial-"
_LOCK = ".lock"
_PACKAGES = ("sionna-ris-bf", "sionna", "sionna-rt", "mitsuba", "drjit", "tensorflow", "numpy")


def writable_folder(out: FilePath) -> Path:
    """The folder ``out``, created if need be, once a file has been written in it as a trial."""
    folder = Path(out).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"trial")
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"Cannot write to the output folder {folder}: {reason}. Choose another with --out"
        ) from error
    return folder


@contextmanager
def output_folder(out: FilePath, *, overwrite: bool = False) -> Iterator[Path]:
    """An empty folder whose files move into ``out`` only if the block ends without error.

    Enter it before the work: it refuses a folder that cannot be written, and, without
    ``overwrite``, one that is not empty. With ``overwrite`` the last job's files give way to the
    new ones, so that no stale result stays among them; the user's other files stay.
    """
    with claimed_folder(out) as folder:
        _require_free(folder, overwrite)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
        with cleaning_up(lambda: shutil.rmtree(staging, ignore_errors=True)), _locked(staging):
            yield staging
            if _visible_names(folder) and not overwrite:
                kept = staging.rename(folder / f"results-{staging.name.removeprefix(_STAGING)}")
                raise InputError(
                    f"Other files appeared in {folder} meanwhile. This job's results are in {kept}"
                )
            with uninterrupted():
                _publish(staging, folder)


@contextmanager
def claimed_folder(out: FilePath) -> Iterator[Path]:
    """The writable folder ``out``. If it is new and stays empty, it is removed again.

    What a job that was killed outright has left in it is removed first.
    """
    folder = Path(out).expanduser()
    new = [path for path in (folder, *folder.parents) if not os.path.exists(path)]

    def remove_if_empty() -> None:
        for path in new:
            with suppress(OSError):
                path.rmdir()

    with cleaning_up(remove_if_empty):
        for staging in writable_folder(folder).glob(f"{_STAGING}*"):
            with _locked(staging) as abandoned:
                if abandoned:
                    shutil.rmtree(staging, ignore_errors=True)
        yield folder


@contextmanager
def _locked(staging: Path) -> Iterator[bool]:
    """Whether this process now holds the folder's lock, which ends with it however it ends."""
    with ExitStack() as stack:
        try:
            import fcntl

            if staging.is_symlink():
                raise NotADirectoryError
            lock = stack.enter_context(open(staging / _LOCK, "ab"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            taken = True
        except (ImportError, OSError):  # A running job has it, or this system has no such locks.
            taken = False
        yield taken


def _visible_names(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))


def _require_free(folder: Path, overwrite: bool) -> None:
    present = _visible_names(folder)
    if present and not overwrite:
        raise InputError(
            f"The output folder {folder} already holds {present[0]}"
            f"{f' and {len(present) - 1} more' if present[1:] else ''}. Choose another with "
            "--out, or replace its results with --overwrite (overwrite=True in Python)"
        )


def _publish(staging: Path, folder: Path) -> None:
    files = (path for path in staging.rglob("*") if path.is_file() and path.name != _LOCK)
    new = sorted(path.relative_to(staging) for path in files)
    manifest = folder / _MANIFEST
    old = manifest.read_text("utf-8", "replace").splitlines() if manifest.is_file() else []
    write_text(staging / _MANIFEST, "".join(f"{name.as_posix()}\n" for name in new))
    for name in new:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(staging / name, folder / name)
    for name in set(map(Path, old)) - set(new):
        stale = folder / name
        # The list may have come from someone else, so it reaches nothing outside the folder.
        if stale.is_file() and stale.resolve().is_relative_to(folder.resolve()):
            stale.unlink()
    os.replace(staging / _MANIFEST, manifest)


def _csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if isinstance(value, float) and np.isnan(value) else value


def write_csv(path: Path, header: Iterable[str] | None, rows: Iterable[Sequence[Any]]) -> None:
    """Write a table atomically, as UTF-8. Text stays text; None and NaN are empty cells.

    For a DataFrame, pass ``frame.columns`` and ``frame.itertuples(index=False)``.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    if header is not None:
        writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)
    write_text(path, text.getvalue())


def plain_data(value: Any) -> Any:
    """``value`` as strict JSON holds it: arrays become lists, NaN and infinity None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def write_json(path: Path, content: Any) -> None:
    """Write `plain_data` as JSON, atomically."""
    write_text(path, json.dumps(plain_data(content), indent=2, ensure_ascii=False) + "\n")


def package_versions() -> dict[str, str]:
    """The versions of Python and of the installed packages that results depend on."""
    versions = {"python": platform.python_version()}
    for name in (*_PACKAGES, *runs_on()):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
