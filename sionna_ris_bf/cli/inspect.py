"""``sionna-ris-bf inspect``."""

from typing import Annotated

import typer

from sionna_ris_bf.cli.options import Out, Overwrite, default_out
from sionna_ris_bf.cli.terminal import print_table, say

Subject = Annotated[
    str,
    typer.Argument(
        metavar="SCENE_OR_SCENARIO",
        help="A Mitsuba XML file, the name of one of Sionna's scenes, or a scenario.",
    ),
]


def command(subject: Subject, out: Out = None, overwrite: Overwrite = False) -> None:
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
