"""XLA's own compiled code, kept between processes, and caches that must not be trusted."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from sionna_ris_bf.cli.compile_cache import SWITCH, compile_cache, is_reliable

pytestmark = pytest.mark.skipif(not is_reliable(), reason="this TensorFlow gets no cache")

PROGRAM = """
import os, pathlib, sys
from sionna_ris_bf.cli.compile_cache import compile_cache
with compile_cache():
    import numpy as np, tensorflow as tf
    from sionna_ris_bf.solvers.numerics.compiling import compiled
    earlier = [tf.constant(np.zeros(2)) for _ in sys.argv]
    folder = pathlib.Path(os.environ["TF_XLA_FLAGS"].split("'")[1])
    entries = lambda: {(entry, entry.stat().st_ino) for entry in folder.iterdir()}
    before, loop = entries(), lambda x: tf.while_loop(lambda a: a < 9, lambda a: (a * a + 1,), (x,))
    print(*compiled(loop)(np.float64(2)), "compiled", len(entries() - before))
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv(SWITCH, str(tmp_path / "a cache"))
    monkeypatch.setenv("TF_XLA_FLAGS", "")
    return tmp_path / "a cache"


def offered(new=None):
    """What XLA finds in its folder, to which it then adds ``new``."""
    os.environ["TF_XLA_FLAGS"] = ""
    with compile_cache():
        if not os.environ["TF_XLA_FLAGS"]:
            return None
        working = Path(os.environ["TF_XLA_FLAGS"].split("'")[1])
        found = {entry.name: entry.read_bytes() for entry in working.iterdir()}
        for name, code in (new or {}).items():
            (working / name).write_bytes(code)
    assert not working.exists()
    return found


def test_a_second_process_runs_the_code_that_the_first_compiled():
    for arguments, compiled in (([], 1), (["after", "other", "work"], 0)):
        output = subprocess.check_output([sys.executable, "-c", PROGRAM, *arguments], text=True)
        assert output == f"26.0 compiled {compiled}\n"


def test_damaged_and_foreign_entries_are_never_offered(cache, monkeypatch):
    offered({"cut.pb": b"abc", "sound.pb": b"def", "empty.pb": b"ghi"})
    (folder,) = (cache / "xla").iterdir()
    (folder / "cut.pb").write_bytes((folder / "cut.pb").read_bytes()[:-1])
    (folder / "empty.pb").write_bytes(b"")
    (folder / "renamed.pb").write_bytes((folder / "sound.pb").read_bytes())
    (folder / "folder.pb").mkdir()
    assert offered() == {"sound.pb": b"def"}

    monkeypatch.setenv("XLA_FLAGS", "--another-machine")
    assert offered() == {}
    (other,) = set((cache / "xla").iterdir()) - {folder}
    (other / "sound.pb").write_bytes((folder / "sound.pb").read_bytes())
    assert offered() == {}


def test_a_cache_that_cannot_be_used_is_left_alone(cache, monkeypatch):
    offered({"sound.pb": b"def"})
    next((cache / "xla").iterdir()).chmod(0o777)
    assert offered() is None
    (cache / "file").touch()
    monkeypatch.setenv(SWITCH, str(cache / "file"))
    assert offered() is None
