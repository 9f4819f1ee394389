"""The tables of `coverage` and `place`, for the terminal and for the page."""

import math
from collections.abc import Mapping
from typing import Any

Table = tuple[list[str], list[list[Any]]]

NO_SURFACE = "no surface"
_THRESHOLDS_DB = (0, 10, 20)


def _decibels(value: float | None, missing: str) -> str:
    return missing if value is None else f"{value:z.1f}"


def snr_table(summary: Mapping[str, Any]) -> Table:
    """Each user's SNR with and without the surface."""
    rows = [
        [
            user["name"],
            _decibels(user["snr_no_ris_db"], "no path"),
            _decibels(user["snr_db"], "no path"),
            _decibels(user["gain_db"], "–"),
        ]
        for user in summary["users"]
    ]
    return ["User", "SNR without (dB)", "SNR with the surface (dB)", "Gain (dB)"], rows


def area_table(table: Any) -> Table:
    """The shares of the free points that reach some SNRs."""
    free = table[table.free]
    rows = [
        [
            f"SNR ≥ {least} dB",
            *(f"{(free[c] >= least).mean():.1%}" for c in ("snr_no_ris_db", "snr_db")),
        ]
        for least in _THRESHOLDS_DB
    ]
    return ["Share of the area", "Without", "With the surface"], rows


def _with_interval(row: Any, column: str) -> str:
    mean, high = getattr(row, column), getattr(row, f"{column}_high")
    if math.isnan(mean):
        return "–"
    return f"{mean:z.2f}" + ("" if math.isnan(high) else f" ± {high - mean:.2f}")


def ranking_table(table: Any, *, full: bool = False) -> Table:
    """The mountings, the best first. Rates are in bit/s/Hz, with their 95 % intervals."""
    header, rows = ["Rank", "Mounting", "Position (m)", "Rate", "Gain", "Behind best"], []
    for rank, row in enumerate(table.itertuples(), 1):
        mounted, usable = rank < len(table), not math.isnan(row.gain)
        cells = [
            rank if usable else "unusable" * mounted,
            row.name,
            ", ".join(f"{round(v, 1):zg}" for v in (row.x_m, row.y_m, row.z_m)) * mounted,
            *(_with_interval(row, column) for column in ("weighted_sum_rate", "gain")),
            _with_interval(row, "behind_best") if rank > 1 else "–",
            f"{row.yaw_deg:z.0f}, {row.pitch_deg:z.0f}, {row.roll_deg:z.0f}" * mounted,
            f"{row.users_reached:.0%}" if usable else "–",
        ]
        rows.append(cells if full else cells[: len(header)])
    return header + ["Yaw, pitch, roll (°)", "Users reached"] * full, rows


def ranking_caption(summary: Mapping[str, Any]) -> str:
    """What the ranking's numbers are."""
    drops = summary["drops"]
    text = f"Weighted sum rates in bit/s/Hz with {summary['method']}"
    if drops == 1:
        return f"{text}, for one drop of users."
    return (
        f"{text}: means over the same {drops} drops of users, with 95 % intervals. The gain over "
        "no surface and the distance behind the best are taken drop by drop; where that distance "
        "is within its interval, more drops may change the order."
    )


def ranking_notes(table: Any) -> list[str]:
    """What is wrong with some of the mountings."""
    return [f"{row.name}: {row.note}" for row in table.itertuples() if row.note]
