"""Checking the options against the channels, and splitting the channels into problems."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits, unit_checks
from sionna_ris_bf.model.cell_layout import require_passive
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.solvers.methods import METHODS, Method
from sionna_ris_bf.solvers.options import (
    OBJECTIVES,
    PRECISIONS,
    PRECODERS,
    PROPORTIONAL_FAIR,
    SUM_RATE,
    Options,
)
from sionna_ris_bf.solvers.system.manifolds import Manifold, UnitModulus
from sionna_ris_bf.solvers.system.problem import Problem, Search

# A lower tolerance, in nats, is lost in the rounding of single precision, so it selects double.
_MIN_SINGLE_PRECISION_TOLERANCE = 1e-6
# The cells of one group may differ by this much in a theta, which may be of single precision.
_SAME_COEFFICIENT = 1e-5


@dataclass(frozen=True)
class Job:
    """A call of `solve`, checked. The fields are its arguments in their final form.

    Attributes:
        channels: As the method sees them: without the surface, if it has none.
        hardware: On the band of the channels.
        manifold: The settings that the hardware's groups may take.
        method: A name in `METHODS`.
        power: In watts.
        noise_power: In watts, ``[K]``.
        weights: ``[K]``, summing to 1.
        streams: Which stream slots each user may use, ``[K, Nd]``.
        theta: The caller's, with a row ``[Ns]`` for each realisation, or None.
        search: What all problems share of it: all but the start and the realisation.
        objective: One of `OBJECTIVES`.
        shared_theta: Whether all realisations make one problem.
        precoder: One of `PRECODERS`.
        precision: One of `PRECISIONS`, or None to choose by the SNR.
    """

    channels: Channels
    hardware: Hardware
    manifold: Manifold
    method: str
    power: float
    noise_power: np.ndarray
    weights: np.ndarray
    streams: np.ndarray
    theta: np.ndarray | None
    search: Search
    objective: str
    shared_theta: bool
    precoder: str
    precision: str | None

    @classmethod
    def checked(cls, channels: Channels, hardware: Hardware, options: Options) -> "Job":
        """The job for these arguments, or an `InputError` that names the one at fault."""
        method = METHODS.checked("method", options.method)
        hardware = hardware.for_channels(channels)
        weights = _checked_weights(options.weights, channels.num_users)
        search = _checked_search(options)
        power = checks.positive_number("power", options.power, checks.WATTS_HINT)
        noise_power = checks.noise_powers(options.noise_power, channels.num_users)
        shared_theta = bool(options.shared_theta)
        if not method.has_surface:
            channels = channels.without_surface()
        job = cls(
            channels=channels,
            hardware=hardware,
            manifold=UnitModulus(hardware.num_groups),
            method=options.method,
            power=float(unit_checks.transmit_watts("power", power, noise_power)),
            noise_power=noise_power,
            weights=weights,
            streams=_checked_streams(options.num_streams, channels, weights),
            theta=_checked_theta(options.theta, channels, hardware, shared_theta),
            search=search,
            objective=checks.choice("objective", options.objective, OBJECTIVES),
            shared_theta=shared_theta,
            precoder=checks.choice("precoder", options.precoder, PRECODERS),
            precision=_checked_precision(options.precision, search.tolerance),
        )
        job._require_able_method()
        return job

    def _require_able_method(self) -> None:
        """Refuse what the method cannot do, or cannot do without."""
        if not self.traits.multi_antenna and self.channels.num_rx_ant > 1:
            raise InputError(
                f"{self.method!r} is for single-antenna users, but these have "
                f"{self.channels.num_rx_ant} antennas; use 'spgm', 'lbfgs' or 'wmmse-mm'"
            )
        if not self.traits.fair and self.objective != SUM_RATE:
            raise InputError(
                f"{self.method!r} maximises only the weighted sum rate; "
                f"use 'spgm' or 'lbfgs' for {self.objective!r}"
            )
        if self.traits.needs_theta:
            if self.theta is None:
                raise InputError(f"method={self.method!r} holds the surface at theta; give theta")
            _require_one_value_for_each_group(self.theta, self.hardware)

    @property
    def traits(self) -> Method:
        """The method's entry in the registry."""
        return METHODS[self.method]

    @property
    def num_frequencies(self) -> int:
        if self.channels.frequencies is None:
            return 1
        return len(self.channels.frequencies)

    @property
    def num_realisations(self) -> int:
        return int(np.prod(self.channels.batch_shape))

    @property
    def num_problems(self) -> int:
        """How many thetas there are to find."""
        if self.shared_theta:
            return 1
        return self.num_realisations

    @property
    def realisations_per_problem(self) -> int:
        return self.num_realisations // self.num_problems

    def problem(self, index: int) -> tuple[Problem, Search]:
        """One of the `num_problems` problems, and where its search starts."""
        g = self.channels.incident
        u = self.channels.reflected
        d = self.channels.D
        if not self.shared_theta:
            realisation = np.unravel_index(index, self.channels.batch_shape)
            g = g[realisation]
            u = u[realisation]
            d = d[realisation]
        problem = Problem(
            # All the leading axes become one axis of subchannels.
            g=g.with_leading_axes((-1,), 2),
            u=u.with_leading_axes((-1,), 3),
            d=d.reshape(-1, *d.shape[-3:]),
            gains=np.sqrt(self.power / self.noise_power),
            weights=self.weights,
            streams=self.streams,
            fair=self.objective == PROPORTIONAL_FAIR,
            num_realisations=self.realisations_per_problem,
            central_subchannel=self.num_frequencies // 2,
            hardware=self.hardware,
            manifold=self.manifold,
            precision=self.precision,
        )
        return problem, self.search._replace(start=self._start(index), realisation=index)

    def _start(self, index: int) -> np.ndarray | None:
        """A problem's theta ``[groups]``: the caller's as it is, or the nearest allowed start."""
        if self.theta is None:
            return None
        values = self.hardware.to_groups(self.theta[index])
        if self.traits.needs_theta:
            return values
        return self.manifold.coefficients_of_array(self.manifold.start(values))


