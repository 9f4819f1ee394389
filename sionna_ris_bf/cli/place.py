"""``sionna-ris-bf place``."""

from typing import Annotated

import typer

from sionna_ris_bf.cli.coverage import MethodOption
from sionna_ris_bf.cli.options import Out, Overwrite, ScenarioArgument, default_out
from sionna_ris_bf.cli.terminal import print_table, progress_display, say
from sionna_ris_bf.report.map_tables import ranking_caption, ranking_notes, ranking_table


def command(
    scenario: ScenarioArgument,
    out: Out = None,
    overwrite: Overwrite = False,
    drops: Annotated[
        int | None, typer.Option(metavar="N", help="For each mounting. By default place.drops.")
    ] = None,
    method: MethodOption = None,
) -> None:
    """Rank mountings of the surface by the rate over the user region."""
    from sionna_ris_bf.studies.place.job import place

    out = out or default_out(scenario, "place")
    with progress_display() as progress:
        table = place(
            scenario, out, drops=drops, method=method, overwrite=overwrite, progress=progress
        )
    print_table(*ranking_table(table), labels=3)
    for line in [*ranking_notes(table), ranking_caption(table.attrs)]:
        say(line)
    say(f"Report: {out / 'report.html'}")
