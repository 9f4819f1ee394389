"""The command line: argument parsing and printing."""

import gc
from contextlib import ExitStack

from sionna_ris_bf.cli.compile_cache import compile_cache
from sionna_ris_bf.cli.interrupts import ending_promptly
from sionna_ris_bf.cli.quiet import quiet_tensorflow


def main(arguments: list[str] | None = None) -> None:
    """The program ``sionna-ris-bf``. Given ``arguments``, it always ends with SystemExit."""
    # A caller that passes the arguments is a program of its own, whose process is not ours to end.
    with ExitStack() as stack:
        if arguments is None:
            stack.enter_context(ending_promptly())
            # Or the collector searches TensorFlow's modules for a second, at import and at exit.
            gc.set_threshold(10_000)
            stack.callback(gc.freeze)
        from sionna_ris_bf.cli.app import app

        quiet_tensorflow()
        if arguments is None:
            stack.enter_context(compile_cache())
        app(arguments, prog_name="sionna-ris-bf")
