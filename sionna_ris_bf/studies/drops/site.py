"""A scenario's site: its scene, and where its devices are."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.notices import warn
from sionna_ris_bf.propagation.raytracing.diagnostics import station_fault
from sionna_ris_bf.propagation.scenes import devices, geometry, loading
from sionna_ris_bf.propagation.scenes.ground import Ground, misplaced
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.propagation.surface_doubts import surface_names
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.devices import Heights
from sionna_ris_bf.scenario.reading import scenes_folder
from sionna_ris_bf.scenario.schema import Band
from sionna_ris_bf.scenario.surface_keys import Surface
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.types import Keywords, Scene

_CANDIDATES = 4096
_LEVEL_ENOUGH, _STANDOFF = 0.5, 0.02  # In metres.


def surfaces(scenario: Scenario) -> list[RIS]:
    """The scenario's surfaces before any is mounted, which is enough for the layout of cells."""
    return [_surface(keys, scenario.band) for keys in scenario.ris]


def _surface(keys: Surface, band: Band, mounted_in: Scene | None = None) -> RIS:
    layout = (keys.position_m, keys.num_rows, keys.num_cols)
    options: Keywords = {
        "spacing": keys.spacing_wavelengths,
        "polarization": keys.polarization,
        "cell_model": keys.cell_model,
        "subcells": keys.subcells,
        "pitch": keys.pitch_m and np.broadcast_to(keys.pitch_m, 2),
        "cell": keys.cell(band.frequency_hz, band.bandwidth_hz),
    }
    if mounted_in is None:
        return RIS(*layout, orientation=keys.orientation, **options)
    return RIS.on_wall(mounted_in, *layout, **options)


def scene_source(scenario: Scenario) -> str:
    """The path of the scenario's scene file, or the name of one of Sionna's scenes."""
    if scenario.scene is None:
        raise InputError(f"The scenario {scenario.name!r} needs a [scene] with a name or a file")
    return named_scene(scenario.scene.name) if scenario.scene.name else str(scenario.scene.file)


def named_scene(name: str) -> str:
    """The path of the shipped scene of that name, if there is one, and otherwise the name."""
    return {path.stem: str(path) for path in scenes_folder().rglob("*.xml")}.get(name, name)


def load_geometry(scenario: Scenario) -> Scene:
    """The scenario's Sionna scene at its frequency, without devices."""
    assigned = scenario.scene.materials if scenario.scene else None
    scene = loading.load_scene(scene_source(scenario), scenario.band.frequency_hz, assigned)
    if scenario.scene and scenario.scene.scattering_coefficient is not None:
        for material in scene.radio_materials.values():
            material.scattering_coefficient = scenario.scene.scattering_coefficient
    rough = (material.scattering_coefficient[0] for material in scene.radio_materials.values())
    if scenario.scene and scenario.scene.diffuse_reflection and not any(rough):
        warn(
            "scene.diffuse_reflection has no effect, since no material of the scene scatters; set "
            "scene.scattering_coefficient, such as 0.3.",
        )
    return scene


