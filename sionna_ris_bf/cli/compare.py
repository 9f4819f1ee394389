"""``sionna-ris-bf compare``."""

from sionna_ris_bf.cli.monte_carlo import Afresh, Drops, Scheduler, Throughput, Workers, finish
from sionna_ris_bf.cli.options import Out, ScenarioArgument, default_out
from sionna_ris_bf.cli.terminal import progress_display


def command(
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
    finish(results, out)
