"""The scenario: every key of a scenario file, with its default and its bounds."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, model_validator

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import limits
from sionna_ris_bf.model.checks import suggestion
from sionna_ris_bf.model.link_result import CSI_MODES, MAX_MCS, MODULATIONS
from sionna_ris_bf.model.solution import NO_RIS
from sionna_ris_bf.model.units import THERMAL_NOISE_DBM_PER_HZ, dbm_to_watts
from sionna_ris_bf.scenario import dotted
from sionna_ris_bf.scenario.channel_keys import (
    CHANNEL_MODELS,
    RAY_TRACED,
    ChannelModel,
    ChannelModelName,
    RicianKeys,
    SceneKeys,
    TR38901Keys,
)
from sionna_ris_bf.scenario.devices import BaseStation, Users
from sionna_ris_bf.scenario.hardware_keys import HardwareKeys
from sionna_ris_bf.scenario.messages import explain, known_keys
from sionna_ris_bf.scenario.study_keys import Compare, Coverage, Methods, Place, Sweep
from sionna_ris_bf.scenario.surface_keys import Surface, Tables, require_fitting_cells
from sionna_ris_bf.scenario.training_keys import TrainingKeys, check_training
from sionna_ris_bf.scenario.values import (
    BadKeyError,
    Bandwidth,
    Carrier,
    Count,
    Degrees,
    Index,
    OneOrMore,
    Positive,
    PowerDbm,
    Section,
    one_of,
)
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.solvers.options import OBJECTIVES, PRECISIONS, PRECODERS, SUM_RATE
from sionna_ris_bf.type_aliases import JsonObject

FORMAT = 1


def _count_or_auto(value: object) -> object:
    is_count = isinstance(value, int | float) and value >= 1 and value % 1 == 0
    if isinstance(value, bool) or not (is_count or value == "auto"):
        raise ValueError(f'is {value!r}, but it must be a whole number from 1 up, or "auto"')
    return value


class Band(Section):
    """``[band]``: the optimiser sees ``num_subbands`` frequencies, the truth has more."""

    frequency_hz: Carrier
    bandwidth_hz: Bandwidth
    num_subbands: Count = 16
    points_per_subband: Annotated[Count | Literal["auto"], BeforeValidator(_count_or_auto)] = 2

    @model_validator(mode="after")
    def _below_carrier(self) -> Self:
        if self.bandwidth_hz > self.frequency_hz:
            raise BadKeyError(
                "bandwidth_hz",
                f"is {self.bandwidth_hz:g}, more than frequency_hz ({self.frequency_hz:g}); "
                "both are in Hz",
            )
        return self

    def grid(self, points: int) -> np.ndarray:
        """Offsets from the carrier in Hz, with so many ``points`` evenly in each subband."""
        count = self.num_subbands * points
        return (np.arange(count) - (count - 1) / 2) * self.bandwidth_hz / count

    @property
    def first_points(self) -> int:
        """``points_per_subband``, or the number that ``"auto"`` begins with."""
        return 2 if self.points_per_subband == "auto" else self.points_per_subband

    @property
    def subband_frequencies(self) -> np.ndarray:
        """The subbands' centres, as offsets from the carrier in Hz."""
        return self.grid(1)

    @property
    def truth_frequencies(self) -> np.ndarray:
        """The offsets in Hz at which rates and the link are measured, before any refinement."""
        return self.grid(self.first_points)

    @property
    def extremes(self) -> np.ndarray:
        """The lowest and the highest frequency that any grid can reach, in Hz."""
        count = self.num_subbands * self.first_points
        share = 1 if self.points_per_subband == "auto" else (count - 1) / count
        return self.frequency_hz + share * self.bandwidth_hz * np.array([-0.5, 0.5])

    @property
    def map_frequencies(self) -> np.ndarray:
        """Those of a map, whose beams follow each frequency, so "auto" has nothing to refine."""
        return self.grid(1 if self.points_per_subband == "auto" else self.points_per_subband)


