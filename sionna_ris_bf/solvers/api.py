"""The optimiser's front door."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits, unit_checks
from sionna_ris_bf.model.channels import NO_RIS, Channels
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.notices import RisWarning
from sionna_ris_bf.solvers.batch import gather, solve_all
from sionna_ris_bf.solvers.job import Job, checked_streams, checked_theta, checked_weights
from sionna_ris_bf.solvers.methods import METHODS, alternating
from sionna_ris_bf.solvers.options import OBJECTIVES
from sionna_ris_bf.solvers.system.hardware import Hardware
from sionna_ris_bf.solvers.system.problem import Optimum, Search

# A converged run has stalled if it leaves within easy reach this share of its rate, or the
# smaller share and that many nats.
_STALLED, _STALLED_IF_LARGE, _LARGE = 0.1, 0.03, 0.5 * np.log(2)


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
    job = checked_job(**locals())
    # Who sets a stopping rule of their own does not ask for the optimum.
    own_rule = max_iterations is not None or (tolerance or 0) > alternating.TOLERANCE
    last_word = job.hardware.states is None and precoder == "optimal"
    optima = solve_all(job, check_stall=method == "spgm" and last_word and not own_rule)
    solution = gather(job, optima)
    _warn_if_stalled(optima)
    if not np.all(solution.converged):
        late = np.size(solution.converged) - np.count_nonzero(solution.converged)
        where = f" in {late} of {job.num_realisations} realisations" if channels.batch_shape else ""
        cure = "raise max_iterations" + (" or use 'lbfgs'" if method != "lbfgs" else "")
        warnings.warn(
            f"{method!r} reached its iteration limit before it converged{where}. The rates are "
            f"true, but below what the method can reach; {cure}.",
            RisWarning,
            stacklevel=2,
        )
    return solution


def _warn_if_stalled(optima: list[Optimum]) -> None:
    values, gains = np.transpose([(each.value, each.shortfall) for each in optima])
    # A run that ended at its limit has a warning of its own.
    allowed = np.clip(_LARGE, _STALLED_IF_LARGE * values, _STALLED * values)
    stalled = (gains > allowed) & [each.converged for each in optima]
    if gains[stalled].sum() > allowed.sum():
        where = f" in {stalled.sum()} of {len(optima)} realisations" if optima[1:] else ""
        warnings.warn(
            f"'spgm' has stalled{where}: at least {100 * gains.sum() / values.sum():.0f} % more is "
            "within reach. It does so where streams compete or the SNR is high. Its rates are "
            "true; for what the surface can give, use method 'lbfgs'.",
            RisWarning,
            stacklevel=3,
        )


def checked_job(channels: Channels, **given: Any) -> Job:
    """The job for `optimize`'s arguments, with its defaults for those that are not given."""
    given = {**(optimize.__kwdefaults__ or {}), **given}
    if not isinstance(channels, Channels):
        raise InputError(
            f"channels is a {type(channels).__name__}; give Channels(G, U, D), "
            "or paths.channels() for traced paths"
        )

    def optional(name: str, check: Any, *options: Any) -> Any:
        return None if given[name] is None else check(name, given[name], *options)

    weights = checked_weights(given["weights"], channels.num_users)
    tolerance = optional("tolerance", checks.finite_number)
    if tolerance is not None and tolerance < 0:
        raise InputError(f"tolerance must not be negative, but it is {tolerance:g}")
    precision = optional("precision", checks.choice, ("single", "double"))
    if precision is None and tolerance is not None and tolerance < 1e-6:
        precision = "double"
    method, shared = checks.choice("method", given["method"], METHODS), bool(given["shared_theta"])
    power = checks.positive_number("power", given["power"], checks.WATTS_HINT)
    noise = checks.noise_powers(given["noise_power"], channels.num_users)
    hardware = Hardware.checked(channels, given)
    return Job(
        channels=channels.without_surface() if method == NO_RIS else channels,
        method=method,
        power=float(unit_checks.transmit_watts("power", power, noise)),
        noise_power=noise,
        weights=weights,
        streams=checked_streams(given["num_streams"], channels, weights),
        hardware=hardware,
        theta=checked_theta(given["theta"], channels, hardware, shared),
        search=Search(
            start=None,
            seed=checks.integer("seed", given["seed"], minimum=0),
            realisation=0,
            num_starts=optional("num_starts", checks.integer, 1, limits.MAX_STARTS),
            max_iterations=optional("max_iterations", checks.integer, 1, limits.MAX_ITERATIONS),
            tolerance=tolerance,
        ),
        objective=checks.choice("objective", given["objective"], OBJECTIVES),
        shared_theta=shared,
        precoder=checks.choice("precoder", given["precoder"], ("optimal", "rzf")),
        precision=precision,
    )