def _checked_search(options: Options) -> Search:
    """The seed, the number of starts and the stopping rule. What is None stays so."""
    tolerance = options.tolerance
    if tolerance is not None:
        tolerance = checks.finite_number("tolerance", tolerance)
        if tolerance < 0:
            raise InputError(f"tolerance must not be negative, but it is {tolerance:g}")
    num_starts = options.num_starts
    if num_starts is not None:
        num_starts = checks.integer("num_starts", num_starts, 1, limits.MAX_STARTS)
    max_iterations = options.max_iterations
    if max_iterations is not None:
        max_iterations = checks.integer("max_iterations", max_iterations, 1, limits.MAX_ITERATIONS)
    return Search(
        start=None,
        seed=checks.integer("seed", options.seed, minimum=0),
        realisation=0,
        num_starts=num_starts,
        max_iterations=max_iterations,
        tolerance=tolerance,
    )


def _checked_precision(precision: str | None, tolerance: float | None) -> str | None:
    """The caller's precision, or double if the tolerance needs it; otherwise None."""
    if precision is not None:
        return checks.choice("precision", precision, PRECISIONS)
    if tolerance is not None and tolerance < _MIN_SINGLE_PRECISION_TOLERANCE:
        return "double"
    return None


def _checked_weights(weights: ArrayLike | None, num_users: int) -> np.ndarray:
    """The users' weights ``[K]``, summing to 1. They are equal by default."""
    if weights is None:
        weights = 1.0
    array = checks.per_user("weights", weights, num_users)
    if array.min() < 0 or array.max() == 0:
        raise InputError(
            f"weights is {array.tolist()}; none may be negative, and at least one must be positive"
        )
    array = array / array.max()  # So that the sum cannot overflow.
    return array / array.sum()


def _checked_streams(
    num_streams: ArrayLike | None, channels: Channels, weights: np.ndarray
) -> np.ndarray:
    """Which stream slots each user may use, ``[K, Nd]``. A user without weight gets none."""
    if num_streams is None:
        num_streams = min(channels.num_rx_ant, channels.num_tx_ant)
    counts = checks.per_user("num_streams", num_streams, len(weights))
    if np.any(counts != np.round(counts)) or counts.min() < 1 or counts.max() > channels.num_rx_ant:
        raise InputError(
            f"num_streams is {num_streams!r}, but users with {channels.num_rx_ant} antennas "
            f"can take a whole number from 1 to {channels.num_rx_ant}"
        )
    is_own_slot = np.arange(counts.max()) < counts[:, None]
    return is_own_slot & (weights[:, None] > 0)


def _checked_theta(
    theta: ArrayLike | None, channels: Channels, hardware: Hardware, shared: bool
) -> np.ndarray | None:
    """``theta`` with one row for each realisation."""
    if theta is None:
        return None
    array = checks.finite_array("theta", theta, complex)
    num_elements = channels.num_elements
    shape = (*channels.batch_shape, num_elements)
    if array.shape[-1:] != (num_elements,) or not _broadcasts_to(array.shape, shape):
        needed = f"{list(shape)}"
        if channels.batch_shape:
            needed += f" or [{num_elements}]"
        raise InputError(
            f"theta has shape {list(array.shape)}, but these channels need {needed}: "
            "one coefficient for each cell"
        )
    require_passive("theta", array, hardware.states)
    rows = np.broadcast_to(array, shape).reshape(-1, num_elements)
    if shared and np.any(rows != rows[0]):
        raise InputError(f"With shared_theta there is one theta; give it as [{num_elements}]")
    return rows


def _broadcasts_to(given: tuple[int, ...], needed: tuple[int, ...]) -> bool:
    if len(given) > len(needed):
        return False
    sizes = zip(reversed(given), reversed(needed), strict=False)
    return all(size in (1, needed_size) for size, needed_size in sizes)


def _require_one_value_for_each_group(theta: np.ndarray, hardware: Hardware) -> None:
    """Refuse rows of ``theta`` that the groups cannot take as they are."""
    if hardware.groups is None:
        return
    for row in theta:
        as_driven = hardware.to_cells(hardware.to_groups(row))
        if not np.allclose(as_driven, row * hardware.live, atol=_SAME_COEFFICIENT):
            raise InputError("theta differs between cells of one group; give a group one value")
