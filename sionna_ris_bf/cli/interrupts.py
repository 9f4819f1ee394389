"""Ending a command promptly on Ctrl-C or SIGTERM, whatever its main thread is busy with."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from sionna_ris_bf.runtime import signals

_GRACE_SECONDS = 0.8


def _exit_at_once(number: int) -> NoReturn:
    """Python's own exit would wait for abandoned threads, and unload TensorFlow for a second."""
    signals.clean_up_now()
    with suppress(OSError, ValueError):
        if sys.stderr.isatty():
            sys.stderr.write("\x1b[?25h")  # The progress bar hides the cursor.
        sys.stderr.flush()
    os._exit(128 + number)


def _watch(wakeups: socket.socket, numbers: list[int], ended: threading.Event) -> None:
    while received := wakeups.recv(1):
        if received[0] in numbers and not ended.wait(_GRACE_SECONDS):
            with suppress(OSError):
                os.write(2, b"\nInterrupted.\n")
            _exit_at_once(received[0])


@contextmanager
def ending_promptly() -> Iterator[None]:
    """For the whole program: after a signal it has a moment to unwind, and is then ended.

    The main thread may be inside the ray tracer, or inside an import that swallows the
    KeyboardInterrupt. So another thread learns of the signal, through Python's wakeup socket.
    """
    numbers = [signal.SIGINT, *signals.TERMINATIONS]
    numbers = [number for number in numbers if signal.getsignal(number) is not signal.SIG_IGN]
    received: list[int] = []

    def interrupt(number: int) -> None:
        received.append(number)
        if len(received) == 1:  # A second one would cut the clean-up short.
            raise KeyboardInterrupt

    reader, writer = socket.socketpair()
    writer.setblocking(False)
    ended = threading.Event()
    watcher = threading.Thread(target=_watch, args=(reader, numbers, ended), daemon=True)
    watcher.start()
    earlier = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    try:
        with signals.handling(numbers, interrupt):
            try:
                yield
            finally:
                if received:
                    _exit_at_once(received[0])
    finally:
        ended.set()
        signal.set_wakeup_fd(earlier)
        writer.close()
        watcher.join()
        reader.close()
