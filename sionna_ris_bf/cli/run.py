"""``sionna-ris-bf run``."""

from pathlib import Path

from sionna_ris_bf.cli.options import Out, Overwrite, ScenarioArgument, default_out
from sionna_ris_bf.cli.terminal import print_table, progress_display, say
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
