"""What pilots leave of a surface's gain: the steps of a run, and the lines of a sweep."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sionna_ris_bf.report.figures import new_figure
from sionna_ris_bf.report.page import Page
from sionna_ris_bf.report.run_tables import deployment_table, is_fair
from sionna_ris_bf.report.style import TRAINING_STYLES, method_style
from sionna_ris_bf.report.summaries import QUANTITIES
from sionna_ris_bf.type_aliases import JsonObject

if TYPE_CHECKING:
    import pandas as pd

_METHOD_KEY = "training.method"


def add_deployment(page: Page, summary: JsonObject) -> None:
    """The section on the steps from no surface to the scenario's own."""
    steps = summary["deployment"]
    key = "weighted_sum_rate"
    label = QUANTITIES[key]
    form = "%.2f"
    if is_fair(steps[0]):
        key = "fair_rate"
        label = QUANTITIES[key]
    elif "total_throughput_mbps" in steps[0]:
        key = "total_throughput_mbps"
        label = "Decoded throughput (Mbit/s)"
        form = "%.0f"
    figure, axes = new_figure(size=(7, 2.4))
    known = [TRAINING_STYLES["perfect"].color] * (len(steps) - 2)
    colors = [method_style("no-ris").color, *known, method_style(steps[-1]["method"]).color]
    bars = axes.barh([step["step"] for step in steps], [step[key] for step in steps], color=colors)
    axes.bar_label(bars, fmt=form, padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.grid(False, axis="y")
    axes.set_xlabel(label)
    page.heading("What a real deployment keeps")
    page.figure(figure, f"The same users at each step, with {steps[-1]['method']}.")
    page.table(*deployment_table(summary), "Only the last step needs pilots, and pays for them.")


def by_estimator(
    summary: "pd.DataFrame", axes: Sequence[Sequence[str]], trained_methods: Sequence[str]
) -> tuple["pd.DataFrame", Sequence[Sequence[str]]]:
    """A sweep's summary and axes with a line for each training method, not a panel.

    ``trained_methods`` are those that set the surface from an estimate.
    """
    rest = [keys for keys in axes if list(keys) != [_METHOD_KEY]]
    if len(rest) in (0, len(axes)):
        return summary, axes
    trained = summary.method.isin(trained_methods)
    names = summary[_METHOD_KEY]
    if summary.method[trained].nunique() > 1:
        names = summary.method + ", " + names
    # A baseline is the same for every estimator, and better if its precoders' pilot is free.
    lines = summary.assign(method=names.where(trained, summary.method))
    lines = lines[trained | (summary[_METHOD_KEY] != "perfect")]
    return lines.drop_duplicates([*(keys[0] for keys in rest), "method", "quantity"]), rest
