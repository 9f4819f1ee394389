"""What a process keeps from one drop to the next, so that nothing is loaded or traced twice."""

import json
import tempfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from sionna_ris_bf.notices import noted_warnings, warn
from sionna_ris_bf.propagation.raytracing.reuse import RayMemory, ReusingTracer
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.drops.site import load_geometry
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop, trace_options
from sionna_ris_bf.studies.monte_carlo.shipping import SceneFiles
from sionna_ris_bf.types import Scene

# Any key that is not listed here counts as changing the channels, which is the safe side.
_AFTER_THE_CHANNELS: Any = {
    **dict.fromkeys(("name", "optimizer", "link", "sweep", "compare", "coverage", "place"), True),
    "training": True,
    "bs": {"power_dbm", "evm_percent"},
    "ris": True,
    "users": {"names", "num_streams", "weights", "noise_figure_db", "noise_dbm"},
}
_HARDWARE = {"num_bits", "states", "group_size", "dead_cells", "dead_fraction", "fixed_states_file"}


def scene_key(scenario: Scenario) -> str:
    """Equal for scenarios that can share a `SceneCache`."""
    scene = scenario.scene
    return "" if scene is None else f"{scene.model_dump_json()} {scenario.band.frequency_hz}"


def channel_key(scenario: Scenario) -> str:
    """Equal for scenarios whose drops have the same channels."""
    panels = [surface.model_dump(exclude=_HARDWARE) for surface in scenario.ris]
    rest = scenario.model_dump(exclude=_AFTER_THE_CHANNELS)
    return json.dumps([rest, panels, scenario.optimizer.num_realizations])


class _CachedSource(ChannelSource):
    """A source that borrows the cache's scene and rays."""

    def __init__(self, scenario: Scenario, cache: "SceneCache") -> None:
        super().__init__(scenario)
        self._cache = cache
        self.doubts: list[str] = []

    @property
    def scene(self) -> Scene:
        return self._cache.scene_for(self)

    @cached_property
    def tracer(self) -> ReusingTracer:
        options = trace_options(self.scenario)
        with noted_warnings() as self.doubts:
            return ReusingTracer(self._cache.rays, self.scene, self.surfaces, **options)


class SceneCache:
    """One loaded scene with its rays, and the sources of the scenarios that share it.

    ``shipped`` holds the content of the scene files, by path, where the paths lead nowhere.
    """

    def __init__(self, scenario: Scenario, shipped: Mapping[str, SceneFiles]) -> None:
        self.key, self.rays = scene_key(scenario), RayMemory()
        self._scenario, self._shipped = scenario, shipped
        self._sources: dict[str, _CachedSource] = {}
        self._equipped_for: ChannelSource | None = None
        self._last: tuple[ChannelSource, Drop, list[str]] | None = None
        self._scene_doubts: list[str] = []
        self._number: int | None = None

    @cached_property
    def _scene(self) -> Scene:
        with noted_warnings() as self._scene_doubts:
            return self._load()

    def _load(self) -> Scene:
        file = self._scenario.scene.file if self._scenario.scene else None
        if file is None or file not in self._shipped:
            return load_geometry(self._scenario)
        with tempfile.TemporaryDirectory() as folder:
            copy = self._shipped[file].write(Path(folder))
            return load_geometry(self._scenario.replace({"scene.file": copy}))

    def scene_for(self, source: ChannelSource) -> Scene:
        """The scene, with the arrays and the base station of ``source``."""
        if self._equipped_for is not source:
            self._equipped_for = None  # In case equipping fails half way.
            source.equip(self._scene)
            self._equipped_for = source
        return self._scene

    def source(self, scenario: Scenario) -> _CachedSource:
        """The source of the scenario's drops."""
        key = channel_key(scenario)
        if key not in self._sources:
            self._sources[key] = _CachedSource(scenario, self)
        return self._sources[key]

    def drop(self, scenario: Scenario, number: int) -> Drop:
        """A drop. The last one is kept, for the next scenario that has the same channels.

        The warnings of all that was kept are repeated, so that every record has its own.
        """
        source = self.source(scenario)
        if not (self._last and self._last[0] is source and number == self._number):
            if number != self._number:
                self.rays.forget_unused()
            self._last, self._number = None, number
            with noted_warnings(pass_on=False) as doubts:
                self._last = source, source.drop(number), doubts
        for message in (*self._scene_doubts, *source.doubts, *self._last[2]):
            warn(message)
        return self._last[1]
