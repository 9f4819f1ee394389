"""Keeping XLA's compiled code from one command to the next, in the user's cache folder.

XLA trusts whatever it finds in its folder, and machine code that is damaged, or made for another
processor, would crash. So it gets a temporary folder with copies of the entries that prove sound.
"""

import hashlib
import importlib.metadata
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

from sionna_ris_bf.runtime.atomic import atomic_writer
from sionna_ris_bf.runtime.signals import cleaning_up

SWITCH = "SIONNA_RIS_BF_CACHE"
_FLAGS, _FOLDER_FLAG = "TF_XLA_FLAGS", "--tf_xla_persistent_cache_directory"
_MOST_BYTES = 100e6
_DIGEST_BYTES = 32


def is_reliable() -> bool:
    """Whether this TensorFlow is known to reload its code correctly. 2.19 then skips loops."""
    try:
        return importlib.metadata.version("tensorflow").startswith("2.22.")
    except importlib.metadata.PackageNotFoundError:
        return False


def _processor() -> str:
    """The processor's model and instruction sets, or nothing if they cannot be learned."""
    if sys.platform == "darwin":
        command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout
    with open("/proc/cpuinfo") as stream:
        first = stream.read().partition("\n\n")[0].splitlines()
    keys = ("vendor_id", "model", "cpu family", "flags", "Features", "CPU ")
    return "\n".join(line for line in first if line.startswith(keys))


def _key() -> str:
    if not (processor := _processor()):
        raise OSError("unknown processor")
    versions = [importlib.metadata.version(name) for name in ("tensorflow", "sionna-ris-bf")]
    flags = [os.environ.get(name, "") for name in (_FLAGS, "XLA_FLAGS", "TF_ENABLE_ONEDNN_OPTS")]
    text = "\n".join([processor, platform.platform(), *versions, *flags])
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _digest(folder: Path, name: str, code: bytes) -> bytes:
    """It covers the key, so an entry that was copied from another machine is void too."""
    return hashlib.sha256(f"{folder.name}/{name}".encode() + code).digest()


def _own_folder() -> Path:
    folder = Path(os.environ.get(SWITCH) or user_cache_path("sionna-ris-bf")) / "xla" / _key()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise OSError("others could have put code there")
    return folder


def _restore(folder: Path, working: Path) -> None:
    """Copy the newest sound entries, and remove the rest."""
    room = _MOST_BYTES
    for entry in sorted(folder.glob("*.pb"), key=lambda path: -path.lstat().st_mtime):
        with suppress(OSError):
            fits = entry.is_file() and (room := room - entry.stat().st_size) > 0
            content = entry.read_bytes() if fits else b""
            digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if digest != _digest(folder, entry.name, code):
                entry.unlink()
                continue
            with atomic_writer(working / entry.name, durable=False) as stream:
                stream.write(code)


def _keep(folder: Path, working: Path) -> None:
    for entry in working.glob("*.pb"):
        with suppress(OSError):
            if not (folder / entry.name).exists():
                code = entry.read_bytes()
                with atomic_writer(folder / entry.name, durable=False) as stream:
                    stream.write(_digest(folder, entry.name, code) + code)


@contextmanager
def compile_cache() -> Iterator[None]:
    """Within the block, this process and its workers reuse compiled code. Enter it before TF loads.

    Any fault of the cache only means that the code is compiled anew.
    """
    given, working = os.environ.get(_FLAGS, ""), None
    if os.environ.get(SWITCH) != "off" and _FOLDER_FLAG not in given and is_reliable():
        with suppress(OSError, RuntimeError, importlib.metadata.PackageNotFoundError):
            folder = _own_folder()
            working = Path(tempfile.mkdtemp(prefix="sionna-ris-bf-"))
            _restore(folder, working)
    if working is None:
        yield
        return
    os.environ[_FLAGS] = f"{given} {_FOLDER_FLAG}='{working}'".strip()
    with cleaning_up(lambda: shutil.rmtree(working, ignore_errors=True)):
        try:
            yield
        except SystemExit as end:
            # After a failure, a worker may have died while it wrote an entry.
            if not end.code:
                _keep(folder, working)
            raise
        _keep(folder, working)
