"""The list of commands. Each imports its job only when called, so that --help is quick."""

from importlib import import_module

import typer

from sionna_ris_bf.cli.terminal import plain_messages

_COMMANDS = [
    "run",
    "optimize",
    "compare",
    "sweep",
    "coverage",
    "place",
    "paper",
    "init",
    "inspect",
    "doctor",
]

app = typer.Typer(
    help="Reconfigurable intelligent surfaces for Sionna: channels, beamforming and link.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in _COMMANDS:
    app.command(_name)(plain_messages()(import_module(f"sionna_ris_bf.cli.{_name}").command))


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(import_module("sionna_ris_bf").__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass
