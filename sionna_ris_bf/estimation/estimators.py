"""The estimators by name, and how many pilots each of them needs.

A new estimator is one file with a subclass of `Estimator`, and one registration at the end of
this file. Reading a scenario imports this module, so it loads an estimator only when it is used.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.registry import Registry

if TYPE_CHECKING:
    from sionna_ris_bf.estimation.base import Estimator, PilotNeed, TrainingTask
    from sionna_ris_bf.model.hardware import Hardware

# Least squares on the largest surface needs one pilot for each cell and more, so allow twice that.
_MAX_PILOTS = 2 * limits.MAX_CELLS


class PilotCountError(InputError):
    """Too few pilots for the method, or too many for the time. A sweep leaves such a point out.

    Attributes:
        code: Which of the limits it is, as a `Notice` would name it.
    """

    def __init__(self, message: str, code: str = "pilot-count") -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class EstimatorEntry:
    """What other code may ask about an estimator.

    Attributes:
        implementation: Its subclass of `Estimator`, as ``"module.Class"`` in this folder.
        needs_prior: Whether it cannot work without a prior.
        uses_prior: Whether it reads a prior if there is one.
        default_pilots: How many pilots it takes by default; None for the fewest that it needs.
    """

    implementation: str
    needs_prior: bool = False
    uses_prior: bool = False
    default_pilots: int | None = 64

    def fewest_pilots(self, hardware: "Hardware") -> "PilotNeed":
        """How many pilots it needs on this hardware, and why."""
        return self._load().fewest_pilots(hardware)

    def build(self, task: "TrainingTask") -> "Estimator":
        """Its patterns and its estimator for one task."""
        return self._load()(task)

    def _load(self) -> "type[Estimator]":
        module, name = self.implementation.split(".")
        return getattr(import_module(f"{__package__}.{module}"), name)


def checked_count(method: str, num_pilots: int | None, hardware: "Hardware") -> int:
    """``num_pilots`` or the method's default, if that is enough."""
    if not hardware.live.any():
        raise InputError("dead is True for every cell, which leaves no surface to train")
    entry = ESTIMATORS[method]
    need = entry.fewest_pilots(hardware)
    if num_pilots is None:
        return entry.default_pilots or need.num_pilots
    count = checks.integer("num_pilots", num_pilots, maximum=_MAX_PILOTS)
    if count < need.num_pilots:
        raise PilotCountError(
            f"{method!r} needs at least {need.num_pilots} pilots, but num_pilots is {count}: "
            f"{need.reason}",
            "too-few-pilots",
        )
    return count


ESTIMATORS: Registry[EstimatorEntry] = Registry("estimator")
ESTIMATORS.register("ls", EstimatorEntry("least_squares.LeastSquares", default_pilots=None))
ESTIMATORS.register("lmmse", EstimatorEntry("lmmse.Lmmse", needs_prior=True, uses_prior=True))
ESTIMATORS.register("omp", EstimatorEntry("omp.MatchingPursuit"))
ESTIMATORS.register("beam-sweep", EstimatorEntry("beam_sweep.BeamSweep", uses_prior=True))
