"""What a method is given and what it returns: one surface setting to find."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from sionna_ris_bf.model.rates import composite, user_rates
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.hardware import Hardware
from sionna_ris_bf.solvers.system.objective import Objective

# Single precision leaves errors near -130 dB in H. They must stay far below the noise.
_SINGLE_PRECISION_SNR = 1e10


class Search(NamedTuple):
    """Where a method starts and when it stops. None stands for the method's own default."""

    start: np.ndarray | None
    seed: int
    realisation: int
    num_starts: int | None
    max_iterations: int | None
    tolerance: float | None

    def stop(self, tolerance: float, max_iterations: int) -> Stop:
        given = tolerance if self.tolerance is None else self.tolerance
        return Stop.recording(given, self.max_iterations or max_iterations)

    def random_phases(self, size: int, count: int) -> np.ndarray:
        """Starts that depend on the seed alone, so a batch's members end as they would alone."""
        return np.exp(2j * np.pi * np.random.default_rng([self.seed, 0]).random((count, size)))


class Optimum(NamedTuple):
    """A method's answer, with rates computed afresh in double precision. Rates are in nats.

    Attributes:
        phases: One coefficient for each group.
        precoders: ``[N, K, Nt, Nd]``, each subchannel at unit power.
        rates: ``[N, K]``.
        value: The objective.
        history: The objective after each iteration.
        converged: False if the iteration limit ended the run.
        states: Each group's index into the hardware's states, if it has any.
        counts: The inner iterations on the precoders and on the phases, if the method has any.
    """

    phases: np.ndarray
    precoders: np.ndarray
    rates: np.ndarray
    value: float
    history: np.ndarray
    converged: bool
    states: np.ndarray | None = None
    counts: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class Problem:
    """N subchannels that share one theta: the frequencies of one realisation, or of a set of them.

    Attributes:
        g: ``[N, Ns, Nt]``, in physical units like ``u`` and ``d``.
        u: ``[N, K, Nr, Ns]``.
        d: ``[N, K, Nr, Nt]``.
        gains: ``sqrt(power / noise)`` for each user, ``[K]``.
        weights: ``[K]``.
        streams: Which stream slots each user may use, ``[K, Nd]``.
        fair: Whether the objective is proportional fairness.
        num_realisations: How many realisations the subchannels belong to.
        central_subchannel: A subchannel near the carrier.
        hardware: What the surface allows.
        precision: Of the products with G and U; None chooses by the SNR.
    """

    g: np.ndarray
    u: np.ndarray
    d: np.ndarray
    gains: np.ndarray
    weights: np.ndarray
    streams: np.ndarray
    fair: bool
    num_realisations: int
    central_subchannel: int
    hardware: Hardware
    precision: str | None

    @property
    def num_users(self) -> int:
        return len(self.gains)

    @property
    def num_groups(self) -> int:
        return self.hardware.num_groups

    @cached_property
    def _cell_gains(self) -> np.ndarray:
        """The norm of each cell's row of G, ``[N, Ns]``."""
        return np.sqrt(_squared_norms(self.g)) * self.hardware.live

    @cached_property
    def _reach(self) -> np.ndarray:
        """A bound on each user's amplitude over the noise, whatever the phases: ``[N, K]``."""
        reflected = (np.abs(self.u) * self._cell_gains[:, None, None, :]).sum(-1)
        return (reflected + np.sqrt(_squared_norms(self.d))).max(-1) * self.gains

    @cached_property
    def objective(self) -> Objective:
        weights = np.tile(self.weights, (self.num_realisations, 1))
        if self.fair:
            # A user whom nothing reaches would hold the geometric mean at zero for everybody.
            reached = self._reach.reshape(self.num_realisations, -1, self.num_users).any(1)
            if (weights * reached).any():
                weights = weights * reached
        return Objective(weights / weights.sum(), self.fair)

    @cached_property
    def cascade(self) -> Cascade:
        """The channels on the device, with G near 1 so that single precision can hold G and U."""
        precision = self.precision
        if precision is None:
            precision = "single" if self._reach.max() ** 2 < _SINGLE_PRECISION_SNR else "double"
        dtype = np.float32 if precision == "single" else np.float64
        scale = self._cell_gains.max() or 1.0
        subchannels, cells, antennas = self.g.shape
        g = np.empty((subchannels, cells, 2 * antennas), dtype)
        np.multiply(self.g.real, 1 / scale, out=g[..., :antennas], casting="same_kind")
        np.multiply(self.g.imag, 1 / scale, out=g[..., antennas:], casting="same_kind")
        lit = self._cell_gains[:, None, None, :] > 0
        u = (self.u * (scale * self.gains[:, None, None] * lit)).reshape(subchannels, -1, cells)
        d = (self.d * self.gains[:, None, None]).reshape(subchannels, -1, antennas)
        tensors = (tf.constant(x) for x in (g, u.real.astype(dtype), u.imag.astype(dtype), d))
        return Cascade(*tensors, self.hardware.groups, self.num_groups)  # type: ignore[call-arg]

    @cached_property
    def cascade_for_loop(self) -> Cascade:
        """`cascade` with G's transpose, made once rather than in every stage of an ascent."""
        transposed = tf.transpose(self.cascade.g, (0, 2, 1))
        return self.cascade._replace(g_transposed=transposed)

    def channel(self, phases: np.ndarray) -> np.ndarray:
        """H at unit power and noise, in double precision: ``[N, K Nr, Nt]``."""
        # All antennas as one user's, so that G is read once.
        u, d = (link.reshape(len(link), 1, -1, link.shape[-1]) for link in (self.u, self.d))
        h = composite(self.g, u, d, self.hardware.to_cells(phases)).reshape(self.d.shape)
        return (h * self.gains[:, None, None]).reshape(len(h), -1, h.shape[-1])

    def uplink_values(self, channel: np.ndarray, uplinks: np.ndarray) -> np.ndarray:
        """The objective of each of several dual uplinks, ``[n, N, K, Nr, Nd]``."""
        rates = duality.uplink_rates(channel, uplinks)
        return np.array([self.objective.of_array(each) for each in rates])

    def optimum(
        self,
        phases: np.ndarray,
        channel: np.ndarray,
        precoders: np.ndarray,
        convergence: Convergence,
    ) -> Optimum:
        """Measure ``precoders [N, Nt, K Nd]`` on the ``channel`` of ``phases``."""
        subchannels, antennas, _ = precoders.shape
        precoders = precoders.reshape(subchannels, antennas, self.num_users, -1).swapaxes(1, 2)
        rates = user_rates(channel.reshape(self.d.shape), precoders, 1.0) * np.log(2)
        history = convergence.values.copy()
        value = self.objective.of_array(rates)
        return Optimum(phases, precoders, rates, value, history, bool(convergence.converged))

    def optimum_of_uplink(
        self, phases: np.ndarray, channel: np.ndarray, uplink: np.ndarray, convergence: Convergence
    ) -> Optimum:
        """Measure the downlink that is dual to the ``uplink`` precoders."""
        precoders = duality.downlink_precoders(channel, uplink)
        optimum = self.optimum(phases, channel, precoders, convergence)
        # Short of the optimum, the users' own MMSE receivers make the downlink a little better.
        optimum.history[-1] = max(optimum.history[-1], optimum.value)
        return optimum


def _squared_norms(a: np.ndarray) -> np.ndarray:
    """Over the last axis, without a temporary as large as ``a``."""
    parts = np.ascontiguousarray(a).view(float)
    return np.einsum("...i,...i->...", parts, parts)
