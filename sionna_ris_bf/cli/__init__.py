"""The command line: argument parsing and printing."""

from sionna_ris_bf.cli.quiet import quiet_tensorflow


def main(arguments: list[str] | None = None) -> None:
    """The program ``sionna-ris-bf``. It always ends with SystemExit."""
    from sionna_ris_bf.cli.app import app

    quiet_tensorflow()
    app(arguments, prog_name="sionna-ris-bf")
