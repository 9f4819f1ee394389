"""Tracing the three links of a scene with surfaces."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import limits
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.notices import warn_of_each
from sionna_ris_bf.propagation import antennas
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.raytracing import diagnostics, shading
from sionna_ris_bf.propagation.raytracing.candidates import SolverOptions
from sionna_ris_bf.propagation.raytracing.footprint import footprint_of
from sionna_ris_bf.propagation.raytracing.hop import SAME_PLANE, Hop, hop_of
from sionna_ris_bf.propagation.raytracing.paths import Paths
from sionna_ris_bf.propagation.raytracing.rays import (
    RayFinder,
    Rays,
    flag,
    joined,
    lines_of_sight,
    solver_options,
)
from sionna_ris_bf.propagation.scenes.ground import placement_findings
from sionna_ris_bf.propagation.surface import RIS, as_surfaces, element_grid, model_of
from sionna_ris_bf.propagation.surface_checks import surface_names
from sionna_ris_bf.runtime.backends import load_rt
from sionna_ris_bf.type_aliases import Scene

# Stands for the probe of a line of sight that is added without tracing.
_NO_PROBE = 2**30


def trace(
    scene: Scene,
    ris: RIS | Sequence[RIS],
    *,
    shadow: bool = True,
    direct: bool = True,
    **options: Any,
) -> Paths:
    """Trace base station to surface, surface to users and base station to users.

    The scene is only read. On a CPU the same inputs give the same result, bit for bit. A
    `RisWarning` names what looks like a slip, such as a device in a wall or a user without a path.

    Args:
        scene: A Sionna scene with one transmitter, the users as receivers, and its frequency,
            ``tx_array`` and ``rx_array`` set.
        ris: One surface or a list, whose cells are joined in its order. A path meets one at most.
        shadow: Whether a surface blocks the paths through it, and the echo of the wall under it.
        direct: False gives D = 0, and leaves both hops through the surface whole.
        **options: Those of Sionna's ``PathSolver``, with its defaults, for each of the links.

    Example:
        >>> ris = RIS([31.45, -10, 6], 8, 8, look_at=[0, -10, 6])
        >>> trace(scene, ris, max_depth=3, samples_per_src=100_000, refraction=False).channels()
        Channels(batch=[], Ns=64, Nt=4, K=2, Nr=1)
    """
    paths = Tracer(scene, ris, shadow=shadow, direct=direct, **options).trace()
    notices = list(diagnostics.findings(scene, paths))
    # A base station that is shut in is the cause, and is named once.
    if all(notice.code != diagnostics.STATION_SHUT_IN for notice in notices):
        centres = [surface.position for surface in paths.surfaces]
        named_centres = dict(zip(surface_names(paths.surfaces), centres, strict=True))
        notices.extend(placement_findings(scene, named_centres))
    warn_of_each(notices)
    return paths


class Tracer:
    """Shoots the rays once, and then finds the paths to any groups of users, silently.

    The arguments are those of `trace`, and `diagnostics.findings` gives its warnings.
    """

    def __init__(
        self,
        scene: Scene,
        ris: RIS | Sequence[RIS],
        *,
        shadow: bool = True,
        direct: bool = True,
        **options: Any,
    ) -> None:
        self._surfaces = as_surfaces(ris)
        _require_complete(scene)
        self._scene = scene
        self._options = solver_options(options)
        self._direct = flag("direct", direct)
        self._frequency = antennas.carrier_frequency(scene)
        self._finders: dict[tuple[bytes, bool], RayFinder] = {}
        self._station = antennas.base_station(scene)
        self._cells = [
            antennas.cells(surface, self._frequency, diagnostics.standoff(scene, surface))
            for surface in self._surfaces
        ]
        self._opaque = [
            antennas.outline(surface, self._frequency)
            for surface in self._surfaces
            if flag("shadow", shadow) and model_of(surface).casts_shadow
        ]
        self._incident = tuple(map(self._to_surface, self._surfaces, self._cells))

    def trace(self, users: Antennas | None = None, *, hops_only: bool = False) -> Paths:
        """The paths to the scene's present receivers, or to ``users``.

        ``antennas.users(scene).at(points)`` puts users at any number of points. ``hops_only``
        leaves out the direct link, whose footprint is slow for many users.
        """
        users = antennas.users(self._scene) if users is None else users
        rays = self._find(self._station, self._station, users, self._options)
        direct = hop_of(rays, rays.source, self._station, users, self._frequency)
        if hops_only or not self._direct:
            direct = direct[:0]
        pairs = zip(self._surfaces, self._cells, strict=True)
        return Paths(
            surfaces=self._surfaces,
            incident=self._incident,
            reflected=tuple(self._from_surface(*pair, users) for pair in pairs),
            direct=direct,
            footprint=footprint_of(self._scene, direct, self._opaque),
            scene_bandwidth=float(self._scene.bandwidth[0]),
        )

    def _find(
        self, origin: Antennas, sources: Antennas, targets: Antennas, options: SolverOptions
    ) -> Rays:
        """The rays between devices, over the walls that a shot from ``origin`` has met."""
        key = origin.ray_ends.tobytes(), options["diffuse_reflection"]
        if key not in self._finders:
            self._finders[key] = RayFinder(self._scene, origin.ray_ends[0], options)
        return self._finders[key].find(sources, targets)

    def _batches(self, own_view: np.ndarray) -> Iterator[tuple[int, np.ndarray, SolverOptions]]:
        """The probes that are traced together: the one to shoot from, all of them, the options."""
        together = np.flatnonzero(~own_view)
        options = self._options
        # Scattered rays are samples of one field, which a second probe would count again.
        specular = options | {"diffuse_reflection": False}
        if options != specular:
            yield 0, together[:1], options
            together = together[1:]
        if len(together):
            yield 0, together, specular
        for probe in np.flatnonzero(own_view).tolist():
            yield probe, np.array([probe]), specular

    def _to_surface(self, ris: RIS, cells: Antennas) -> Hop:
        station = self._station
        probes = shading.probes(self._scene, cells)
        found = []
        for _, batch, options in self._batches(np.zeros(len(probes), bool)):
            rays = self._find(station, station, probes[batch], options)
            found.append((replace(rays, target=rays.source), batch[rays.target]))
        return self._surface_hop(ris, station, cells, found)

    def _from_surface(self, ris: RIS, cells: Antennas, users: Antennas) -> Hop:
        probes = shading.probes(self._scene, cells)
        found = []
        for origin, batch, options in self._batches(shading.have_own_view(self._scene, probes)):
            rays = self._find(probes[origin : origin + 1], probes[batch], users, options)
            found.append((rays, batch[rays.source]))
        return self._surface_hop(ris, cells, users, found)

    def _surface_hop(
        self, ris: RIS, source: Antennas, targets: Antennas, found: list[tuple[Rays, np.ndarray]]
    ) -> Hop:
        """One hop from the rays of all probes, with the cells that each path reaches."""
        if self._options["los"]:  # It may pass a window between the probes.
            depth = found[0][0].interactions.shape[1]
            straight = lines_of_sight(source, targets, depth, SPEED_OF_LIGHT / self._frequency)
            found.append((straight, np.full(len(targets), _NO_PROBE)))
        rays, probe = zip(*found, strict=True)
        hop = hop_of(joined(rays), np.concatenate(probe), source, targets, self._frequency)
        own = antennas.outline(ris, self._frequency)
        others = [
            other for other in self._opaque if np.abs(own.height(other.corners)).max() > SAME_PLANE
        ]
        return shading.shaded(self._scene, hop, element_grid(ris), others)


def _require_complete(scene: Scene) -> None:
    if not isinstance(scene, load_rt().Scene):
        raise InputError(
            f"scene must be a Sionna scene, but it is {scene!r}; use sionna.rt.load_scene()"
        )
    if len(scene.transmitters) != 1:
        raise InputError(
            f"The scene has {len(scene.transmitters)} transmitters, but it needs exactly one, the "
            "base station; use scene.add() or scene.remove()"
        )
    if not scene.receivers:
        raise InputError("The scene has no receivers; add a sionna.rt.Receiver for each user")
    for name in ("tx_array", "rx_array"):
        if getattr(scene, name) is None:
            raise InputError(f"scene.{name} is not set; give it a sionna.rt.PlanarArray")
    limits.require_sizes(
        tx_antennas=scene.tx_array.num_ant,
        rx_antennas=scene.rx_array.num_ant,
        users=len(scene.receivers),
    )
