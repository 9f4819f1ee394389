"""The commands that come before a first run: ``init``, ``inspect`` and ``doctor``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from sionna_ris_bf.cli.options import Out, Overwrite, default_out
from sionna_ris_bf.cli.terminal import print_table, say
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


def init_command(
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


Subject = Annotated[
    str,
    typer.Argument(
        metavar="SCENE_OR_SCENARIO",
        help="A Mitsuba XML file, the name of one of Sionna's scenes, or a scenario.",
    ),
]


def inspect_command(subject: Subject, out: Out = None, overwrite: Overwrite = False) -> None:
    """Show a scene's bounds, materials, plan and 3D view."""
    from sionna_ris_bf.studies.first_steps.inspect import inspect

    out = out or default_out(subject, "inspect")
    found = inspect(subject, out, overwrite=overwrite)
    for topic, fact in found.facts.items():
        say(f"{topic}: {fact}")
    if found.materials:
        print_table(("Material", "Type", "Frequencies"), found.materials, labels=3)
    say(f"Plan: {out / 'plan.png'}")
    say(f"3D view, where a click gives lines for a scenario: {out / 'scene.html'}")


def doctor_command() -> None:
    """Run each part briefly, and say how to mend what fails."""
    from sionna_ris_bf.studies.first_steps.doctor import checkup
    from sionna_ris_bf.studies.outputs.folder import package_versions

    for package, version in package_versions().items():
        say(f"{package:<15}{version}")
    say("")
    healthy = True
    for part, works, finding in checkup():
        say(f"{part:<15}{'ok' if works else 'MISSING':<9}{finding}")
        healthy &= works
    if not healthy:
        raise SystemExit(1)
