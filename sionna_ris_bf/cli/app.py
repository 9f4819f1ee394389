"""The list of commands. Each imports its job only when called, so that --help is quick."""

from collections.abc import Callable
from importlib import import_module

import typer

from sionna_ris_bf.cli import first_steps, maps, monte_carlo, run
from sionna_ris_bf.cli.terminal import plain_messages

_COMMANDS: dict[str, Callable[..., None]] = {
    "run": run.run_command,
    "optimize": run.optimize_command,
    "compare": monte_carlo.compare_command,
    "sweep": monte_carlo.sweep_command,
    "coverage": maps.coverage_command,
    "place": maps.place_command,
    "paper": monte_carlo.paper_command,
    "init": first_steps.init_command,
    "inspect": first_steps.inspect_command,
    "doctor": first_steps.doctor_command,
}

app = typer.Typer(
    help="Reconfigurable intelligent surfaces for Sionna: channels, beamforming and link.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name, _command in _COMMANDS.items():
    app.command(_name)(plain_messages()(_command))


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
