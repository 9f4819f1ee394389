"""What a method is given and what it returns: one surface setting to find."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.factors import Factors, Held, cascaded
from sionna_ris_bf.model.low_rank import factored
from sionna_ris_bf.model.rates import user_rates
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.cascade import Cascade, dense_tensors, factored_tensors
from sionna_ris_bf.solvers.system.hardware import Hardware, Response
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.truncation import NOTHING, Truncation

# Single precision leaves errors near -130 dB in H. They must stay far below the noise.
_SINGLE_PRECISION_SNR = 1e10
# A search may leave out of G and U what stays this far below the noise, up to a share of them.
_SEARCH_ERROR, _SEARCH_SHARE = 0.03, 1e-4
# The alternating methods leave out so much less that they take the same steps as on the whole.
_STEP_FOR_STEP = 1e-4
# Dense channels with fewer entries than this are solved as they are.
_WORTH_FACTORING = 2**16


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
        phases: One coefficient for each group, at the carrier.
        precoders: ``[N, K, Nt, Nd]``, each subchannel at unit power.
        rates: ``[N, K]``.
        value: The objective.
        history: The objective after each iteration.
        converged: False if the iteration limit ended the run.
        states: Each group's index into the hardware's states, if it has any.
        counts: The inner iterations on the precoders and on the phases, if the method has any.
        shortfall: How much higher a few steps of L-BFGS go from here, if that was tried.
    """

    phases: np.ndarray
    precoders: np.ndarray
    rates: np.ndarray
    value: float
    history: np.ndarray
    converged: bool
    states: np.ndarray | None = None
    counts: tuple[int, int] = (0, 0)
    shortfall: float = 0.0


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

    g: Held
    u: Held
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
    def _truncation(self) -> Truncation | None:
        """None if the channels stay dense: they are small, of high rank, or needed exactly."""
        dense = not isinstance(self.g, Factors)
        if dense and (self.precision == "double" or np.prod(self.g.shape) < _WORTH_FACTORING):
            return None
        links = factored(self.g, self.u)
        return links and Truncation(*links, self.hardware.live)

    @property
    def is_factored(self) -> bool:
        return self._truncation is not None

    @cached_property
    def _cell_gains(self) -> np.ndarray:
        """The norm of each cell's row of a dense G, ``[N, Ns]``."""
        return np.sqrt(_squared_norms(np.asarray(self.g))) * self.hardware.live

    @cached_property
    def _reach(self) -> np.ndarray:
        """A bound on each user's amplitude over the noise, whatever the phases: ``[N, K]``."""
        if self._truncation:
            reflected = self._truncation.reach
        else:
            reflected = (np.abs(np.asarray(self.u)) * self._cell_gains[:, None, None, :]).sum(-1)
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

    def _cascade(self, *, for_search: bool) -> Cascade:
        snr, precision = self._reach.max() ** 2, self.precision
        precision = precision or ("single" if snr < _SINGLE_PRECISION_SNR else "double")
        dtype = np.float32 if precision == "single" else np.float64
        gains = self.gains[:, None, None]
        d = (self.d * gains).reshape(len(self.d), -1, self.d.shape[-1])
        if self._truncation and (precision == "single" or isinstance(self.g, Factors)):
            loss = _SEARCH_ERROR / max(snr, _SEARCH_ERROR / _SEARCH_SHARE)
            loss *= 1 if for_search else _STEP_FOR_STEP
            g, u = self._truncation.factors(loss if precision == "single" else NOTHING)
            u = replace(u, coefficients=u.coefficients * gains)
            tensors = factored_tensors(g, u, d, dtype, uplink_only=for_search)
        else:
            scale, lit = self._cell_gains.max() or 1.0, self._cell_gains[:, None, None, :] > 0
            rows = (np.asarray(self.u) * (scale * gains * lit)).reshape(*d.shape[:2], -1)
            tensors = dense_tensors(np.asarray(self.g), rows, d, scale, dtype)
        return Cascade(**tensors, groups=self.hardware.groups, num_groups=self.num_groups)

    @cached_property
    def cascade(self) -> Cascade:
        """The channels on the device."""
        return self._cascade(for_search=False)

    @cached_property
    def cascade_for_search(self) -> Cascade:
        """Like `cascade`, but for the dual uplink alone, and cut to suit the SNR."""
        return self._cascade(for_search=True) if self.is_factored else self.cascade

    def channel(self, phases: np.ndarray) -> np.ndarray:
        """The exact H at unit power and noise, in double precision: ``[N, K Nr, Nt]``."""
        return self._scaled(self.d + self._reflected(phases))

    def channel_in(self, states: np.ndarray, response: Response | None = None) -> np.ndarray:
        """`channel` with each group in a state of the hardware, by default as it truly responds."""
        weights, curves = response or self.response
        parts = zip(weights[:, states], curves[:, :, None, None, None], strict=True)
        return self._scaled(self.d + sum(curve * self._reflected(flat) for flat, curve in parts))

    @cached_property
    def response(self) -> Response:
        """The states' response on these subchannels."""
        weights, curves = self.hardware.response
        return Response(weights, np.tile(curves, (1, len(self.d) // curves.shape[1])))

    def _reflected(self, phases: np.ndarray) -> np.ndarray:
        # All antennas as one user's, so that G is read once.
        u, count = self.u, len(self.d)
        if isinstance(u, Factors):
            u = replace(u, coefficients=u.coefficients.reshape(count, 1, -1, u.rank))
        else:
            u = u.reshape(count, 1, -1, u.shape[-1])
        nothing = np.zeros((1, u.shape[2], self.d.shape[-1]))
        return cascaded(self.g, u, nothing, self.hardware.to_cells(phases)).reshape(self.d.shape)

    def _scaled(self, h: np.ndarray) -> np.ndarray:
        return (h * self.gains[:, None, None]).reshape(len(h), -1, h.shape[-1])

    def uplink_values(self, channel: np.ndarray, uplinks: np.ndarray) -> np.ndarray:
        """The objective of each of several dual uplinks, ``[n, N, K, Nr, Nd]``."""
        rates = duality.uplink_rates(channel, uplinks)
        return np.array([self.objective.of_array(each) for each in rates])

    def upper_bound(self, channel: np.ndarray) -> float:
        """No precoders give more on ``channel``: the capacity if the users decoded together."""
        gains = np.linalg.svd(duality.compact(channel), compute_uv=False) ** 2 + 1e-300
        levels = (1 + np.cumsum(1 / gains, -1)) / np.arange(1, gains.shape[-1] + 1)
        capacity = np.log(np.maximum(levels.min(-1, keepdims=True) * gains, 1)).sum(-1).mean()
        return float(capacity * self.objective.weights.max() * self.num_realisations)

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
