"""What the reports draw of a site: from above, and in three dimensions."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from sionna_ris_bf.errors import SetupError
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.notices import warn
from sionna_ris_bf.propagation.scenes.geometry import mesh_arrays
from sionna_ris_bf.propagation.scenes.ground import Ground
from sionna_ris_bf.propagation.scenes.outline import outline_of
from sionna_ris_bf.propagation.surface import cell_slices, corners
from sionna_ris_bf.report import viewer
from sionna_ris_bf.report.scene import TopView
from sionna_ris_bf.report.style import method_style
from sionna_ris_bf.studies.drops.site import Site
from sionna_ris_bf.studies.drops.sources import Drop
from sionna_ris_bf.types import Scene

_LINK_LABELS = {"G": "BS to surface", "U": "Surface to users", "D": "BS to users"}
_RAYS_SHOWN = 5


def device_view(site: Site, users: np.ndarray) -> TopView:
    """The base station, the surfaces and ``users [K, 3]``, without the scene."""
    return TopView(
        bs=np.array(site.scenario.bs.position_m),
        surfaces=[(np.array(surface.position), surface.normal) for surface in site.surfaces],
        users=users,
        user_names=site.scenario.users.labels,
    )


def scene_view(site: Site, drop: Drop | None = None) -> TopView:
    """The scenario from above, with a drop's users and the strongest paths of each link."""
    rays: dict[str, list[np.ndarray]] = {label: [] for label in _LINK_LABELS.values()}
    for link in drop.paths.links() if drop and drop.paths else ():
        strongest = np.argsort(-link.gains)[:_RAYS_SHOWN]
        rays[_LINK_LABELS[link.name]] += [link.polylines[index] for index in strongest]
    view = replace(device_view(site, drop.positions if drop else np.zeros((0, 3))), rays=rays)
    try:
        outline = outline_of(site.scene) if site.scenario.scene else None
    except SetupError as error:  # A statistical model needs no ray tracer but for this.
        warn(f"The buildings are not drawn. {error}")
        outline = None
    if outline is None:
        return view
    return replace(view, outline=list(outline.polygons), walls=list(outline.walls))


def shapes_of(scene: Scene) -> list[viewer.Shape]:
    """One mesh for each of the scene's materials, in the order of their names."""
    meshes: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for item in scene.objects.values():
        meshes.setdefault(item.radio_material.name, []).append(mesh_arrays(item.mi_mesh))
    shapes = []
    for material in sorted(meshes):
        points, faces = zip(*meshes[material], strict=True)
        starts = np.cumsum([0, *map(len, points)])
        faces = tuple(own + start for own, start in zip(faces, starts, strict=False))
        shapes.append(viewer.Shape(material, np.concatenate(points), np.concatenate(faces)))
    return shapes


def room_of(ground: Ground) -> tuple[float, float] | None:
    """Indoors, the z of the floor and of the ceiling."""
    if not ground.room_height or not len(ground.samples):
        return None
    floor = float(np.median(ground.samples[:, 2]))
    return floor, floor + ground.room_height


def surface_faces(site: Site, theta: np.ndarray | None = None) -> list[viewer.SurfaceFace]:
    """Each surface's outline, with the phases of ``theta [Ns]`` in its first polarisation."""
    faces = []
    for surface, cells in zip(site.surfaces, cell_slices(site.surfaces), strict=True):
        phases = None
        if theta is not None:
            grid = surface.to_grid(theta[cells])[0]
            phases = np.where(grid == 0, np.nan, np.angle(grid, deg=True) % 360)
        faces.append(viewer.SurfaceFace(corners(surface, site.scenario.band.frequency_hz), phases))
    return faces


def write_run_viewer(
    folder: Path, site: Site, view: TopView, solutions: Mapping[str, Solution]
) -> TopView:
    """Write ``scene.html`` with the best method's phases, and return ``view`` with a link to it."""
    with_surface = {name: each for name, each in solutions.items() if name != "no-ris"}
    best = max(with_surface, key=lambda name: solutions[name].weighted_sum_rate, default=None)
    caption = "The lines are each link's strongest paths. " * any(map(len, view.rays.values()))
    try:
        viewer.write_viewer(
            folder,
            site.scenario.name,
            shapes_of(site.scene),
            room=room_of(site.ground),
            view=view,
            faces=surface_faces(site, solutions[best].theta if best else None),
            caption=caption + (f"The phases are from {method_style(best).label}." if best else ""),
        )
    except SetupError as error:  # The results are worth more than their picture.
        warn(f"There is no 3D view. {error}")
        return view
    return replace(view, page=viewer.FILE_NAME)
