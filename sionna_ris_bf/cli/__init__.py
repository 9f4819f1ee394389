"""The command line: argument parsing and printing."""

import os

# They only count if set before TensorFlow loads. A value that the user has set wins.
_QUIET_TENSORFLOW = {"TF_CPP_MIN_LOG_LEVEL": "3", "TF_ENABLE_ONEDNN_OPTS": "0"}


def main(arguments: list[str] | None = None) -> None:
    """The program ``sionna-ris-bf``. It always ends with SystemExit."""
    for name, value in _QUIET_TENSORFLOW.items():
        os.environ.setdefault(name, value)
    from sionna_ris_bf.cli.app import app

    app(arguments, prog_name="sionna-ris-bf")
