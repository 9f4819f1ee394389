"""The tables of `coverage` and `place`, for the terminal and for the page."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from sionna_ris_bf.report.summaries import FAIR_RATE_IN_WORDS, Table
from sionna_ris_bf.type_aliases import JsonObject

if TYPE_CHECKING:  # The command line imports this file, and --help must not wait for pandas.
    import pandas as pd

NO_SURFACE = "no surface"
_THRESHOLDS_DB = (0, 10, 20)


def _decibels(value: float | None, missing: str) -> str:
    return missing if value is None else f"{value:z.1f}"


def snr_table(summary: JsonObject) -> Table:
    """Each user's SNR with and without the surface."""
    rows: list[list[object]] = [
        [
            user["name"],
            _decibels(user["snr_no_ris_db"], "no path"),
            _decibels(user["snr_db"], "no path"),
            _decibels(user["gain_db"], "–"),
        ]
        for user in summary["users"]
    ]
    return ["User", "SNR without (dB)", "SNR with the surface (dB)", "Gain (dB)"], rows


def area_table(table: pd.DataFrame) -> Table:
    """The shares of the free points that reach some SNRs."""
    free = table[table.free]
    rows: list[list[object]] = [
        [
            f"SNR ≥ {least} dB",
            *(f"{(free[c] >= least).mean():.1%}" for c in ("snr_no_ris_db", "snr_db")),
        ]
        for least in _THRESHOLDS_DB
    ]
    return ["Share of the area", "Without", "With the surface"], rows


def _with_interval(row: pd.Series, column: str) -> str:
    mean = row[column]
    if math.isnan(mean):
        return "–"
    margin = row[f"{column}_high"] - mean
    return f"{mean:z.2f}" if math.isnan(margin) else f"{mean:z.2f} ± {margin:.2f}"


def ranked_by(table: pd.DataFrame) -> str:
    """The column of a ranking that holds the objective."""
    return "fair_rate" if "fair_rate" in table else "weighted_sum_rate"


def ranking_table(table: pd.DataFrame, *, full: bool = False) -> Table:
    """The mountings, the best first. Rates are in bit/s/Hz, with their 95 % intervals."""
    rows = [_ranking_row(table, place, full) for place in range(len(table))]
    return list(rows[0]), [list(row.values()) for row in rows]


def _ranking_row(table: pd.DataFrame, place: int, full: bool) -> dict[str, object]:
    row = table.iloc[place]
    is_usable = not math.isnan(row.gain)
    cells: dict[str, object] = {"Rank": "", "Mounting": row["name"], "Position (m)": ""}
    angles = ""
    if place < len(table) - 1:  # The last row has no surface.
        cells["Rank"] = place + 1 if is_usable else "unusable"
        cells["Position (m)"] = ", ".join(f"{round(v, 1):zg}" for v in (row.x_m, row.y_m, row.z_m))
        angles = f"{row.yaw_deg:z.0f}, {row.pitch_deg:z.0f}, {row.roll_deg:z.0f}"
    if "fair_rate" in table:
        cells["Fair rate"] = _with_interval(row, "fair_rate")
        cells["Users served"] = "–" if math.isnan(row.users_served) else f"{row.users_served:.3g}"
    else:
        cells["Rate"] = _with_interval(row, "weighted_sum_rate")
    cells["Gain"] = _with_interval(row, "gain")
    cells["Behind best"] = _with_interval(row, "behind_best") if place else "–"
    if "throughput_mbps" in table:
        cells["Throughput (Mbit/s)"] = _with_interval(row, "throughput_mbps")
    if full:
        cells["Yaw, pitch, roll (°)"] = angles
        cells["Users reached"] = f"{row.users_reached:.0%}" if is_usable else "–"
    return cells


def ranking_caption(table: pd.DataFrame) -> str:
    """What the ranking's numbers are."""
    drops = table.attrs["drops"]
    is_fair = "fair_rate" in table
    rates = "Fair rates" if is_fair else "Weighted sum rates"
    text = f"{rates} in bit/s/Hz with {table.attrs['method']}"
    if drops == 1:
        text += ", for one drop of users."
    else:
        text += (
            f": means over the same {drops} drops of users, with 95 % intervals. The gain over no "
            "surface and the distance behind the best are taken drop by drop; where that distance "
            "is within its interval, more drops may change the order."
        )
    if is_fair:
        text += f" {FAIR_RATE_IN_WORDS}"
    return text


def ranking_notes(table: pd.DataFrame) -> list[str]:
    """What is wrong with some of the mountings."""
    return [f"{row.name}: {row.note}" for row in table.itertuples() if row.note]
