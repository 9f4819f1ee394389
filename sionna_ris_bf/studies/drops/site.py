"""A scenario's site: its scene, and where its devices are."""

import warnings
from functools import cached_property

import numpy as np

from sionna_ris_bf.model.errors import InputError, RisWarning
from sionna_ris_bf.model.types import Keywords, Scene
from sionna_ris_bf.propagation.scenes import devices, geometry, loading
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.reading import scenes_folder
from sionna_ris_bf.studies.drops.seeds import seed_for

_CANDIDATES = 4096


def surfaces(scenario: Scenario) -> list[RIS]:
    """The scenario's surfaces."""
    return [
        RIS(
            keys.position_m,
            keys.num_rows,
            keys.num_cols,
            orientation=keys.orientation,
            spacing=keys.spacing_wavelengths,
            polarization=keys.polarization,
            cell_model=keys.cell_model,
            subcells=keys.subcells,
        )
        for keys in scenario.ris
    ]


def scene_source(scenario: Scenario) -> str:
    """The path of the scenario's scene file, or the name of one of Sionna's scenes."""
    if scenario.scene is None:
        raise InputError(f"The scenario {scenario.name!r} needs a [scene] with a name or a file")
    ours = {path.stem: str(path) for path in scenes_folder().rglob("*.xml")}
    name = scenario.scene.name
    return ours.get(name, name) if name else str(scenario.scene.file)


def load_geometry(scenario: Scenario) -> Scene:
    """The scenario's Sionna scene at its frequency, without devices."""
    scene = loading.load_scene(scene_source(scenario), scenario.band.frequency_hz)
    if scenario.scene and scenario.scene.scattering_coefficient is not None:
        for material in scene.radio_materials.values():
            material.scattering_coefficient = scenario.scene.scattering_coefficient
    rough = (material.scattering_coefficient[0] for material in scene.radio_materials.values())
    if scenario.scene and scenario.scene.diffuse_reflection and not any(rough):
        warnings.warn(
            "scene.diffuse_reflection has no effect, since no material of the scene scatters; set "
            "scene.scattering_coefficient, such as 0.3.",
            RisWarning,
            stacklevel=2,
        )
    return scene


class Site:
    """The scene, which is loaded once, the surfaces, and the users of each drop.

    A numbered drop has its users at random in the region, or at the listed positions if there is
    no region. The drop None has them at the listed positions, or is drop 0 if there are none.
    Positions depend on the seed, the region and the scene, but not on the channel model.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.surfaces = scenario, surfaces(scenario)

    @cached_property
    def scene(self) -> Scene:
        """The Sionna scene with the arrays and the base station, and the last drop's users."""
        return self.equip(load_geometry(self.scenario))

    def equip(self, scene: Scene) -> Scene:
        """Give ``scene`` this scenario's arrays and base station."""
        bs = self.scenario.bs
        scene.tx_array = devices.planar_array(
            bs.num_rows, bs.num_cols, bs.pattern, bs.polarization, bs.spacing_wavelengths
        )
        scene.rx_array = devices.planar_array(**self._user_array)
        devices.set_base_station(scene, bs.position_m, bs.orientation)
        return scene

    @property
    def _user_array(self) -> Keywords:
        users = self.scenario.users
        keys = {"pattern": users.pattern, "polarization": users.polarization}
        return {"num_rows": 1, "num_cols": max(users.num_antennas), **keys}

    def positions(self, number: int | None = None, *, seed: int | None = None) -> np.ndarray:
        """The users of a drop, ``[K, 3]``. With a scene, a random user is never in a building."""
        users = self.scenario.users
        if users.positions_m and (number is None or not users.region):
            if len(users.positions_m) != users.number:
                raise InputError(
                    f"users.count is {users.count}, but users.positions_m lists "
                    f"{len(users.positions_m)}; remove one of the two keys"
                )
            return np.array(users.positions_m)
        assert users.region
        seed = self.scenario.seed if seed is None else seed
        rng = np.random.default_rng(seed_for(seed, "users", number or 0))
        points = users.region.sample(rng, max(_CANDIDATES, 16 * users.number))
        free = points[geometry.is_free(self.scene, points)] if self.scenario.scene else points
        if len(free) < users.number:
            raise InputError(
                f"Only {len(free)} of {len(points):,} random points of users.region are outside "
                "the scene's buildings and walls; move the region, or check its height_m"
            )
        return free[: users.number]
