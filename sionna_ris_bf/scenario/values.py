"""The kinds of value that scenario keys take. A ValueError's text follows the key's name."""

from collections.abc import Collection
from typing import Annotated, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    WrapSerializer,
    model_validator,
)

from sionna_ris_bf.model import unit_checks
from sionna_ris_bf.model.checks import suggestion
from sionna_ris_bf.scenario import dotted

T = TypeVar("T")


class Section(BaseModel):
    """A table of a scenario file: immutable, with no unknown key and no text read as a number."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _none_is_the_default(cls, keys: object) -> object:
        if not isinstance(keys, dict):
            return keys
        return {k: v for k, v in keys.items() if v is not None or k not in cls.model_fields}

    def is_default(self, key: str) -> bool:
        """Whether leaving ``key`` out would give it the same value."""
        default = type(self).model_fields[key].get_default(call_default_factory=True)
        return bool(getattr(self, key) == default)


class BadKeyError(ValueError):
    """A fault that a section finds in one of its keys, or in a key further down."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def _whole(value: object) -> object:
    # People write 1e6 for a million, which is a float in TOML.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_tuple(value: object) -> object:
    return value if isinstance(value, tuple) else (value,)


def _single_if_one(values: object, serialize: SerializerFunctionWrapHandler) -> object:
    listed = serialize(values)
    return listed[0] if len(listed) == 1 else listed


def written_as(length: int, form: str) -> BeforeValidator:
    """A check of a list's length, whose message shows the ``form`` of the list."""

    def check(value: object) -> object:
        if not isinstance(value, tuple) or len(value) != length:
            given = list(value) if isinstance(value, tuple) else value
            raise ValueError(f"is {given!r:.80}, but it must be {form}")
        return value

    return BeforeValidator(check)


def spelled_as(word: str, options: Collection[str]) -> str:
    """The one of ``options`` that ``word`` is, in either case; if none, it offers the closest."""
    spellings = {option.lower(): option for option in options}
    if word.lower() not in spellings:
        listed = ", ".join(repr(option) for option in options)
        raise ValueError(f"is {word!r}, but it must be one of {listed}.{suggestion(word, options)}")
    return spellings[word.lower()]


def one_of(options: Collection[str]) -> AfterValidator:
    """A check that a word is among ``options``, as they are when a scenario is read."""
    return AfterValidator(lambda word: spelled_as(word, options))


def _once_each(values: tuple[T, ...]) -> tuple[T, ...]:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise ValueError(f"lists {value!r} twice; list each value only once")
    return values


def _with_dotted_keys(table: object) -> object:
    """TOML reads a bare key such as ``ris.num_bits`` as a table within a table; this undoes it."""
    if not isinstance(table, dict):
        return table
    return dict(dotted.flattened(table))


ONCE_EACH = AfterValidator(_once_each)
DOTTED_KEYS = BeforeValidator(_with_dotted_keys)


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError(f"is {list(span)}, but the lower bound comes first")
    return span


def _transmit_power(dbm: float) -> float:
    if not -100 <= dbm < 100:
        raise ValueError(f"is {dbm:g}, but it is in dBm, from -100 to below 100; 1 W is 30")
    return dbm


def _noise_power(dbm: float) -> float:
    if not -200 <= dbm < -1e-3:
        raise ValueError(
            f"is {dbm:g}, but it is in dBm, not watts, and negative down to -200; 1e-12 W is -90"
        )
    return dbm


Whole = Annotated[int, BeforeValidator(_whole), Field(le=2**31 - 1)]
Count = Annotated[Whole, Field(ge=1)]
Index = Annotated[Whole, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Metres = Annotated[float, Field(ge=-1e7, le=1e7)]
Length = Annotated[Metres, Field(gt=0)]
Degrees = Annotated[float, Field(ge=-720, le=720)]
Spacing = Annotated[float, Field(ge=0.01, le=100)]
Carrier = Annotated[float, AfterValidator(lambda hertz: unit_checks.carrier_hz("", hertz))]
Bandwidth = Annotated[
    Positive, AfterValidator(lambda hertz: unit_checks.bandwidth_hz("", hertz, 1e4))
]
PowerDbm = Annotated[float, AfterValidator(_transmit_power)]
NoiseDbm = Annotated[float, AfterValidator(_noise_power)]
Position = Annotated[tuple[Metres, Metres, Metres], written_as(3, "[x, y, z] in metres")]
GroundPoint = Annotated[tuple[Metres, Metres], written_as(2, "[x, y] in metres")]
Span = Annotated[tuple[Metres, Metres], written_as(2, "[from, to]"), AfterValidator(_ascending)]
Angles = Annotated[tuple[Degrees, Degrees, Degrees], written_as(3, "[yaw, pitch, roll] in degrees")]
Some = Annotated[tuple[T, ...], Field(min_length=1)]
OneOrMore = Annotated[Some[T], BeforeValidator(_as_tuple), WrapSerializer(_single_if_one)]
"""One value or a list, held as a tuple either way."""
