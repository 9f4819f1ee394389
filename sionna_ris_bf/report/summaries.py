"""How the statistics of a Monte Carlo study are named and written, in reports and terminals."""

import math
from collections.abc import Sequence
from typing import Any

QUANTITIES = {
    "weighted_sum_rate": "Weighted sum rate (bit/s/Hz)",
    "ris_gain": "Gain over no RIS (bit/s/Hz)",
    "throughput_mbps": "Total throughput (Mbit/s)",
}


def interval(mean: float, high: float, sign: str = "") -> str | None:
    """``4.21 ± 0.13``, to two digits of the margin; the mean alone if there is no margin."""
    if math.isnan(mean):
        return None
    margin = high - mean
    if not margin > 1e-6 * max(abs(mean), 1e-6):
        return f"{mean:{sign}z.4g}"
    digits = max(1 - math.floor(math.log10(margin)), 0)
    return f"{mean:{sign}z.{digits}f} ± {margin:.{digits}f}"


def means_table(summary: Any, by: Sequence[str]) -> tuple[list[str], list[list[Any]]]:
    """A header, and a row for each value of ``by`` and method with every quantity's interval."""
    quantities = [name for name in QUANTITIES if (summary.quantity == name).any()]
    rows = []
    for names, group in summary.groupby([*by, "method"], sort=False):
        cells = {row.quantity: interval(row.mean, row.high) for row in group.itertuples()}
        labels = [f"{name:.12g}" if isinstance(name, float) else str(name) for name in names]
        rows.append([*labels, int(group.drops.iloc[0]), *map(cells.get, quantities)])
    return [*by, "Method", "Drops", *(QUANTITIES[name] for name in quantities)], rows