class Optimizer(Section):
    """``[optimizer]``."""

    methods: Methods = ("spgm", NO_RIS)
    objective: Annotated[str, one_of(OBJECTIVES)] = SUM_RATE
    precoder: Annotated[str, one_of(PRECODERS)] = "optimal"
    max_iterations: Count | None = None
    tolerance: Positive | None = None
    num_starts: Count | None = None
    precision: Annotated[str, one_of(PRECISIONS)] | None = None
    fixed_phase_deg: Degrees = 0.0
    csi_error_db: Annotated[float, Field(ge=-200, le=40)] | None = None
    shared_over: Annotated[str, one_of(("csi-errors", "user-positions"))] | None = None
    num_realizations: Count = 16

    @model_validator(mode="after")
    def _errors_to_share_over(self) -> Self:
        if self.shared_over == "csi-errors" and self.csi_error_db is None:
            raise BadKeyError("shared_over", "is 'csi-errors'; also set csi_error_db, such as -10")
        return self


class LinkKeys(Section):
    """``[link]``: the options of `simulate_link`."""

    enabled: bool = True
    csi: Annotated[str, one_of(CSI_MODES)] = "perfect"
    bler_target: Annotated[float, Field(gt=0, lt=1)] = 0.1
    mcs: OneOrMore[Annotated[Index, Field(le=MAX_MCS)]] | None = None
    rank: OneOrMore[Count] | None = None
    uncoded: Annotated[str, one_of(MODULATIONS)] | None = None
    num_blocks: Count = 100
    ber_curve_power_dbm: tuple[PowerDbm, ...] = ()

    @model_validator(mode="after")
    def _one_modulation(self) -> Self:
        if self.uncoded and self.mcs:
            raise BadKeyError("uncoded", "and mcs both set the modulation; keep one")
        return self

    def without_curve(self) -> Self:
        """The same link at the scenario's own power alone."""
        return self.model_copy(update={"ber_curve_power_dbm": ()})


