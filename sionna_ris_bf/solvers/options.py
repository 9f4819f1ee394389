"""What a caller asks of a solve. This file imports no TensorFlow, so a scenario can use it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.model import checks

SUM_RATE = "sum-rate"
PROPORTIONAL_FAIR = "proportional-fair"

OBJECTIVES = (SUM_RATE, PROPORTIONAL_FAIR)
PRECODERS = ("optimal", "rzf")
PRECISIONS = ("single", "double")


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The arguments of `optimize`, other than the channels and the surfaces' hardware.

    `optimize` describes each of them, and has the same defaults. The values are as the caller gave
    them: they are checked when they meet the channels.
    """

    power: float
    noise_power: ArrayLike
    weights: ArrayLike | None = None
    num_streams: ArrayLike | None = None
    method: str = "spgm"
    theta: ArrayLike | None = None
    seed: int = 0
    objective: str = SUM_RATE
    shared_theta: bool = False
    precoder: str = "optimal"
    max_iterations: int | None = None
    tolerance: float | None = None
    num_starts: int | None = None
    precision: str | None = None


def objective_value(objective: str, rates: ArrayLike, weights: ArrayLike) -> np.ndarray:
    """What ``objective`` makes of the users' rates, ``[...]``, in bit/s/Hz like them.

    The sum rate is the weighted mean, ``sum(weights * rates)``. Proportional fairness is the
    weighted geometric mean, ``prod(rates ** weights)``, which is 0 if a user with weight has no
    rate.

    Args:
        objective: One of `OBJECTIVES`.
        rates: ``[..., K]``.
        weights: ``[K]``, which are scaled to sum to 1.
    """
    checks.choice("objective", objective, OBJECTIVES)
    rates = np.asarray(rates, float)
    weights = np.asarray(weights, float)
    # A solution's weights are left as they are, so that its weighted sum rate keeps every digit.
    if not np.isclose(weights.sum(), 1, rtol=1e-12, atol=0):
        weights = weights / weights.sum()
    if objective == PROPORTIONAL_FAIR:
        # A user without weight gives a factor of 1, also at a rate of 0.
        return np.prod(rates**weights, axis=-1)
    return rates @ weights
