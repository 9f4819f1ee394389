"""From a scenario to its channels, whichever model makes them."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sionna_ris_bf.model import limits
from sionna_ris_bf.model.channels import Channels, links_of
from sionna_ris_bf.model.errors import InputError, RisWarning
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.model.types import Keywords
from sionna_ris_bf.propagation.raytracing import diagnostics
from sionna_ris_bf.propagation.raytracing.paths import Paths
from sionna_ris_bf.propagation.raytracing.tracing import Tracer
from sionna_ris_bf.propagation.scenes import devices
from sionna_ris_bf.propagation.statistical.rician import RicianModel
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.tracing_keys import TracingKeys
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.site import Site

# The solver holds its own scaled copies of the channels that it is given.
_SOLVER_COPIES = 3


@dataclass(frozen=True, eq=False)
class Drop:
    """One placing of the users, and its channels.

    Attributes:
        number: The drop's number, or None for the scenario's own users.
        positions: ``[K, 3]`` in metres.
        truth: The channels on the fine grid, where rates and the link are measured.
        subbands: The channels at the subbands' centres, for the optimiser.
        paths: The traced paths, or None from a statistical model.
    """

    number: int | None
    positions: np.ndarray
    truth: Channels
    subbands: Channels
    paths: Paths | None = None


def trace_options(scenario: Scenario) -> Keywords:
    """The scenario's keyword arguments for `trace`."""
    keys = scenario.scene
    return keys.model_dump(include=set(TracingKeys.model_fields), exclude_none=True) if keys else {}


def require_memory(scenario: Scenario) -> None:
    """Refuse a scenario whose channels cannot fit, before anything is loaded or traced."""
    band, keys = scenario.band, scenario.optimizer
    flat = scenario.channel_model == "rician"
    subbands, points = (1, 0) if flat else (band.num_subbands, band.points_per_subband)
    realisations = 1 + keys.num_realizations if keys.shared_over else 1
    cells, tx, rx = scenario.num_elements, scenario.bs.size, scenario.num_rx_ant
    rx *= scenario.users.number
    copies = subbands * (points + realisations * (1 + _SOLVER_COPIES))
    limits.require_memory(
        16 * copies * (cells * (tx + rx) + rx * tx),
        f"A scenario with {cells:,} cells, {tx:,} base station antennas and {rx:,} user antennas"
        + ("" if flat else f" at {subbands * points:,} frequencies"),
        "use fewer cells, antennas, users, subbands or realisations",
    )


