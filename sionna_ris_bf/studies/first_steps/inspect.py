"""A look at a scene, or at a scenario in its scene, without tracing or solving anything."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.notices import warn
from sionna_ris_bf.propagation.scenes import loading, materials
from sionna_ris_bf.propagation.scenes.ground import Ground
from sionna_ris_bf.propagation.scenes.materials import Material
from sionna_ris_bf.propagation.scenes.outline import outline_of
from sionna_ris_bf.propagation.scenes.walls import Pose
from sionna_ris_bf.report.plan import write_plan
from sionna_ris_bf.report.viewer import write_viewer
from sionna_ris_bf.scenario import Scenario, load_scenario
from sionna_ris_bf.scenario.reading import find_scenario
from sionna_ris_bf.studies.drops.site import Site, scene_source
from sionna_ris_bf.studies.outputs import views
from sionna_ris_bf.studies.outputs.folder import output_folder
from sionna_ris_bf.types import FilePath

_LEVEL = 0.05  # In metres.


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
    scenario = subject if isinstance(subject, Scenario) else _scenario(subject)
    source = scene_source(scenario) if scenario else os.path.expanduser(str(subject))
    title = scenario.name if scenario else Path(source).stem
    with output_folder(out, overwrite=overwrite) as folder:
        assigned = scenario.scene.materials if scenario and scenario.scene else None
        scene, found = loading.load_shapes(source, assigned)
        site = view = None
        if scenario:
            site = Site(scenario)
            scene.frequency = scenario.band.frequency_hz
            site.scene = site.equip(scene)
            view = views.device_view(site, _users(site))
            if refusal := materials.refusal(found, scenario.band.frequency_hz):
                warn(refusal)
        ground = site.ground if site else Ground(scene)
        room, shapes = views.room_of(ground), views.shapes_of(scene)
        faces = views.surface_faces(site) if site else []
        write_viewer(folder, title, shapes, room=room, view=view, faces=faces)
        outline = outline_of(scene, room[1] - 0.1 if room else np.inf)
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
    spans = zip("xyz", *(ground.bounds.round(2) + 0.0), strict=True)
    facts = {
        "Bounds": ", ".join(f"{axis} from {low:g} to {high:g} m" for axis, low, high in spans),
        "Ground": _ground_in_words(ground),
        "Triangles": f"{sum(len(shape.faces) for shape in shapes):,}",
    }
    return Inspection(facts | (_mountings(site) if site else {}), [_row(m) for m in found])


def _scenario(subject: FilePath) -> Scenario | None:
    """The scenario that ``subject`` is, or None for a scene."""
    if Path(subject).suffix.lower() == ".xml":
        return None
    try:
        path = find_scenario(subject)
    except InputError as error:
        if subject in (names := ["empty", *loading.builtin_scenes()]):
            return None
        raise InputError(
            f"{error} For a scene, give its XML file or one of {', '.join(sorted(names))}."
        ) from None
    return load_scenario(path)


def _users(site: Site) -> np.ndarray:
    """The view is how one mends a misplaced region, so that must not prevent it."""
    try:
        return site.positions()
    except InputError as error:
        warn(f"The users are not shown. {error}")
        return np.zeros((0, 3))


def _ground_in_words(ground: Ground) -> str:
    if not len(ground.samples):
        return "none found, so heights have to be given as z"
    low, high = np.quantile(ground.samples[:, 2], [0, 1])
    if high - low < _LEVEL:
        text = f"level, at z = {np.round(low, 2) + 0.0:g} m"
    else:
        text = f"uneven, from about z = {low:z.1f} to {high:z.1f} m"
    return text + (
        f", under a ceiling {ground.room_height:.3g} m high" if ground.room_height else ""
    )


def _mountings(site: Site) -> dict[str, str]:
    return {
        f"Surface {number}, mounted": ", ".join(Pose(np.array(ris.position), ris.normal).lines())
        for number, (keys, ris) in enumerate(zip(site.scenario.ris, site.surfaces, strict=True), 1)
        if keys.mount
    }


def _row(material: Material) -> tuple[str, str, str]:
    if material.itu_type:
        return material.name, material.itu_type, material.frequencies
    if material.own_constants:
        return material.name, "its own constants", "any"
    return material.name, "unknown", "none until [scene.materials] gives it a type"
