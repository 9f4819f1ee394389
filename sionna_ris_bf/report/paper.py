"""The paper's figures, each sized for a journal's column, and the page that holds them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from sionna_ris_bf.report.figures import new_figure, save_figure
from sionna_ris_bf.report.page import Page
from sionna_ris_bf.report.style import method_style
from sionna_ris_bf.type_aliases import JsonObject

_AXES = {
    "num_elements": "Surface cells $N_s$",
    "num_tx_ant": "Base station antennas $N_t$",
    "iteration": "Outer iteration (L-BFGS: evaluation)",
    "weighted_sum_rate": "Weighted sum rate (bit/s/Hz)",
    "multiplications": "Complex multiplications",
    "seconds": "Run time of one solve (s)",
    "lipschitz": "Estimated Lipschitz constant (nat/s/Hz)",
}
_SYMBOLS = {"num_elements": "N_s", "num_tx_ant": "N_t", "num_users": "K", "num_rx_ant": "N_r"}
_FORMULATIONS = {"spgm": "Original (P1), $W$ fixed", "spgm-reduced": "Reduced (P2), $F$ fixed"}
_SECTIONS = {
    "lipschitz": (
        "Lipschitz constants of the phase gradient",
        "The largest ratio of gradient change to phase change among {lipschitz_samples:,} random "
        "settings of the surface, as a mean over the drops. It is a lower bound on the constant.",
    ),
    "convergence": (
        "Convergence",
        "L-BFGS starts from phases aimed at a user; the others share one random start.",
    ),
    "rate-vs-cells": (
        "Rate against cells",
        "Each method runs until an iteration gains at most 1e-5 nat. WMMSE-MM and BCD are slow, "
        "and are run up to {dense_cells} cells (--dense-cells).",
    ),
    "multiplications-vs-cells": (
        "Multiplications against cells",
        "The paper's leading-order formulas with the measured iteration counts. They describe the "
        "published algorithms, not this implementation. The formula for L-BFGS is ours.",
    ),
    "multiplications-vs-antennas": (
        "Multiplications against antennas",
        "The same formulas, as the base station's array grows.",
    ),
    "time-vs-cells": (
        "Run time against cells",
        "Wall time of one solve at a time, without compilation.",
    ),
}


class Plot(NamedTuple):
    """One figure: ``data`` has the columns ``method``, ``x`` and ``y``; ``sizes`` stay fixed."""

    name: str
    variant: str
    sizes: Mapping[str, int]
    x: str
    y: str
    data: pd.DataFrame

    @property
    def stem(self) -> str:
        return f"{self.name}-{self.variant}"


def _figure(plot: Plot) -> Figure:
    figure, axes = new_figure(size=(4.8, 4.2))
    for method, curve in plot.data.groupby("method", sort=False):
        curve = curve.sort_values(plot.x)
        style = method_style(str(method)).line(markersize=5, markerfacecolor="none", linewidth=1.3)
        if plot.name == "lipschitz":
            style["label"] = _FORMULATIONS[str(method)]
        if plot.x == "iteration":
            style["markevery"] = 0.12
        axes.plot(curve[plot.x], curve[plot.y], **style)
    if plot.x == "iteration":
        axes.set_xscale("log")
    else:
        axes.set_xticks(plot.data[plot.x].unique())
    if plot.y in ("multiplications", "seconds"):
        axes.set_yscale("log")
    if plot.y == "lipschitz":
        axes.set_ylim(bottom=0)
        axes.ticklabel_format(axis="y", scilimits=(0, 0), useMathText=True)
    sizes = ", ".join(f"${_SYMBOLS[name]} = {size}$" for name, size in plot.sizes.items())
    axes.set(xlabel=_AXES[plot.x], ylabel=_AXES[plot.y])
    axes.set_title(f"{plot.variant.upper()}: {sizes}", fontsize="medium", loc="right")
    figure.legend(loc="outside lower center", ncols=2, fontsize="small", frameon=False)
    return figure


def summary_table(summary: pd.DataFrame) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The header and the rows of the means at the main set-up."""
    header = ["System", "Method", "bit/s/Hz", "± s.e.", "Iterations", "Mult./1e6", "ms"]
    rows = []
    for row in summary.itertuples():
        figures = (
            (row.weighted_sum_rate, ".3f"),
            (row.standard_error, ".3f"),
            (row.iterations, ",.0f"),
            (row.multiplications / 1e6, ",.0f"),
            (row.seconds * 1e3, ",.0f"),
        )
        cells = (None if pd.isna(value) else format(value, style) for value, style in figures)
        rows.append((row.variant.upper(), row.method, *cells))
    return header, rows


def write(
    folder: Path,
    plots: list[Plot],
    summary: pd.DataFrame,
    settings: JsonObject,
    warnings: list[str],
) -> None:
    """Write each plot as PNG and PDF, and ``report.html``."""
    page = Page(
        "The paper, reproduced",
        "Bahingayi, Perović and Tran: On the Joint Beamforming Design for Large-scale Downlink "
        "RIS-assisted Multiuser MIMO Systems",
    )
    if not settings["in_process"]:
        warnings = [*warnings, "The run times are from workers that may have shared their cores."]
    page.warnings(warnings)
    page.text(
        f"Means over {settings['drops']} drops of the paper's Rician model, at 30 dBm with "
        "−90 dBm of noise; the paper averages 100. Each figure is also in this folder as PNG and "
        "PDF, with its values as CSV. results.csv holds every solve."
    )
    caption = "Means at the main set-up: the rate, its standard error, and the cost of one solve."
    page.table(*summary_table(summary), caption=caption)
    for name, (heading, text) in _SECTIONS.items():
        page.heading(heading)
        page.text(text.format(**settings))
        for plot in (plot for plot in plots if plot.name == name):
            figure = _figure(plot)
            for suffix in ("png", "pdf"):
                save_figure(figure, folder / f"{plot.stem}.{suffix}", dpi=300)
            page.figure(figure, plot.stem)
    page.details("Settings and versions", settings)
    page.write(folder / "report.html")