class ChannelSource(Site):
    """The drops of one scenario. The rays to each surface are traced once."""

    def __init__(self, scenario: Scenario) -> None:
        require_memory(scenario)
        super().__init__(scenario)
        # `solve` keeps here each theta that serves all drops.
        self.shared_solutions: dict[object, Solution] = {}

    @cached_property
    def tracer(self) -> Tracer:
        """The tracer, with the hops to the surfaces already traced."""
        return Tracer(self.scene, self.surfaces, **trace_options(self.scenario))

    def drop(self, number: int | None = None) -> Drop:
        """The users and the channels of a drop."""
        band = self.scenario.band
        if number is None and not self.scenario.users.positions_m:
            number = 0
        grids = [band.subband_frequencies, band.truth_frequencies][: band.points_per_subband]
        positions = self.positions(number)
        channels, paths = self._channels(positions, grids, self.scenario.seed, number or 0)
        if paths is not None:
            for finding in diagnostics.findings(self.scene, paths):
                warnings.warn(finding, RisWarning, stacklevel=2)
        return Drop(number, positions, channels[-1], channels[0], paths)

    @cached_property
    def training_set(self) -> Channels:
        """The subbands of ``num_realizations`` drops that are none of the numbered ones."""
        seed, grid = (
            seed_for(self.scenario.seed, "training"),
            self.scenario.band.subband_frequencies,
        )
        drops = [
            self._channels(self.positions(number, seed=seed), [grid], seed, number)[0][0]
            for number in range(self.scenario.optimizer.num_realizations)
        ]
        links = [links_of(drop) for drop in drops]
        return replace(drops[0], **{key: np.stack([x[key] for x in links]) for key in links[0]})

    def _channels(
        self, positions: np.ndarray, grids: list[np.ndarray], seed: int, number: int
    ) -> tuple[list[Channels], Paths | None]:
        """The channels on each grid of frequencies; a flat model gives one for all."""
        paths = None
        if self.scenario.channel_model == "ray-traced":
            turned = np.radians(self.scenario.users.orientation_deg)
            devices.set_users(self.scene, positions, turned)
            paths = self.tracer.trace()
            channels = [paths.channels(grid) for grid in grids]
        elif self.scenario.channel_model == "rician":
            channels = [self._rician(positions, seed, number)]
        else:
            channels = self._tr38901(positions, grids, seed, number)
        return [with_own_antennas(self.scenario, each) for each in channels], paths

    def _rician(self, positions: np.ndarray, seed: int, number: int) -> Channels:
        bs, users, keys = self.scenario.bs, self.scenario.users, self.scenario.rician
        if any(surface.num_polarizations > 1 for surface in self.surfaces):
            raise InputError(
                "ris.polarization is 'VH', but the Rician model has no polarisation; use 'V', or "
                "another channel_model"
            )
        spacings = {panel.spacing_wavelengths for panel in (bs, *self.scenario.ris)}
        if bs.num_polarizations * users.num_polarizations > 1 or spacings != {0.5}:
            warnings.warn(
                "The Rician model knows only unpolarised elements half a wavelength apart: it "
                "ignores spacing_wavelengths, and counts two polarisations as twice the columns.",
                RisWarning,
                stacklevel=2,
            )
        draws = [
            RicianModel(
                num_tx_ant=(bs.num_rows, bs.num_cols * bs.num_polarizations),
                num_elements=(surface.num_rows, surface.num_cols),
                num_rx_ant=self.scenario.num_rx_ant,
                tx_position=bs.position_m,
                ris_position=surface.position,
                user_positions=positions,
                rician_factor=keys.factor,
                direct_rician_factor=keys.direct_factor,
                path_loss=keys.path_loss_db,
                direct_path_loss=keys.direct_path_loss_db,
                angles=keys.angles,
                tx_orientation=bs.orientation,
                ris_orientation=surface.orientation,
                rx_orientation=np.radians(users.orientation_deg).tolist(),
            ).sample(1, seed=seed_for(seed, "fading", part=index), first=number)[0]
            for index, surface in enumerate(self.surfaces)
        ]
        g, u = [draw.G for draw in draws], [draw.U for draw in draws]
        return Channels(np.concatenate(g, -2), np.concatenate(u, -1), draws[0].D)

    def tr38901_model(self, positions: np.ndarray) -> Any:
        """The scenario's TR 38.901 model with users at ``positions``."""
        from sionna_ris_bf.propagation.statistical.tr38901 import TR38901Model

        scenario, bs = self.scenario, self.scenario.bs
        spacings = dict.fromkeys(("vertical_spacing", "horizontal_spacing"), bs.spacing_wavelengths)
        sight: dict[Any, Any] = {True: True, False: False, "random": None}
        return TR38901Model(
            self.surfaces,
            frequency=scenario.band.frequency_hz,
            tx_position=bs.position_m,
            tx_array=bs.model_dump(include={"num_rows", "num_cols", "pattern", "polarization"})
            | spacings,
            rx_array=self._user_array,
            tx_orientation=bs.orientation,
            rx_orientation=np.radians(scenario.users.orientation_deg).tolist(),
            user_positions=positions,
            environment=scenario.channel_model.removeprefix("tr38901-"),
            **{key: sight[value] for key, value in scenario.tr38901},
        )

    def _tr38901(
        self, positions: np.ndarray, grids: list[np.ndarray], seed: int, number: int
    ) -> list[Channels]:
        # One draw serves both grids.
        model, offsets = self.tr38901_model(positions), np.concatenate(grids)
        both = model.sample(1, seed=seed_for(seed, "fading"), first=number, frequencies=offsets)
        parts = np.split(np.arange(len(offsets)), [len(grids[0])])[: len(grids)]
        return [Channels(both.G[0, i], both.U[0, i], both.D[0, i], offsets[i]) for i in parts]


def with_own_antennas(scenario: Scenario, channels: Channels) -> Channels:
    """From channels in which all users have the largest array, those of each user's own."""
    counts, most = scenario.users.num_antennas, max(scenario.users.num_antennas)
    if min(counts) == most:
        return channels
    # The ports of the second polarisation follow all those of the first.
    ports = [np.flatnonzero(np.arange(channels.num_rx_ant) % most < count) for count in counts]
    u, d = (
        [link[..., k, :, :][..., own, :] for k, own in enumerate(ports)]
        for link in (channels.U, channels.D)
    )
    return Channels(channels.G, u, d, channels.frequencies)
