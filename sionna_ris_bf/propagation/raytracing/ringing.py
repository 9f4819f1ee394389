"""A setting's response over a band as a sum of delays, which a channel model's taps can hold.

A resonant cell rings for some nanoseconds. Its table, with straight pieces between the rows and
the noise of its measurement, is no finite sum of delays, so the shortest close fit stands for it.
"""

from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.setting import Setting
from sionna_ris_bf.propagation.phase import phase_lag

_NUM_FREQUENCIES = 1024
# The longest delays that are tried, in units of 1 / bandwidth.
_SPANS = 2.0 ** np.arange(-6, 6)
# The price of large gains, which would cancel each other and not survive single precision.
_RIDGE = 3e-5


class Ringing(NamedTuple):
    """``theta(f) = exp(-2j pi f delays) @ gains @ flat``.

    Attributes:
        delays: In seconds, ``[M]``.
        gains: ``[M, B]``.
        flat: ``[B, Ns]``.
        error: The RMS distance from the cells' tables over the band, relative to their RMS.
    """

    delays: np.ndarray
    gains: np.ndarray
    flat: np.ndarray
    error: float

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """The coefficients ``[F, Ns]``."""
        return phase_lag(np.outer(offsets, self.delays)) @ self.gains @ self.flat


def fit_ringing(setting: Setting, bandwidth: float, tolerance: float, lead: float) -> Ringing:
    """The shortest fit within ``tolerance``, or nearly as close as any.

    A table's reference plane may lie in front of the cell, so delays go down to ``-lead`` seconds.
    """
    offsets = np.linspace(-0.5, 0.5, _NUM_FREQUENCIES) * bandwidth
    flat, curves = setting.parts(offsets)
    if not (setting.is_dispersive and flat.any()):
        return Ringing(np.zeros(1), np.ones((1, 1)), flat[:1], 0.0)
    weights = np.asarray(np.linalg.qr(flat.T, mode="r")).T
    fits = []
    for span in _SPANS / bandwidth:
        first = -min(span, lead)
        delays = np.linspace(first, span, int(2 * (span - first) * bandwidth) + 12)
        columns = phase_lag(np.outer(offsets, delays))
        gram = columns.conj().T @ columns + _RIDGE**2 * len(offsets) * np.eye(len(delays))
        gains = np.linalg.solve(gram, columns.conj().T @ curves.T)
        missed = np.linalg.norm((columns @ gains - curves.T) @ weights)
        fits.append(
            Ringing(delays, gains, flat, float(missed / np.linalg.norm(curves.T @ weights)))
        )
    enough = max(tolerance / 2, 3 * min(fit.error for fit in fits))
    return next(fit for fit in fits if fit.error <= enough)
