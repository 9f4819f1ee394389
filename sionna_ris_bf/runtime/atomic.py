"""Writing a file so that it is either whole or not there."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from sionna_ris_bf.runtime.signals import cleaning_up
from sionna_ris_bf.type_aliases import FilePath


@contextmanager
def atomic_writer(path: FilePath, *, durable: bool = True) -> Iterator[BinaryIO]:
    """A binary stream whose content replaces ``path`` only if the block ends without error.

    If ``durable``, the content is on the disk by then.
    """
    path = Path(path)
    # In the same folder, since only a renaming within one file system is atomic.
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    with cleaning_up(lambda: partial.unlink(missing_ok=True)):
        with open(partial, "xb") as stream:
            yield stream
            stream.flush()
            if durable:
                os.fsync(stream.fileno())
        os.replace(partial, path)


def write_text(path: FilePath, text: str) -> None:
    """Write ``text`` as UTF-8, atomically."""
    with atomic_writer(path) as stream:
        stream.write(text.encode())
