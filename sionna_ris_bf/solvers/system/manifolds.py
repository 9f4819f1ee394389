"""The set of settings that a surface allows, in the manner of Pymanopt's manifolds.

The methods know a setting only through such a class. It has two forms: the *coefficients*, one
complex number for each group of cells, which a `Cascade` turns into a channel; and real
*variables* without any constraint, on which a quasi-Newton method can ascend.

A manifold is a named tuple, so that it can go into a compiled function.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg

# How much of a group's own curvature, out of 2, gives way to the mean over all groups. A group with
# almost no gradient would otherwise take an enormous step.
_CURVATURE_DAMPING = 0.3
# The least curvature, as a share of the objective, for a surface that has no gradient at all.
_MIN_CURVATURE_SHARE = 1e-12


class UnitModulus(NamedTuple):
    """A passive surface without loss: ``|theta_n| = 1``. The variables are the angles.

    Attributes:
        num_groups: The number of coefficients.
    """

    num_groups: int

    @property
    def num_variables(self) -> int:
        return self.num_groups

    # In NumPy, before and after a compiled ascent.

    def random(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Coefficients ``[count, groups]`` with independent, uniform phases."""
        return self.coefficients_of_array(2 * np.pi * rng.random((count, self.num_groups)))

    def start(self, coefficients: np.ndarray) -> np.ndarray:
        """The variables of the allowed setting that is nearest to any ``coefficients``."""
        return np.angle(coefficients)

    def coefficients_of_array(self, variables: np.ndarray) -> np.ndarray:
        """`coefficients` in NumPy."""
        return np.exp(1j * variables)

    # In TensorFlow, inside a compiled ascent.

    def coefficients(self, variables: Tensor) -> Tensor:
        """The setting that the variables stand for: ``exp(j variables)``."""
        return linalg.phasor(variables)

    def pull_back(self, coefficients: Tensor, gradient: Tensor) -> Tensor:
        """The derivatives with respect to the variables, at ``coefficients``.

        ``gradient`` is the paper's, with respect to the conjugate coefficients. The result is
        ``2 Im(gradient conj(coefficients))``.
        """
        return 2 * tf.math.imag(gradient * tf.math.conj(coefficients))

    def inverse_curvatures(self, gradient: Tensor, value: Tensor) -> Tensor:
        """A rough ``1 / |second derivative|`` for each variable, where the objective is ``value``.

        A group's own curvature is ``2 |gradient|`` at its best angle: the idea of the paper's
        scaling.
        """
        modulus = tf.sqrt(linalg.inner(gradient, gradient))
        own = (2 - _CURVATURE_DAMPING) * modulus
        curvature = own + _CURVATURE_DAMPING * tf.reduce_mean(modulus)
        return 1 / (curvature + _MIN_CURVATURE_SHARE * value + linalg.TINY)

    def retract(self, coefficients: Tensor, step: Tensor) -> Tensor:
        """The coefficients once their variables have moved by ``step``."""
        return coefficients * linalg.phasor(step)

    def project(self, values: Tensor, fallback: Tensor) -> Tensor:
        """The allowed coefficients nearest to ``values``, or ``fallback`` where none is."""
        return linalg.complex_sign(values, fallback)


# What a `Problem` may carry. Another kind of surface joins it as a class with the same methods.
Manifold: TypeAlias = UnitModulus
