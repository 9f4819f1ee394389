"""The keys of the studies that repeat over drops: ``[sweep]`` and ``[compare]``."""

from typing import Annotated, Any

from sionna_ris_bf.studies.scenario.values import Count, Section, Some, one_of

COMPARED_MODELS = ("ray-traced", "rician", "rician-fitted", "tr38901-umi", "tr38901-uma")


class Sweep(Section):
    """``[sweep]``. ``parameters`` maps a dotted key to the values that it takes."""

    drops: Count = 20
    parameters: dict[str, Some[Any]] = {}  # noqa: RUF012


class Compare(Section):
    """``[compare]``."""

    drops: Count = 30
    channel_models: Some[Annotated[str, one_of(COMPARED_MODELS)]] = COMPARED_MODELS[:4]
