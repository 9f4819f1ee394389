"""The report of a sweep."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sionna_ris_bf.report.figures import literal, new_figure, save_figure
from sionna_ris_bf.report.page import Page
from sionna_ris_bf.report.style import method_style
from sionna_ris_bf.report.summaries import (
    FAIR_RATE_IN_WORDS,
    QUANTITIES,
    means_table,
    quantity_label,
)
from sionna_ris_bf.report.training import by_estimator

_MAX_PANELS = 12
_MAX_ROWS = 500


def _name(value: object) -> str:
    return literal(f"{value:.6g}" if isinstance(value, float) else value)


def _set_axis(axes: Axes, values: pd.Series) -> dict[object, float]:
    """Lay the swept values along x, and return the place of each."""
    distinct = list(dict.fromkeys(values))
    if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
        names = [_name(value) for value in distinct]
        slanted: dict[str, Any] = (
            {"rotation": 25, "ha": "right"} if sum(map(len, names)) > 40 else {}
        )
        axes.set_xticks(range(len(names)), names, **slanted)
        axes.set_xlim(-0.5, len(names) - 0.5)
        return {value: place for place, value in enumerate(distinct)}
    ordered = np.sort(distinct)
    if len(ordered) > 2 and ordered[0] > 0 and np.ptp(np.log(ordered[1:] / ordered[:-1])) < 0.01:
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(ordered) <= 8:
        axes.set_xticks(ordered, [f"{value:.4g}" for value in ordered])
    return {value: value for value in distinct}


def _figure(
    summary: pd.DataFrame, quantity: str, label: str, axes_keys: Sequence[Sequence[str]]
) -> Figure:
    """The mean against the first parameter, in a panel for each value of the others."""
    rows, x_key = summary[summary.quantity == quantity], axes_keys[0][0]
    others = [keys[0] for keys in axes_keys[1:]]
    panels = list(rows.groupby(others, sort=False))[:_MAX_PANELS] if others else [((), rows)]
    cols = 2 if len(panels) == 4 else min(len(panels), 3)
    figure, grid = new_figure(
        -(-len(panels) // cols),
        cols,
        size=(6.4, 4.2) if cols == 1 else (min(4.8, 10.5 / cols), 3.4),
        sharey=True,
        squeeze=False,
    )
    for axes, (values, panel) in zip(grid.flat, panels, strict=False):
        places = _set_axis(axes, rows[x_key])
        for method, line in panel.groupby("method", sort=False):
            x = line[x_key].map(places).to_numpy(float)
            order = np.argsort(x)
            mean, high = (line[column].to_numpy()[order] for column in ("mean", "high"))
            style = method_style(str(method)).line()
            axes.errorbar(x[order], mean, high - mean, capsize=3, markersize=5, **style)
        axes.set_xlabel(literal(" = ".join(axes_keys[0])))
        named = (f"{literal(key)} = {_name(v)}" for key, v in zip(others, values, strict=True))
        axes.set_title("\n".join(named), fontsize=10)
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel(label)
    grid[0, 0].legend()
    return figure


def _add_figures(
    page: Page,
    folder: Path,
    summary: pd.DataFrame,
    quantities: Sequence[str],
    axes: Sequence[Sequence[str]],
    net: bool,
) -> None:
    """A figure for each quantity. That of the objective is also written as ``rates.png``."""
    panel_keys = [together[0] for together in axes[1:]]
    is_cut = bool(panel_keys) and len(summary[panel_keys].drop_duplicates()) > _MAX_PANELS
    main_quantity = "fair_rate" if "fair_rate" in quantities else "weighted_sum_rate"
    for quantity in quantities:
        label = quantity_label(quantity, summary)
        if net and quantity != "users_served":
            label = f"Net {label[0].lower()}{label[1:]}"
        figure = _figure(summary, quantity, label, axes)
        caption = f"{label}: the mean and its 95 % interval."
        if is_cut:
            caption += f" The first {_MAX_PANELS} panels."
        page.figure(figure, caption)
        if quantity == main_quantity:
            save_figure(figure, folder / "rates.png", dpi=130)


def write_report(
    folder: Path,
    summary: pd.DataFrame,
    *,
    title: str,
    axes: Sequence[Sequence[str]],
    warnings: Sequence[str],
    details: Mapping[str, object],
    net: bool,
    trained_methods: Sequence[str],
) -> None:
    """Write ``report.html`` and ``rates.png``. ``axes`` lists the keys that change together.

    ``net`` says that pilots take time, and ``trained_methods`` set the surface from them.
    """
    keys = [key for together in axes for key in together]
    page = Page(title, f"A sweep over {', '.join(keys)}" if keys else "Monte Carlo over drops")
    page.warnings(warnings)
    page.text(
        "Each value is a mean over independent drops, with Student's 95 % confidence interval. "
        "A drop has the same seeds at every point and for every method, so differences between "
        "them are often more certain than the intervals suggest."
    )
    if net:
        page.text("Every figure is net of the time that the pilots take.")
    quantities = [name for name in QUANTITIES if (summary.quantity == name).any()]
    if "fair_rate" in quantities:
        page.text(f"{FAIR_RATE_IN_WORDS} The sides are the methods at one point.")
    if keys:
        lines, figure_axes = by_estimator(summary, axes, trained_methods)
        _add_figures(page, folder, lines, quantities, figure_axes, net)
    page.heading("Means")
    header, rows = means_table(summary, keys or ["channel_model"])
    cut = f"The first {_MAX_ROWS} rows. " if len(rows) > _MAX_ROWS else ""
    page.table(
        header,
        rows[:_MAX_ROWS],
        f"{cut}summary.csv adds the quantiles, and results.csv has every drop.",
    )
    for name, content in details.items():
        page.details(name, content)
    page.write(folder / "report.html")
