"""Rician fading with distance-based path loss, the channel model of the paper."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.statistical import layout

_POSITIONS, _G, _U, _D = range(4)


@dataclass(frozen=True)
class _Array:
    rows: int
    cols: int
    orientation: np.ndarray

    def response(self, direction: np.ndarray) -> np.ndarray:
        """Half-wavelength steering vector for a local unit vector, in `PlanarArray` order."""
        offsets = frames.planar_offsets(self.rows, self.cols, 1, 1)
        return np.exp(1j * np.pi * (offsets @ direction))

    def towards(self, offset: np.ndarray) -> np.ndarray:
        return self.response(frames.unit(offset) @ frames.rotation_matrix(self.orientation))

    def at_random(self, rng: np.random.Generator) -> np.ndarray:
        azimuth, z = rng.uniform([0, -1], [2 * np.pi, 1])
        z = z if self.rows > 1 else 0.0
        return self.response(np.array([0, np.sqrt(1 - z**2) * np.sin(azimuth), z]))


def rician_fading(
    rng: np.random.Generator, specular: np.ndarray, gain: float, factor: float
) -> np.ndarray:
    """A link of mean power ``gain`` an entry, ``factor`` times more of it specular than not."""
    scattered = rng.standard_normal((*specular.shape, 2)).view(complex)[..., 0] / np.sqrt(2)
    share = 1 / (1 + factor)
    return np.sqrt(gain) * (np.sqrt(1 - share) * specular + np.sqrt(share) * scattered)


def _factor(name: str, value: Any) -> float:
    factor = np.inf if isinstance(value, float) and value == np.inf else None
    factor = factor or checks.finite_number(name, value)
    if factor < 0:
        raise InputError(f"{name} is {factor:g}, but it is a power ratio, not dB: 0 or more")
    return factor


def _law(name: str, value: Any) -> np.ndarray:
    law = checks.finite_array(name, value)
    if law.shape != (2,) or (law < 0).any():
        raise InputError(
            f"{name} is {value!r}, but it must be (a, b), both 0 or more, "
            "for a loss of a + b log10(metres) dB"
        )
    return law


@dataclass(frozen=True, eq=False)
class RicianModel:
    """Flat Rician fading on each link. The defaults are the paper's set-up.

    A link is ``sqrt(L) (sqrt(k / (1 + k)) a_rx a_tx^T + sqrt(1 / (1 + k)) N)``, with the path gain
    L, the Rician factor k, steering vectors a and independent CN(0, 1) entries in N. Elements are
    isotropic, unpolarised and half a wavelength apart. The carrier frequency and any element gain
    enter only through the path-loss laws.

    Attributes:
        num_tx_ant: BS antennas: a number for a linear array, ``(rows, columns)`` for a planar one.
        num_elements: The surface's cells, likewise.
        num_users: K. By default 4, or the number of ``user_positions``.
        num_rx_ant: Each user's antennas, like ``num_tx_ant``.
        tx_position: ``[x, y]`` or ``[x, y, z]`` in metres, as are all positions.
        ris_position: The surface's centre.
        user_center: Each realisation drops the users uniformly in a horizontal disc around it.
        user_radius: That disc's radius.
        user_positions: Fixed positions ``[K, 2 or 3]``, in place of the disc.
        rician_factor: k of both hops through the surface, as a power ratio up to ``math.inf``.
        direct_rician_factor: k of the direct link; 0 is Rayleigh fading.
        path_loss: ``(a, b)`` for a loss of ``a + b log10(metres)`` dB on each hop.
        direct_path_loss: The same for the direct link.
        angles: ``"random"`` draws each steering direction anew: the azimuth uniformly, and for an
            array of several rows uniformly over the sphere. ``"geometric"`` takes the straight
            line between the two ends.
        tx_orientation: With geometric angles, the BS array's orientation, as for a Sionna device.
        ris_orientation: The same for the surface.
        rx_orientation: The same for every user.

    Example:
        >>> RicianModel(num_elements=(16, 16)).sample(10, seed=1)
        Channels(batch=[10], Ns=256, Nt=64, K=4, Nr=2)
    """

    num_tx_ant: layout.Size = 64
    num_elements: layout.Size = 400
    num_users: int | None = None
    num_rx_ant: layout.Size = 2
    _: KW_ONLY
    tx_position: Sequence[float] = (0.0, 0.0)
    ris_position: Sequence[float] = (200.0, 0.0)
    user_center: Sequence[float] = (200.0, 30.0)
    user_radius: float = 10.0
    user_positions: ArrayLike | None = None
    rician_factor: float = 10.0
    direct_rician_factor: float = 0.0
    path_loss: Sequence[float] = (35.6, 22.0)
    direct_path_loss: Sequence[float] = (32.6, 36.7)
    angles: str = "random"
    tx_orientation: Sequence[float] = (0.0, 0.0, 0.0)
    ris_orientation: Sequence[float] = (0.75 * np.pi, 0.0, 0.0)
    rx_orientation: Sequence[float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        vars(self).update(layout.checked_users(self))
        for name in ("tx_position", "ris_position"):
            vars(self)[name] = layout.points(name, getattr(self, name))
        for name in ("rician_factor", "direct_rician_factor"):
            vars(self)[name] = _factor(name, getattr(self, name))
        for name in ("path_loss", "direct_path_loss"):
            vars(self)[name] = _law(name, getattr(self, name)).copy()
        checks.choice("angles", self.angles, ("random", "geometric"))
        nt, ns, nr = (array.rows * array.cols for array in self._arrays())
        limits.require_sizes(cells=ns, tx_antennas=nt, rx_antennas=nr)
        layout.require_apart(self)

    def _arrays(self) -> list[_Array]:
        return [
            _Array(
                *layout.grid(size, getattr(self, size)),
                frames.vector(orientation, getattr(self, orientation)),
            )
            for size, orientation in (
                ("num_tx_ant", "tx_orientation"),
                ("num_elements", "ris_orientation"),
                ("num_rx_ant", "rx_orientation"),
            )
        ]

    def sample(self, batch_size: int, *, seed: int = 0, first: int = 0) -> Channels:
        """Realisations ``first`` to ``first + batch_size - 1`` of the sequence of ``seed``.

        A realisation depends on its index and the seed alone, never on the batch.
        """
        indices = layout.realisations(batch_size, seed, first)
        tx, ris, rx = self._arrays()
        nt, ns, nr = (array.rows * array.cols for array in (tx, ris, rx))
        g, u, d = layout.empty_links((len(indices),), nt, ns, self.num_users, nr)
        bs = np.asarray(self.tx_position)
        surface = np.asarray(self.ris_position)
        for slot, index in enumerate(indices):
            users = layout.drop_users(self, layout.stream(seed, index, _POSITIONS))
            g[slot] = self._link(layout.stream(seed, index, _G), tx, ris, surface - bs)
            hop = layout.stream(seed, index, _U)
            direct = layout.stream(seed, index, _D)
            for k, user in enumerate(users):
                u[slot, k] = self._link(hop, ris, rx, user - surface)
                d[slot, k] = self._link(direct, tx, rx, user - bs, direct=True)
        return layout.sealed(g, u, d)

    def _link(
        self,
        rng: np.random.Generator,
        source: _Array,
        target: _Array,
        offset: np.ndarray,
        direct: bool = False,
    ) -> np.ndarray:
        if self.angles == "random":
            specular = np.outer(target.at_random(rng), source.at_random(rng))
        else:
            specular = np.outer(target.towards(-offset), source.towards(offset))
        if direct:
            # Without a carrier the phase against the reflected signal is unknown. A fixed one
            # would let the surface add coherently to every user's direct ray at once.
            specular = specular * np.exp(2j * np.pi * rng.random())
        intercept, slope = self.direct_path_loss if direct else self.path_loss
        loss_db = intercept + slope * np.log10(np.linalg.norm(offset))
        factor = self.direct_rician_factor if direct else self.rician_factor
        return rician_fading(rng, specular, 10 ** (-loss_db / 10), factor)
