"""The optimiser's front door."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.notices import Notice, warn_of_each
from sionna_ris_bf.solvers.batch import gather, require_memory, solve_all
from sionna_ris_bf.solvers.job import Job
from sionna_ris_bf.solvers.options import Options
from sionna_ris_bf.solvers.system.problem import TOLERANCE, Optimum

# A converged run has stalled if it leaves this share of its rate within easy reach.
_STALL_SHARE = 0.1
# A high rate has stalled at this smaller share, provided that it is also the gain below. A tenth of
# it would be several bits.
_STALL_SHARE_OF_HIGH_RATE = 0.03
# Half a bit/s/Hz, in nats.
_STALL_GAIN = 0.5 * np.log(2)


def optimize(
    channels: Channels,
    *,
    power: float,
    noise_power: ArrayLike,
    weights: ArrayLike | None = None,
    num_streams: ArrayLike | None = None,
    method: str = "spgm",
    theta: ArrayLike | None = None,
    num_bits: int | None = None,
    seed: int = 0,
    states: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    dead: ArrayLike | None = None,
    objective: str = "sum-rate",
    shared_theta: bool = False,
    precoder: str = "optimal",
    max_iterations: int | None = None,
    tolerance: float | None = None,
    num_starts: int | None = None,
    precision: str | None = None,
) -> Solution:
    """Find the surface's phases and the precoders with the highest weighted sum rate.

    One theta serves all frequencies, and each frequency has its own precoders. A run that ends at
    its iteration limit raises a `RisWarning` and has ``converged`` false. ``"spgm"`` also warns
    when it has stalled.

    Args:
        channels: The three links, with any leading axes of realisations.
        power: Transmit power in watts, spread evenly over the frequencies.
        noise_power: Watts over the whole band at each receive antenna: one number, or ``[K]``.
        weights: The users' priorities ``[K]``, scaled to sum to 1. Equal by default.
        num_streams: One number or ``[K]``; ``min(Nr, Nt)`` by default.
        method: ``"spgm"`` (the paper's), ``"lbfgs"`` (faster, and usually higher), the baselines
            ``"pg-armijo"``, ``"spgm-reduced"``, ``"bcd"`` and ``"wmmse-mm"``, or precoders alone
            with ``"random"``, ``"no-ris"`` or ``"fixed"``.
        theta: The start, ``[Ns]`` or ``[..., Ns]``; for ``"fixed"``, the value.
        num_bits: Keeps the phases on the grid ``2 pi i / 2**num_bits``.
        seed: Seeds the random start and the ``"random"`` method.
        states: Instead of ``num_bits``, the complex reflection coefficients that a cell can take.
            Neither applies to a surface that has a `Cell`, whose states are chosen for their
            response across the band.
        groups: A whole-number label for each cell; cells with one label share their phase.
        dead: True for each cell that reflects nothing, ``[Ns]``.
        objective: ``"sum-rate"``, or ``"proportional-fair"`` for ``sum(weights * log(rates))``.
        shared_theta: One theta for all the realisations, with precoders for each.
        precoder: ``"optimal"``, or ``"rzf"`` for Sionna's RZF on the method's theta.
        max_iterations: The limit for each start; 5,000 by default.
        tolerance: The gain of an iteration, in nats, at which a run has converged. It is relative
            where the objective is below 1 nat. 1e-5 by default, and 1e-9 for precoders alone.
        num_starts: How many starts to finish, of which the best is kept. By default one; but
            where the starts end apart, as on traced channels, ``"lbfgs"`` races up to eight.
        precision: ``"single"`` or ``"double"``, for the products with G and U. By default single,
            unless the SNR or the tolerance needs double. Reported rates are exact either way.

    Example:
        >>> channels = RicianModel().sample(10, seed=0)
        >>> solution = optimize(channels, power=1.0, noise_power=1e-12, method="lbfgs")
        >>> solution.rates.shape
        (10, 4)
    """
    if not isinstance(channels, Channels):
        raise InputError(
            f"channels is a {type(channels).__name__}; give Channels(G, U, D), "
            "or paths.channels() for traced paths"
        )
    hardware = Hardware.of(channels, num_bits=num_bits, states=states, groups=groups, dead=dead)
    options = Options(
        power=power,
        noise_power=noise_power,
        weights=weights,
        num_streams=num_streams,
        method=method,
        theta=theta,
        seed=seed,
        objective=objective,
        shared_theta=shared_theta,
        precoder=precoder,
        max_iterations=max_iterations,
        tolerance=tolerance,
        num_starts=num_starts,
        precision=precision,
    )
    return solve(channels, hardware, options)


def solve(channels: Channels, hardware: Hardware, options: Options) -> Solution:
    """`optimize` for typed values, with the same warnings.

    The hardware's phase noise is unknown to the base station, so it plays no part here.
    """
    job = Job.checked(channels, hardware, options)
    optima = solve_all(job, check_stall=_should_check_for_stall(job))
    solution = gather(job, optima)
    warn_of_each(_stall_notices(job, optima))
    warn_of_each(_iteration_limit_notices(job, solution))
    return solution


def require_valid(channels: Channels, hardware: Hardware, options: Options) -> None:
    """Raise what `solve` would refuse, a lack of memory included, without solving."""
    require_memory(Job.checked(channels, hardware, options))


def _should_check_for_stall(job: Job) -> bool:
    """Whether the method may stall, and its end is meant to be the optimum."""
    # Skip the check if the user limited the iterations or loosened the tolerance: stopping early
    # is then intended.
    tolerance = job.search.tolerance
    is_loose = tolerance is not None and tolerance > TOLERANCE
    stops_early = is_loose or job.search.max_iterations is not None
    # Rounding to states, or RZF, replaces the end that would be checked.
    is_final = not job.hardware.is_discrete and job.precoder == "optimal"
    return job.traits.checked_for_stall and is_final and not stops_early


def _stall_notices(job: Job, optima: list[Optimum]) -> Iterator[Notice]:
    """A notice if the stalled runs leave more within reach than all the runs together may."""
    values = np.array([optimum.value for optimum in optima])
    gains = np.array([optimum.shortfall for optimum in optima])
    converged = np.array([optimum.converged for optimum in optima])
    allowed = np.clip(_STALL_GAIN, _STALL_SHARE_OF_HIGH_RATE * values, _STALL_SHARE * values)
    # A run that ended at its limit has a warning of its own.
    stalled = (gains > allowed) & converged
    if not gains[stalled].sum() > allowed.sum():
        return

    text = f"{job.method!r} has stalled"
    if len(optima) > 1:
        text += f" in {stalled.sum()} of {len(optima)} realisations"
    text += (
        f": at least {100 * gains.sum() / values.sum():.0f} % more is within reach. It does so "
        "where streams compete or the SNR is high. Its rates are true"
    )
    if job.traits.alternative is not None:
        text += f"; for what the surface can give, use method {job.traits.alternative!r}"
    yield Notice("stalled", f"{text}.", (job.method,))


def _iteration_limit_notices(job: Job, solution: Solution) -> Iterator[Notice]:
    """A notice if the limit ended any realisation."""
    num_unconverged = np.size(solution.converged) - np.count_nonzero(solution.converged)
    if num_unconverged == 0:
        return

    text = f"{job.method!r} reached its iteration limit before it converged"
    if job.channels.batch_shape:
        text += f" in {num_unconverged} of {job.num_realisations} realisations"
    text += ". The rates are true, but below what the method can reach; raise max_iterations"
    if job.traits.alternative is not None:
        text += f" or use {job.traits.alternative!r}"
    yield Notice("iteration-limit", f"{text}.", (job.method,))
