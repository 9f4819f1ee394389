"""Real signals, sent to real processes."""

import signal
import subprocess
import sys
import time

import pytest

# The key derivation stands for the ray tracer: native code during which no handler can run.
JOB = """
import hashlib, sys, time
from contextlib import nullcontext
from sionna_ris_bf.cli.interrupts import ending_promptly
from sionna_ris_bf.runtime.threads import side_by_side
from sionna_ris_bf.studies.outputs.folder import output_folder

def native(*_):
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**30)

out, host, stage = sys.argv[1:]
with ending_promptly() if host == "command" else nullcontext():
    with output_folder(out, overwrite=True) as folder:
        (folder / "result").write_text("new")
        print("working", flush=True)
        {"python": lambda: time.sleep(60), "native": native,
         "thread": lambda: side_by_side(native, [0], 1)}[stage]()
"""


def signalled(out, host, stage, number):
    """The exit status, and the seconds from the signal to the end of the process."""
    with subprocess.Popen(
        [sys.executable, "-c", JOB, out, host, stage],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        # A shell starts its background jobs with SIGINT ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as job:
        try:
            assert job.stdout.readline() == b"working\n"
            time.sleep(0.2)
            began = time.monotonic()
            job.send_signal(number)
            return job.wait(20), time.monotonic() - began
        finally:
            job.kill()


@pytest.mark.parametrize(
    ("host", "stage", "number", "status"),
    [
        ("command", "python", signal.SIGINT, 130),
        ("command", "native", signal.SIGINT, 130),
        ("command", "thread", signal.SIGINT, 130),
        ("command", "native", signal.SIGTERM, 143),
        ("script", "thread", signal.SIGINT, -signal.SIGINT),
        ("script", "thread", signal.SIGTERM, -signal.SIGTERM),
    ],
)
def test_a_signal_ends_any_stage_and_leaves_the_folder(tmp_path, host, stage, number, status):
    (tmp_path / "result").write_text("old")
    ended, seconds = signalled(tmp_path, host, stage, number)
    assert (ended, seconds < 2) == (status, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"result": "old"}


def test_the_next_job_removes_what_a_killed_one_left(tmp_path):
    from sionna_ris_bf.studies.outputs.folder import output_folder

    signalled(tmp_path, "command", "python", signal.SIGKILL)
    (left,) = tmp_path.iterdir()
    with output_folder(tmp_path):
        assert not left.exists()
