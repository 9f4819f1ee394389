"""``[training]``: the pilots from which the channels are learned, and the users' motion."""

import re
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.scenario import dotted
from sionna_ris_bf.scenario.values import (
    BadKeyError,
    Count,
    Degrees,
    OneOrMore,
    PowerDbm,
    Section,
    one_of,
)
from sionna_ris_bf.types import Row

if TYPE_CHECKING:
    from sionna_ris_bf.scenario.schema import Scenario

PERFECT = "perfect"
_TWIN_KEYS = re.compile(
    r"channel_model|(scene|rician|tr38901|users\.region)\..+"
    r"|(bs|ris(\.\d+)?)\.(position_m|orientation_deg|look_at_m|mount)"
)


def _changes(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    return {key: value for key, value in dotted.flattened(table) if value is not None}


class TrainingKeys(Section):
    """``[training]``. ``twin`` maps dotted keys to the values that the prior is made with."""

    method: Annotated[str, one_of(("ls", "lmmse", "omp", "beam-sweep", PERFECT))] = "lmmse"
    num_pilots: Count | None = None
    num_precoder_pilots: Count = 1
    power_dbm: PowerDbm = 23.0
    period_s: Annotated[float, Field(gt=0, le=3600)] = 0.02
    subcarrier_spacing_hz: Annotated[float, Field(ge=1e3, le=1e7)] = 120e3
    num_prior_points: Annotated[Count, Field(ge=16, le=4096)] = 256
    twin: Annotated[Row, BeforeValidator(_changes)] = {}  # noqa: RUF012
    speed_m_s: OneOrMore[Annotated[float, Field(ge=0, le=200)]] = (0.0,)
    heading_deg: OneOrMore[Degrees] | None = None
    num_instants: Annotated[Count, Field(le=256)] = 4

    @property
    def moving(self) -> bool:
        """Whether any user moves."""
        return any(self.speed_m_s)


def twin_of(scenario: "Scenario") -> "Scenario":
    """The scenario as the prior's maker believes it to be."""
    assert scenario.training
    twin = {key: None if v == "none" else v for key, v in scenario.training.twin.items()}
    return scenario.replace(twin | {"training": None})


def check_training(scenario: "Scenario") -> None:
    """Refuse what ``[training]`` cannot be combined with."""
    if not (keys := scenario.training):
        return
    for key in ("csi_error_db", "shared_over"):
        if getattr(scenario.optimizer, key) is not None:
            raise BadKeyError(
                f"optimizer.{key}", "and [training] both say what the optimiser knows; keep one"
            )
    for key in ("speed_m_s", "heading_deg"):
        scenario.users.require_one_each(f"training.{key}", getattr(keys, key))
    if keys.moving and scenario.channel_model != "ray-traced":
        raise BadKeyError(
            "training.speed_m_s",
            f"needs traced channels, since {scenario.channel_model!r} draws nearby places apart",
        )
    if keys.moving and scenario.link.ber_curve_power_dbm:
        raise BadKeyError(
            "link.ber_curve_power_dbm", "is for users at rest; remove it or the speed"
        )
    for key in keys.twin:
        if not _TWIN_KEYS.fullmatch(key):
            raise BadKeyError(
                "training.twin",
                f"holds {key}, but a twin may differ only in the scene, the channel model, the "
                "users' region, and the places and orientations of the base station and surfaces",
            )
    try:
        region = twin_of(scenario).users.region
    except InputError as error:
        raise BadKeyError("training.twin", f"gives no valid scenario. {error}") from None
    if keys.method == "lmmse" and not region and scenario.channel_model == "ray-traced":
        raise BadKeyError(
            "training.method",
            "is 'lmmse', whose prior is traced to other points than the users'; add a "
            "[users.region], or use 'omp'",
        )
