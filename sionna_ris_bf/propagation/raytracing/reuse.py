"""Tracing many variants of one scene, none of whose rays is found twice."""

from collections.abc import Sequence
from typing import Any

from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.raytracing.candidates import SolverOptions
from sionna_ris_bf.propagation.raytracing.rays import RayFinder, Rays
from sionna_ris_bf.propagation.raytracing.tracing import Tracer
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.type_aliases import Scene


class RayMemory:
    """The rays shot and found in one geometry, at one frequency and with one set of options.

    Rays run between points, so those of one pattern or orientation of an array serve every other,
    and a surface of another size needs no new shot.
    """

    def __init__(self) -> None:
        self.finders: dict[tuple[bytes, bool], RayFinder] = {}
        self.recent: dict[tuple[object, ...], Rays] = {}
        self.older: dict[tuple[object, ...], Rays] = {}

    def forget_unused(self) -> None:
        """Free the rays that nothing has needed since the last call."""
        self.older = self.recent
        self.recent = {}


class ReusingTracer(Tracer):
    """A `Tracer` that shares its rays with all others of the same ``memory``."""

    def __init__(self, memory: RayMemory, scene: Scene, ris: Sequence[RIS], **options: Any) -> None:
        self._memory = memory
        super().__init__(scene, ris, **options)

    def _find(
        self, origin: Antennas, sources: Antennas, targets: Antennas, options: SolverOptions
    ) -> Rays:
        memory = self._memory
        self._finders = self._memory.finders
        places = (x.ray_ends.tobytes() + x.velocities.tobytes() for x in (origin, sources, targets))
        key = (*places, options["diffuse_reflection"])
        if key not in memory.recent:
            memory.recent[key] = memory.older.get(key) or super()._find(
                origin, sources, targets, options
            )
        return memory.recent[key]
