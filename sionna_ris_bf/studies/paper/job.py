"""Reproducing the paper: every figure as PNG, PDF and CSV, and one page."""

from pathlib import Path

import pandas as pd

from sionna_ris_bf.model import checks
from sionna_ris_bf.report import paper as report
from sionna_ris_bf.runtime.progress import Progress, silent
from sionna_ris_bf.studies.monte_carlo.cluster import executor
from sionna_ris_bf.studies.outputs.folder import (
    output_folder,
    package_versions,
    write_csv,
    write_json,
)
from sionna_ris_bf.studies.paper import curves, plan
from sionna_ris_bf.type_aliases import FilePath

# The number of the format of ``settings.json`` and the tables beside it.
FORMAT = 1
# A larger number of drops is taken for a slip: the paper averages 100.
_MAX_DROPS = 1_000_000
_PAPER_GRID = plan.Grid()


def reproduce(
    out: FilePath,
    *,
    drops: int,
    seed: int = 0,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    grid: plan.Grid = _PAPER_GRID,
) -> pd.DataFrame:
    """Run the paper's experiments into ``out``, and return the means at its main set-up."""
    checks.integer("drops", drops, maximum=_MAX_DROPS)
    checks.integer("seed", seed, minimum=0)
    checks.integer("dense_cells", grid.dense_cells, minimum=grid.base_cells)
    points = list(plan.points(grid))
    with output_folder(out, overwrite=overwrite) as folder:
        progress("Loading TensorFlow", 0, len(points))
        from sionna_ris_bf.studies.paper.measure import LIPSCHITZ_SAMPLES, compile_all, measure

        in_process = workers is None and scheduler is None
        if in_process:
            compile_all(points, grid, progress)
        measured = {}
        failures = []
        with executor(workers=workers, scheduler=scheduler) as pool:
            for done, result in enumerate(pool.map(measure, points, grid, drops, seed), 1):
                point = result.task
                progress(point.label, done, len(points))
                if result.value is None:
                    failures.append(f"{point.label} is missing from the figures: {result.error}")
                else:
                    measured[point] = result.value

        # In the order of the plan, and not that in which the workers ended.
        rows = []
        histories = {}
        for point in points:
            if point in measured:
                rows += measured[point].rows
                histories[point] = measured[point].histories
        table = pd.DataFrame(rows)
        summary = _summary(table, grid)
        plots = list(curves.plots(table, histories, grid))
        settings = {
            "format": FORMAT,
            "drops": drops,
            "seed": seed,
            "lipschitz_samples": LIPSCHITZ_SAMPLES,
            "dense_cells": grid.dense_cells,
            "in_process": in_process,
            "versions": package_versions(),
        }

        _write_table(folder / "results.csv", table)
        for plot in plots:
            _write_table(folder / f"{plot.stem}.csv", plot.data)
        write_json(folder / "settings.json", settings)
        report.write(folder, plots, summary, settings, failures + _unconverged(table))
    return summary


def _write_table(path: Path, table: pd.DataFrame) -> None:
    write_csv(path, table.columns, table.itertuples(index=False))


def _summary(table: pd.DataFrame, grid: plan.Grid) -> pd.DataFrame:
    """For each variant and method, the means over the drops at the main set-up."""
    at_base = (table.num_elements == grid.base_cells) & (table.num_tx_ant == grid.base_antennas)
    rows = table[at_base & (table.method != plan.LIPSCHITZ)]
    means = rows.groupby(["variant", "method"], sort=False).agg(
        weighted_sum_rate=("weighted_sum_rate", "mean"),
        standard_error=("weighted_sum_rate", "sem"),
        iterations=("iterations", "mean"),
        multiplications=("multiplications", "mean"),
        seconds=("seconds", "mean"),
    )
    return means.reset_index()


def _unconverged(table: pd.DataFrame) -> list[str]:
    """A sentence for the report on each method that reached its iteration limit."""
    num_solves = table.method.value_counts()
    # The Lipschitz estimates have NaN in this column, which is not False.
    num_unconverged = table[table.converged.eq(False)].method.value_counts()
    return [
        f"{method} reached its iteration limit in {count} of {num_solves[method]} "
        "solves, so its rate, multiplications and time are understated there."
        for method, count in num_unconverged.items()
    ]
