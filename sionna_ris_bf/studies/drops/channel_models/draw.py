"""What every channel model provides: one realisation for users at given places."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.notices import Notice
from sionna_ris_bf.propagation import measures
from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.propagation.raytracing.paths import Paths
from sionna_ris_bf.scenario import Scenario

if TYPE_CHECKING:
    from sionna_ris_bf.studies.drops.sources import ChannelSource


class Ignored(NamedTuple):
    """Keys that cannot change a result.

    Attributes:
        keys: Dotted keys or whole tables.
        reason: A clause that says why.
        is_vague: Whether the reason gives way to one from another point of the study.
    """

    keys: tuple[str, ...]
    reason: str
    is_vague: bool = False


class Draw(ABC):
    """One realisation of a channel model, through surfaces with ideal cells.

    A model supplies `_channels` and `_links`. What holds for every model is added elsewhere: the
    removal of the direct link here, and real cells and their errors in the `Drop`.

    Attributes:
        own_keys: The keys and tables that this model reads and others may not. A job warns of any
            that another model lists, if this one does not.
        source: The site and the scenario.
        positions: The users, ``[K, 3]`` in metres.
        seed: With ``number``, it decides the random fading.
        number: The realisation's place in the sequence of ``seed``.
        paths: The traced paths, if the channels are made of them.
    """

    own_keys: ClassVar[tuple[str, ...]] = ()
    paths: Paths | None = None

    def __init__(
        self, source: "ChannelSource", positions: np.ndarray, seed: int, number: int
    ) -> None:
        self.source = source
        self.scenario = source.scenario
        self.positions = positions
        self.seed = seed
        self.number = number
        self._by_grid: dict[bytes, Channels] = {}

    @abstractmethod
    def _channels(self, grids: list[np.ndarray]) -> list[Channels]:
        """The channels on each grid. A flat model gives the same for all, without frequencies."""

    @abstractmethod
    def _links(self) -> list[Link]:
        """The paths or rays of each G, U and D."""

    @classmethod
    @abstractmethod
    def assumptions(cls, scenario: Scenario) -> str:
        """What the model assumes, for the report of `compare`."""

    @classmethod  # noqa: B027
    def require_supported(cls, scenario: Scenario) -> None:
        """Refuse, by its key, what the model cannot stand for."""

    @classmethod
    def ignored_keys(cls, scenario: Scenario) -> Iterator[Ignored]:
        """What the model does not read in this scenario, apart from other models' `own_keys`."""
        return iter(())

    def notices(self) -> Iterator[Notice]:
        """What the user should know of this realisation. It is asked right after it is made."""
        return iter(())

    def on(self, *grids: np.ndarray) -> list[Channels]:
        """The channels on each grid of offsets from the carrier in Hz. None is made twice."""
        missing = {grid.tobytes(): grid for grid in grids if grid.tobytes() not in self._by_grid}
        if missing:
            made = self._channels(list(missing.values()))
            for key, channels in zip(missing, made, strict=True):
                if not self.scenario.has_direct_link:
                    channels = replace(
                        channels, D=np.zeros_like(channels.D), D_without_surface=None
                    )
                self._by_grid[key] = channels
        return [self._by_grid[grid.tobytes()] for grid in grids]

    @cached_property
    def links(self) -> list[Link]:
        """The paths or rays behind the channels."""
        links = self._links()
        if self.scenario.has_direct_link:
            return links
        return [_without_paths(link) if link.name == "D" else link for link in links]

    def link_measures(self, channels: Channels) -> list[dict[str, float]]:
        """The gain, K-factor and so on of each of `links`, given this draw's ``channels``."""
        cells = [surface.size for surface in self.scenario.ris]
        return measures.describe(channels, self.links, cells)


def _without_paths(link: Link) -> Link:
    nothing = np.zeros(0)
    return link._replace(gains=nothing, delays=nothing, line_of_sight=nothing > 0, polylines=[])