class Site:
    """The scene, which is loaded once, the surfaces, and the users of each drop.

    A numbered drop has its users at random in the region, or at the listed positions if there is
    no region. The drop None has them at the listed positions, or is drop 0 if there are none.
    Positions depend on the seed, the region and the scene, but not on the channel model.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @cached_property
    def surfaces(self) -> list[RIS]:
        """The surfaces where they hang. Only one that is mounted on a wall needs the scene."""
        return [
            _surface(keys, self.scenario.band, self.scene if keys.mount else None)
            for keys in self.scenario.ris
        ]

    @cached_property
    def ground(self) -> Ground:
        """The scene's ground; indoors, the floor of the base station's storey."""
        return Ground(self.scene, self.scenario.bs.position_m[2])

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
        """The users of a drop, ``[K, 3]``. With a scene, a random user is never in a building.

        Every trace starts here, so this is where a misplaced device gets its warning.
        """
        users = self.scenario.users
        listed = bool(users.positions_m) and (number is None or not users.region)
        if self.scenario.channel_model == "ray-traced":
            if self.station_fault:
                warn(self.station_fault)
            for doubt in self._device_doubts + ([] if listed else self._region_doubts):
                warn(doubt)
        if listed:
            if len(users.positions_m or ()) != users.number:
                raise InputError(
                    f"users.count is {users.count}, but users.positions_m lists "
                    f"{len(users.positions_m or ())}; remove one of the two keys"
                )
            return np.array(users.positions_m)
        seed = self.scenario.seed if seed is None else seed
        rng = np.random.default_rng(seed_for(seed, "users", number or 0))
        return self.in_region(users.number, rng)

    def in_region(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random points of the users' region at which a user can be, ``[count, 3]``."""
        region = self.scenario.users.region
        assert region
        places = region.sample(rng, max(_CANDIDATES, 16 * count))
        points, free = self.raised(places, region, "users.region")
        if free.sum() < count:
            raise InputError(
                f"Only {free.sum()} of {len(points):,} random points of users.region are outside "
                "the scene's buildings and walls; move the region, or check its height_m. On "
                "uneven ground, give height_above_ground_m instead"
            )
        return points[free][:count]

    def raised(
        self, places: np.ndarray, keys: Heights, table: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """``places [N, 2]`` at the height of a table's keys, and whether a user can be at each.

        A point that should be above the ground, where there is none, has a z of NaN.
        """
        points = self._at_height(places, keys)
        free = np.isfinite(points[:, 2])
        if not free.any():
            raise InputError(
                f"{table}.height_above_ground_m needs a ground, but the scene, which spans "
                f"{self.ground.extent}, has none there; move the area, or give height_m"
            )
        if self.scenario.scene:
            free[free] = geometry.is_free(self.scene, points[free], self.indoors)
        return points, free

    def _at_height(self, places: np.ndarray, keys: Heights) -> np.ndarray:
        if keys.height_above_ground_m is None:
            return np.column_stack([places, np.full(len(places), keys.height_m)])
        heights = self.ground.height(places).round(4) + keys.height_above_ground_m
        return np.column_stack([places, heights])

    @cached_property
    def indoors(self) -> bool:
        """Whether the link is in rooms. A base station inside a building by mistake is not."""
        return geometry.is_indoor(self.scene) and not self.station_fault

    @cached_property
    def station_fault(self) -> str:
        """What shuts the base station off from the surfaces and the users, or nothing."""
        users = self.scenario.users
        fronts = np.array(
            [
                np.add(surface.position, (0 if keys.mount else _STANDOFF) * surface.normal)
                for keys, surface in zip(self.scenario.ris, surfaces(self.scenario), strict=True)
            ]
        )
        if users.positions_m or not users.region:
            return station_fault(self.scene, np.vstack([fronts, *(users.positions_m or ())]))
        points = self._at_height(users.region.sample(np.random.default_rng(0), 128), users.region)
        points = points[np.isfinite(points[:, 2])]
        # A region in a town holds buildings too, so it must be all rooms to outvote the surfaces.
        inside = geometry.is_inside(self.scene, points)
        most = 0.5 if geometry.is_inside(self.scene, fronts).any() else 0.9
        meant = inside == (inside.sum() > most * len(points))
        return station_fault(self.scene, np.vstack([fronts, points[meant]]))

    def area_doubts(self, places: np.ndarray, keys: Heights, table: str) -> Iterator[str]:
        """Whether an area with ``places [N, 2]`` leaves the site, or is level on a slope."""
        if not self.ground.is_site:
            return
        if self.ground.is_beyond(places).any():
            yield (
                f"The area of [{table}] reaches outside the scene, which spans "
                f"{self.ground.extent}. There is no ground and no building there."
            )
        beneath = self.ground.open_points(places)[:, 2]
        if keys.height_m is not None and len(beneath):
            lowest, highest = keys.height_m - beneath.max(), keys.height_m - beneath.min()
            if highest - lowest > max(_LEVEL_ENOUGH, highest / 4):
                yield (
                    f"The ground is uneven, so {table}.height_m = {keys.height_m:g} lies from "
                    f"{lowest:.1f} to {highest:.1f} m above it. To follow the ground, give "
                    "height_above_ground_m instead."
                )

    @cached_property
    def _device_doubts(self) -> list[str]:
        users, centres = self.scenario.users, [surface.position for surface in self.surfaces]
        points: dict[str, Sequence[float]] = {"the base station": self.scenario.bs.position_m}
        points |= zip(surface_names(self.surfaces), centres, strict=True)
        points |= {f"user {k}": place for k, place in enumerate(users.positions_m or (), 1)}
        return list(misplaced(self.ground, points))

    @cached_property
    def _region_doubts(self) -> list[str]:
        region = self.scenario.users.region
        assert region
        places = region.sample(np.random.default_rng(0), _CANDIDATES)
        return list(self.area_doubts(places, region, "users.region"))
