"""What is maximised, as a function of the users' rates."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

# Keeps the logarithm finite where a rate is lost in rounding.
_RATE_FLOOR = 1e-13


class Objective(NamedTuple):
    """The weighted sum of the users' mean rates, or, if ``fair``, their weighted geometric mean.

    The geometric mean has the maximum of ``sum(weights * log(rates))``, and the unit of a rate.

    Attributes:
        weights: ``[R, K]``, summing to 1, for the R realisations among the subchannels.
        fair: Whether the objective is proportional fairness.
    """

    weights: Tensor
    fair: bool

    @property
    def num_users(self) -> int:
        return int(self.weights.shape[1])

    def __call__(self, rates: Tensor) -> tuple[Tensor, Tensor]:
        """The value for ``rates [N, K]``, and its derivatives ``[N, K]``: the rates' weights."""
        value, slopes = self._evaluate(tf, tf.reduce_sum, tf.math.log, rates)
        return value, tf.reshape(slopes, rates.shape)

    def of_array(self, rates: np.ndarray) -> float:
        """The value for NumPy ``rates [N, K]``."""
        return float(self._evaluate(np, np.sum, np.log, rates)[0])

    def _evaluate(self, xp: Any, total: Any, log: Any, rates: Any) -> tuple[Any, Any]:
        realisations, users = self.weights.shape
        count = rates.shape[0] // realisations
        means = total(xp.reshape(rates, (realisations, count, users)), 1) / count
        if self.fair:
            means = xp.abs(means) + _RATE_FLOOR
            value = xp.exp(total(self.weights * log(means)))
            slopes = value * self.weights / means
        else:
            value, slopes = total(self.weights * means), self.weights
        return value, slopes[:, None, :] * np.full((count, 1), 1 / count)
