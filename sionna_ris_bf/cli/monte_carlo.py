"""The commands that repeat over drops: ``sweep``, ``compare`` and ``paper``."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sionna_ris_bf.cli.options import Out, Overwrite, ScenarioArgument, Throughput, default_out
from sionna_ris_bf.cli.terminal import print_table, progress_display, say
from sionna_ris_bf.errors import InputError
from sionna_ris_bf.report.summaries import FAIR_RATE_IN_WORDS, means_table

if TYPE_CHECKING:
    import pandas as pd

Drops = Annotated[
    int | None, typer.Option(metavar="N", help="The number of drops. By default the scenario's.")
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


def _print_means(results: "pd.DataFrame", out: Path) -> None:
    """Print the means. The exit status is 1 if a drop failed, so that a script notices."""
    from sionna_ris_bf.studies.monte_carlo.statistics import summarise

    by = [key for key in results.loc[:, :"drop"].columns[:-1] if key != "channel_model"]
    if not by or results.channel_model.nunique() > 1:
        by.append("channel_model")
    print_table(*means_table(summarise(results, by), by), labels=len(by) + 1)
    say("Means over the drops, with 95 % confidence intervals.")
    if "fair_rate" in results:
        say(FAIR_RATE_IN_WORDS)
    say(f"Report: {out / 'report.html'}")
    if results.attrs["failures"]:
        raise typer.Exit(1)


Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUES",
        help="A key and its values, such as bs.power_dbm=20,30, in place of the scenario's "
        "[sweep.parameters]. Repeat it for a grid.",
    ),
]


def sweep_command(
    scenario: ScenarioArgument,
    drops: Drops = None,
    out: Out = None,
    vary: Vary = None,
    throughput: Throughput = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Afresh = False,
) -> None:
    """Monte Carlo over any scenario keys. The same command resumes."""
    parameters = _parameters(vary) if vary else None
    from sionna_ris_bf.studies.sweep import sweep

    out = out or default_out(scenario, "sweep")
    with progress_display() as progress:
        results = sweep(
            scenario,
            out,
            drops=drops,
            parameters=parameters,
            throughput=throughput,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    _print_means(results, out)


def _values(text: str) -> list[object]:
    """The items of a TOML list without its brackets, in which a word needs no quotes."""
    try:
        return tomllib.loads(f"values = [{text}]")["values"]
    except tomllib.TOMLDecodeError:
        words = text.split(",")
        return [text.strip()] if len(words) == 1 else [v for word in words for v in _values(word)]


def _parameters(options: list[str]) -> dict[str, list[object]]:
    parameters = {}
    for option in options:
        key, _, values = (part.strip() for part in option.partition("="))
        if not key or not values:
            raise InputError(f"--vary is {option!r}, but it must be like bs.power_dbm=20,30")
        if key in parameters:
            raise InputError(f"--vary names {key} twice; list all its values once, with commas")
        parameters[key] = _values(values)
    return parameters


def compare_command(
    scenario: ScenarioArgument,
    drops: Drops = None,
    out: Out = None,
    throughput: Throughput = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Afresh = False,
) -> None:
    """Compare ray-traced with statistical channels on one geometry."""
    from sionna_ris_bf.studies.compare import compare

    out = out or default_out(scenario, "compare")
    with progress_display() as progress:
        results = compare(
            scenario,
            out,
            drops=drops,
            throughput=throughput,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    _print_means(results, out)


def paper_command(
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
