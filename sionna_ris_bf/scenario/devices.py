"""The keys of the base station and the users, and those that a surface shares."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.propagation.horns import horn_gain, horn_name
from sionna_ris_bf.scenario.values import (
    Angles,
    BadKeyError,
    Count,
    GroundPoint,
    Length,
    Metres,
    NoiseDbm,
    OneOrMore,
    Position,
    PowerDbm,
    Section,
    Some,
    Spacing,
    Span,
    one_of,
    spelled_as,
)

_PORTS = {"V": 1, "H": 1, "VH": 2, "cross": 2}
_PATTERNS = ("iso", "dipole", "hw_dipole", "tr38901", horn_name(17))


def _pattern(name: str) -> str:
    try:
        gain_dbi = horn_gain(name)
    except InputError as error:
        raise ValueError(f"is {name!r}: {error}") from None
    return horn_name(gain_dbi) if gain_dbi else spelled_as(name, _PATTERNS)


def _percent(value: float) -> float:
    if not (value == 0 or 0.2 <= value < 100):
        raise ValueError(f"is {value:g}, but it is in percent: 0, or 0.2 to 100; 3.5 % is 3.5")
    return value


Polarization = Annotated[str, one_of(_PORTS)]
Pattern = Annotated[str, AfterValidator(_pattern)]


class Panel(Section):
    """A planar array, placed like a Sionna device."""

    position_m: Position
    num_rows: Count
    num_cols: Count
    orientation_deg: Angles | None = None
    look_at_m: Position | None = None
    spacing_wavelengths: Spacing = 0.5
    polarization: Polarization = "V"

    @model_validator(mode="after")
    def _one_direction(self) -> Self:
        if self.look_at_m and self.orientation_deg:
            raise BadKeyError("look_at_m", "and orientation_deg both turn the array; keep one")
        if self.look_at_m == self.position_m:
            raise BadKeyError("look_at_m", "equals position_m; give a point in front of the array")
        return self

    @property
    def num_polarizations(self) -> int:
        """1 or 2."""
        return _PORTS[self.polarization]

    @property
    def size(self) -> int:
        """The number of antennas or cells, each polarisation counted."""
        return self.num_rows * self.num_cols * self.num_polarizations

    @property
    def orientation(self) -> tuple[float, float, float]:
        """Sionna's three angles in radians, from either key."""
        if self.look_at_m:
            x, y, z = np.subtract(self.look_at_m, self.position_m)
            return math.atan2(y, x), -math.atan2(z, math.hypot(x, y)), 0.0
        yaw, pitch, roll = map(math.radians, self.orientation_deg or (0, 0, 0))
        return yaw, pitch, roll


class BaseStation(Panel):
    """``[bs]``."""

    power_dbm: PowerDbm
    pattern: Pattern = "iso"
    evm_percent: Annotated[float, AfterValidator(_percent)] | None = None

    @property
    def evm(self) -> float:
        """The rms error vector magnitude as a fraction."""
        return (self.evm_percent or 0.0) / 100


class Heights(Section):
    """The height of an area's points: one value of z, or one distance above the ground."""

    height_m: Metres | None = None
    height_above_ground_m: Length | None = None

    @model_validator(mode="after")
    def _one_height(self) -> Self:
        if self.height_m is not None and self.height_above_ground_m:
            raise BadKeyError("height_above_ground_m", "and height_m both set the height; keep one")
        return self


class Region(Heights):
    """``[users.region]``: a rectangle or a disc, by default at z = 1.5 m."""

    x_m: Span | None = None
    y_m: Span | None = None
    center_m: GroundPoint | None = None
    radius_m: Length | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_height(cls, keys: object) -> object:
        if isinstance(keys, dict) and all(keys.get(key) is None for key in Heights.model_fields):
            return keys | {"height_m": 1.5}
        return keys

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        given = [key for key in ("x_m", "y_m", "center_m", "radius_m") if getattr(self, key)]
        if given not in (["x_m", "y_m"], ["center_m", "radius_m"]):
            raise ValueError(
                "needs x_m and y_m for a rectangle, or center_m and radius_m for a disc, but it "
                f"has {' and '.join(given) or 'none of them'}"
            )
        return self

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Places ``[count, 2]``, uniform over the area. A larger count only adds points."""
        first, second = rng.random((count, 2)).T
        if self.x_m and self.y_m:
            x, y = np.interp(first, (0, 1), self.x_m), np.interp(second, (0, 1), self.y_m)
        else:
            assert self.center_m
            offsets = self.radius_m * np.sqrt(first) * np.exp(2j * np.pi * second)
            x, y = self.center_m[0] + offsets.real, self.center_m[1] + offsets.imag
        return np.stack([x, y], -1)


class Users(Section):
    """``[users]``. A key that may differ between users holds one value, or one for each."""

    positions_m: Some[Position] | None = None
    region: Region | None = None
    count: Count | None = None
    names: Some[str] | None = None
    num_antennas: OneOrMore[Count] = (1,)
    num_streams: OneOrMore[Count] | None = None
    weights: OneOrMore[Annotated[float, Field(ge=0, le=1e12)]] | None = None
    noise_figure_db: OneOrMore[Annotated[float, Field(ge=0, le=100)]] | None = None
    noise_dbm: OneOrMore[NoiseDbm] | None = None
    orientation_deg: Angles = (0.0, 0.0, 0.0)
    pattern: Pattern = "iso"
    polarization: Polarization = "V"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.positions_m and not (self.region and self.count):
            raise ValueError("needs positions_m, or count and a [users.region] to drop them in")
        if not self.region and self.count not in (None, len(self.positions_m or ())):
            raise BadKeyError(
                "count", "differs from the number of positions_m; remove it, or add [users.region]"
            )
        if self.noise_dbm and self.noise_figure_db:
            raise BadKeyError("noise_dbm", "and noise_figure_db both set the noise; keep one")
        if not self.noise_dbm and not self.noise_figure_db:
            raise ValueError("needs noise_figure_db, such as 7, or noise_dbm")
        for key in ("num_antennas", "num_streams", "weights", "noise_figure_db", "noise_dbm"):
            self.require_one_each(key, getattr(self, key))
        self.require_one_each("names", self.names, or_one_for_all=False)
        if self.weights and not any(self.weights):
            raise BadKeyError("weights", "are all zero; give at least one user a positive weight")
        return self

    def require_one_each(
        self, key: str, values: tuple[object, ...] | None, or_one_for_all: bool = True
    ) -> None:
        """Refuse a list that does not have a value for each user."""
        if values and len(values) not in (self.number, 1 if or_one_for_all else self.number):
            raise BadKeyError(
                key, f"lists {len(values)}, but there are {self.number} users; give one for each"
            )

    @property
    def number(self) -> int:
        """K."""
        return self.count or len(self.positions_m or ())

    @property
    def num_polarizations(self) -> int:
        """1 or 2."""
        return _PORTS[self.polarization]

    @property
    def labels(self) -> tuple[str, ...]:
        """Each user's name, or its number from 1."""
        return self.names or tuple(str(k + 1) for k in range(self.number))
