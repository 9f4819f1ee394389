"""From the measured rows to the curves of each figure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sionna_ris_bf.report.paper import Plot
from sionna_ris_bf.studies.paper import plan


def _means(rows: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    grouped = rows.dropna(subset=y).groupby(["method", x], sort=False)[y]
    return grouped.agg(**{y: "mean", "standard_error": "sem"}).reset_index()


def _convergence(histories: dict[plan.Experiment, list[np.ndarray]]) -> pd.DataFrame:
    """The mean over the drops, in which one that has ended keeps its last value."""
    curves = []
    for point, runs in histories.items():
        steps = np.arange(max(map(len, runs)))
        mean = np.mean([run[np.minimum(steps, len(run) - 1)] for run in runs], 0)
        columns = {"method": point.method, "iteration": steps + 1, "weighted_sum_rate": mean}
        curves.append(pd.DataFrame(columns))
    return pd.concat(curves, ignore_index=True)


def plots(
    table: pd.DataFrame, histories: dict[plan.Experiment, list[np.ndarray]], grid: plan.Grid
) -> Iterator[Plot]:
    """The paper's figures in its order, each in its variants."""
    cells, antennas = grid.base
    optimisers = table.dropna(subset="multiplications")
    estimates = table[table.method == plan.LIPSCHITZ].drop(columns="method")
    formulations = pd.concat(
        estimates.assign(method=method, lipschitz=estimates[f"lipschitz_{form}"])
        for method, form in (("spgm", "original"), ("spgm-reduced", "reduced"))
    )
    for name, rows, x, y in (
        ("lipschitz", formulations, "num_elements", "lipschitz"),
        ("convergence", optimisers, "iteration", "weighted_sum_rate"),
        ("rate-vs-cells", table, "num_elements", "weighted_sum_rate"),
        ("multiplications-vs-cells", optimisers, "num_elements", "multiplications"),
        ("multiplications-vs-antennas", optimisers, "num_tx_ant", "multiplications"),
        ("time-vs-cells", optimisers, "num_elements", "seconds"),
    ):
        fixed = {"num_elements": cells, "num_tx_ant": antennas}
        fixed.pop(x, None)
        for variant in grid.variants:
            chosen = rows[(rows[[*fixed, "variant"]] == [*fixed.values(), variant]).all(axis=1)]
            if x == "iteration":
                shown = [
                    plan.Experiment(variant, cells, antennas, m) for m in chosen.method.unique()
                ]
                data = _convergence({point: histories[point] for point in shown})
            else:
                data = _means(chosen, x, y)
            sizes = fixed | {"num_users": plan.NUM_USERS, "num_rx_ant": plan.USER_ANTENNAS[variant]}
            yield Plot(name, variant, sizes, x, y, data)
