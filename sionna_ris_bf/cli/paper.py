"""``sionna-ris-bf paper``."""

from typing import Annotated

import typer

from sionna_ris_bf.cli.monte_carlo import Scheduler, Workers
from sionna_ris_bf.cli.options import Out, Overwrite, default_out
from sionna_ris_bf.cli.terminal import print_table, progress_display, say


def command(
    out: Out = None,
    drops: Annotated[
        int, typer.Option(metavar="N", help="Channel draws at each point; the paper has 100.")
    ] = 4,
    dense_cells: Annotated[
        int,
        typer.Option(metavar="N", help="The most cells for WMMSE-MM and BCD; 800 runs them all."),
    ] = 400,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the channels and starts.")] = 0,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Reproduce the figures of the paper."""
    from sionna_ris_bf.report.paper import summary_table
    from sionna_ris_bf.studies.paper.job import reproduce
    from sionna_ris_bf.studies.paper.plan import Grid

    out = out or default_out("paper-figures")
    with progress_display() as progress:
        summary = reproduce(
            out,
            drops=drops,
            seed=seed,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            grid=Grid(dense_cells=dense_cells),
        )
    print_table(*summary_table(summary), labels=2)
    say(f"Report: {out / 'report.html'}")
