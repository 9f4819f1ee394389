"""The commands that draw maps: ``coverage`` and ``place``."""

from pathlib import Path
from typing import Annotated

import typer

from sionna_ris_bf.cli.options import Out, Overwrite, ScenarioArgument, Throughput, default_out
from sionna_ris_bf.cli.terminal import print_table, progress_display, say
from sionna_ris_bf.report.map_tables import (
    area_table,
    ranking_caption,
    ranking_notes,
    ranking_table,
    snr_table,
)

MethodOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="By default the scenario's first that optimises the surface."
    ),
]


def coverage_command(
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


def place_command(
    scenario: ScenarioArgument,
    out: Out = None,
    overwrite: Overwrite = False,
    drops: Annotated[
        int | None, typer.Option(metavar="N", help="For each mounting. By default place.drops.")
    ] = None,
    method: MethodOption = None,
    throughput: Throughput = False,
) -> None:
    """Rank mountings of the surface by the rate over the user region."""
    from sionna_ris_bf.studies.place.job import place

    out = out or default_out(scenario, "place")
    with progress_display() as progress:
        table = place(
            scenario,
            out,
            drops=drops,
            method=method,
            throughput=throughput,
            overwrite=overwrite,
            progress=progress,
        )
    print_table(*ranking_table(table), labels=3)
    for line in [*ranking_notes(table), ranking_caption(table)]:
        say(line)
    say(f"Report: {out / 'report.html'}")
