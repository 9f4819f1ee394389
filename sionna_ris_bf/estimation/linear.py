"""The linear MMSE estimator of the cascade, for priors in which G has a high rank.

With the cascade's covariance R over the cells, it is ``R Theta^H (Theta R Theta^H + noise)^-1 y``.
"""

import numpy as np
from scipy import linalg

from sionna_ris_bf.estimation.base import Pilots, noise_edge, split_hops
from sionna_ris_bf.estimation.prior import Covariance
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.matrices import adjoint

# The most directions at the base station that get powers of their own.
_MAX_PATHS = 8
# The prior's powers count for as much as this many measurements.
PRIOR_WEIGHT = 16


class Linear:
    """The estimator for one covariance of the cascade and one set of patterns ``[T, Ns]``.

    A line of sight puts most of G on one direction at the base station, with another covariance
    than the rest. So each direction that stands out in the pilots, and then all the others
    together, get their own powers for the covariance's two parts, the structured and the white.
    """

    def __init__(self, cascade: Covariance, patterns: np.ndarray, hardware: Hardware) -> None:
        self._cascade = cascade
        self._hardware = hardware
        self._centred = patterns - patterns.mean(0)
        self._seen = self._centred @ cascade.factor
        white = cascade.floor * self._centred @ adjoint(self._centred)
        self._kernels = np.stack([self._seen @ adjoint(self._seen), white])
        self._modes = np.linalg.eigh(self._kernels.sum(0))[1]
        self._levels = np.abs(np.sum(self._modes.conj() * (self._kernels @ self._modes), 1))

    def hops(self, pilots: Pilots) -> tuple[np.ndarray, np.ndarray, None]:
        """``g [F, Ns, Nt]`` and ``u [F, R, Ns]``. The white part can explain any pilots."""
        y = pilots.centred()
        directions, paths = _station_basis(y)
        y = (y @ directions).swapaxes(0, 1)
        count = len(y)
        antennas = y.shape[-1]
        structured, white = np.empty((2, *y.shape), complex)
        for part in [*(slice(m, m + 1) for m in range(paths)), slice(paths, None)]:
            columns = y[..., part].reshape(count, -1)
            scales = self._scales(columns, pilots.variance, antennas / paths if part.stop else 1)
            kernel = np.tensordot(scales, self._kernels, 1) + pilots.variance * np.eye(count)
            solved = linalg.lu_solve(linalg.lu_factor(kernel), columns * np.sqrt(pilots.variance))
            structured[..., part], white[..., part] = np.multiply.outer(
                scales, solved.reshape(y[..., part].shape)
            )
        back = self._hardware.sum_live_groups(self._cascade.factor) @ adjoint(self._seen)
        back_white = self._hardware.sum_live_groups(self._cascade.floor * adjoint(self._centred))
        cascades = (
            np.tensordot(back, structured[:, f], 1) + np.tensordot(back_white, white[:, f], 1)
            for f in range(y.shape[1])
        )
        g, u = split_hops(cascades, self._hardware)
        return g @ adjoint(directions), u, None

    def _scales(self, columns: np.ndarray, variance: float, expected: float) -> np.ndarray:
        """The two parts' likeliest powers relative to the prior's, under an inverse-gamma law."""
        energies = np.sum(np.abs(adjoint(self._modes) @ columns) ** 2, 1)
        levels = self._levels / variance
        scales = np.full(2, float(expected))
        for _ in range(30):
            total = scales @ levels + 1
            up = levels @ (energies / total**2) + PRIOR_WEIGHT * expected / scales**2
            down = levels @ (columns.shape[1] / total) + PRIOR_WEIGHT / scales
            scales = scales * np.sqrt(up / down)
        return scales


def _station_basis(y: np.ndarray) -> tuple[np.ndarray, int]:
    """Unitary ``[Nt, Nt]``, strongest column first, and how many stand out from the others."""
    rows = y.reshape(-1, y.shape[-1])
    powers, directions = np.linalg.eigh(adjoint(rows) @ rows)
    scattered = max(powers[(len(powers) - 1) // 2] - len(rows), 0)
    edge = noise_edge(*rows.shape) + scattered * noise_edge(y.shape[1], len(powers)) / y.shape[1]
    return directions[:, ::-1], min(int(np.sum(powers > edge)), _MAX_PATHS, len(powers) - 1)
