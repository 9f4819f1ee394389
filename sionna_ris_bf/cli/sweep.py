"""``sionna-ris-bf sweep``."""

import tomllib
from typing import Annotated, Any

import typer

from sionna_ris_bf.cli.monte_carlo import Afresh, Drops, Scheduler, Throughput, Workers, finish
from sionna_ris_bf.cli.options import Out, ScenarioArgument, default_out
from sionna_ris_bf.cli.terminal import progress_display
from sionna_ris_bf.errors import InputError

Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUES",
        help="A key and its values, such as bs.power_dbm=20,30, in place of the scenario's "
        "[sweep.parameters]. Repeat it for a grid.",
    ),
]


def command(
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
    finish(results, out)


def _values(text: str) -> list[Any]:
    """The items of a TOML list without its brackets, in which a word needs no quotes."""
    try:
        return tomllib.loads(f"values = [{text}]")["values"]
    except tomllib.TOMLDecodeError:
        words = text.split(",")
        return [text.strip()] if len(words) == 1 else [v for word in words for v in _values(word)]


def _parameters(options: list[str]) -> dict[str, list[Any]]:
    parameters = {}
    for option in options:
        key, _, values = (part.strip() for part in option.partition("="))
        if not key or not values:
            raise InputError(f"--vary is {option!r}, but it must be like bs.power_dbm=20,30")
        if key in parameters:
            raise InputError(f"--vary names {key} twice; list all its values once, with commas")
        parameters[key] = _values(values)
    return parameters
