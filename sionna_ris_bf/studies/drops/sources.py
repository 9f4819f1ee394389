"""From a scenario to its channels, whichever model makes them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.channels import Channels, changed, held, links_of
from sionna_ris_bf.model.factors import Held
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.notices import RisWarning
from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.propagation.raytracing import diagnostics
from sionna_ris_bf.propagation.raytracing.factoring import assumed_rank
from sionna_ris_bf.propagation.raytracing.paths import Paths
from sionna_ris_bf.propagation.raytracing.tracing import Tracer
from sionna_ris_bf.propagation.scenes import devices
from sionna_ris_bf.propagation.statistical.rician import RicianModel
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.tracing_keys import TracingKeys
from sionna_ris_bf.studies.drops.antennas import picked, with_own_antennas
from sionna_ris_bf.studies.drops.hardware import phase_errors, with_cells, with_errors
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.site import Site
from sionna_ris_bf.types import Keywords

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
        finer: Gives ``truth`` with more points in each subband; None for a flat channel.
        errors: The factor ``[Ns]`` that the cells' phase errors put on both channels, or None.
    """

    number: int | None
    positions: np.ndarray
    truth: Channels
    subbands: Channels
    paths: Paths | None = None
    finer: Callable[[int], Channels] | None = None
    errors: np.ndarray | None = None

    def built(self, scenario: Scenario) -> "Drop":
        """This drop with the scenario's phase errors."""
        errors = phase_errors(scenario, self.number)
        return self if errors is None else replace(self._turned(errors), errors=errors)

    @property
    def designed(self) -> "Drop":
        """This drop without its phase errors."""
        errors = self.errors
        return self if errors is None else replace(self._turned(errors.conj()), errors=None)

    def _turned(self, errors: np.ndarray) -> "Drop":
        turn, finer = partial(with_errors, errors=errors), self.finer
        return replace(
            self,
            truth=turn(self.truth),
            subbands=turn(self.subbands),
            finer=None if finer is None else lambda points: turn(finer(points)),
        )


def trace_options(scenario: Scenario) -> Keywords:
    """The scenario's keyword arguments for `trace`."""
    keys = scenario.scene
    return keys.model_dump(include=set(TracingKeys.model_fields), exclude_none=True) if keys else {}


def planned_rank(scenario: Scenario) -> int | None:
    """The rank that checks of memory assume, or None if the solver will get dense channels."""
    keys, users = scenario.optimizer, scenario.users
    dense = keys.shared_over or keys.csi_error_db is not None or len(set(users.num_antennas)) > 1
    if dense or scenario.channel_model != "ray-traced":
        return None
    columns = scenario.bs.size + users.number * scenario.num_rx_ant
    return assumed_rank(scenario.num_elements, scenario.band.num_subbands * columns)


def require_memory(scenario: Scenario) -> None:
    """Refuse a scenario whose channels cannot fit, before anything is loaded or traced."""
    band, keys = scenario.band, scenario.optimizer
    flat = scenario.is_flat
    subbands, points = (1, 0) if flat else (band.num_subbands, band.first_points)
    realisations = 1 + keys.num_realizations if keys.shared_over else 1
    cells, tx, rx = scenario.num_elements, scenario.bs.size, scenario.num_rx_ant
    rx *= scenario.users.number
    copies = subbands * (points + realisations * (1 + _SOLVER_COPIES))
    values = copies * cells * (tx + rx)
    if rank := planned_rank(scenario):
        values = rank * (2 * cells + copies * (tx + rx))
    memory.require_memory(
        16 * (values + copies * rx * tx),
        f"A scenario with {cells:,} cells, {tx:,} base station antennas and {rx:,} user antennas"
        + ("" if flat else f" at {subbands * points:,} frequencies"),
        "use fewer cells, antennas, users, subbands or realisations",
    )


