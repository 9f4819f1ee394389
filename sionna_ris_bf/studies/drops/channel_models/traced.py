"""The channels of the scene's own paths."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.links import LinkArray
from sionna_ris_bf.notices import Notice
from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.propagation.raytracing import diagnostics
from sionna_ris_bf.propagation.raytracing.paths import Paths
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.channel_keys import SceneKeys
from sionna_ris_bf.studies.drops.channel_models.draw import Draw, Ignored
from sionna_ris_bf.studies.drops.channel_models.user_arrays import with_own_antennas

if TYPE_CHECKING:
    from sionna_ris_bf.studies.drops.sources import ChannelSource

# These keys of [scene] hold for every channel model. All the others steer the ray tracer.
_OF_EVERY_MODEL = ("name", "file", "direct")


class Traced(Draw):
    """``"ray-traced"``. The users are traced when it is made; the channels wait for a grid."""

    own_keys = tuple(f"scene.{key}" for key in SceneKeys.model_fields if key not in _OF_EVERY_MODEL)
    paths: Paths

    def __init__(
        self, source: "ChannelSource", positions: np.ndarray, seed: int, number: int
    ) -> None:
        super().__init__(source, positions, seed, number)
        source.put_users(positions)
        self.paths = source.tracer.trace()
        # G on the first grid, whose basis spares the search for one on every further grid.
        self._first_g: LinkArray | None = None

    def notices(self) -> Iterator[Notice]:
        return diagnostics.findings(self.source.scene, self.paths)

    def _links(self) -> list[Link]:
        return self.paths.links()

    def _channels(self, grids: list[np.ndarray]) -> list[Channels]:
        def for_rows_of(length: int) -> list[Channels]:
            paths = _with_user_rows_of(self.paths, length)
            return [self._on_grid(paths, grid) for grid in grids]

        return with_own_antennas(self.scenario, for_rows_of)

    def _on_grid(self, paths: Paths, grid: np.ndarray) -> Channels:
        channels = paths._channels(grid, self._first_g)
        if self._first_g is None:
            self._first_g = channels.incident
        return channels

    @classmethod
    def ignored_keys(cls, scenario: Scenario) -> Iterator[Ignored]:
        keys = scenario.scene
        assert keys
        if not keys.diffraction:
            yield Ignored(("scene.edge_diffraction",), "scene.diffraction is off")
        if not keys.direct and len(scenario.ris) == 1:
            yield Ignored(("scene.shadow",), "there is no direct link to shade")

    @classmethod
    def assumptions(cls, scenario: Scenario) -> str:
        keys = scenario.scene
        assert keys
        effects = ["specular reflection"]
        for name in ("refraction", "diffraction", "diffuse_reflection"):
            if getattr(keys, name):
                effects.append(name.replace("_", " "))
        text = (
            f"Paths with up to {keys.max_depth} interactions on each link: {', '.join(effects)}. "
            "Spherical waves, and the scenario's antenna patterns, cell gain and polarisation. It "
            "is the reference here, not a measurement: what the scene or these effects leave out "
            "is missing from it. The link from BS to surface is the same in every drop."
        )
        if not keys.diffraction:
            text += (
                " Without diffraction blocked links come out too weak, which flatters the surface."
            )
        return text


def _with_user_rows_of(paths: Paths, length: int) -> Paths:
    """The same paths, if every user had a centred row of only ``length`` antennas."""
    users = paths.direct.targets
    if length == len(users.offsets):
        return paths
    offsets = users.offsets[:length]
    users = replace(users, offsets=offsets - offsets.mean(axis=0))
    reflected = tuple(replace(hop, targets=users) for hop in paths.reflected)
    return replace(paths, reflected=reflected, direct=replace(paths.direct, targets=users))
