"""The page of `place`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from sionna_ris_bf.report.figures import literal, new_figure, save_figure
from sionna_ris_bf.report.map_tables import ranked_by, ranking_caption, ranking_notes, ranking_table
from sionna_ris_bf.report.page import Page
from sionna_ris_bf.report.scene import TopView, draw_scene, surroundings
from sionna_ris_bf.report.style import method_style
from sionna_ris_bf.report.summaries import QUANTITIES

_MOST_SHOWN = 30
_XY = ["x_m", "y_m"]


def write_report(folder: Path, table: pd.DataFrame, view: TopView) -> None:
    """Write ``report.html``, and each of its figures as PNG."""
    summary = table.attrs
    page = Page(summary["scenario"]["name"], "Where to mount the surface")
    page.warnings([*summary["warnings"], *ranking_notes(table)])
    page.heading("Ranking")
    page.table(*ranking_table(table, full=True), ranking_caption(table))
    figures = {"map": (_map_figure(table, view), "Each mounting with its rank and its normal.")}
    if table["rank"].notna().any():
        figures["ranking"] = _ranking_figure(table), "The best first, with 95 % intervals."
    for name, (figure, caption) in figures.items():
        page.figure(figure, caption)
        save_figure(figure, folder / f"{name}.png")
    page.heading("To repeat this run")
    for key in ("scenario", "versions"):
        page.details(key.capitalize(), summary[key])
    page.write(folder / "report.html")


def _map_figure(table: pd.DataFrame, view: TopView) -> Figure:
    figure, axes = new_figure(size=(8.5, 6.8))
    mounted, users = table.iloc[:-1], np.reshape(table.attrs["user_positions_m"], (-1, 3))
    devices = np.concatenate([users, mounted[["x_m", "y_m", "z_m"]]])
    draw_scene(axes, view, extent=surroundings(replace(view, users=devices)), legend=False)
    axes.scatter(*users.T[:2], 10, "#882255", label="Users of all drops", zorder=4)
    yaw, pitch = np.radians([mounted.yaw_deg, mounted.pitch_deg])
    normals = np.cos(pitch) * [np.cos(yaw), np.sin(yaw)]
    axes.quiver(
        mounted.x_m, mounted.y_m, *normals, scale=3.5, scale_units="inches", width=0.003, zorder=5
    )
    # The best is drawn last, on top of any that shares its place at another height.
    usable, unusable = mounted[mounted["rank"].notna()][::-1], mounted[mounted["rank"].isna()]
    if len(unusable):
        axes.scatter(*unusable[_XY].T.values, 60, "#D55E00", marker="x", label="Unusable", zorder=6)
    if len(usable):
        squares = axes.scatter(
            *usable[_XY].T.values,
            70,
            usable[ranked_by(table)],
            marker="s",
            edgecolors="k",
            zorder=6,
        )
        figure.colorbar(squares, label=QUANTITIES[ranked_by(table)], shrink=0.8)
    for (x, y, angle), group in usable[-_MOST_SHOWN:].groupby(["x_m", "y_m", "yaw_deg"]):
        axes.annotate(
            ", ".join(map(str, sorted(group["rank"]))),
            (x, y),
            xytext=-13 * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))]),
            textcoords="offset points",
            ha="center",
            va="center",
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            zorder=7,
        )
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    return figure


def _ranking_figure(table: pd.DataFrame) -> Figure:
    column = ranked_by(table)
    best = table[table["rank"].notna()][:_MOST_SHOWN]
    reference = table.iloc[-1]
    figure, axes = new_figure(size=(7.5, 1.5 + 0.28 * len(best)))
    places = np.arange(len(best))
    margins = (best[f"{column}_high"] - best[column]).fillna(0)
    style = method_style(table.attrs["method"])
    axes.errorbar(best[column], places, xerr=margins, capsize=3, **style.line(linestyle=""))
    no_surface = method_style("no-ris")
    axes.axvline(reference[column], **no_surface.line(marker="", label="No surface"))
    if np.isfinite(reference[f"{column}_low"]):
        span = reference[f"{column}_low"], reference[f"{column}_high"]
        axes.axvspan(*span, color=no_surface.color, alpha=0.15, lw=0)
    axes.set_yticks(places, [literal(f"{k + 1}. {name[:30]}") for k, name in enumerate(best.name)])
    axes.set(xlabel=QUANTITIES[column], ylim=(len(best) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize="small")
    return figure
