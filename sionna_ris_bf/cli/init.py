"""``sionna-ris-bf init``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from sionna_ris_bf.cli.terminal import say


def command(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="The file to write: NAME.toml.")],
    template: Annotated[
        str, typer.Option("--from", metavar="SCENARIO", help="The shipped scenario to start from.")
    ] = "street-canyon",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a commented scenario to edit."""
    from sionna_ris_bf.scenario.template import write_template

    path = write_template(name, template, overwrite=overwrite)
    say(f"Wrote {path}. Edit it, then: sionna-ris-bf run {shlex.quote(str(path))}")
