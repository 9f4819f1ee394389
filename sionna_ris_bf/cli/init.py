"""``sionna-ris-bf init``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from sionna_ris_bf.cli.terminal import say
from sionna_ris_bf.errors import InputError

Template = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="SCENARIO",
        help="The shipped scenario to start from. By default street-canyon.",
    ),
]
OwnScene = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="Place the devices in this Mitsuba XML file, or in Sionna's scene of this name.",
    ),
]


def command(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="The file to write: NAME.toml.")],
    template: Template = None,
    scene: OwnScene = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a commented scenario, for a shipped scene or your own."""
    from sionna_ris_bf.scenario.template import write_template

    if scene is None:
        path = write_template(name, template or "street-canyon", overwrite=overwrite)
        say(f"Wrote {path}. Edit it, then: sionna-ris-bf run {shlex.quote(str(path))}")
        return
    if template is not None:
        raise InputError("--from and --scene each choose the scene; keep one")
    from sionna_ris_bf.studies.first_steps.first_scenario import write_first_scenario

    path, notes = write_first_scenario(name, scene, overwrite=overwrite)
    say("\n".join([f"Wrote {path}.", *notes]))
    say(f"Run it with: sionna-ris-bf run {shlex.quote(str(path))}")
    say(f"To move its devices: sionna-ris-bf inspect {shlex.quote(str(path))}")
