"""What is maximised, as a function of the users' rates."""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

# Added to a rate in nats, to keep its logarithm finite where it is lost in rounding.
RATE_FLOOR = 1e-13


class Objective(NamedTuple):
    """The weighted sum of the users' mean rates, or, if ``fair``, their weighted geometric mean.

    The geometric mean has the maximum of ``sum(weights * log(rates))``, and the unit of a rate.
    A user's mean is over the subchannels of one realisation.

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
        value, slopes = self._evaluate(rates, tf, tf.reduce_sum, tf.math.log)
        return value, tf.reshape(slopes, rates.shape)

    def of_array(self, rates: np.ndarray) -> float:
        """The value for NumPy ``rates [N, K]``."""
        value, _ = self._evaluate(rates, np, np.sum, np.log)
        return float(value)

    def _evaluate(
        self,
        rates: Tensor,
        library: ModuleType,
        total: Callable[..., Tensor],
        log: Callable[[Tensor], Tensor],
    ) -> tuple[Tensor, Tensor]:
        """The value, and its derivatives ``[R, F, K]``, in NumPy or in TensorFlow.

        ``total`` and ``log`` are the ``library``'s sum and logarithm, whose names differ.
        """
        num_realisations, num_users = self.weights.shape
        num_frequencies = rates.shape[0] // num_realisations
        by_realisation = library.reshape(rates, (num_realisations, num_frequencies, num_users))
        means = total(by_realisation, 1) / num_frequencies
        if self.fair:
            means = library.abs(means) + RATE_FLOOR
            value = library.exp(total(self.weights * log(means)))
            slopes = value * self.weights / means
        else:
            value = total(self.weights * means)
            slopes = self.weights
        share_of_mean = np.full((num_frequencies, 1), 1 / num_frequencies)
        return value, slopes[:, None, :] * share_of_mean
