"""From a scenario to its drops, with nothing loaded, traced or drawn twice."""

import json
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from sionna_ris_bf.model.channels import Channels, with_cell_factors
from sionna_ris_bf.notices import Remembered, warn_of_each
from sionna_ris_bf.propagation.raytracing.paths import Paths
from sionna_ris_bf.propagation.raytracing.reuse import ReusingTracer
from sionna_ris_bf.propagation.raytracing.tracing import Tracer
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.channel_keys import TracingKeys
from sionna_ris_bf.scenario.hardware_keys import HardwareKeys
from sionna_ris_bf.scenario.study_keys import STUDY_TABLES
from sionna_ris_bf.studies.drops.channel_models import Draw, draw_class
from sionna_ris_bf.studies.drops.hardware import draw_phase_errors, with_cells
from sionna_ris_bf.studies.drops.scenes import Scenes
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.site import Site

Value = TypeVar("Value")

# These keys change nothing until the channels are made. Any that is not listed counts as changing
# them, which is the safe side.
_OF_THE_JOB = {"name", "compact_channels", "allow_unused", "optimizer", "training", "link"}
_OF_THE_TRANSMITTER = {"power_dbm", "evm_percent"}
_OF_THE_RECEIVERS = {"names", "num_streams", "weights", "noise_figure_db", "noise_dbm"}


class Memory:
    """Values by key, each computed on first use, and each repeating its notices at every use."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Remembered[object]] = {}

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self._values:
            self._values[key] = Remembered(compute)
        return cast(Value, self._values[key].get())


@dataclass(frozen=True, eq=False)
class Drop:
    """One placing of the users, and its channels through the surfaces as they are built.

    Attributes:
        number: The drop's number, or None for the scenario's own users.
        draw: The realisation of the channel model, with ideal cells.
        points: The frequencies of ``truth`` in each subband.
        truth: The channels on that fine grid, where rates and the link are measured.
        subbands: The channels at the subbands' centres, for the optimiser.
        nominal_subbands: The same without the phase errors, which only pilots can reveal.
        phase_errors: The factor ``[Ns]`` that those errors put on each cell, or None.
        memory: What the methods share, such as the estimate from the drop's pilots.
    """

    number: int | None
    draw: Draw
    points: int
    truth: Channels
    subbands: Channels
    nominal_subbands: Channels
    phase_errors: np.ndarray | None
    memory: Memory = field(default_factory=Memory)

    @classmethod
    def of(cls, scenario: Scenario, number: int | None, draw: Draw, points: int) -> "Drop":
        """A draw with the scenario's cells and phase errors, and so many points in a subband."""
        centres = scenario.band.subband_frequencies
        fine_grid = scenario.band.grid(points)
        ideal_subbands, ideal_truth = draw.on(centres, fine_grid)
        nominal_subbands = with_cells(scenario, ideal_subbands, centres)
        nominal_truth = with_cells(scenario, ideal_truth, fine_grid)
        errors = draw_phase_errors(scenario, number)
        return cls(
            number=number,
            draw=draw,
            points=points,
            truth=with_cell_factors(nominal_truth, errors),
            subbands=with_cell_factors(nominal_subbands, errors),
            nominal_subbands=nominal_subbands,
            phase_errors=errors,
        )

    @property
    def source(self) -> "ChannelSource":
        """Where the drop comes from, which also gives other drops and the scene."""
        return self.draw.source

    @property
    def positions(self) -> np.ndarray:
        """The users, ``[K, 3]`` in metres."""
        return self.draw.positions

    @property
    def paths(self) -> Paths | None:
        """The traced paths, or None from a statistical model."""
        return self.draw.paths


def channel_key(scenario: Scenario) -> str:
    """Equal for scenarios whose drops have the same channels, as long as the cells are ideal."""
    keys = scenario.model_dump(exclude={*_OF_THE_JOB, *STUDY_TABLES})
    keys["bs"] = scenario.bs.model_dump(exclude=_OF_THE_TRANSMITTER)
    keys["users"] = scenario.users.model_dump(exclude=_OF_THE_RECEIVERS)
    keys["ris"] = [ris.model_dump(exclude=set(HardwareKeys.model_fields)) for ris in scenario.ris]
    return json.dumps(keys)


