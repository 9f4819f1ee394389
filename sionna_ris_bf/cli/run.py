"""The main job's commands: ``run`` for a scenario, and ``optimize`` for a file of channels."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sionna_ris_bf.cli.options import Out, Overwrite, ScenarioArgument, default_out
from sionna_ris_bf.cli.terminal import print_table, progress_display, say
from sionna_ris_bf.errors import InputError
from sionna_ris_bf.report.run_tables import (
    deployment_table,
    link_notes,
    method_caption,
    method_table,
    user_table,
)
from sionna_ris_bf.type_aliases import JsonObject


def run_command(scenario: ScenarioArgument, out: Out = None, overwrite: Overwrite = False) -> None:
    """Run a scenario: channels, every method, link and report."""
    from sionna_ris_bf.studies.run.job import run

    out = out or default_out(scenario)
    with progress_display() as progress:
        result = run(scenario, out, overwrite=overwrite, progress=progress)
    print_summary(result.summary, out)


def print_summary(summary: JsonObject, out: Path) -> None:
    """The closing tables, by user and by method."""
    print_table(*user_table(summary), labels=2)
    print_table(*method_table(summary))
    if "deployment" in summary:
        print_table(*deployment_table(summary))
    for text in (method_caption(summary), *link_notes(summary)):
        say(text)
    say(f"Report: {out / 'report.html'}")


def _flag(metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _assignments(flag: str, values: list[str] | None, example: str) -> dict[str, str] | None:
    pairs: dict[str, str] = {}
    for value in values or ():
        key, equals, text = value.partition("=")
        if not equals or key in pairs:
            raise InputError(
                f"{flag} is {value!r}; give it once for each link, as in {flag} {example}"
            )
        pairs[key] = text
    return pairs or None


def _numbers(flag: str, text: str, kind: type[float] = float) -> list[float]:
    try:
        return [kind(part) for part in text.split(",")]
    except ValueError:
        number = "whole number" if kind is int else "number"
        raise InputError(
            f"{flag} is {text!r}, but it must be a {number}, or one for each user with commas "
            "between them"
        ) from None


def _words(context: typer.Context) -> list[str]:
    """The command as it was given, but for the options that say how to read the file."""
    words = ["sionna-ris-bf", "optimize", str(context.params["file"])]
    for option in context.command.params:
        value = context.params.get(option.name or "")
        is_default = value in (None, option.default)
        if not is_default and option.name not in ("file", "name", "layout", "conjugate"):
            words += _option_words(value, option.opts, option.secondary_opts)
    return words


def _option_words(value: object, flags: list[str], negated_flags: list[str]) -> list[str]:
    """How an option is given this value."""
    if value is True:
        return [flags[0]]
    if value is False:
        return [negated_flags[0]]
    if isinstance(value, float):
        return [flags[0], f"{value:.15g}"]
    if not isinstance(value, list | tuple):
        return [flags[0], str(value)]
    words = []
    for each in value:  # The option is repeated.
        words += _option_words(each, flags, negated_flags)
    return words


def optimize_command(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A .npz, .mat or HDF5 file of G, U and D.")
    ],
    power_dbm: Annotated[float, _flag("DBM", "The transmit power over the whole band.")],
    noise_dbm: Annotated[
        str, _flag("DBM", "The noise power over the whole band: -90, or -90,-87 for each user.")
    ],
    out: Out = None,
    overwrite: Overwrite = False,
    method: Annotated[
        list[str] | None, _flag("NAME", "Repeatable. By default spgm, random and no-ris.")
    ] = None,
    weights: Annotated[str | None, _flag("W1,W2", "Each user's weight. By default equal.")] = None,
    num_streams: Annotated[str | None, _flag("N", "For all users, or 2,1 for each.")] = None,
    num_bits: Annotated[
        int | None, _flag("N", "The bits of a phase. By default continuous.")
    ] = None,
    objective: Annotated[
        str, _flag("NAME", "sum-rate (default) or proportional-fair.")
    ] = "sum-rate",
    max_iterations: Annotated[int | None, _flag("N", "The optimiser's limit.")] = None,
    num_rows: Annotated[
        int | None, _flag("N", "The rows of the phase table, filled column by column.")
    ] = None,
    bandwidth_hz: Annotated[
        float | None, _flag("HZ", "By default that of the file's frequencies, or 20e6.")
    ] = None,
    link: Annotated[bool, typer.Option(help="Whether to simulate the link.")] = True,
    name: Annotated[
        list[str] | None, _flag("G=H1", "The variable that holds a link. Repeatable.")
    ] = None,
    layout: Annotated[
        list[str] | None, _flag("U=Nr,Ns,K", "The order of a link's axes. Repeatable.")
    ] = None,
    conjugate: Annotated[
        str | None, _flag("U,D", "The links that the file holds conjugated, or none.")
    ] = None,
    seed: Annotated[int, _flag("N", "Seeds the starts, the bits and the noise.")] = 0,
) -> None:
    """Do the same on your own channels, from a file."""
    from sionna_ris_bf.files import ReadOptions
    from sionna_ris_bf.studies.run.own_channels import SolverFlags, optimize_file

    streams = _numbers("--num-streams", num_streams, int) if num_streams else []
    reading = ReadOptions.checked(
        _assignments("--name", name, "G=H1"),
        _assignments("--layout", layout, "U=Nr,Ns,K"),
        conjugate,
    )
    out = out or default_out(file)
    with progress_display() as progress:
        result = optimize_file(
            file,
            out,
            power_dbm=power_dbm,
            noise_dbm=_numbers("--noise-dbm", noise_dbm),
            methods=method or ["spgm", "random", "no-ris"],
            reading=replace(reading, command=_words(context)),
            flags=SolverFlags(
                weights=_numbers("--weights", weights) if weights else None,
                num_streams=streams[0] if len(streams) == 1 else streams or None,
                num_bits=num_bits,
                objective=objective,
                max_iterations=max_iterations,
                seed=seed,
            ),
            num_rows=num_rows,
            bandwidth=bandwidth_hz,
            link=link,
            overwrite=overwrite,
            progress=progress,
            say=say,
        )
    print_summary(result.summary, out)
