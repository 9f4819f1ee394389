"""What a method is given and what it returns: one surface setting to find."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.hardware import Hardware, Response
from sionna_ris_bf.model.links import LinkArray, cascaded
from sionna_ris_bf.model.low_rank import factored
from sionna_ris_bf.model.rates import user_rates
from sionna_ris_bf.model.setting import sum_over_band
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.cascade import Cascade, dense_cascade, factored_cascade
from sionna_ris_bf.solvers.system.manifolds import Manifold
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.truncation import Truncation, allowed_loss

# The default limit for each start. At high SNR the alternating methods need thousands.
MAX_ITERATIONS = 5000
# The default gain of an iteration, in nats, at which a method has converged: the paper's epsilon.
TOLERANCE = 1e-5

# Single precision leaves errors near -130 dB in H. They must stay far below the noise.
_MAX_SINGLE_PRECISION_SNR = 1e10
# Dense channels whose G has fewer entries are solved as they are: factoring them would not pay.
_MIN_ENTRIES_TO_FACTOR = 2**16
# Added to the gains of a channel's modes, so that one without any gain has a finite inverse.
_MIN_MODE_GAIN = 1e-300


class Search(NamedTuple):
    """Where a method starts and when it stops. None stands for the method's own default.

    Attributes:
        start: The caller's theta, as one coefficient for each group.
        seed: Seeds the random starts.
        realisation: The problem's index in its batch.
        num_starts: How many starts to finish.
        max_iterations: The limit for each start.
        tolerance: The gain of an iteration, in nats, at which a run has converged.
    """

    start: np.ndarray | None
    seed: int
    realisation: int
    num_starts: int | None
    max_iterations: int | None
    tolerance: float | None

    def stop(self, default_tolerance: float = TOLERANCE) -> Stop:
        """The caller's stopping rule, with the defaults for what it leaves open."""
        tolerance = self.tolerance
        if tolerance is None:
            tolerance = default_tolerance
        return Stop.recording(tolerance, self.max_iterations or MAX_ITERATIONS)

    def random_starts(self, manifold: Manifold, count: int) -> np.ndarray:
        """Random settings ``[count, groups]``.

        They depend on the seed alone, so a batch's members end as they would alone.
        """
        return manifold.random(np.random.default_rng([self.seed, 0]), count)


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
        precoder_steps: The inner iterations on the precoders, if the method has any.
        phase_steps: The inner iterations on the phases, likewise.
        shortfall: How much higher a few steps of L-BFGS go from here, if that was tried.
    """

    phases: np.ndarray
    precoders: np.ndarray
    rates: np.ndarray
    value: float
    history: np.ndarray
    converged: bool
    states: np.ndarray | None = None
    precoder_steps: int = 0
    phase_steps: int = 0
    shortfall: float = 0.0


def best_of(optima: Iterable[Optimum]) -> Optimum:
    """The optimum with the highest objective; the first of them, if several are equal."""
    return max(optima, key=lambda optimum: optimum.value)


class TensorProblem(NamedTuple):
    """What a compiled function sees of a `Problem`."""

    cascade: Cascade
    manifold: Manifold
    objective: Objective

    def for_loop(self) -> "TensorProblem":
        """With `Cascade.for_loop`."""
        return self._replace(cascade=self.cascade.for_loop())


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
        hardware: The surfaces' groups, dead cells and states.
        manifold: The settings that the groups may take, before any rounding to states.
        precision: Of the products with G and U; None chooses by the SNR.
    """

    g: LinkArray
    u: LinkArray
    d: np.ndarray
    gains: np.ndarray
    weights: np.ndarray
    streams: np.ndarray
    fair: bool
    num_realisations: int
    central_subchannel: int
    hardware: Hardware
    manifold: Manifold
    precision: str | None

    @property
    def num_subchannels(self) -> int:
        return len(self.d)

    @property
    def num_users(self) -> int:
        return len(self.gains)

    @property
    def num_groups(self) -> int:
        return self.hardware.num_groups

    @property
    def is_factored(self) -> bool:
        """Whether the methods may work on truncated factors of G and U."""
        return self._truncation is not None

    # What the compiled loops work on.

    @cached_property
    def objective(self) -> Objective:
        """The objective over all the realisations."""
        weights = np.tile(self.weights, (self.num_realisations, 1))
        if self.fair:
            # A user whom nothing reaches would hold the geometric mean at zero for everybody.
            reached = self._reached_users().reshape(self.num_realisations, -1, self.num_users)
            weights_of_reached = weights * reached.any(1)
            if weights_of_reached.any():
                weights = weights_of_reached
        return Objective(weights / weights.sum(), self.fair)

    def _reached_users(self) -> np.ndarray:
        """Whether any setting gives each user a signal, ``[N, K]``."""
        if self._truncation is None:
            return self._amplitude_bounds > 0
        return self._truncation.reached_users() | self.d.any((-2, -1))

    @cached_property
    def cascade(self) -> Cascade:
        """The channels on the device."""
        return self._cascade(for_search=False)

    @cached_property
    def cascade_for_search(self) -> Cascade:
        """Like `cascade`, but for the dual uplink alone, and cut to suit the SNR."""
        if self.is_factored:
            return self._cascade(for_search=True)
        return self.cascade

    @property
    def tensors(self) -> TensorProblem:
        """The problem with its `cascade`."""
        return TensorProblem(self.cascade, self.manifold, self.objective)

    @property
    def tensors_for_search(self) -> TensorProblem:
        """The problem with its `cascade_for_search`."""
        return TensorProblem(self.cascade_for_search, self.manifold, self.objective)

    @cached_property
    def _truncation(self) -> Truncation | None:
        """None if the channels stay dense: they are small, of high rank, or needed exactly."""
        is_dense = self.g.rank is None
        is_small = np.prod(self.g.shape) < _MIN_ENTRIES_TO_FACTOR
        if is_dense and (is_small or self.precision == "double"):
            return None
        factors = factored(self.g, self.u)
        if factors is None:
            return None
        return Truncation(*factors, self.hardware.live)

    @cached_property
    def _cell_amplitudes(self) -> np.ndarray:
        """The norm of each live cell's row of a dense G, ``[N, 1, 1, Ns]``."""
        norms = np.sqrt(_squared_norms(np.asarray(self.g))) * self.hardware.live
        return norms[:, None, None, :]

    @cached_property
    def _amplitude_bounds(self) -> np.ndarray:
        """A bound on each user's amplitude over the noise, whatever the phases: ``[N, K]``."""
        if self._truncation is None:
            reflected = (np.abs(np.asarray(self.u)) * self._cell_amplitudes).sum(-1)
        else:
            reflected = self._truncation.amplitude_bounds
        direct = np.sqrt(_squared_norms(self.d))
        return (reflected + direct).max(-1) * self.gains

    def _cascade(self, *, for_search: bool) -> Cascade:
        """The channels at unit power and noise, in the precision and the form that suit them."""
        highest_snr = self._amplitude_bounds.max() ** 2
        if self.precision is None:
            is_single = highest_snr < _MAX_SINGLE_PRECISION_SNR
        else:
            is_single = self.precision == "single"
        dtype = np.float32 if is_single else np.float64
        gains = self.gains[:, None, None]
        d = self._scaled(self.d)

        # In double precision, channels that came dense stay dense: their factors are single.
        if self._truncation is not None and (is_single or self.g.rank is not None):
            loss = 0.0
            if is_single:
                loss = allowed_loss(highest_snr, for_search=for_search)
            g, u = self._truncation.factors(loss)
            u = replace(u, coefficients=u.coefficients * gains)
            return factored_cascade(g, u, d, self.hardware, dtype, uplink_only=for_search)

        # G is brought near 1 and U takes up its scale, so that single precision can hold both.
        g_scale = self._cell_amplitudes.max() or 1.0
        is_lit = self._cell_amplitudes > 0
        rows = (np.asarray(self.u) * (g_scale * gains * is_lit)).reshape(*d.shape[:2], -1)
        return dense_cascade(np.asarray(self.g), g_scale, rows, d, self.hardware, dtype)

    # The exact channels and rates, in NumPy.

    def channel(self, phases: np.ndarray) -> np.ndarray:
        """The exact H at unit power and noise, in double precision: ``[N, K Nr, Nt]``."""
        return self._scaled(self.d + self._reflected(phases))

    def channel_in(self, states: np.ndarray, response: Response | None = None) -> np.ndarray:
        """`channel` with each group in a state of the hardware, by default as it truly responds."""
        if response is None:
            response = self.response
        reflected = (self._reflected(flat) for flat in response.weights[:, states])
        return self._scaled(sum_over_band(self.d, response.curves, reflected))

    @cached_property
    def response(self) -> Response:
        """The states' response on these subchannels: over the band, for each realisation."""
        weights, curves = self.hardware.response
        repeats = self.num_subchannels // curves.shape[1]
        return Response(weights, np.tile(curves, (1, repeats)))

    def _reflected(self, phases: np.ndarray) -> np.ndarray:
        """``U diag(theta) G`` in physical units, ``[N, K, Nr, Nt]``."""
        # All antennas as one user's, so that G is read once.
        u = self.u.with_leading_axes((self.num_subchannels, 1, -1), 1)
        no_direct_link = np.zeros((1, u.shape[2], self.d.shape[-1]))
        theta = self.hardware.to_cells(phases)
        return cascaded(self.g, u, no_direct_link, theta).reshape(self.d.shape)

    def _scaled(self, h: np.ndarray) -> np.ndarray:
        """From a physical ``[N, K, Nr, Nt]`` to ``[N, K Nr, Nt]`` at unit power and noise."""
        return (h * self.gains[:, None, None]).reshape(len(h), -1, h.shape[-1])

    def uplink_values(self, channel: np.ndarray, uplinks: np.ndarray) -> np.ndarray:
        """The objective of each of several dual uplinks, ``[n, N, K, Nr, Nd]``."""
        rates = duality.uplink_rates(channel, uplinks)
        return np.array([self.objective.of_array(each) for each in rates])

    def upper_bound(self, channel: np.ndarray) -> float:
        """No precoders give more on ``channel``: the capacity if the users decoded together."""
        gains = np.linalg.svd(duality.compact(channel), compute_uv=False) ** 2 + _MIN_MODE_GAIN
        # Water-filling: of the levels that the strongest 1, 2, ... modes give, the lowest is true.
        levels = (1 + np.cumsum(1 / gains, -1)) / np.arange(1, gains.shape[-1] + 1)
        level = levels.min(-1, keepdims=True)
        capacity = np.log(np.maximum(level * gains, 1)).sum(-1).mean()
        return float(capacity * self.objective.weights.max() * self.num_realisations)

    def optimum(
        self,
        phases: np.ndarray,
        channel: np.ndarray,
        precoders: np.ndarray,
        convergence: Convergence,
    ) -> Optimum:
        """Measure ``precoders [N, Nt, K Nd]`` on the ``channel`` of ``phases``."""
        by_user = precoders.reshape(*precoders.shape[:2], self.num_users, -1).swapaxes(1, 2)
        rates = user_rates(channel.reshape(self.d.shape), by_user, 1.0) * np.log(2)
        return Optimum(
            phases=phases,
            precoders=by_user,
            rates=rates,
            value=self.objective.of_array(rates),
            history=convergence.values.copy(),
            converged=bool(convergence.converged),
        )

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
