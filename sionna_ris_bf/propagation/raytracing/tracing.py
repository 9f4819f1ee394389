"""Tracing the three links of a scene with surfaces."""

import warnings
from collections.abc import Sequence
from typing import Any

from sionna_ris_bf.model import limits
from sionna_ris_bf.model.backends import load_rt
from sionna_ris_bf.model.errors import InputError, RisWarning
from sionna_ris_bf.model.types import Keywords, Scene
from sionna_ris_bf.propagation import antennas
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.raytracing import diagnostics
from sionna_ris_bf.propagation.raytracing.hop import Hop, trace_hop
from sionna_ris_bf.propagation.raytracing.paths import Paths
from sionna_ris_bf.propagation.raytracing.rays import RayFinder, solver_options
from sionna_ris_bf.propagation.surface import RIS, as_surfaces


def trace(scene: Scene, ris: RIS | Sequence[RIS], **options: Any) -> Paths:
    """Trace base station to surface, surface to users and base station to users.

    The scene is only read. On a CPU the same inputs give the same result, bit for bit. A
    `RisWarning` names a surface that faces away or is buried, and a user without a path.

    Args:
        scene: A Sionna scene with one transmitter, the users as receivers, and its frequency,
            ``tx_array`` and ``rx_array`` set.
        ris: One surface or a list, whose cells are joined in its order. A path meets one at most.
        **options: Those of Sionna's ``PathSolver``, with its defaults, for each of the links.

    Example:
        >>> paths = trace(scene, RIS([31.45, -10, 6], 64, 64, look_at=[0, -10, 6]), max_depth=3)
        >>> channels = paths.channels()
    """
    paths = Tracer(scene, ris, **options).trace()
    for finding in diagnostics.findings(scene, paths):
        warnings.warn(finding, RisWarning, stacklevel=2)
    return paths


class Tracer:
    """Shoots the rays once, and then finds the paths to any groups of users, silently.

    `diagnostics.findings` gives the warnings that `trace` would.
    """

    def __init__(self, scene: Scene, ris: RIS | Sequence[RIS], **options: Any) -> None:
        self._surfaces = as_surfaces(ris)
        _require_complete(scene)
        self._scene, options = scene, solver_options(options)
        frequency = antennas.carrier_frequency(scene)
        cells = [
            antennas.cells(surface, frequency, diagnostics.standoff(scene, surface))
            for surface in self._surfaces
        ]
        self._station = self._finder(antennas.base_station(scene), options)
        self._cells = [self._finder(source, options) for source in cells]
        self._incident = tuple(trace_hop(self._station, target) for target in cells)

    def trace(self, users: Antennas | None = None, direct: Hop | None = None) -> Paths:
        """The paths to the scene's present receivers, or to ``users``.

        ``antennas.users(scene).at(points)`` puts users at any number of points. ``direct`` is
        `Paths.direct` of an earlier trace to the same users, which saves tracing it again.
        """
        if users is None:
            users = antennas.users(self._scene) if direct is None else direct.targets
        return Paths(
            surfaces=self._surfaces,
            incident=self._incident,
            reflected=tuple(trace_hop(cells, users) for cells in self._cells),
            direct=trace_hop(self._station, users) if direct is None else direct,
            scene_bandwidth=float(self._scene.bandwidth[0]),
        )

    def _finder(self, source: Antennas, options: Keywords) -> RayFinder:
        return RayFinder(self._scene, source, options)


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
