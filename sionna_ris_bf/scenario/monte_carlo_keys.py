"""The keys of the studies that repeat over drops: ``[sweep]`` and ``[compare]``."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from sionna_ris_bf.scenario.values import Count, OneOrMore, Section, Some, one_of
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.types import Row

COMPARED_MODELS = ("ray-traced", "rician", "rician-fitted", "tr38901-umi", "tr38901-uma")


def _dotted(table: Any, above: str = "") -> Any:
    """TOML reads an unquoted ``ris.num_bits`` as a table within a table; this undoes it."""
    if not isinstance(table, Mapping):
        return table
    flat: Row = {}
    for key, value in table.items():
        inner = isinstance(value, Mapping)
        flat.update(_dotted(value, f"{above}{key}.") if inner else {f"{above}{key}": value})
    return flat


def _once_each(values: tuple[Any, ...]) -> tuple[Any, ...]:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise ValueError(f"lists {value!r} twice; list each value only once")
    return values


Values = Annotated[Some[Any], AfterValidator(_once_each)]
Models = Annotated[OneOrMore[Annotated[str, one_of(COMPARED_MODELS)]], AfterValidator(_once_each)]
Methods = Annotated[OneOrMore[Annotated[str, one_of(METHODS)]], AfterValidator(_once_each)]


class Sweep(Section):
    """``[sweep]``. ``parameters`` maps a dotted key, or several joined by commas, to its values."""

    drops: Count = 20
    parameters: Annotated[dict[str, Values], BeforeValidator(_dotted)] = {}  # noqa: RUF012


class Compare(Section):
    """``[compare]``. Ray tracing and ``"no-ris"`` are the references, so they always run."""

    drops: Count = 30
    channel_models: Models = COMPARED_MODELS[:4]
    methods: Methods = ("lbfgs", "no-ris")
    wideband: bool = False
    los_from_scene: bool = True
