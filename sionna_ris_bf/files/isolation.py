"""Running a reader in a process of its own, since a damaged file can crash or hang HDF5."""

import io
import json
import subprocess
import sys
import zipfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files import native, npz
from sionna_ris_bf.files.opening import Container, damaged, read
from sionna_ris_bf.files.options import ReadOptions
from sionna_ris_bf.notices import Notice

PATIENCE_SECONDS = 20.0
_SLOWEST_BYTES_PER_SECOND = 1e6
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def read_apart(
    path: Path, container: Container, content: str, options: ReadOptions
) -> tuple[native.Content, list[Notice]]:
    """What `read` returns for HDF5 or MATLAB 7.3. The result travels in our own format."""
    request = {
        "path": str(path),
        "container": container,
        "content": content,
        "options": asdict(options),
    }
    patience = PATIENCE_SECONDS + path.stat().st_size / _SLOWEST_BYTES_PER_SECOND
    try:
        child = subprocess.run(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            input=json.dumps(request).encode(),
            capture_output=True,
            timeout=patience,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise damaged(path, f"HDF5 did not finish reading it in {patience:.0f} s") from None
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise damaged(path, f"HDF5 stopped with status {child.returncode} {last_words}".strip())
    reply = json.loads(child.stdout[: child.stdout.index(b"\n")])
    if "error" in reply:
        raise InputError(reply["error"])
    notices = [Notice(code, text) for code, text in reply["notices"]]
    with zipfile.ZipFile(io.BytesIO(child.stdout)) as archive:  # A zip file may have a preamble.
        return native.READERS[content](npz.list_variables(archive)), notices


def serve() -> None:
    """Answer one request: a line of JSON, and after it the result."""
    request = json.load(sys.stdin)
    options = ReadOptions(**request["options"])
    archive = io.BytesIO()
    try:
        result, notices = read(
            Path(request["path"]), request["container"], request["content"], options
        )
        np.savez(archive, **native.stored_values(result))
        reply: dict[str, object] = {"notices": [(each.code, each.text) for each in notices]}
    except InputError as error:
        reply = {"error": str(error)}
    sys.stdout.buffer.write(json.dumps(reply).encode() + b"\n")
    sys.stdout.buffer.write(archive.getbuffer())