class ChannelSource(Site):
    """The drops of one scenario. The rays to each surface are traced once."""

    def __init__(self, scenario: Scenario) -> None:
        require_memory(scenario)
        super().__init__(scenario)
        # `solve` keeps here each theta that serves all drops, with its warnings.
        self.shared_solutions: dict[object, tuple[Solution, list[str]]] = {}

    @cached_property
    def tracer(self) -> Tracer:
        """The tracer, with the hops to the surfaces already traced."""
        return Tracer(self.scene, self.surfaces, **trace_options(self.scenario))

    def drop(self, number: int | None = None) -> Drop:
        """The users and the channels of a drop."""
        band = self.scenario.band
        if number is None and not self.scenario.users.positions_m:
            number = 0
        grids = [band.subband_frequencies, band.truth_frequencies][: band.first_points]
        positions = self.positions(number)
        channels, paths = self.channels_at(positions, grids, self.scenario.seed, number or 0)
        if paths is not None:
            for finding in diagnostics.findings(self.scene, paths):
                warnings.warn(finding, RisWarning, stacklevel=2)

        @cache
        def finer(points: int) -> Channels:
            grid = [band.grid(points)]
            if paths is not None:
                return self._of_paths(paths, grid, held(channels[0], "G"))[0]
            return self.channels_at(positions, grid, self.scenario.seed, number or 0)[0][0]

        flat = channels[0].frequencies is None
        drop = Drop(number, positions, channels[-1], channels[0], paths, None if flat else finer)
        return drop.built(self.scenario)

    @cached_property
    def training_set(self) -> Channels:
        """The subbands of ``num_realizations`` drops that are none of the numbered ones."""
        seed, grid = (
            seed_for(self.scenario.seed, "training"),
            self.scenario.band.subband_frequencies,
        )
        drops = [
            self.channels_at(self.positions(number, seed=seed), [grid], seed, number)[0][0]
            for number in range(self.scenario.optimizer.num_realizations)
        ]
        links = [links_of(drop) for drop in drops]
        return changed(drops[0], **{key: np.stack([x[key] for x in links]) for key in links[0]})

    def channels_at(
        self, positions: np.ndarray, grids: list[np.ndarray], seed: int, number: int
    ) -> tuple[list[Channels], Paths | None]:
        """The channels on each grid of frequencies; a flat model gives one for all."""
        if self.scenario.channel_model == "rician":
            return with_cells(self.scenario, self._rician(positions, seed, number), grids), None
        if self.scenario.channel_model != "ray-traced":
            model = self.tr38901_model(positions)
            return self.tr38901_channels(model, grids, seed, number)[0], None
        devices.set_users(self.scene, positions, np.radians(self.scenario.users.orientation_deg))
        paths = self.tracer.trace()
        return self._of_paths(paths, grids), paths

    def _of_paths(
        self, paths: Paths, grids: list[np.ndarray], g: Held | None = None
    ) -> list[Channels]:
        return with_own_antennas(self.scenario, partial(_traced, paths, grids, g))

    def _rician(self, positions: np.ndarray, seed: int, number: int) -> Channels:
        bs, users, keys = self.scenario.bs, self.scenario.users, self.scenario.rician
        if any(surface.num_polarizations > 1 for surface in self.surfaces):
            raise InputError(
                "ris.polarization is 'VH', but the Rician model has no polarisation; use 'V', or "
                "another channel_model"
            )
        if any(surface.subcells > 1 for surface in self.surfaces):
            raise InputError(
                "ris.subcells is above 1, but the Rician model's cells have no size; remove the "
                "key, or use only ray-traced and TR 38.901 channel models"
            )
        spacings = {panel.spacing_wavelengths for panel in (bs, *self.scenario.ris)}
        if bs.num_polarizations * users.num_polarizations > 1 or spacings != {0.5}:
            warnings.warn(
                "The Rician model knows only unpolarised elements half a wavelength apart: it "
                "ignores spacing_wavelengths and pitch_m, and counts two polarisations as twice "
                "the columns.",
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
        channels = Channels(np.concatenate(g, -2), np.concatenate(u, -1), draws[0].D)
        if len(set(users.num_antennas)) == 1:
            return channels
        # Without a carrier's phase, any part of a row is as good as its middle.
        first = [np.arange(count) for count in users.num_antennas]
        return picked(self.scenario, [channels] * len(first), first)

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

    def tr38901_channels(
        self, model: Any, grids: list[np.ndarray], seed: int, number: int
    ) -> tuple[list[Channels], list[Link]]:
        """One draw of ``model`` on each grid of frequencies, and its rays."""
        from sionna_ris_bf.propagation.statistical.tr38901.model import sample_with_links

        offsets, index = np.unique(np.concatenate(grids), return_inverse=True)
        parts = np.split(index, [len(grids[0])])[: len(grids)]
        rays: list[Link] = []

        def on_grids(length: int) -> list[Channels]:
            sized = replace(model, rx_array=model.rx_array | {"num_cols": length})
            drawn, rays[:] = sample_with_links(sized, 1, seed_for(seed, "fading"), number, offsets)
            links = links_of(drawn).items()
            return [
                changed(drawn, **{name: x[0, i] for name, x in links}, frequencies=offsets[i])
                for i in parts
            ]

        return with_own_antennas(self.scenario, on_grids), rays


def _traced(paths: Paths, grids: list[np.ndarray], g: Held | None, length: int) -> list[Channels]:
    """The channels on each grid, if every user had a row of ``length`` antennas.

    ``g`` is G on another grid, if that is known.
    """
    users = paths.direct.targets
    if length < len(users.offsets):
        users = replace(users, offsets=users.offsets[:length] - users.offsets[:length].mean(axis=0))
        reflected = tuple(replace(hop, targets=users) for hop in paths.reflected)
        paths = replace(paths, reflected=reflected, direct=replace(paths.direct, targets=users))
    first = paths._channels(grids[0], g)
    return [first, *(paths._channels(grid, held(first, "G")) for grid in grids[1:])]
