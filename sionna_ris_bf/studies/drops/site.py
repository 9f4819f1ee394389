"""A scenario's site: its scene, and where its devices are."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.notices import Notice, Remembered, warn_of_each
from sionna_ris_bf.propagation.raytracing.diagnostics import station_fault
from sionna_ris_bf.propagation.scenes import devices, geometry
from sionna_ris_bf.propagation.scenes.ground import Ground, misplaced
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.propagation.surface_checks import surface_names
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.devices import Heights
from sionna_ris_bf.scenario.surface_keys import Surface
from sionna_ris_bf.studies.drops.scenes import LoadedScene, Scenes
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.type_aliases import Scene

# Users are the first free ones of this many random points of their region, or of so many for each
# user if that is more. Either is enough for a region that is mostly buildings.
_FEWEST_CANDIDATES = 4096
_CANDIDATES_PER_USER = 16
# A rough sample of the region is enough to tell whether its users are meant to be indoors.
_POINTS_THAT_VOTE = 128
# A region in a town holds buildings too. So it counts as indoors only above the larger of these
# shares of points inside, unless a surface is indoors as well.
_SHARE_INSIDE_WITH_SURFACE = 0.5
_SHARE_INSIDE_ALONE = 0.9
# Ground counts as level if it varies by less than these metres, or than this share of the users'
# height above it: kerbs and a street's camber are no reason to warn.
_LEVEL_METRES = 0.5
_LEVEL_SHARE = 0.25
# A surface is looked at from this many metres before it, clear of the wall that it may lie on.
_STANDOFF_METRES = 0.02


def surfaces(scenario: Scenario) -> list[RIS]:
    """The scenario's surfaces before any is mounted, which is enough for the layout of cells."""
    return [_surface(keys) for keys in scenario.ris]


def _surface(keys: Surface, mounted_in: Scene | None = None) -> RIS:
    """A surface with ideal cells. Real ones change no path, and are added to the channels."""
    pitch = None
    if keys.pitch_m:
        pitch = np.broadcast_to(keys.pitch_m, 2)
    if mounted_in is None:
        build = partial(RIS, orientation=keys.orientation)
    else:
        build = partial(RIS.on_wall, mounted_in)
    return build(
        keys.position_m,
        keys.num_rows,
        keys.num_cols,
        spacing=keys.spacing_wavelengths,
        polarization=keys.polarization,
        cell_model=keys.cell_model,
        subcells=keys.subcells,
        pitch=pitch,
    )


