"""One method on one drop: optimised on what the base station knows, and measured on the truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sionna_ris_bf.errors import SetupError
from sionna_ris_bf.model.channels import Channels, combine_links
from sionna_ris_bf.model.link_result import LinkResult
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.model.units import dbm_to_watts
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.runtime.backends import load_phy
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.schema import LinkKeys
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.hardware import with_cells
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.studies.drops.task import SolverTask, per_user
from sionna_ris_bf.studies.drops.training.period import (
    Period,
    has_period,
    period_with,
    solve_from_pilots,
)


@dataclass(frozen=True, eq=False)
class MethodResult:
    """What one method achieves.

    Attributes:
        solution: Its ``rates`` are those on the true channels; its ``history`` is the optimiser's.
        expected_rate: The weighted sum rate on the channels that the optimiser was given.
        link: The decoded link, if it was simulated.
        ber_curve: The same over the transmit powers of ``link.ber_curve_power_dbm``, if any.
        period: With pilots, what is on the air. The rates and the link are net of their time.
    """

    solution: Solution
    expected_rate: float
    link: LinkResult | None = None
    ber_curve: LinkResult | None = None
    period: Period | None = None

    @property
    def throughput_mbps(self) -> float:
        """All users' decoded throughput, as the mean over the realisations or instants."""
        assert self.link
        return float(np.mean(self.link.total_throughput)) / 1e6


def solve(scenario: Scenario, drop: Drop, method: str) -> MethodResult:
    """Optimise on what the base station knows of a drop, and take the rates on the truth."""
    task = SolverTask.of(scenario, method, drop.number)
    if has_period(scenario):
        solution, period = solve_from_pilots(scenario, drop, task)
        expected_rate = float(np.mean(period.precoded.weighted_sum_rate))
        return MethodResult(solution, expected_rate, period=period)

    known = _known_channels(scenario, drop)
    if scenario.optimizer.shared_over and METHODS[method].optimises_surface:
        solution = _with_own_precoders(_shared_solution(scenario, drop, task), known, task)
    else:
        solution = task.solve(known)

    evm = scenario.bs.evm
    # The optimiser's own rates leave out the EVM.
    expected_rates = solution.evaluate(known, evm=evm) if evm else solution.rates
    measured = replace(solution, rates=true_rates(scenario, drop, solution))
    return MethodResult(measured, float(expected_rates @ solution.weights))


def true_rates(scenario: Scenario, drop: Drop, solution: Solution) -> np.ndarray:
    """The rates ``[K]`` that `solve` records for a solution of this drop."""
    rates = solution.evaluate(drop.truth, evm=scenario.bs.evm)  # It refuses other sizes.
    if has_period(scenario):
        return period_with(scenario, drop, solution).net_rates
    return rates


def _known_channels(scenario: Scenario, drop: Drop) -> Channels:
    """What the base station knows, unless it learns that from pilots."""
    if scenario.training:  # Perfect knowledge stands for pilots, which show the phase errors.
        return drop.subbands
    error_db = scenario.optimizer.csi_error_db
    if error_db is None:
        return drop.nominal_subbands
    seed = seed_for(scenario.seed, "csi", drop.number)
    return drop.nominal_subbands.with_error(error_db, seed=seed)


def _shared_solution(scenario: Scenario, drop: Drop, task: SolverTask) -> Solution:
    """One theta for a set that holds neither the drop's own estimate nor its own users."""
    keys = scenario.optimizer

    def solve_set(channels: Channels, number: int | None, num_draws: int | None) -> Solution:
        seed = partial(seed_for, scenario.seed, drop=number)
        if keys.csi_error_db is not None:
            channels = channels.with_error(
                keys.csi_error_db, seed=seed("training-csi"), num_draws=num_draws
            )
        return task.with_options(shared_theta=True, seed=seed("solver")).solve(channels)

    if keys.shared_over == "csi-errors":
        return solve_set(drop.nominal_subbands, drop.number, keys.num_realizations)
    key = ("shared theta", task.options.method, scenario.model_dump_json(exclude={"link"}))
    return drop.source.memory.get(
        key, lambda: solve_set(_other_drops(scenario, drop.source), None, None)
    )


def _other_drops(scenario: Scenario, source: ChannelSource) -> Channels:
    """The set of ``shared_over = "user-positions"``, as realisations of one `Channels`."""
    centres = scenario.band.subband_frequencies
    ideal = source.other_drops(scenario.optimizer.num_realizations)
    drops = [with_cells(scenario, channels, centres) for channels in ideal]
    return combine_links(drops, np.stack, drops[0].frequencies)


def _with_own_precoders(shared: Solution, known: Channels, task: SolverTask) -> Solution:
    """The ``shared`` theta and the record of its search, with precoders for this one drop."""
    precoded = task.with_options(method="fixed", theta=shared.theta[0]).solve(known)
    return replace(
        precoded,
        method=shared.method,
        history=shared.history.mean(0),
        iterations=shared.iterations.max(),
        converged=shared.converged.all() & precoded.converged,
    )


def link_available() -> bool:
    """Whether the link can be simulated here. If not, a warning says why."""
    try:
        load_phy()
    except SetupError as error:
        warn(Notice("link-unavailable", f"The link is left out. {error}"))
        return False
    return True


def with_link(
    result: MethodResult,
    truth: Channels,
    keys: LinkKeys,
    *,
    bandwidth: float,
    seed: int,
    evm: float,
) -> MethodResult:
    """``result`` with its decoded link, and with its BER curve if ``keys`` lists powers."""
    from sionna_ris_bf.link.api import ber_curve, simulate_link

    period = result.period
    solution = result.solution
    if period:
        truth = period.channels
        solution = period.precoded

    def decode(simulate: Callable[..., LinkResult]) -> LinkResult:
        link = simulate(
            truth,
            solution,
            bandwidth=bandwidth,
            seed=seed,
            evm=evm,
            csi=keys.csi,
            bler_target=keys.bler_target,
            mcs=per_user(keys.mcs),
            rank=per_user(keys.rank),
            uncoded=keys.uncoded,
            num_blocks=keys.num_blocks,
        )
        return period.charged(link) if period else link

    result = replace(result, link=decode(simulate_link))
    if keys.ber_curve_power_dbm:
        powers = dbm_to_watts(sorted(keys.ber_curve_power_dbm))
        result = replace(result, ber_curve=decode(partial(ber_curve, powers=powers)))
    return result
