"""Keeping TensorFlow's notices off the terminal. Run as a script, this file is the filter."""

import importlib.metadata
import os
import re
import subprocess
import sys

# They only count if set before TensorFlow loads. A value that the user has set wins.
_DEFAULTS = {"TF_CPP_MIN_LOG_LEVEL": "3", "TF_ENABLE_ONEDNN_OPTS": "0"}
# These releases print some notices whatever the log level.
_DEAF_RELEASES = ("2.19.", "2.20.", "2.21.")
_NOTICE = re.compile(rb"WARNING: All log messages before absl|[IWE]0000 00:00:")


def quiet_tensorflow() -> None:
    """For the rest of this process, let TensorFlow report only what is fatal."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    try:
        deaf = importlib.metadata.version("tensorflow").startswith(_DEAF_RELEASES)
    except importlib.metadata.PackageNotFoundError:
        return
    if deaf and os.environ["TF_CPP_MIN_LOG_LEVEL"] == "3" and sys.stderr is sys.__stderr__:
        filter_native_stderr()


def filter_native_stderr() -> None:
    """Pass what native code writes to standard error through the filter; Python's goes direct."""
    # A thread would die with a crash, and take the crash's message along. The process ends when
    # this one does, and its own session keeps Ctrl-C from ending it sooner.
    child = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    )
    assert child.stdin
    sys.stderr = os.fdopen(os.dup(2), "w", 1, sys.stderr.encoding, sys.stderr.errors)
    with child.stdin:
        os.dup2(child.stdin.fileno(), 2)


if __name__ == "__main__":
    for line in sys.stdin.buffer:
        if not _NOTICE.match(line):
            os.write(2, line)
