"""How the statistics of a Monte Carlo study are named and written, in reports and terminals."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # The command line imports this file, and --help must not wait for pandas.
    import pandas as pd

# A header, and rows of text or numbers.
Table = tuple[list[str], list[list[object]]]

QUANTITIES = {
    "weighted_sum_rate": "Weighted sum rate (bit/s/Hz)",
    "fair_rate": "Fair rate (bit/s/Hz)",
    "users_served": "Users served",
    "ris_gain": "Gain over no RIS (bit/s/Hz)",
    "throughput_mbps": "Total throughput (Mbit/s)",
}
FAIR_RATE_IN_WORDS = (
    "Proportional fairness is judged by the fair rate: the weighted geometric mean of the rates of "
    "the users that any of the compared sides serves. It is 0 for a side that leaves one of them "
    "out. Under that objective, every gain refers to the fair rate."
)


def quantity_label(quantity: str, summary: "pd.DataFrame") -> str:
    """What a study's tables and plots call one of `QUANTITIES`."""
    if quantity == "ris_gain" and (summary.quantity == "fair_rate").any():
        return "Gain in the objective over no RIS (bit/s/Hz)"
    return QUANTITIES[quantity]


def interval(mean: float, high: float, sign: str = "") -> str | None:
    """``4.21 ± 0.13``, to two digits of the margin; the mean alone if there is no margin."""
    if math.isnan(mean):
        return None
    margin = high - mean
    if not margin > 1e-6 * max(abs(mean), 1e-6):
        return f"{mean:{sign}z.4g}"
    digits = max(1 - math.floor(math.log10(margin)), 0)
    return f"{mean:{sign}z.{digits}f} ± {margin:.{digits}f}"


def means_table(summary: "pd.DataFrame", by: Sequence[str]) -> Table:
    """A header, and a row for each value of ``by`` and method with every quantity's interval."""
    quantities = [name for name in QUANTITIES if (summary.quantity == name).any()]
    rows: list[list[object]] = []
    for names, group in summary.groupby([*by, "method"], sort=False):
        cells = {row.quantity: interval(row.mean, row.high) for row in group.itertuples()}
        labels = [f"{name:.12g}" if isinstance(name, float) else str(name) for name in names]
        rows.append([*labels, int(group.drops.iloc[0]), *map(cells.get, quantities)])
    return [*by, "Method", "Drops", *(quantity_label(name, summary) for name in quantities)], rows
