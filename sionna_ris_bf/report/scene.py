"""A scene from above: buildings, base station, surfaces, users and rays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap
from matplotlib.patheffects import withStroke

from sionna_ris_bf.report.figures import literal

RAY_COLORS = ("#0072B2", "#009E73", "#E69F00")


@dataclass(frozen=True, kw_only=True)
class TopView:
    """What a top view shows, in metres. Only x and y of each point are used.

    Attributes:
        bs: The base station's position.
        surfaces: Each surface's centre and normal.
        users: ``[K, 3]``.
        user_names: One label for each user, or none.
        outline: The roofs, as polygons ``[N, 2]``.
        walls: The lines ``[2, 2]`` along which walls stand.
        rays: For each link's label, its paths as polylines ``[N, 3]``.
        page: The file name of the same view in three dimensions, if that was written.
    """

    bs: np.ndarray
    surfaces: Sequence[tuple[np.ndarray, np.ndarray]] = ()
    users: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    user_names: Sequence[str] = ()
    outline: Sequence[np.ndarray] = ()
    walls: Sequence[np.ndarray] = ()
    rays: Mapping[str, Sequence[np.ndarray]] = field(default_factory=dict)
    page: str = ""


def phase_colors() -> Colormap:
    """The cyclic colours of the phases from 0 to 360 degrees. A dead cell, as NaN, is green."""
    return colormaps["twilight"].with_extremes(bad="#009E73")


def draw_scene(
    axes: Axes, view: TopView, *, extent: Sequence[float] | None = None, legend: bool = True
) -> None:
    """Draw ``view`` over whatever ``axes`` holds, such as a map.

    ``extent`` is ``(x_min, x_max, y_min, y_max)``; by default the devices and their surroundings.
    """
    # An edge of the face's colour closes the seams between a roof's triangles.
    axes.add_collection(PolyCollection(view.outline, color="#d5d8dc", lw=0.4, zorder=2))
    draw_walls(axes, view.walls)
    for (label, rays), color in zip(view.rays.items(), RAY_COLORS, strict=False):
        if len(rays):
            lines = [np.asarray(ray)[:, :2] for ray in rays]
            axes.add_collection(
                LineCollection(lines, color=color, lw=0.9, alpha=0.6, label=label, zorder=3)
            )
    draw_devices(axes, view)
    left, right, bottom, top = surroundings(view) if extent is None else extent
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.grid(False)
    if legend:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")


def draw_walls(axes: Axes, walls: Sequence[np.ndarray], width: float = 0.8) -> None:
    """Draw the lines ``[2, 2]`` along which walls stand."""
    axes.add_collection(LineCollection(walls, color="#80878f", lw=width, zorder=2))


def draw_devices(axes: Axes, view: TopView) -> None:
    """Draw the base station, the surfaces and the users, with labels for a legend."""

    def mark(points: object, marker: str, size: int, color: str, label: str) -> None:
        x, y = np.atleast_2d(np.asarray(points)).T[:2]
        axes.scatter(x, y, size, color, marker=marker, edgecolors="white", label=label, zorder=5)

    mark(view.bs, "^", 130, "#000000", "Base station")
    if view.surfaces:
        mark([center for center, _ in view.surfaces], "s", 70, "#D55E00", "Surface and its normal")
    for center, normal in view.surfaces:
        axes.annotate(
            "",
            (center[0], center[1]),
            xytext=(26 * normal[0], 26 * normal[1]),
            textcoords="offset points",
            arrowprops={"arrowstyle": "<-", "color": "#D55E00", "lw": 1.8},
            zorder=4,
        )
    if len(view.users):
        mark(view.users, "o", 50, "#882255", "Users")
    for name, position in zip(view.user_names, view.users, strict=False):
        axes.annotate(
            literal(name),
            (position[0], position[1]),
            xytext=(4, 4),
            textcoords="offset points",
            fontsize="small",
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            zorder=6,
        )


def surroundings(view: TopView) -> tuple[float, float, float, float]:
    """The extent of the devices with a margin, as `draw_scene` takes it."""
    devices = [view.bs, *(center for center, _ in view.surfaces), *view.users]
    points = np.array([np.asarray(device)[:2] for device in devices])
    low, high = points.min(0), points.max(0)
    margin = max(0.25 * float((high - low).max()), 2.0)
    return low[0] - margin, high[0] + margin, low[1] - margin, high[1] + margin
