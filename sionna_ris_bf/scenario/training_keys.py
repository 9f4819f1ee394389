"""``[training]``: the pilots from which the channels are learned, and the users' motion."""

import re
from typing import TYPE_CHECKING, Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.estimation.estimators import ESTIMATORS
from sionna_ris_bf.scenario import dotted
from sionna_ris_bf.scenario.values import (
    BadKeyError,
    Count,
    Degrees,
    OneOrMore,
    PowerDbm,
    Section,
    spelled_as,
)

if TYPE_CHECKING:
    from sionna_ris_bf.scenario.schema import Scenario

PERFECT = "perfect"
_TWIN_KEYS = re.compile(
    r"channel_model|(scene|rician|tr38901|users\.region)\..+"
    r"|(bs|ris(\.\d+)?)\.(position_m|orientation_deg|look_at_m|mount)"
)


def _estimator_or_perfect(name: str) -> str:
    return spelled_as(name, [*ESTIMATORS, PERFECT])


def _changes(table: object) -> object:
    if not isinstance(table, dict):
        return table
    return {key: value for key, value in dotted.flattened(table) if value is not None}


class TrainingKeys(Section):
    """``[training]``. ``twin`` maps dotted keys to the values that the prior is made with."""

    method: Annotated[str, AfterValidator(_estimator_or_perfect)] = "lmmse"
    num_pilots: Count | None = None
    num_precoder_pilots: Count = 1
    power_dbm: PowerDbm = 23.0
    period_s: Annotated[float, Field(gt=0, le=3600)] = 0.02
    subcarrier_spacing_hz: Annotated[float, Field(ge=1e3, le=1e7)] = 120e3
    num_prior_points: Annotated[Count, Field(ge=16, le=4096)] = 256
    twin: Annotated[dict[str, object], BeforeValidator(_changes)] = {}  # noqa: RUF012
    speed_m_s: OneOrMore[Annotated[float, Field(ge=0, le=200)]] = (0.0,)
    heading_deg: OneOrMore[Degrees] | None = None
    num_instants: Annotated[Count, Field(le=256)] = 4

    @property
    def moving(self) -> bool:
        """Whether any user moves."""
        return any(self.speed_m_s)

    @property
    def sends_pilots(self) -> bool:
        """False if the channels are known perfectly and at no cost."""
        return self.method != PERFECT


def twin_of(scenario: "Scenario") -> "Scenario":
    """The scenario as the prior's maker believes it to be."""
    assert scenario.training
    changes = dotted.with_unset(scenario.training.twin)
    return scenario.replace(changes | {"training": None})


def reads_prior(scenario: "Scenario") -> bool:
    """Whether the scenario's estimator takes sample channels from the twin."""
    keys = scenario.training
    if not keys or not keys.sends_pilots:
        return False
    estimator = ESTIMATORS[keys.method]
    # One that can do without a prior takes it only if there is a region to draw it from.
    return estimator.needs_prior or (estimator.uses_prior and scenario.users.region is not None)


def check_training(scenario: "Scenario") -> None:
    """Refuse what ``[training]`` cannot be combined with."""
    keys = scenario.training
    if not keys:
        return
    for key in ("csi_error_db", "shared_over"):
        if getattr(scenario.optimizer, key) is not None:
            raise BadKeyError(
                f"optimizer.{key}", "and [training] both say what the optimiser knows; keep one"
            )
    for key in ("speed_m_s", "heading_deg"):
        scenario.users.require_one_each(f"training.{key}", getattr(keys, key))
    if keys.moving and not scenario.propagation.traced:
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
        twin = twin_of(scenario)
    except InputError as error:
        raise BadKeyError("training.twin", f"gives no valid scenario. {error}") from None
    needs_prior = keys.sends_pilots and ESTIMATORS[keys.method].needs_prior
    if needs_prior and not twin.users.region and scenario.propagation.traced:
        raise BadKeyError(
            "training.method",
            f"is {keys.method!r}, whose prior is traced to other points than the users'; add a "
            "[users.region], or use 'omp'",
        )
