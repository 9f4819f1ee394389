"""Tracing many variants of one scene, none of whose rays is found twice."""

from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

from sionna_ris_bf.model.types import Keywords, Scene
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.raytracing.rays import RayFinder, Rays
from sionna_ris_bf.propagation.raytracing.tracing import Tracer
from sionna_ris_bf.propagation.surface import RIS


def _place(devices: Antennas) -> bytes:
    return devices.ray_ends.tobytes() + devices.velocities.tobytes()


class RayMemory:
    """The rays found in one geometry, at one frequency and with one set of options.

    Rays run between the devices' centres, so those of one size, pattern or orientation of an array
    serve every other.
    """

    def __init__(self) -> None:
        self._finders: dict[bytes, RayFinder] = {}
        self._recent: dict[tuple[bytes, bytes], Rays] = {}
        self._older: dict[tuple[bytes, bytes], Rays] = {}

    def find(self, scene: Scene, source: Antennas, options: Keywords, targets: Antennas) -> Rays:
        """What a `RayFinder` of ``source`` finds."""
        start, _ = key = _place(source), _place(targets)
        if start not in self._finders:
            self._finders[start] = RayFinder(scene, source, options)
        if key not in self._recent:
            self._recent[key] = self._older.get(key) or self._finders[start].find(targets)
        return self._recent[key]

    def forget_unused(self) -> None:
        """Free the rays that nothing has needed since the last call."""
        self._older, self._recent = self._recent, {}


class ReusingTracer(Tracer):
    """A `Tracer` that shares its rays with all others of the same ``memory``."""

    def __init__(self, memory: RayMemory, scene: Scene, ris: Sequence[RIS], **options: Any) -> None:
        self._memory = memory
        super().__init__(scene, ris, **options)

    def _finder(self, source: Antennas, options: Keywords) -> Any:
        find = partial(self._memory.find, self._scene, source, options)
        return SimpleNamespace(scene=self._scene, source=source, find=find)
