"""The tables of a run's summary, for the terminal and the page alike."""

from collections.abc import Callable, Mapping
from typing import Any

Table = tuple[list[str], list[list[str]]]


def has_link(summary: Mapping[str, Any]) -> bool:
    """Whether the run simulated the link."""
    return all(figures["throughput_mbps"] for figures in summary["methods"].values())


def _number(value: float) -> str:
    return f"{value:.0f}" if value >= 1000 else f"{value:#.4g}" if value else "0"


def _with_interval(
    value: float, interval: list[float] | None, form: Callable[[float], str] = _number
) -> str:
    return form(value) + (" ({} to {})".format(*map(form, interval)) if interval else "")


def _error_rate(value: float) -> str:
    return "0" if not value else f"{value:.2g}" if value >= 0.01 else f"{value:.1e}"


def _gain(figures: Mapping[str, Any], baseline: Mapping[str, Any], key: str) -> str:
    if figures is baseline or not baseline[key]:
        return "–"
    ratio = figures[key] / baseline[key]
    if ratio >= 3:
        return f"{ratio:.1f} ×" if ratio < 1000 else "> 1000 ×"
    percent = round(100 * (ratio - 1), 1)
    return f"{percent:+.1f} %" if percent else "0.0 %"


def method_table(summary: Mapping[str, Any], *, intervals: bool = False) -> Table:
    """One row for each method, with its gain over ``no-ris`` if that was run."""
    baseline = summary["methods"].get("no-ris")
    rows = []
    for method, figures in summary["methods"].items():
        row = [("Method", method)]
        row += [("Weighted sum rate (bit/s/Hz)", _number(figures["weighted_sum_rate"]))]
        if baseline:
            row += [("Over no-ris", _gain(figures, baseline, "weighted_sum_rate"))]
        if has_link(summary):
            interval = figures.get("total_throughput_interval_mbps") if intervals else None
            total = _with_interval(figures["total_throughput_mbps"], interval)
            row += [("Total throughput (Mbit/s)", total)]
            if baseline:
                row += [("Over no-ris", _gain(figures, baseline, "total_throughput_mbps"))]
        stop = "" if figures["converged"] else ", not converged"
        rows.append([*row, ("Iterations", f"{figures['iterations']}{stop}")])
    return [name for name, _ in rows[0]], [[text for _, text in row] for row in rows]


def deployment_table(summary: Mapping[str, Any]) -> Table:
    """One row for each step from no surface to the scenario's own."""
    steps = summary["deployment"]
    names = {
        "weighted_sum_rate": "Weighted sum rate (bit/s/Hz)",
        "total_throughput_mbps": "Total throughput (Mbit/s)",
    }
    header, rows = ["Deployment"], [[step["step"]] for step in steps]
    for key in filter(steps[0].__contains__, names):
        header += [names[key], "Over no surface"]
        for row, step in zip(rows, steps, strict=True):
            row += [_number(step[key]), _gain(step, steps[0], key)]
    return header, rows


def user_table(summary: Mapping[str, Any], *, intervals: bool = False) -> Table:
    """One row for each method and user. A user who is sent nothing has no error rate."""
    rows = []
    for method, figures in summary["methods"].items():
        for k, user in enumerate(summary["users"]):
            row = {"Method": method, "User": user, "Rate (bit/s/Hz)": f"{figures['rates'][k]:.3f}"}
            if has_link(summary):
                row |= _link_cells(figures, k, intervals)
            rows.append(row)
    return list(rows[0]), [list(row.values()) for row in rows]


def link_notes(summary: Mapping[str, Any]) -> list[str]:
    """What the link's figures assume, each distinct text once."""
    texts = (figures.get("link_assumptions") for figures in summary["methods"].values())
    return list(dict.fromkeys(filter(None, texts)))


def _link_cells(figures: Mapping[str, Any], user: int, intervals: bool) -> dict[str, str]:
    def cell(key: str, interval: str, form: Callable[[float], str]) -> str:
        bounds = figures[interval][user] if intervals and interval in figures else None
        return _with_interval(figures[key][user], bounds, form)

    def error_rate(key: str) -> str:
        bounds = figures.get("error_free_bound", {}).get(key)
        if bounds and figures[key][user] == 0:
            return f"< {_error_rate(bounds[user])}"
        return cell(key, f"{key}_interval", _error_rate)

    cells = {}
    if "mcs" in figures:
        mcs = figures["mcs"][user]
        cells = {"Rank": str(figures["rank"][user]), "MCS": "–" if mcs < 0 else str(mcs)}
    if "band_share" in figures:
        cells["Band used"] = f"{max(100 * figures['band_share'][user], 1):.0f} %"
    cells |= {"BER": error_rate("ber"), "BLER": error_rate("bler")}
    throughput = cell("throughput_mbps", "throughput_interval_mbps", _number)
    if not figures["served"][user]:
        cells, throughput = dict.fromkeys(cells, "–"), "0 (off)"
    return cells | {"Throughput (Mbit/s)": throughput}
