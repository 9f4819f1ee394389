"""Finding a scenario's scene, and loading it once for all the scenarios that share it."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.notices import Notice, Remembered, warn
from sionna_ris_bf.propagation.raytracing.reuse import RayMemory
from sionna_ris_bf.propagation.scenes import loading
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.reading import scenes_folder
from sionna_ris_bf.studies.drops.scene_files import SceneFiles
from sionna_ris_bf.type_aliases import Scene


def named_scene(name: str) -> str:
    """The path of the shipped scene of that name, if there is one, and otherwise the name."""
    shipped = {path.stem: str(path) for path in scenes_folder().rglob("*.xml")}
    return shipped.get(name, name)


def scene_source(scenario: Scenario) -> str:
    """The path of the scenario's scene file, or the name of one of Sionna's scenes."""
    if scenario.scene is None:
        raise InputError(f"The scenario {scenario.name!r} needs a [scene] with a name or a file")
    if scenario.scene.name:
        return named_scene(scenario.scene.name)
    return str(scenario.scene.file)


def own_scene_file(scenario: Scenario) -> str | None:
    """The user's own XML file that the scenario reads, or None if its scene is installed."""
    if scenario.scene is None:
        return None
    name = scenario.scene.name
    # The loader also takes a path for a name. No installed scene's name has a suffix.
    if name and Path(name).suffix and os.path.isfile(name):
        return name
    return scenario.scene.file


def scene_key(scenario: Scenario) -> str:
    """Equal for scenarios that can share a loaded scene and its rays."""
    if scenario.scene is None:
        return ""
    return f"{scenario.scene.model_dump_json()} {scenario.band.frequency_hz}"


class LoadedScene:
    """A Sionna scene that several sites use in turn.

    Attributes:
        scene: The geometry, with the devices of the site that used it last.
        rays: The rays that have been shot and found in it.
        equipped_for: That site.
    """

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.rays = RayMemory()
        self.equipped_for: object = None


class Scenes:
    """The scenes that a job has loaded.

    Attributes:
        shipped: The content of users' own scenes, by their paths, which is read in place of the
            disk. A worker on another machine has nothing else.
    """

    def __init__(self, shipped: Mapping[str, SceneFiles] | None = None) -> None:
        self.shipped = shipped or {}
        self._loaded: dict[str, Remembered[LoadedScene]] = {}

    def get(self, scenario: Scenario) -> Remembered[LoadedScene]:
        """The scenario's scene at its frequency."""
        key = scene_key(scenario)
        if key not in self._loaded:
            self._loaded[key] = Remembered(lambda: LoadedScene(self._load(scenario)))
        return self._loaded[key]

    def forget_unused_rays(self) -> None:
        """Free the rays that nothing has needed since the last call."""
        for loaded in self._loaded.values():
            loaded.value.rays.forget_unused()

    def forget_rays(self) -> None:
        """Free all the rays, and keep the scenes."""
        for loaded in self._loaded.values():
            loaded.value.rays = RayMemory()

    def _load(self, scenario: Scenario) -> Scene:
        file = scenario.scene and (scenario.scene.file or scenario.scene.name)
        if not file or file not in self.shipped:
            return _load_geometry(scenario, scene_source(scenario))
        with tempfile.TemporaryDirectory() as folder:
            copy = self.shipped[file].write(Path(folder))
            return _load_geometry(scenario, str(copy))


def _load_geometry(scenario: Scenario, source: str) -> Scene:
    """The scene of ``source``, with the scenario's frequency and materials, and no devices."""
    keys = scenario.scene
    assert keys
    scene = loading.load_scene(source, scenario.band.frequency_hz, keys.materials)
    materials = scene.radio_materials.values()
    if keys.scattering_coefficient is not None:
        for material in materials:
            material.scattering_coefficient = keys.scattering_coefficient
    if keys.diffuse_reflection and not any(each.scattering_coefficient[0] for each in materials):
        text = (
            "scene.diffuse_reflection has no effect, since no material of the scene scatters; set "
            "scene.scattering_coefficient, such as 0.3."
        )
        warn(Notice("nothing-scatters", text, ("scene.diffuse_reflection",)))
    return scene
