"""From the measured rows to the curves of each figure."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sionna_ris_bf.report.paper import Plot
from sionna_ris_bf.studies.paper import plan

# Each drop's objective after each iteration in bit/s/Hz, by experiment.
Histories = dict[plan.Experiment, list[np.ndarray]]


class _Figure(NamedTuple):
    """One of the paper's figures: column ``y`` against column ``x`` of some ``rows``."""

    name: str
    rows: pd.DataFrame
    x: str
    y: str


def _means(rows: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """For each method and value of ``x``, the mean of ``y`` over the drops, and its error."""
    grouped = rows.dropna(subset=y).groupby(["method", x], sort=False)[y]
    return grouped.agg(**{y: "mean", "standard_error": "sem"}).reset_index()


def _convergence(points: list[plan.Experiment], histories: Histories) -> pd.DataFrame:
    """The mean over the drops, in which one that has ended keeps its last value."""
    curves = []
    for point in points:
        runs = histories[point]
        iterations = np.arange(max(map(len, runs)))
        padded = [run[np.minimum(iterations, len(run) - 1)] for run in runs]
        columns = {
            "method": point.method,
            "iteration": iterations + 1,
            "weighted_sum_rate": np.mean(padded, 0),
        }
        curves.append(pd.DataFrame(columns))
    return pd.concat(curves, ignore_index=True)


def _lipschitz_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The estimates in one column, each under the method that steps in its formulation."""
    estimates = table[table.method == plan.LIPSCHITZ].drop(columns="method")
    original = estimates.assign(method="spgm", lipschitz=estimates["lipschitz_original"])
    reduced = estimates.assign(method="spgm-reduced", lipschitz=estimates["lipschitz_reduced"])
    return pd.concat([original, reduced])


def _plot(figure: _Figure, variant: str, histories: Histories, grid: plan.Grid) -> Plot:
    """One variant of a figure. The sizes that are not on its axis are the main set-up's."""
    fixed_sizes = {"num_elements": grid.base_cells, "num_tx_ant": grid.base_antennas}
    fixed_sizes.pop(figure.x, None)
    rows = figure.rows[figure.rows["variant"] == variant]
    for column, size in fixed_sizes.items():
        rows = rows[rows[column] == size]

    if figure.x == "iteration":
        points = [plan.Experiment(variant, *grid.base, method) for method in rows.method.unique()]
        data = _convergence(points, histories)
    else:
        data = _means(rows, figure.x, figure.y)
    sizes = fixed_sizes | {"num_users": plan.NUM_USERS, "num_rx_ant": plan.USER_ANTENNAS[variant]}
    return Plot(figure.name, variant, sizes, figure.x, figure.y, data)


def plots(table: pd.DataFrame, histories: Histories, grid: plan.Grid) -> Iterator[Plot]:
    """The paper's figures in its order, each in its variants."""
    optimisers = table.dropna(subset="multiplications")
    figures = [
        _Figure("lipschitz", _lipschitz_rows(table), "num_elements", "lipschitz"),
        _Figure("convergence", optimisers, "iteration", "weighted_sum_rate"),
        _Figure("rate-vs-cells", table, "num_elements", "weighted_sum_rate"),
        _Figure("multiplications-vs-cells", optimisers, "num_elements", "multiplications"),
        _Figure("multiplications-vs-antennas", optimisers, "num_tx_ant", "multiplications"),
        _Figure("time-vs-cells", optimisers, "num_elements", "seconds"),
    ]
    for figure in figures:
        for variant in grid.variants:
            yield _plot(figure, variant, histories, grid)
