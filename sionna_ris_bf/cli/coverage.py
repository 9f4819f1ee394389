"""``sionna-ris-bf coverage``."""

from pathlib import Path
from typing import Annotated

import typer

from sionna_ris_bf.cli.options import Out, Overwrite, ScenarioArgument, default_out
from sionna_ris_bf.cli.terminal import print_table, progress_display, say
from sionna_ris_bf.report.map_tables import area_table, snr_table

MethodOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="By default the scenario's first that optimises the surface."
    ),
]


def command(
    scenario: ScenarioArgument,
    out: Out = None,
    overwrite: Overwrite = False,
    method: MethodOption = None,
    solution: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Map a solution that run wrote instead.")
    ] = None,
) -> None:
    """Map the SNR with and without the surface, and its beam pattern."""
    from sionna_ris_bf.studies.coverage.job import coverage

    out = out or default_out(scenario, "coverage")
    with progress_display() as progress:
        table = coverage(
            scenario, out, method=method, solution=solution, overwrite=overwrite, progress=progress
        )
    print_table(*snr_table(table.attrs))
    print_table(*area_table(table))
    say(table.attrs["definition"])
    say(f"Report: {out / 'report.html'}")
