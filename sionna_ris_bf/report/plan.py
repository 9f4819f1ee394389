"""``plan.png``: a whole scene from above, with the heights of its buildings and of its ground."""

from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection

from sionna_ris_bf.report.figures import literal, new_figure, save_figure
from sionna_ris_bf.report.scene import TopView, draw_devices, draw_walls

FILE_NAME = "plan.png"
_LEVEL = 0.2  # In metres.


def write_plan(
    folder: Path,
    title: str,
    *,
    roofs: np.ndarray,
    heights: np.ndarray,
    walls: np.ndarray,
    bounds: np.ndarray,
    ground: np.ndarray,
    view: TopView | None,
) -> None:
    """Write the plan into ``folder``.

    Args:
        folder: Where it goes.
        title: The heading.
        roofs: Triangles ``[T, 3, 2]``, the lowest first.
        heights: Of each above the ground, ``[T]``.
        walls: The lines along which walls stand, ``[W, 2, 2]``.
        bounds: The scene's lowest and highest corner, ``[2, 3]``.
        ground: Points on the ground, ``[N, 3]``.
        view: The devices, if there are any.
    """
    corners = np.vstack([bounds, *([view.bs, *view.users] if view else [])])[:, :2]
    corners = np.vstack([corners, *(centre[:2] for centre, _ in (view.surfaces if view else ()))])
    margin = max(0.04 * np.ptp(corners, axis=0).max(), 1.0)
    low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
    width, depth = high - low
    figure, axes = new_figure(size=(10, float(np.clip(1 + 8 * depth / width, 4, 10))))
    if len(ground) > 2 and np.ptp(ground[:, 2]) > _LEVEL:
        contours = axes.tricontour(*ground.T, levels=10, colors="#8c6d46", linewidths=0.6, zorder=1)
        axes.clabel(contours, fmt="%g", fontsize="small", zorder=1)
        axes.plot([], [], color="#8c6d46", lw=0.6, label="The ground's z (m)")
    if len(roofs):
        polygons = PolyCollection(
            list(roofs), array=heights, cmap="YlGnBu", edgecolors="face", lw=0.3, zorder=2
        )
        # A spire has many triangles and little area, and must not take most of the scale.
        covered = np.cumsum(np.abs(np.linalg.det(roofs[:, 1:] - roofs[:, :1])))
        top = min(heights.max(), 1.5 * heights[np.searchsorted(covered, 0.98 * covered[-1])])
        polygons.set_clim(0, top)
        axes.add_collection(polygons)
        extend = "max" if top < heights.max() else "neither"
        figure.colorbar(polygons, label="Height above the ground (m)", shrink=0.7, extend=extend)
    draw_walls(axes, list(walls), width=0.8 if len(walls) < 1000 else 0.25)
    if view:
        draw_devices(axes, view)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel="x (m)", ylabel="y (m)", title=literal(title))
    axes.minorticks_on()
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
    save_figure(figure, folder / FILE_NAME, dpi=150)
