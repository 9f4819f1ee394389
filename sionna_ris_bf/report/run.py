"""The page of `run` and `optimize FILE`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sionna_ris_bf.report.beams import BeamPattern, pattern_figure
from sionna_ris_bf.report.figures import literal, new_figure
from sionna_ris_bf.report.page import Page
from sionna_ris_bf.report.run_tables import has_link, method_caption, method_table, user_table
from sionna_ris_bf.report.scene import TopView, draw_scene, phase_colors
from sionna_ris_bf.report.style import method_style
from sionna_ris_bf.report.training import add_deployment
from sionna_ris_bf.type_aliases import JsonObject

_MOST_TICKS = 24
_VIEW_LINK = Markup(
    '<a href="{}">Open the 3D view</a> to turn the scene, or to click a new place for a device.'
)


def write_report(
    path: Path,
    summary: JsonObject,
    *,
    title: str,
    facts: Mapping[str, str],
    view: TopView | None,
    phase_maps: Mapping[str, Mapping[str, np.ndarray]],
    histories: Mapping[str, np.ndarray],
    beams: Sequence[BeamPattern] = (),
) -> None:
    """Write the page. ``phase_maps`` holds each method's tables of degrees, by their tags."""
    methods = summary["methods"]
    page = Page(title, "A downlink through a reconfigurable surface, by sionna-ris-bf")
    page.warnings(summary["warnings"])
    page.facts(facts)

    if "deployment" in summary:
        add_deployment(page, summary)
    page.heading("Results")
    page.table(*method_table(summary, intervals=True), method_caption(summary))
    page.figure(_users_figure(summary), "What each user gets from each method.")
    assumptions = dict.fromkeys(m.get("link_assumptions", "") for m in methods.values())
    page.table(*user_table(summary, intervals=True), " ".join(assumptions))
    if all("ber_curve" in figures for figures in methods.values()):
        page.figure(
            _curve_figure(summary),
            "The same phases and precoders at other powers. The BER is over all users' bits, and "
            "a point without any error is left out. Unless the scenario fixes the MCS, it adapts.",
        )

    if view:
        page.heading("Scene")
        if view.page:
            page.text(_VIEW_LINK.format(view.page))
        figure, axes = new_figure(size=(8.5, 6))
        draw_scene(axes, view)
        traced = any(map(len, view.rays.values()))
        page.figure(
            figure, "From above" + (", with each link's strongest paths." if traced else ".")
        )
    if phase_maps:
        page.heading("Surface")
        any_dead = any(np.isnan(g).any() for grids in phase_maps.values() for g in grids.values())
        page.figure(
            _phase_figure(phase_maps),
            "Each cell's phase, seen from the front." + " Dead cells are green." * any_dead,
        )
    if beams:
        page.heading("Beam pattern")
    for pattern in beams:
        page.figure(pattern_figure(pattern), pattern.caption)
    if histories:
        page.heading("Convergence")
        page.figure(
            _convergence_figure(histories),
            "The objective on the channels that the optimiser sees, which is why it may end above "
            "the measured rate. An iteration's cost differs between the methods.",
        )

    page.heading("To repeat this run")
    for key in ("scenario", "settings", "versions"):
        if key in summary:
            page.details(key.capitalize(), summary[key])
    page.write(path)


def _bars(axes: Axes, summary: JsonObject, key: str, interval: str, label: str) -> None:
    users, width = np.arange(len(summary["users"])), 0.8 / len(summary["methods"])
    for index, (method, figures) in enumerate(summary["methods"].items()):
        style, values = method_style(method), np.array(figures[key])
        margins = np.abs(np.transpose(figures[interval]) - values) if interval in figures else None
        places = users - 0.4 + (index + 0.5) * width
        axes.bar(
            places,
            values,
            width,
            yerr=margins,
            color=style.color,
            label=style.label,
            error_kw={"lw": 1.2, "ecolor": "#444444"},
        )
    ticks = users[:: -(-len(users) // _MOST_TICKS)]
    names = [literal(summary["users"][k][:20]) for k in ticks]
    slanted: Any = {"rotation": 40, "ha": "right"} if sum(map(len, names)) > 36 else {}
    axes.set_xticks(ticks, names, **slanted)
    axes.set(xlabel="User", ylabel=label, ylim=(0, None))
    axes.grid(False, axis="x")


def _users_figure(summary: JsonObject) -> Figure:
    figure, axes = new_figure(1, 1 + has_link(summary), size=(5.2, 3.8), squeeze=False)
    _bars(axes[0, 0], summary, "rates", "", "Rate (bit/s/Hz)")
    if has_link(summary):
        label = "Decoded throughput (Mbit/s)"
        _bars(axes[0, 1], summary, "throughput_mbps", "throughput_interval_mbps", label)
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=2 * axes.size, frameon=False)
    return figure


def _curve_figure(summary: JsonObject) -> Figure:
    figure, (errors, throughput) = new_figure(1, 2, size=(5.2, 3.8), sharex=True)
    errors.set(xlabel="Transmit power (dBm)", ylabel="BER", yscale="log")
    throughput.set(xlabel="Transmit power (dBm)", ylabel="Total throughput (Mbit/s)")
    most_bits = max(max(m["ber_curve"]["num_bits"]) for m in summary["methods"].values())
    errors.set_ylim(0.5 / max(most_bits, 10), 1)
    for method, figures in summary["methods"].items():
        curve, line = figures["ber_curve"], method_style(method).line()
        errors.plot(curve["power_dbm"], [ber or np.nan for ber in curve["ber"]], **line)
        throughput.plot(curve["power_dbm"], curve["total_throughput_mbps"], **line)
    throughput.legend(frameon=False)
    return figure


def _phase_figure(phase_maps: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    panels = [
        (method_style(method).label + tag.replace("-", ", "), grid)
        for method, grids in phase_maps.items()
        for tag, grid in grids.items()
    ]
    cols = min(len(panels), 2)
    flat = all(len(grid) == 1 for _, grid in panels)
    figure, grid_of_axes = new_figure(
        -(-len(panels) // cols), cols, size=(5, 2 if flat else 4.2), squeeze=False
    )
    colors = phase_colors()
    for axes, (title, grid) in zip(grid_of_axes.flat, panels, strict=False):
        aspect = "equal" if max(grid.shape) <= 4 * min(grid.shape) else "auto"
        image = axes.imshow(grid, colors, vmin=0, vmax=360, aspect=aspect, interpolation="nearest")
        axes.set(title=title, xlabel="Column", ylabel="Row")
        axes.grid(False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    for axes in grid_of_axes.flat[len(panels) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=grid_of_axes[0], label="Phase (degrees)", ticks=range(0, 361, 90))
    return figure


def _convergence_figure(histories: Mapping[str, np.ndarray]) -> Figure:
    figure, axes = new_figure(size=(7, 3.8))
    for method, history in histories.items():
        line = method_style(method).line(markevery=[len(history) - 1])
        axes.plot(np.arange(1, len(history) + 1), history, **line)
    axes.set(xlabel="Iteration", ylabel="Objective (bit/s/Hz)", xscale="log")
    axes.legend(frameon=False)
    return figure
