"""The tables that belong to one study each: sweep, compare, coverage and place."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sionna_ris_bf.model.solution import NO_RIS
from sionna_ris_bf.scenario.channel_keys import RAY_TRACED, ChannelModelName
from sionna_ris_bf.scenario.devices import Heights
from sionna_ris_bf.scenario.values import (
    DOTTED_KEYS,
    ONCE_EACH,
    Angles,
    BadKeyError,
    Count,
    OneOrMore,
    Position,
    Section,
    Some,
    Span,
    one_of,
)
from sionna_ris_bf.solvers.methods import METHODS

# Each is named after its command, and no other command reads it.
STUDY_TABLES = ("sweep", "compare", "coverage", "place")

Methods = Annotated[OneOrMore[Annotated[str, one_of(METHODS)]], ONCE_EACH]
Values = Annotated[Some[object], ONCE_EACH]


class Sweep(Section):
    """``[sweep]``. ``parameters`` maps a dotted key, or several joined by commas, to its values."""

    drops: Count = 20
    parameters: Annotated[dict[str, Values], DOTTED_KEYS] = {}  # noqa: RUF012


class Compare(Section):
    """``[compare]``. Ray tracing and ``"no-ris"`` are the references, so they always run."""

    drops: Count = 30
    channel_models: Annotated[OneOrMore[ChannelModelName], ONCE_EACH] = (
        RAY_TRACED,
        "rician",
        "rician-fitted",
        "tr38901-umi",
    )
    methods: Methods = ("lbfgs", NO_RIS)
    wideband: bool = False
    los_from_scene: bool = True


class Coverage(Heights):
    """``[coverage]``. By default the map shows the devices' surroundings at the users' height."""

    x_m: Span | None = None
    y_m: Span | None = None
    num_points: OneOrMore[Annotated[Count, Field(ge=2, le=2000)]] = (100,)

    @model_validator(mode="after")
    def _an_area(self) -> Self:
        if len(self.num_points) > 2:
            raise BadKeyError("num_points", "must be one number, or [along x, along y]")
        for key, span in (("x_m", self.x_m), ("y_m", self.y_m)):
            if span and span[0] == span[1]:
                raise BadKeyError(key, f"is {list(span)}, but a map needs two different bounds")
        return self


class _Turned(Section):
    orientation_deg: Angles | None = None
    look_at_m: Position | None = None

    @model_validator(mode="after")
    def _one_direction(self) -> Self:
        if self.look_at_m and self.orientation_deg:
            raise BadKeyError("look_at_m", "and orientation_deg both turn the surface; keep one")
        return self


class Candidate(_Turned):
    """One of ``[[place.candidates]]``. By default it is turned like the scenario's surface."""

    position_m: Position
    name: str | None = None

    @model_validator(mode="after")
    def _something_to_face(self) -> Self:
        if self.look_at_m == self.position_m:
            raise BadKeyError("look_at_m", "equals position_m; give a point in front of it")
        return self


class Wall(_Turned):
    """One of ``[[place.walls]]``. By default its mountings face the base station's side of it."""

    from_m: Position
    to_m: Position
    count: Annotated[Count, Field(le=1000)] = 5

    @model_validator(mode="after")
    def _a_line(self) -> Self:
        if self.from_m == self.to_m:
            raise BadKeyError("to_m", "equals from_m; give the wall's other end")
        if self.from_m[:2] == self.to_m[:2] and not (self.orientation_deg or self.look_at_m):
            raise BadKeyError("to_m", "is straight above or below from_m, so add orientation_deg")
        return self


class Place(Section):
    """``[place]``. Without candidates or walls, the wall behind the surface is sampled."""

    drops: Count = 8
    candidates: tuple[Candidate, ...] = ()
    walls: tuple[Wall, ...] = ()
