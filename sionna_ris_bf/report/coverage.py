"""The page of `coverage`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from sionna_ris_bf.report.beams import BeamPattern, pattern_figure
from sionna_ris_bf.report.figures import literal, new_figure, save_figure
from sionna_ris_bf.report.map_tables import area_table, snr_table
from sionna_ris_bf.report.page import Page
from sionna_ris_bf.report.scene import TopView, draw_scene

_SNR_RANGE_DB = 70.0
_NO_PATH, _ONLY_REFLECTED = "#000000", "#009E73"


def write_report(
    folder: Path, table: pd.DataFrame, view: TopView, patterns: Sequence[BeamPattern]
) -> None:
    """Write ``report.html``, and each of its figures as PNG."""
    summary = table.attrs
    page = Page(summary["scenario"]["name"], "Coverage with and without the surface")
    page.warnings(summary["warnings"])
    page.text(summary["definition"])

    def show(figure: Figure, name: str, caption: str) -> None:
        page.figure(figure, caption)
        save_figure(figure, folder / f"{name}.png")

    steps = [np.diff(np.unique(table[axis]))[0] for axis in ("x_m", "y_m")]
    page.heading("Maps")
    show(
        _snr_figure(table, view),
        "snr",
        f"Each pixel shows the point at its centre. They are {steps[0]:.2g} m by {steps[1]:.2g} m "
        "apart, so a narrower beam or fade can fall between them.",
    )
    show(
        _gain_figure(table, view),
        "gain",
        "The difference of the two maps. It is negative where the reflection cancels a part of "
        "the direct signal. Where only the surface reaches, the map above shows how strongly.",
    )
    page.table(
        *snr_table(summary), "At the users' own positions, with their own antennas and noise."
    )
    page.table(*area_table(table), "Of the map's points outside buildings.")

    page.heading("Beam pattern")
    if not patterns:
        page.text("No power from the base station is reflected, so there is no pattern.")
    for pattern in patterns:
        show(pattern_figure(pattern), f"beam-pattern-{pattern.surface}", pattern.caption)
    page.heading("To repeat this run")
    for key in ("scenario", "versions"):
        page.details(key.capitalize(), summary[key])
    page.write(folder / "report.html")


def _draw_map(axes: Axes, table: pd.DataFrame, column: str, view: TopView, **colors: Any) -> Any:
    x, y = np.unique(table.x_m), np.unique(table.y_m)
    values = table[column].to_numpy().reshape(len(y), len(x))
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
    # Roofs below the map's height would hide the values above them.
    placed: dict[str, Any] = {"extent": extent, "origin": "lower", "interpolation": "nearest"}
    placed["zorder"] = 2 if table.z_m[0] > 3 else 1
    draw_scene(axes, replace(view, users=view.users[:0]), extent=extent, legend=False)
    # Rings leave the values at the users in sight.
    halo: dict[str, Any] = {"path_effects": [withStroke(linewidth=2, foreground="w")], "zorder": 5}
    axes.scatter(
        view.users[:, 0],
        view.users[:, 1],
        70,
        "none",
        edgecolors="k",
        lw=0.7,
        label="Users",
        **halo,
    )
    for name, (left, up, _) in zip(view.user_names, view.users, strict=True):
        axes.annotate(literal(name), (left, up), (5, 4), textcoords="offset points", size=8, **halo)
    image = axes.imshow(np.ma.masked_invalid(values), **placed, **colors)
    no_path = table.snr_db.to_numpy().reshape(values.shape) == -np.inf
    for where, color in (
        (no_path | (values == -np.inf), _NO_PATH),
        (values == np.inf, _ONLY_REFLECTED),
    ):
        axes.imshow(where[..., None] * np.array(to_rgba(color)), **placed)
    return image


def _size(table: pd.DataFrame, width: float) -> tuple[float, float]:
    shape = np.ptp(table.y_m.to_numpy()) / np.ptp(table.x_m.to_numpy())
    return width, 1.5 + 0.8 * width * float(np.clip(shape, 0.3, 1.5))


def _legend(figure: Figure, axes: Axes, patches: dict[str, str]) -> None:
    handles = axes.get_legend_handles_labels()[0]
    handles += [Patch(color=color, label=label) for label, color in patches.items()]
    figure.legend(
        handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize="small"
    )


def _snr_figure(table: pd.DataFrame, view: TopView) -> Figure:
    figure, panels = new_figure(1, 2, size=_size(table, 5.4), sharey=True)
    values = table[["snr_no_ris_db", "snr_db"]].to_numpy()
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    top = values.max()
    bottom = max(min(values.min(), top - 1), top - _SNR_RANGE_DB)
    titles = {"snr_no_ris_db": "Without the surface", "snr_db": "With the surface"}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        image = _draw_map(axes, table, column, view, cmap="viridis", vmin=bottom, vmax=top)
        axes.set_title(title)
    panels[1].set_ylabel("")
    clipped = "min" if values.min() < bottom else "neither"
    figure.colorbar(image, ax=panels, label="SNR (dB)", shrink=0.85, extend=clipped)
    _legend(figure, panels[0], {"No path": _NO_PATH})
    return figure


def _gain_figure(table: pd.DataFrame, view: TopView) -> Figure:
    figure, axes = new_figure(size=_size(table, 7.2))
    gains = table.gain_db[np.isfinite(table.gain_db)].abs()
    reach = float(np.clip(gains.max() if len(gains) else 0, 1, 30))
    image = _draw_map(axes, table, "gain_db", view, cmap="RdBu_r", vmin=-reach, vmax=reach)
    clipped = "max" if (gains > reach).any() else "neither"
    figure.colorbar(image, label="Gain from the surface (dB)", shrink=0.85, extend=clipped)
    _legend(figure, axes, {"No path": _NO_PATH, "Only through the surface": _ONLY_REFLECTED})
    return figure
