"""Flat Rician fading, with the link budget of the ``[rician]`` keys or that of the scene."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.units import to_db
from sionna_ris_bf.notices import Notice
from sionna_ris_bf.propagation import measures
from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.propagation.statistical.rician import RicianModel
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.channel_keys import RAY_TRACED, RicianKeys
from sionna_ris_bf.studies.drops.channel_models.draw import Draw, Ignored
from sionna_ris_bf.studies.drops.channel_models.traced import Traced
from sionna_ris_bf.studies.drops.channel_models.user_arrays import with_antennas
from sionna_ris_bf.studies.drops.seeds import seed_for

if TYPE_CHECKING:
    from sionna_ris_bf.studies.drops.sources import ChannelSource

# A Rician factor so large that nothing is scattered. A scenario's keys cannot be infinite.
_ALL_SPECULAR = 1e300

_ORIENTATIONS = (
    "bs.orientation_deg",
    "bs.look_at_m",
    "ris.orientation_deg",
    "ris.look_at_m",
    "users.orientation_deg",
    "place.candidates.orientation_deg",
    "place.candidates.look_at_m",
    "place.walls.orientation_deg",
    "place.walls.look_at_m",
)


class Rician(Draw):
    """``"rician"``: a `RicianModel` for each surface, of which the first also gives D."""

    own_keys: ClassVar[tuple[str, ...]] = ("rician",)

    def _channels(self, grids: list[np.ndarray]) -> list[Channels]:
        return [self._flat] * len(grids)

    @cached_property
    def _flat(self) -> Channels:
        return self._fading(self.scenario.rician)

    def _fading(self, keys: RicianKeys) -> Channels:
        """This draw's random numbers, with the factors and the path losses of ``keys``."""
        bs = self.scenario.bs
        users = self.scenario.users
        by_surface = []
        for index, surface in enumerate(self.source.surfaces):
            model = RicianModel(
                num_tx_ant=(bs.num_rows, bs.num_cols * bs.num_polarizations),
                num_elements=(surface.num_rows, surface.num_cols),
                num_rx_ant=self.scenario.num_rx_ant,
                tx_position=bs.position_m,
                ris_position=surface.position,
                user_positions=self.positions,
                rician_factor=keys.factor,
                direct_rician_factor=keys.direct_factor,
                path_loss=keys.path_loss_db,
                direct_path_loss=keys.direct_path_loss_db,
                angles=keys.angles,
                tx_orientation=bs.orientation,
                ris_orientation=surface.orientation,
                rx_orientation=np.radians(users.orientation_deg).tolist(),
            )
            seed = seed_for(self.seed, "fading", part=index)
            by_surface.append(model.sample(1, seed=seed, first=self.number)[0])
        g = np.concatenate([each.G for each in by_surface], axis=-2)
        u = np.concatenate([each.U for each in by_surface], axis=-1)
        channels = Channels(g, u, by_surface[0].D)
        if len(set(users.num_antennas)) == 1:
            return channels
        # Without a carrier's phase, any part of a row is as good as its middle.
        antennas = [np.arange(count) for count in users.num_antennas]
        return with_antennas(self.scenario, [channels] * users.number, antennas)

    def _links(self) -> list[Link]:
        """The model has no paths, so each link is one ray without delay."""
        surfaces = range(len(self.scenario.ris))
        users = range(self.scenario.users.number)
        ray = (np.ones(1), np.zeros(1), np.ones(1, bool))
        return [
            *(Link("G", surface, None, *ray, []) for surface in surfaces),
            *(Link("U", surface, user, *ray, []) for surface in surfaces for user in users),
            *(Link("D", None, user, *ray, []) for user in users),
        ]

    def link_measures(self, channels: Channels) -> list[dict[str, float]]:
        keys = self.scenario.rician
        rows = super().link_measures(channels)
        for link, row in zip(self.links, rows, strict=True):
            if link.gains.any():
                factor = keys.direct_factor if link.name == "D" else keys.factor
                row["k_factor_db"] = float(to_db(factor))
        return rows

    def notices(self) -> Iterator[Notice]:
        for table in ("bs", "users"):
            if getattr(self.scenario, table).num_polarizations > 1:
                key = f"{table}.polarization"
                text = (
                    f"The Rician model knows only unpolarised elements, so it counts the two "
                    f"polarisations of {key} as twice the columns."
                )
                yield Notice("rician-polarisation", text, (key,))

    @classmethod
    def require_supported(cls, scenario: Scenario) -> None:
        cure = "or use only ray-traced and TR 38.901 channel models"
        if any(surface.num_polarizations > 1 for surface in scenario.ris):
            raise InputError(
                "ris.polarization is 'VH', but the Rician models have no polarisation; use 'V', "
                + cure
            )
        if any(surface.subcells > 1 for surface in scenario.ris):
            raise InputError(
                "ris.subcells is above 1, but the Rician models' cells have no size; remove the "
                f"key, {cure}"
            )

    @classmethod
    def ignored_keys(cls, scenario: Scenario) -> Iterator[Ignored]:
        keys = ["bs.pattern", "users.pattern", "ris.cell_model", "ris.polarization"]
        keys += ["bs.spacing_wavelengths", "ris.spacing_wavelengths", "ris.pitch_m"]
        for table in ("bs", "users"):
            if getattr(scenario, table).num_polarizations == 1:
                keys.append(f"{table}.polarization")
        yield Ignored(
            tuple(keys),
            "the Rician model's elements are isotropic, unpolarised and half a wavelength apart",
        )
        if scenario.rician.angles == "random":
            yield Ignored(_ORIENTATIONS, "rician.angles is 'random', not 'geometric'")
        if scenario.is_flat:
            yield Ignored(
                ("band.num_subbands", "band.points_per_subband"),
                "the Rician model is flat over the band",
            )
        if not scenario.has_direct_link:
            yield Ignored(
                ("rician.direct_factor", "rician.direct_path_loss_db"), "scene.direct is false"
            )

    @classmethod
    def assumptions(cls, scenario: Scenario) -> str:
        keys = scenario.rician
        hop_law = "{:g} + {:g} log10(m) dB".format(*keys.path_loss_db)
        direct_law = "{:g} + {:g} log10(m) dB".format(*keys.direct_path_loss_db)
        return (
            f"A loss of {hop_law} and a Rician factor of {keys.factor:g} on each hop, "
            f"{direct_law} and {keys.direct_factor:g} on the direct link, and {keys.angles} "
            "steering angles. These laws know nothing of the carrier, the buildings, element gains "
            "or polarisation. The paper's law for the hops is TR 38.901's UMa line-of-sight law at "
            "2.4 GHz, so at another carrier much of the gap is the link budget. Flat over the band."
        )


