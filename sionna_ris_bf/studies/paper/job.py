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
from sionna_ris_bf.types import FilePath

FORMAT = 1
_PAPER = plan.Grid()


def reproduce(
    out: FilePath,
    *,
    drops: int,
    seed: int = 0,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    grid: plan.Grid = _PAPER,
) -> pd.DataFrame:
    """Run the paper's experiments into ``out``, and return the means at its main set-up."""
    checks.integer("drops", drops, maximum=1_000_000)
    checks.integer("seed", seed, minimum=0)
    checks.integer("dense_cells", grid.dense_cells, minimum=grid.base[0])
    points = list(plan.points(grid))
    with output_folder(out, overwrite=overwrite) as folder:
        progress("Loading TensorFlow", 0, len(points))
        from sionna_ris_bf.studies.paper.measure import LIPSCHITZ_SAMPLES, compile_all, measure

        in_process = workers is None and scheduler is None
        if in_process:
            compile_all(points, grid, progress)
        measured, failures = {}, []
        with executor(workers=workers, scheduler=scheduler) as pool:
            for done, outcome in enumerate(pool.map(measure, points, grid, drops, seed), 1):
                variant, cells, antennas, method = outcome.task
                label = f"{method}, {variant.upper()}, {cells} cells, {antennas} antennas"
                progress(label, done, len(points))
                if outcome.value is not None:
                    measured[outcome.task] = outcome.value
                else:
                    failures.append(f"{label} is missing from the figures: {outcome.error}")
        table = pd.DataFrame(row for p in points if p in measured for row in measured[p].rows)
        histories = {point: value.histories for point, value in measured.items()}
        settings = {
            "format": FORMAT,
            "drops": drops,
            "seed": seed,
            "lipschitz_samples": LIPSCHITZ_SAMPLES,
            "dense_cells": grid.dense_cells,
            "in_process": in_process,
            "versions": package_versions(),
        }
        summary = _summary(table, grid)
        plots = list(curves.plots(table, histories, grid))
        _write_tables(folder, {"results": table} | {plot.stem: plot.data for plot in plots})
        write_json(folder / "settings.json", settings)
        report.write(folder, plots, summary, settings, failures + _unconverged(table))
    return summary


def _write_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table.columns, table.itertuples(index=False))


def _summary(table: pd.DataFrame, grid: plan.Grid) -> pd.DataFrame:
    at_base = (table.num_elements == grid.base[0]) & (table.num_tx_ant == grid.base[1])
    rows = table[at_base & (table.method != plan.LIPSCHITZ)]
    return (
        rows.groupby(["variant", "method"], sort=False)
        .agg(
            weighted_sum_rate=("weighted_sum_rate", "mean"),
            standard_error=("weighted_sum_rate", "sem"),
            iterations=("iterations", "mean"),
            multiplications=("multiplications", "mean"),
            seconds=("seconds", "mean"),
        )
        .reset_index()
    )


def _unconverged(table: pd.DataFrame) -> list[str]:
    counts = table[table.converged.eq(False)].method.value_counts()
    return [
        f"{method} reached its iteration limit in {count} of {(table.method == method).sum()} "
        "solves, so its rate, multiplications and time are understated there."
        for method, count in counts.items()
    ]
