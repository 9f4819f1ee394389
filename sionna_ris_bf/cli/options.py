"""The arguments that several commands take, so that each is spelled and explained once."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML file, or the name of a shipped scenario such as street-canyon.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results. By default one under out/."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the results that the folder holds.")
]
Throughput = Annotated[
    bool, typer.Option("--throughput", help="Decode the link too, which takes far longer.")
]


def default_out(source: str | Path, command: str = "") -> Path:
    """``out/NAME`` or ``out/NAME-COMMAND``, after the scenario or file that a job starts from."""
    return Path("out", "-".join(filter(None, [Path(source).stem, command])))