class FittedRician(Rician):
    """``"rician-fitted"``: the same random numbers, with each traced link's gain and K-factor."""

    own_keys = (*Traced.own_keys, "rician.angles")

    def __init__(
        self, source: "ChannelSource", positions: np.ndarray, seed: int, number: int
    ) -> None:
        super().__init__(source, positions, seed, number)
        traced = source.pool.source(self.scenario.replace({"channel_model": RAY_TRACED}))
        self._traced = traced.kept_draw(positions, seed, number)

    @cached_property
    def _flat(self) -> Channels:
        (traced,) = self._traced.on(self.scenario.band.truth_frequencies)
        cells = [surface.size for surface in self.scenario.ris]
        specular = self._of_unit_gain(_ALL_SPECULAR)
        scattered = self._of_unit_gain(0.0)
        return measures.fitted_rician(traced, self._traced.links, cells, specular, scattered)

    def _of_unit_gain(self, factor: float) -> Channels:
        keys = RicianKeys(
            factor=factor,
            direct_factor=factor,
            path_loss_db=(0.0, 0.0),
            direct_path_loss_db=(0.0, 0.0),
            angles=self.scenario.rician.angles,
        )
        return self._fading(keys)

    def _links(self) -> list[Link]:
        """The traced paths' powers, without their delays."""
        return [link._replace(delays=np.zeros_like(link.delays)) for link in self._traced.links]

    def link_measures(self, channels: Channels) -> list[dict[str, float]]:
        return Draw.link_measures(self, channels)

    @classmethod
    def ignored_keys(cls, scenario: Scenario) -> Iterator[Ignored]:
        yield from Traced.ignored_keys(scenario)
        if scenario.has_direct_link and len(scenario.ris) == 1:
            yield Ignored(("scene.shadow",), "the direct link is fitted without the surface")
        if scenario.is_flat and scenario.band.points_per_subband == "auto":
            yield Ignored(("band.points_per_subband",), "a flat channel has nothing to refine")

    @classmethod
    def assumptions(cls, scenario: Scenario) -> str:
        return (
            "The same random draws, but in each drop every link has the traced link's gain and "
            "K-factor. Its gap from the Rician model is what those two explain; its gap from ray "
            "tracing is the channel's structure: angles, rank, wavefronts, polarisation and "
            "correlation between users. Flat over the band."
        )
