"""What a study is: its points, how one record is computed, and the files that it reads."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.runtime.backends.loading import quiet_tracer
from sionna_ris_bf.runtime.threads import one_blas_thread
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.surface_keys import table_digests
from sionna_ris_bf.scenario.training_keys import reads_prior, twin_of
from sionna_ris_bf.studies.drops.scene_files import SceneFiles
from sionna_ris_bf.studies.drops.scenes import Scenes, own_scene_file, scene_key
from sionna_ris_bf.studies.drops.sources import Drop, SourcePool
from sionna_ris_bf.studies.monte_carlo.rows import Row
from sionna_ris_bf.studies.monte_carlo.store import Identity, Tables


@dataclass(frozen=True)
class GridPoint:
    """One variant of the scenario, with the values that name it in the tables."""

    labels: Row
    scenario: Scenario

    def __str__(self) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.labels.items())


@dataclass
class Study:
    """All that a worker needs. The scenarios carry the tables of their cells with them.

    Attributes:
        command: ``"sweep"`` or ``"compare"``.
        scenario: The one that the points derive from.
        points: The variants, each of which gets the same drops.
        measure: Gives the rows of a point's scenario on a drop, with or without the throughput.
        throughput: Whether the link is decoded.
        shipped: The content of the users' own scenes by path, for workers without the disk.
    """

    command: str
    scenario: Scenario
    points: Sequence[GridPoint]
    measure: Callable[[Scenario, Drop, bool], Tables]
    throughput: bool
    shipped: dict[str, SceneFiles] = field(default_factory=dict)
    _pool_by_scene: dict[str, SourcePool] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_pool_by_scene": {}}

    def record(self, point: int, number: int) -> Tables:
        """The rows of one drop at one point."""
        scenario = self.points[point].scenario
        with ExitStack() as stack:
            # Rounding depends on the number of threads, and a local optimum on the rounding.
            stack.enter_context(one_blas_thread())
            if any(each.scene for each in _with_twin(scenario)):
                stack.enter_context(quiet_tracer())
            drop = self._pool(scenario).source(scenario).drop(number, scenario)
            return self.measure(scenario, drop, self.throughput)

    def _pool(self, scenario: Scenario) -> SourcePool:
        """Tasks come scene by scene, so only the last scene's sources are kept."""
        key = scene_key(scenario)
        if key not in self._pool_by_scene:
            self._pool_by_scene = {key: SourcePool(Scenes(self.shipped))}
        return self._pool_by_scene[key]

    def read_scenes(self) -> dict[str, SceneFiles]:
        """Every scene of the user's own that any point reads, be it as the truth or as a twin."""
        scenarios = (each for point in self.points for each in _with_twin(point.scenario))
        files = _distinct(own_scene_file(scenario) for scenario in scenarios)
        for file in files:
            if not os.path.isfile(file):
                raise InputError(
                    f"The scene file {os.path.abspath(file)} does not exist; a swept scene.file, "
                    "like a twin's, starts at the current folder"
                )
        return {file: SceneFiles.read(file) for file in files}

    def identity(self, scenes: dict[str, SceneFiles]) -> Identity:
        """What the records depend on, given `read_scenes`."""
        scenarios = [point.scenario for point in self.points]
        files = _distinct(each.scene.file for each in scenarios if each.scene)
        tables = table_digests(ris for each in scenarios for ris in each.ris)
        return Identity(
            command=self.command,
            throughput=self.throughput,
            scenario=self.scenario.resolved(),
            scene_digests=[*(scenes[file].digest for file in files), *tables],
            further_digests=[scene.digest for file, scene in scenes.items() if file not in files],
        )


def _with_twin(scenario: Scenario) -> list[Scenario]:
    if scenario.training and scenario.training.twin and reads_prior(scenario):
        return [scenario, twin_of(scenario)]
    return [scenario]


def _distinct(files: Iterable[str | None]) -> list[str]:
    return list(dict.fromkeys(file for file in files if file))
