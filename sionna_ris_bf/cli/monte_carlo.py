"""The options and the closing table of the commands that repeat over drops."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sionna_ris_bf.cli.terminal import print_table, say
from sionna_ris_bf.report.summaries import means_table

Drops = Annotated[
    int | None, typer.Option(metavar="N", help="The number of drops. By default the scenario's.")
]
Throughput = Annotated[
    bool, typer.Option("--throughput", help="Decode the link too, which takes far longer.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Start N Dask workers on this machine.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]
Afresh = Annotated[
    bool, typer.Option("--overwrite", help="Discard the folder's drops, instead of resuming.")
]


def finish(results: Any, out: Path) -> None:
    """Print the means. The exit status is 1 if a drop failed, so that a script notices."""
    from sionna_ris_bf.studies.monte_carlo.statistics import summarise

    by = [key for key in results.loc[:, :"drop"].columns[:-1] if key != "channel_model"]
    if not by or results.channel_model.nunique() > 1:
        by.append("channel_model")
    print_table(*means_table(summarise(results, by), by), labels=len(by) + 1)
    say("Means over the drops, with 95 % confidence intervals.")
    say(f"Report: {out / 'report.html'}")
    if results.attrs["failures"]:
        raise typer.Exit(1)
