"""The outdoor models of 3GPP TR 38.901, with each surface as an antenna panel."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from sionna_ris_bf.errors import SetupError
from sionna_ris_bf.model.channels import Channels, combine_links
from sionna_ris_bf.notices import Notice
from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.propagation.scenes import geometry
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.drops.channel_models import draw_class
from sionna_ris_bf.studies.drops.channel_models.draw import Draw, Ignored
from sionna_ris_bf.studies.drops.channel_models.user_arrays import with_own_antennas
from sionna_ris_bf.studies.drops.seeds import seed_for

if TYPE_CHECKING:
    from sionna_ris_bf.propagation.statistical.tr38901 import TR38901Model

_STATES_IN_WORDS = {True: "yes", False: "no", "random": "at the standard's probability"}
_INDOORS = Notice(
    "outdoor-model-indoors",
    "The base station is indoors, but TR 38.901's UMi and UMa are outdoor models.",
)


class _LinesOfSight(NamedTuple):
    """`TR38901Model`'s three arguments: one state, None for a random one, or one for each link."""

    ris_los: bool | np.ndarray | None
    user_los: bool | np.ndarray | None
    direct_los: bool | np.ndarray | None


class TR38901(Draw):
    """One draw of `TR38901Model`, which is the same on every grid of frequencies."""

    own_keys = ("tr38901",)
    environment: ClassVar[str]
    _rays: list[Link] | None = None

    def _channels(self, grids: list[np.ndarray]) -> list[Channels]:
        from sionna_ris_bf.propagation.statistical.tr38901.model import sample_with_links

        # Drawing the rays takes longest, so one call serves all the grids.
        offsets, inverse = np.unique(np.concatenate(grids), return_inverse=True)
        stops = np.cumsum([len(grid) for grid in grids])
        indices_by_grid = np.split(inverse, stops[:-1])
        seed = seed_for(self.seed, "fading")

        def for_rows_of(length: int) -> list[Channels]:
            model = self._model(length)
            drawn, self._rays = sample_with_links(model, 1, seed, self.number, offsets)
            return [_at_frequencies(drawn, indices) for indices in indices_by_grid]

        return with_own_antennas(self.scenario, for_rows_of)

    def _links(self) -> list[Link]:
        if self._rays is None:
            self.on(np.zeros(1))
        assert self._rays is not None
        return self._rays

    def _model(self, user_antennas: int) -> "TR38901Model":
        from sionna_ris_bf.propagation.statistical.tr38901 import TR38901Model

        bs = self.scenario.bs
        users = self.scenario.users
        return TR38901Model(
            self.source.surfaces,
            frequency=self.scenario.band.frequency_hz,
            tx_position=bs.position_m,
            tx_array={
                "num_rows": bs.num_rows,
                "num_cols": bs.num_cols,
                "pattern": bs.pattern,
                "polarization": bs.polarization,
                "vertical_spacing": bs.spacing_wavelengths,
                "horizontal_spacing": bs.spacing_wavelengths,
            },
            rx_array={
                "num_rows": 1,
                "num_cols": user_antennas,
                "pattern": users.pattern,
                "polarization": users.polarization,
            },
            tx_orientation=bs.orientation,
            rx_orientation=np.radians(users.orientation_deg).tolist(),
            user_positions=self.positions,
            environment=self.environment,
            ris_los=self._lines_of_sight.ris_los,
            user_los=self._lines_of_sight.user_los,
            direct_los=self._lines_of_sight.direct_los,
        )

    @cached_property
    def _lines_of_sight(self) -> _LinesOfSight:
        keys = self.scenario.tr38901
        if not keys.los_from_scene:
            states = (keys.ris_los, keys.user_los, keys.direct_los)
            return _LinesOfSight(*(None if state == "random" else bool(state) for state in states))

        self.source.put_users(self.positions)
        links = self.source.line_of_sight_tracer.trace().links()

        def in_sight(name: str) -> np.ndarray:
            return np.array([link.line_of_sight.any() for link in links if link.name == name])

        by_surface_and_user = in_sight("U").reshape(len(self.scenario.ris), -1)
        return _LinesOfSight(in_sight("G"), by_surface_and_user, in_sight("D"))

    def notices(self) -> Iterator[Notice]:
        with suppress(SetupError):  # The model itself needs no ray tracer.
            if self.scenario.scene and geometry.is_indoor(self.source.scene):
                yield _INDOORS

    @classmethod
    def ignored_keys(cls, scenario: Scenario) -> Iterator[Ignored]:
        if scenario.tr38901.los_from_scene:
            yield Ignored(
                ("tr38901.ris_los", "tr38901.user_los", "tr38901.direct_los"),
                "los_from_scene takes the lines of sight from the scene",
            )
        if not scenario.has_direct_link:
            yield Ignored(("tr38901.direct_los",), "scene.direct is false")

    @classmethod
    def assumptions(cls, scenario: Scenario) -> str:
        keys = scenario.tr38901
        sight = "Each link has a line of sight exactly where the scene has one"
        if not keys.los_from_scene:
            sight = (
                f"Line of sight from BS to surface: {_STATES_IN_WORDS[keys.ris_los]}; "
                f"from surface to user: {_STATES_IN_WORDS[keys.user_los]}; "
                f"from BS to user: {_STATES_IN_WORDS[keys.direct_los]}"
            )
        return (
            "The standard's path loss and shadowing at the scenario's carrier, with the same "
            "antenna patterns, cell gain and polarisation as the traced channels, but plane waves "
            f"and no knowledge of the buildings. {sight}. The surface is a terminal to the BS and "
            "a UMi base station to the users. All three links are drawn anew and independently in "
            "each drop."
        )


class StreetCanyon(TR38901):
    """``"tr38901-umi"``."""

    environment = "umi"


class UrbanMacro(TR38901):
    """``"tr38901-uma"``."""

    environment = "uma"


def _at_frequencies(drawn: Channels, indices: np.ndarray) -> Channels:
    """The one realisation of ``drawn``, at some of its frequencies."""
    assert drawn.frequencies is not None
    return combine_links([drawn], lambda links: links[0][0, indices], drawn.frequencies[indices])


def line_of_sight_notices(variants: Sequence[Scenario], key: str) -> Iterator[Notice]:
    """A notice if a study sets TR 38.901 beside the scene without the scene's lines of sight.

    ``key`` is the one that gives it those.
    """
    standard = [each for each in variants if issubclass(draw_class(each.channel_model), TR38901)]
    has_traced = any(each.propagation.needs_scene for each in variants)
    if has_traced and standard and not any(each.tr38901.los_from_scene for each in standard):
        text = (
            "The study sets TR 38.901 beside ray tracing, but takes its lines of sight from "
            "[tr38901] and not from the scene, which can explain much of the gap between them. "
            f"For the scene's, set {key} = true."
        )
        yield Notice("line-of-sight-not-from-scene", text, (key,))