class Scenario(Section):
    """A checked scenario, immutable. `load_scenario` makes one; `replace` derives another."""

    format: Count = FORMAT
    name: str = "scenario"
    seed: Index = 0
    channel_model: ChannelModelName = RAY_TRACED
    compact_channels: bool = False
    allow_unused: tuple[str, ...] = ()
    scene: SceneKeys | None = None
    rician: RicianKeys = Field(default_factory=RicianKeys)
    tr38901: TR38901Keys = Field(default_factory=TR38901Keys)
    band: Band
    bs: BaseStation
    ris: OneOrMore[Surface]
    users: Users
    optimizer: Optimizer = Field(default_factory=Optimizer)
    training: TrainingKeys | None = None
    link: LinkKeys = Field(default_factory=LinkKeys)
    sweep: Sweep = Field(default_factory=Sweep)
    compare: Compare = Field(default_factory=Compare)
    coverage: Coverage = Field(default_factory=Coverage)
    place: Place = Field(default_factory=Place)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.propagation.needs_scene and not self.scene:
            raise BadKeyError(
                "scene", "is missing; add [scene] with a name or a file, or set channel_model"
            )
        if self.optimizer.shared_over == "user-positions" and not self.users.region:
            raise BadKeyError("optimizer.shared_over", "needs a [users.region] to drop users in")
        require_fitting_cells(self.ris, self.band.extremes)
        return self

    @model_validator(mode="after")
    def _allows_only_keys(self) -> Self:
        for key in self.allow_unused:
            known = [".".join(path) for path in known_keys(type(self))]
            if key not in known:
                raise BadKeyError(
                    "allow_unused",
                    f"holds {key!r}, which is no dotted key or table, such as 'scene.max_depth'."
                    + suggestion(key, known),
                )
        return self

    @model_validator(mode="after")
    def _scene_where_needed(self) -> Self:
        needing = [f"ris.{index}.mount" for index, keys in enumerate(self.ris) if keys.mount]
        if self.users.region and self.users.region.height_above_ground_m is not None:
            needing.append("users.region.height_above_ground_m")
        if self.tr38901.los_from_scene:
            needing.append("tr38901.los_from_scene")
        if needing and not self.scene:
            raise BadKeyError(needing[0], "needs a [scene], with a name or a file")
        return self

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        """What the optimiser or the link would refuse only after the work before them."""
        for name in self.optimizer.methods:
            if not METHODS[name].multi_antenna and self.num_rx_ant > 1:
                raise BadKeyError(
                    "optimizer.methods", f"holds {name!r}, which is for single-antenna users only"
                )
            if not METHODS[name].fair and self.optimizer.objective != SUM_RATE:
                raise BadKeyError(
                    "optimizer.methods", f"holds {name!r}, which maximises only the sum rate"
                )
        self.users.require_one_each("link.mcs", self.link.mcs)
        self.users.require_one_each("link.rank", self.link.rank)
        ports = np.multiply(self.users.num_antennas, self.users.num_polarizations)
        streams = self.users.num_streams or np.minimum(ports, self.bs.size)
        if np.any(streams > ports):
            raise BadKeyError("users.num_streams", "is above a user's number of antennas")
        if self.link.rank and np.any(np.greater(self.link.rank, streams)):
            raise BadKeyError("link.rank", "is above a user's number of streams")
        return self

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        for key, size in {
            "ris": {"cells": self.num_elements},
            "bs": {"tx_antennas": self.bs.size},
            "users": {"users": self.users.number, "rx_antennas": self.num_rx_ant},
            "band": {"frequencies": self.band.num_subbands * self.band.first_points},
        }.items():
            try:
                limits.require_sizes(**size)
            except InputError as error:
                raise BadKeyError(key, f"is too large: {error}") from error
        return self

    @model_validator(mode="after")
    def _trainable(self) -> Self:
        """This comes last, so that the twin is not blamed for a fault that it only inherits."""
        check_training(self)
        return self

    @classmethod
    def parse(
        cls,
        keys: Mapping[str, object],
        *,
        origin: str = "",
        text: str = "",
        tables: Tables | None = None,
    ) -> Self:
        """The scenario with these keys. Messages name ``origin`` and the line in its ``text``.

        The files whose content ``tables`` holds are not read again.
        """
        number = keys.get("format", FORMAT)
        if isinstance(number, int) and number > FORMAT:
            raise InputError(
                f"{origin or 'The scenario'} has format {number}, but this release reads formats "
                f"up to {FORMAT}. Open it after an upgrade of sionna-ris-bf"
            )
        try:
            return cls.model_validate(dotted.with_tuples(keys), context=tables)
        except ValidationError as error:
            raise InputError(explain(error, cls, keys, origin, text)) from None

    def resolved(self) -> JsonObject:
        """Every key with its value, defaults included, as JSON data that `load_scenario` reads."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, changes: Mapping[str, object]) -> Self:
        """A scenario with other values for some dotted keys, checked anew.

        ``{"ris.num_rows": 32}`` changes every surface and ``{"ris.1.num_rows": 32}`` the second.
        None gives a key its default.
        """
        keys = self.resolved()
        keys["ris"] = [surface.model_dump(exclude_none=True) for surface in self.ris]
        for key, value in changes.items():
            dotted.assign(keys, key, value)
        return self.parse(keys, tables={k: v for ris in self.ris for k, v in ris.tables.items()})

    def with_ideal_cells(self) -> Self:
        """The same scenario with lossless cells that take any phase, each on its own."""
        return self.replace({f"ris.{key}": None for key in HardwareKeys.model_fields})

    @property
    def propagation(self) -> ChannelModel:
        """The traits of ``channel_model``."""
        return CHANNEL_MODELS[self.channel_model]

    @property
    def traces_scene(self) -> bool:
        """Whether the channels depend on where the scene's walls are."""
        return self.propagation.needs_scene or self.tr38901.los_from_scene

    @property
    def has_direct_link(self) -> bool:
        """False if ``scene.direct`` removes it, which holds for every channel model."""
        return self.scene is None or self.scene.direct

    @property
    def is_flat(self) -> bool:
        """Whether nothing varies across the band, so that the channels have no frequency axis."""
        return self.propagation.flat and not any(ris.is_dispersive for ris in self.ris)

    @property
    def num_elements(self) -> int:
        """Ns, over all surfaces."""
        return sum(surface.size for surface in self.ris)

    @property
    def num_rx_ant(self) -> int:
        """Nr, of the user with the most antennas, each polarisation counted."""
        return max(self.users.num_antennas) * self.users.num_polarizations

    @property
    def power(self) -> float:
        """The transmit power in watts."""
        return float(dbm_to_watts(self.bs.power_dbm))

    @property
    def weights(self) -> np.ndarray:
        """Each user's weight, ``[K]``, scaled to sum to 1."""
        weights = np.broadcast_to(self.users.weights or 1.0, self.users.number)
        weights = weights / weights.max()  # As `optimize` does, so that every digit agrees.
        return weights / weights.sum()

    @property
    def noise_power(self) -> np.ndarray:
        """Each user's noise over the band in watts, ``[K]``."""
        thermal = THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.band.bandwidth_hz)
        dbm = self.users.noise_dbm or np.add(self.users.noise_figure_db or 0, thermal)
        return np.broadcast_to(dbm_to_watts(dbm), self.users.number).copy()