def trace_options(scenario: Scenario) -> dict[str, int | bool]:
    """The scenario's keyword arguments for `trace`."""
    assert scenario.scene
    return scenario.scene.model_dump(include=set(TracingKeys.model_fields), exclude_none=True)


class ChannelSource(Site):
    """The drops of all the scenarios that have one `channel_key`.

    Attributes:
        pool: The sources and scenes that it shares a job with.
        memory: What serves all its drops: priors, pilot patterns, and a theta for the region.
    """

    def __init__(self, scenario: Scenario, pool: "SourcePool | None" = None) -> None:
        draw_class(scenario.channel_model).require_supported(scenario)
        self.pool = pool or SourcePool()
        self.memory = Memory()
        super().__init__(scenario, self.pool.scenes)

    @property
    def tracer(self) -> Tracer:
        """The tracer, with the hops to the surfaces already traced."""
        options = trace_options(self.scenario)
        return self.memory.get(
            "tracer",
            lambda: ReusingTracer(self.loaded.value.rays, self.scene, self.surfaces, **options),
        )

    @cached_property
    def line_of_sight_tracer(self) -> Tracer:
        """A quick tracer that finds only the unobstructed paths."""
        return Tracer(self.scene, self.surfaces, max_depth=0, refraction=False)

    def new_draw(self, positions: np.ndarray, seed: int = 0, number: int = 0) -> Draw:
        """A realisation for users at ``positions [K, 3]``, without any check of them."""
        return draw_class(self.scenario.channel_model)(self, positions, seed, number)

    def kept_draw(self, positions: np.ndarray, seed: int, number: int) -> Draw:
        """`new_draw` with its warnings and its first two grids, which the pool keeps a while."""

        def make() -> Draw:
            draw = self.new_draw(positions, seed, number)
            warn_of_each(draw.notices())
            draw.on(self.scenario.band.subband_frequencies, self.scenario.band.truth_frequencies)
            return draw

        return self.pool.last_draw(self, (positions.tobytes(), seed, number), make)

    def drop(self, number: int | None = None, scenario: Scenario | None = None) -> Drop:
        """A drop, with the hardware of ``scenario``, by default this source's own."""
        scenario = scenario or self.scenario
        if number is None and not scenario.users.positions_m:
            number = 0
        self.pool.begin_drop(number)
        draw = self.kept_draw(self.positions(number), scenario.seed, number or 0)
        return Drop.of(scenario, number, draw, scenario.band.first_points)

    def other_drops(self, count: int) -> list[Channels]:
        """The subbands, with ideal cells, of ``count`` drops that are none of the numbered ones."""
        seed = seed_for(self.scenario.seed, "training")
        centres = self.scenario.band.subband_frequencies

        def make() -> list[Channels]:
            channels = []
            for number in range(count):
                draw = self.new_draw(self.positions(number, seed=seed), seed, number)
                channels += draw.on(centres)
            return channels

        return self.memory.get(("other drops", count), make)


class SourcePool:
    """The sources of a job's scenarios, which share their scenes, rays and channels."""

    def __init__(self, scenes: Scenes | None = None) -> None:
        self.scenes = scenes or Scenes()
        self._sources: dict[str, ChannelSource] = {}
        self._last_draws: dict[str, tuple[Hashable, Remembered[Draw]]] = {}
        self._drop_number: int | None = None

    def source(self, scenario: Scenario) -> ChannelSource:
        """The source of the scenario's drops."""
        key = channel_key(scenario)
        if key not in self._sources:
            self._sources[key] = ChannelSource(scenario, self)
        return self._sources[key]

    def begin_drop(self, number: int | None) -> None:
        """On going to another drop, free the channels and the rays that served only the last."""
        if number != self._drop_number:
            self._drop_number = number
            self._last_draws.clear()
            self.scenes.forget_unused_rays()

    def last_draw(self, source: ChannelSource, key: Hashable, make: Callable[[], Draw]) -> Draw:
        """The draw with ``key``. One is kept for each channel model, so memory stays bounded."""
        model = source.scenario.channel_model
        wanted = (source, key)
        if model not in self._last_draws or self._last_draws[model][0] != wanted:
            self._last_draws.pop(model, None)  # The old one goes before the new one is made.
            self._last_draws[model] = (wanted, Remembered(make))
        return self._last_draws[model][1].get()