class Site:
    """The scene, which is loaded on first use, the surfaces, and the users of each drop.

    A numbered drop has its users at random in the region, or at the listed positions if there is
    no region. The drop None has them at the listed positions, or is drop 0 if there are none.
    Positions depend on the seed, the region and the scene, but not on the channel model.
    """

    def __init__(self, scenario: Scenario, scenes: Scenes | None = None) -> None:
        self.scenario = scenario
        self.scenes = scenes or Scenes()

    @cached_property
    def loaded(self) -> Remembered[LoadedScene]:
        """The scene as it is shared with other sites."""
        loaded = self.scenes.get(self.scenario)
        warn_of_each(loaded.notices)
        return loaded

    def use_scene(self, scene: Scene) -> None:
        """Stand in a scene that is loaded already, such as one that is only to be looked at."""
        self.loaded = Remembered(lambda: LoadedScene(scene))

    @property
    def scene(self) -> Scene:
        """The Sionna scene with the arrays and the base station, and the last drop's users."""
        loaded = self.loaded.value
        if loaded.equipped_for is not self:
            loaded.equipped_for = None  # In case equipping fails half way.
            self._equip(loaded.scene)
            loaded.equipped_for = self
        return loaded.scene

    def _equip(self, scene: Scene) -> None:
        bs = self.scenario.bs
        users = self.scenario.users
        scene.tx_array = devices.planar_array(
            bs.num_rows, bs.num_cols, bs.pattern, bs.polarization, bs.spacing_wavelengths
        )
        scene.rx_array = devices.planar_array(
            1, max(users.num_antennas), users.pattern, users.polarization
        )
        devices.set_base_station(scene, bs.position_m, bs.orientation)

    def put_users(self, positions: np.ndarray) -> None:
        """Make the scene's receivers these users, ``[K, 3]``."""
        devices.set_users(self.scene, positions, np.radians(self.scenario.users.orientation_deg))

    @cached_property
    def surfaces(self) -> list[RIS]:
        """The surfaces where they hang. Only one that is mounted on a wall needs the scene."""
        return self._mounted.get()

    @cached_property
    def _mounted(self) -> Remembered[list[RIS]]:
        def mount() -> list[RIS]:
            return [
                _surface(keys, self.scene if keys.mount else None) for keys in self.scenario.ris
            ]

        return Remembered(mount)

    @cached_property
    def ground(self) -> Ground:
        """The scene's ground; indoors, the floor of the base station's storey."""
        return Ground(self.scene, self.scenario.bs.position_m[2])

    def positions(self, number: int | None = None, *, seed: int | None = None) -> np.ndarray:
        """The users of a drop, ``[K, 3]``. With a scene, a random user is never in a building.

        Every drop starts here, so this is where a misplaced device gets its warning.
        """
        users = self.scenario.users
        listed = users.positions_m
        if number is not None and users.region:
            listed = None
        warn_of_each(self._notices(uses_region=not listed))
        if listed:
            if len(listed) != users.number:
                raise InputError(
                    f"users.count is {users.count}, but users.positions_m lists "
                    f"{len(listed)}; remove one of the two keys"
                )
            return np.array(listed)
        if seed is None:
            seed = self.scenario.seed
        rng = np.random.default_rng(seed_for(seed, "users", number or 0))
        return self.in_region(users.number, rng)

    def in_region(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random points of the users' region at which a user can be, ``[count, 3]``."""
        region = self.scenario.users.region
        assert region
        places = region.sample(rng, max(_FEWEST_CANDIDATES, _CANDIDATES_PER_USER * count))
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
            heights = np.full(len(places), keys.height_m)
        else:
            heights = self.ground.height(places).round(4) + keys.height_above_ground_m
        return np.column_stack([places, heights])

    @cached_property
    def indoors(self) -> bool:
        """Whether the link is in rooms. A base station inside a building by mistake is not."""
        return geometry.is_indoor(self.scene) and not self.station_fault

    @cached_property
    def station_fault(self) -> Notice | None:
        """What shuts the base station off from the surfaces and the users, if anything."""
        users = self.scenario.users
        fronts = self._surface_fronts()
        if users.positions_m or not users.region:
            return station_fault(self.scene, np.vstack([fronts, *(users.positions_m or ())]))

        places = users.region.sample(np.random.default_rng(0), _POINTS_THAT_VOTE)
        points = self._at_height(places, users.region)
        points = points[np.isfinite(points[:, 2])]
        inside = geometry.is_inside(self.scene, points)
        needed_share = _SHARE_INSIDE_ALONE
        if geometry.is_inside(self.scene, fronts).any():
            needed_share = _SHARE_INSIDE_WITH_SURFACE
        meant_indoors = inside.sum() > needed_share * len(points)
        return station_fault(self.scene, np.vstack([fronts, points[inside == meant_indoors]]))

    def _surface_fronts(self) -> np.ndarray:
        """A point before each surface. One that is still to be mounted is in the open already."""
        fronts = []
        for keys, surface in zip(self.scenario.ris, surfaces(self.scenario), strict=True):
            standoff = 0 if keys.mount else _STANDOFF_METRES
            fronts.append(np.add(surface.position, standoff * surface.normal))
        return np.array(fronts)

    def area_notices(self, places: np.ndarray, keys: Heights, table: str) -> Iterator[Notice]:
        """Whether an area with ``places [N, 2]`` leaves the site, or is level on a slope."""
        if not self.ground.is_site:
            return
        if self.ground.is_beyond(places).any():
            text = (
                f"The area of [{table}] reaches outside the scene, which spans "
                f"{self.ground.extent}. There is no ground and no building there."
            )
            yield Notice("area-outside-scene", text, (table,))
        ground_heights = self.ground.open_points(places)[:, 2]
        if keys.height_m is None or not len(ground_heights):
            return
        lowest = keys.height_m - ground_heights.max()
        highest = keys.height_m - ground_heights.min()
        if highest - lowest > max(_LEVEL_METRES, _LEVEL_SHARE * highest):
            text = (
                f"The ground is uneven, so {table}.height_m = {keys.height_m:g} lies from "
                f"{lowest:.1f} to {highest:.1f} m above it. To follow the ground, give "
                "height_above_ground_m instead."
            )
            yield Notice("uneven-ground", text, (table,))

    def _notices(self, *, uses_region: bool) -> Iterator[Notice]:
        """What is wrong with the site. A statistical model does not mind where the walls are."""
        if self.scenario.traces_scene:
            yield from self.loaded.notices
            if self.station_fault:
                yield self.station_fault
            yield from self._misplaced_devices
            if uses_region:
                yield from self._region_notices
        yield from self._mounted.notices

    @cached_property
    def _misplaced_devices(self) -> list[Notice]:
        points: dict[str, Sequence[float]] = {"the base station": self.scenario.bs.position_m}
        for name, surface in zip(surface_names(self.surfaces), self.surfaces, strict=True):
            points[name] = surface.position
        for number, position in enumerate(self.scenario.users.positions_m or (), 1):
            points[f"user {number}"] = position
        return list(misplaced(self.ground, points))

    @cached_property
    def _region_notices(self) -> list[Notice]:
        region = self.scenario.users.region
        assert region
        places = region.sample(np.random.default_rng(0), _FEWEST_CANDIDATES)
        return list(self.area_notices(places, region, "users.region"))
