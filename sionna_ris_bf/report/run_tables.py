"""The tables of a run's summary, for the terminal and the page alike."""

from collections.abc import Callable

from sionna_ris_bf.report.summaries import FAIR_RATE_IN_WORDS, QUANTITIES
from sionna_ris_bf.type_aliases import JsonObject

Table = tuple[list[str], list[list[str]]]


def has_link(summary: JsonObject) -> bool:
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


def _gain(figures: JsonObject, baseline: JsonObject, key: str) -> str:
    if figures is baseline:
        return "–"
    if not baseline[key]:
        # Under fairness that is the usual case: without the surface somebody is left out.
        return "up from 0" if is_fair(figures) and figures[key] else "–"
    ratio = figures[key] / baseline[key]
    if ratio >= 3:
        return f"{ratio:.1f} ×" if ratio < 1000 else "> 1000 ×"
    percent = round(100 * (ratio - 1), 1)
    return f"{percent:+.1f} %" if percent else "0.0 %"


def is_fair(figures: JsonObject) -> bool:
    """Whether a method's or a step's figures are to be compared by proportional fairness."""
    return "fair_rate" in figures


def _rate_cells(
    figures: JsonObject, baseline: JsonObject | None, gain_title: str
) -> list[tuple[str, str]]:
    """The titles and texts of the rates, with the gain in the objective that was asked for."""
    cells = [(QUANTITIES["weighted_sum_rate"], _number(figures["weighted_sum_rate"]))]
    objective = "weighted_sum_rate"
    if is_fair(figures):
        objective = "fair_rate"
        cells.append((QUANTITIES["users_served"], f"{figures['users_served']:.3g}"))
        cells.append((QUANTITIES["fair_rate"], _number(figures["fair_rate"])))
    if baseline:
        cells.append((gain_title, _gain(figures, baseline, objective)))
    return cells


def _throughput_cells(
    figures: JsonObject,
    baseline: JsonObject | None,
    gain_title: str,
    interval: list[float] | None = None,
) -> list[tuple[str, str]]:
    """The same for the total throughput. Fairness gives some of it up, so it then has no gain."""
    total = _with_interval(figures["total_throughput_mbps"], interval)
    cells = [(QUANTITIES["throughput_mbps"], total)]
    if baseline and not is_fair(figures):
        cells.append((gain_title, _gain(figures, baseline, "total_throughput_mbps")))
    return cells


def _table(rows: list[list[tuple[str, str]]]) -> Table:
    """From rows of titles and texts. Two columns may have the same title."""
    return [title for title, _ in rows[0]], [[text for _, text in row] for row in rows]


def method_table(summary: JsonObject, *, intervals: bool = False) -> Table:
    """One row for each method, with its gain over ``no-ris`` if that was run."""
    baseline = summary["methods"].get("no-ris")
    rows = []
    for method, figures in summary["methods"].items():
        row = [("Method", method), *_rate_cells(figures, baseline, "Over no-ris")]
        if has_link(summary):
            interval = figures.get("total_throughput_interval_mbps") if intervals else None
            row += _throughput_cells(figures, baseline, "Over no-ris", interval)
        iterations = str(figures["iterations"])
        if not figures["converged"]:
            iterations += ", not converged"
        rows.append([*row, ("Iterations", iterations)])
    return _table(rows)


def method_caption(summary: JsonObject) -> str:
    """What the figures of `method_table` are."""
    if any(map(is_fair, summary["methods"].values())):
        return f"{summary['measured_on']} {FAIR_RATE_IN_WORDS}"
    return summary["measured_on"]


def deployment_table(summary: JsonObject) -> Table:
    """One row for each step from no surface to the scenario's own."""
    steps = summary["deployment"]
    rows = []
    for step in steps:
        row = [("Deployment", step["step"]), *_rate_cells(step, steps[0], "Over no surface")]
        if "total_throughput_mbps" in step:
            row += _throughput_cells(step, steps[0], "Over no surface")
        rows.append(row)
    return _table(rows)


def user_table(summary: JsonObject, *, intervals: bool = False) -> Table:
    """One row for each method and user. A user who is sent nothing has no error rate."""
    rows = []
    for method, figures in summary["methods"].items():
        for k, user in enumerate(summary["users"]):
            row = {"Method": method, "User": user, "Rate (bit/s/Hz)": f"{figures['rates'][k]:.3f}"}
            if has_link(summary):
                row |= _link_cells(figures, k, intervals)
            rows.append(row)
    return list(rows[0]), [list(row.values()) for row in rows]


def link_notes(summary: JsonObject) -> list[str]:
    """What the link's figures assume, each distinct text once."""
    texts = (figures.get("link_assumptions") for figures in summary["methods"].values())
    return list(dict.fromkeys(filter(None, texts)))


def _link_cells(figures: JsonObject, user: int, intervals: bool) -> dict[str, str]:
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
