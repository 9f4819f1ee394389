"""What a process keeps from one drop to the next, so that nothing is loaded or traced twice."""

import json
import tempfile
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from sionna_ris_bf.model.errors import RisWarning
from sionna_ris_bf.propagation.reuse import RayMemory, ReusingTracer
from sionna_ris_bf.studies.monte_carlo.shipping import SceneFiles
from sionna_ris_bf.studies.scenario import Scenario
from sionna_ris_bf.studies.seeds import seed_for
from sionna_ris_bf.studies.solve import solve, with_link
from sionna_ris_bf.studies.sources import ChannelSource, Drop, load_geometry, trace_options

# Any key that is not listed here counts as changing the channels, which is the safe side.
_AFTER_THE_CHANNELS: Any = {
    **dict.fromkeys(("name", "optimizer", "link", "sweep", "compare", "coverage", "place"), True),
    "bs": {"power_dbm"},
    "ris": True,
    "users": {"names", "num_streams", "weights", "noise_figure_db", "noise_dbm"},
}
_HARDWARE = {"num_bits", "states", "group_size", "dead_cells", "dead_fraction"}
_CLEAR_LOSS = 0.01


def scene_key(scenario: Scenario) -> str:
    """Equal for scenarios that can share a `Bench`."""
    scene = scenario.scene
    return "" if scene is None else f"{scene.model_dump_json()} {scenario.band.frequency_hz}"


def channel_key(scenario: Scenario) -> str:
    """Equal for scenarios whose drops have the same channels."""
    panels = [surface.model_dump(exclude=_HARDWARE) for surface in scenario.ris]
    rest = scenario.model_dump(exclude=_AFTER_THE_CHANNELS)
    return json.dumps([rest, panels, scenario.optimizer.num_realizations])


class _BenchSource(ChannelSource):
    """A source that borrows the bench's scene and rays."""

    def __init__(self, scenario: Scenario, bench: "Bench") -> None:
        super().__init__(scenario)
        self._bench = bench

    @property
    def scene(self) -> Any:
        return self._bench.scene_for(self)

    @cached_property
    def tracer(self) -> ReusingTracer:
        options = trace_options(self.scenario)
        return ReusingTracer(self._bench.rays, self.scene, self.surfaces, **options)


class Bench:
    """One loaded scene with its rays, and the sources of the scenarios that share it.

    ``shipped`` holds the content of the scene files, by path, where the paths lead nowhere.
    """

    def __init__(self, scenario: Scenario, shipped: Mapping[str, SceneFiles]) -> None:
        self.key, self.rays = scene_key(scenario), RayMemory()
        self._scenario, self._shipped = scenario, shipped
        self._sources: dict[str, ChannelSource] = {}
        self._equipped_for: ChannelSource | None = None
        self._last: tuple[ChannelSource, Drop] | None = None
        self._number: int | None = None

    @cached_property
    def _scene(self) -> Any:
        file = self._scenario.scene.file if self._scenario.scene else None
        if file is None or file not in self._shipped:
            return load_geometry(self._scenario)
        with tempfile.TemporaryDirectory() as folder:
            copy = self._shipped[file].write(Path(folder))
            return load_geometry(self._scenario.replace({"scene.file": copy}))

    def scene_for(self, source: ChannelSource) -> Any:
        """The scene, with the arrays and the base station of ``source``."""
        if self._equipped_for is not source:
            self._equipped_for = None  # In case equipping fails half way.
            source.equip(self._scene)
            self._equipped_for = source
        return self._scene

    def source(self, scenario: Scenario) -> ChannelSource:
        """The source of the scenario's drops."""
        key = channel_key(scenario)
        if key not in self._sources:
            self._sources[key] = _BenchSource(scenario, self)
        return self._sources[key]

    def drop(self, scenario: Scenario, number: int) -> Drop:
        """A drop. The last one is kept, for the next scenario that has the same channels."""
        source = self.source(scenario)
        if self._last and self._last[0] is source and number == self._number:
            return self._last[1]
        if number != self._number:
            self.rays.forget_unused()
        self._last, self._number = None, number
        self._last = source, source.drop(number)
        return self._last[1]


def method_rows(
    scenario: Scenario, drop: Drop, source: ChannelSource | None, throughput: bool
) -> list[dict[str, Any]]:
    """What each method achieves on a drop.

    Drops are solved one by one. A batch would be quicker, but its last digits would depend on
    which drops share it, and each new batch size would compile again.
    """
    rows: dict[str, dict[str, Any]] = {}
    for method in scenario.optimizer.methods:
        outcome = solve(scenario, drop, method, source)
        solution = outcome.solution
        rows[method] = {
            "method": method,
            "weighted_sum_rate": float(solution.weighted_sum_rate),
            "min_rate": float(solution.rates.min()),
            "iterations": int(solution.iterations),
            "converged": bool(solution.converged),
        } | {f"rate_{k}": float(rate) for k, rate in enumerate(solution.rates, 1)}
        if throughput:
            link = with_link(
                outcome,
                drop.truth,
                scenario.link.model_copy(update={"ber_curve_power_dbm": ()}),
                bandwidth=scenario.band.bandwidth_hz,
                seed=seed_for(scenario.seed, "link", drop.number),
            ).link
            assert link is not None
            rows[method]["throughput_mbps"] = float(link.total_throughput) / 1e6
    for row in rows.values() if "no-ris" in rows else ():
        row["ris_gain"] = row["weighted_sum_rate"] - rows["no-ris"]["weighted_sum_rate"]
        optimised = row["method"] not in ("random", "fixed")
        if optimised and row["ris_gain"] < -_CLEAR_LOSS * row["weighted_sum_rate"]:
            warnings.warn(
                f"{row['method']} ended below no-ris. Unless CSI errors, hardware limits or the "
                "objective explain that, it is a local optimum; optimizer.num_starts tries more.",
                RisWarning,
                stacklevel=2,
            )
    return list(rows.values())
