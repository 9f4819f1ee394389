"""What the reports draw of a site: from above, and in three dimensions."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sionna_ris_bf.errors import SetupError
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.propagation.scenes.geometry import mesh_arrays
from sionna_ris_bf.propagation.scenes.ground import Ground
from sionna_ris_bf.propagation.scenes.outline import outline_of
from sionna_ris_bf.propagation.surface import cell_slices, corners
from sionna_ris_bf.report import viewer
from sionna_ris_bf.report.scene import TopView
from sionna_ris_bf.report.style import method_style
from sionna_ris_bf.studies.drops.site import Site
from sionna_ris_bf.studies.drops.sources import Drop
from sionna_ris_bf.type_aliases import Scene

_LINK_LABELS = {"G": "BS to surface", "U": "Surface to users", "D": "BS to users"}
# Of each link only so many of the strongest paths are drawn, since all would hide the scene.
_NUM_PATHS_SHOWN = 5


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
    users = np.zeros((0, 3))
    if drop is not None:
        users = drop.positions
    view = replace(device_view(site, users), rays=_strongest_paths(drop))
    if site.scenario.scene is None:
        return view
    try:
        outline = outline_of(site.scene)
    except SetupError as error:  # A statistical model needs no ray tracer but for this.
        warn(Notice("buildings-not-drawn", f"The buildings are not drawn. {error}"))
        return view
    return replace(view, outline=list(outline.polygons), walls=list(outline.walls))


def _strongest_paths(drop: Drop | None) -> dict[str, list[np.ndarray]]:
    """The paths to draw as polylines, by their link's label. Only a traced drop has any."""
    polylines: dict[str, list[np.ndarray]] = {label: [] for label in _LINK_LABELS.values()}
    if drop is None or drop.paths is None:
        return polylines
    for link in drop.paths.links():
        for index in np.argsort(-link.gains)[:_NUM_PATHS_SHOWN]:
            polylines[_LINK_LABELS[link.name]].append(link.polylines[index])
    return polylines


def shapes_of(scene: Scene) -> list[viewer.Shape]:
    """One mesh for each of the scene's materials, in the order of their names."""
    meshes: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for item in scene.objects.values():
        meshes.setdefault(item.radio_material.name, []).append(mesh_arrays(item.mi_mesh))
    return [_joined(material, meshes[material]) for material in sorted(meshes)]


def _joined(material: str, meshes: list[tuple[np.ndarray, np.ndarray]]) -> viewer.Shape:
    """One shape from meshes of points ``[n, 3]`` and of triangles ``[m, 3]`` that index them."""
    all_points = []
    all_faces = []
    num_points = np.int64(0)
    for points, faces in meshes:
        all_points.append(points)
        all_faces.append(faces + num_points)
        num_points += len(points)
    return viewer.Shape(material, np.concatenate(all_points), np.concatenate(all_faces))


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
            is_dead = grid == 0
            phases = np.where(is_dead, np.nan, np.angle(grid, deg=True) % 360)
        outline = corners(surface, site.scenario.band.frequency_hz)
        faces.append(viewer.SurfaceFace(outline, phases))
    return faces


def write_run_viewer(folder: Path, site: Site, view: TopView, solution: Solution | None) -> TopView:
    """Write ``scene.html`` with the solution's phases, and return ``view`` with a link to it."""
    caption = ""
    if any(view.rays.values()):
        caption += "The lines are each link's strongest paths. "
    theta = None
    if solution is not None:
        theta = solution.theta
        caption += f"The phases are from {method_style(solution.method).label}."
    try:
        viewer.write_viewer(
            folder,
            site.scenario.name,
            shapes_of(site.scene),
            room=room_of(site.ground),
            view=view,
            faces=surface_faces(site, theta),
            caption=caption,
        )
    except SetupError as error:  # The results are worth more than their picture.
        warn(Notice("no-3d-view", f"There is no 3D view. {error}"))
        return view
    return replace(view, page=viewer.FILE_NAME)
