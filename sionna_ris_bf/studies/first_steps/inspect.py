"""A look at a scene, or at a scenario in its scene, without tracing or solving anything."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.propagation.scenes import loading, materials
from sionna_ris_bf.propagation.scenes.ground import Ground
from sionna_ris_bf.propagation.scenes.materials import Material
from sionna_ris_bf.propagation.scenes.outline import outline_of
from sionna_ris_bf.propagation.scenes.walls import Pose
from sionna_ris_bf.report.plan import write_plan
from sionna_ris_bf.report.scene import TopView
from sionna_ris_bf.report.viewer import SurfaceFace, write_viewer
from sionna_ris_bf.scenario import Scenario, load_scenario
from sionna_ris_bf.scenario.reading import find_scenario
from sionna_ris_bf.studies.drops.scenes import scene_source
from sionna_ris_bf.studies.drops.site import Site
from sionna_ris_bf.studies.outputs import views
from sionna_ris_bf.studies.outputs.folder import output_folder
from sionna_ris_bf.type_aliases import FilePath, Scene

# Ground whose height varies by less than this is called level: a mesh is seldom exactly flat.
_LEVEL_GROUND_M = 0.05
# A room's plan is cut this far below its ceiling, which would otherwise hide all that is in it.
_BELOW_CEILING_M = 0.1


@dataclass(frozen=True)
class Inspection:
    """What `inspect` found.

    Attributes:
        facts: Sentences by their topic.
        materials: Each material's name, its type, and the frequencies that it supports.
    """

    facts: dict[str, str]
    materials: list[tuple[str, str, str]]


def inspect(subject: FilePath | Scenario, out: FilePath, *, overwrite: bool = False) -> Inspection:
    """Write ``plan.png`` and ``scene.html`` into ``out``, whatever the scene's materials are.

    ``subject`` is a scenario, whose devices are then shown too, a scene's XML file, or the name
    of one of Sionna's scenes.
    """
    scenario = _scenario(subject)
    with output_folder(out, overwrite=overwrite) as folder:
        if scenario is None:
            return _inspect_scene(os.path.expanduser(str(subject)), folder)
        return _inspect_scenario(scenario, folder)


def _scenario(subject: FilePath | Scenario) -> Scenario | None:
    """The scenario that ``subject`` is, or None for a scene."""
    if isinstance(subject, Scenario):
        return subject
    if Path(subject).suffix.lower() == ".xml":
        return None
    try:
        path = find_scenario(subject)
    except InputError as error:
        scene_names = ["empty", *loading.builtin_scenes()]
        if subject in scene_names:
            return None
        raise InputError(
            f"{error} For a scene, give its XML file or one of {', '.join(sorted(scene_names))}."
        ) from None
    return load_scenario(path)


def _inspect_scene(source: str, folder: Path) -> Inspection:
    """A scene alone, by its file or its name."""
    scene, scene_materials = loading.load_shapes(source, None)
    facts = _draw(folder, Path(source).stem, scene, Ground(scene), view=None, faces=[])
    return Inspection(facts, [_material_row(material) for material in scene_materials])


def _inspect_scenario(scenario: Scenario, folder: Path) -> Inspection:
    """A scenario's scene with its devices."""
    assigned_materials = None
    if scenario.scene is not None:
        assigned_materials = scenario.scene.materials
    # Only the shapes are loaded, since a scene with unknown materials must be shown too.
    scene, scene_materials = loading.load_shapes(scene_source(scenario), assigned_materials)
    scene.frequency = scenario.band.frequency_hz
    site = Site(scenario)
    site.use_scene(scene)
    view = views.device_view(site, _users(site))
    refusal = materials.refusal(scene_materials, scenario.band.frequency_hz)
    if refusal:
        warn(Notice("materials-unusable", refusal, ("scene.materials",)))
    faces = views.surface_faces(site)
    facts = _draw(folder, scenario.name, scene, site.ground, view=view, faces=faces)
    facts |= _mountings(site)
    return Inspection(facts, [_material_row(material) for material in scene_materials])


def _draw(
    folder: Path,
    title: str,
    scene: Scene,
    ground: Ground,
    *,
    view: TopView | None,
    faces: list[SurfaceFace],
) -> dict[str, str]:
    """Write the 3D view and the plan, and return the facts about the scene by their topic."""
    room = views.room_of(ground)
    shapes = views.shapes_of(scene)
    write_viewer(folder, title, shapes, room=room, view=view, faces=faces)

    highest_z = np.inf
    if room is not None:
        _, ceiling_z = room
        highest_z = ceiling_z - _BELOW_CEILING_M
    outline = outline_of(scene, highest_z)
    write_plan(
        folder,
        title,
        roofs=outline.polygons,
        heights=outline.heights,
        walls=outline.walls,
        bounds=ground.bounds,
        ground=ground.samples,
        view=view,
    )
    num_triangles = sum(len(shape.faces) for shape in shapes)
    return {
        "Bounds": _bounds_in_words(ground),
        "Ground": _ground_in_words(ground),
        "Triangles": f"{num_triangles:,}",
    }


def _users(site: Site) -> np.ndarray:
    """The users' positions ``[K, 3]``, or none with a warning if they cannot be placed.

    The view is how one mends a misplaced region, so that must not prevent it.
    """
    try:
        return site.positions()
    except InputError as error:
        warn(Notice("users-not-shown", f"The users are not shown. {error}", ("users",)))
        return np.zeros((0, 3))


def _bounds_in_words(ground: Ground) -> str:
    lows, highs = ground.bounds.round(2) + 0.0  # Adding zero turns -0 into 0.
    spans = []
    for axis, low, high in zip("xyz", lows, highs, strict=True):
        spans.append(f"{axis} from {low:g} to {high:g} m")
    return ", ".join(spans)


def _ground_in_words(ground: Ground) -> str:
    if not len(ground.samples):
        return "none found, so heights have to be given as z"
    low, high = np.quantile(ground.samples[:, 2], [0, 1])
    if high - low < _LEVEL_GROUND_M:
        text = f"level, at z = {np.round(low, 2) + 0.0:g} m"
    else:
        text = f"uneven, from about z = {low:z.1f} to {high:z.1f} m"
    if ground.room_height:
        text += f", under a ceiling {ground.room_height:.3g} m high"
    return text


def _mountings(site: Site) -> dict[str, str]:
    """Where each surface that is mounted on a wall has ended up, as the keys that would say so."""
    facts = {}
    for index, surface in enumerate(site.surfaces):
        if site.scenario.ris[index].mount:
            pose = Pose(np.array(surface.position), surface.normal)
            facts[f"Surface {index + 1}, mounted"] = ", ".join(pose.lines())
    return facts


def _material_row(material: Material) -> tuple[str, str, str]:
    """One of `Inspection.materials`."""
    if material.itu_type:
        return material.name, material.itu_type, material.frequencies
    if material.own_constants:
        return material.name, "its own constants", "any"
    return material.name, "unknown", "none until [scene.materials] gives it a type"
