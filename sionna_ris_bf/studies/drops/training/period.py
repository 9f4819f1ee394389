"""One period: theta from the estimate, precoders from further pilots, rates on the truth."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.estimation.received import with_noise
from sionna_ris_bf.estimation.training import Training, training_for
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.link_result import LinkResult
from sionna_ris_bf.model.solution import NO_RIS, Solution
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.training_keys import reads_prior
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.hardware import hardware_of
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.studies.drops.task import SolverTask
from sionna_ris_bf.studies.drops.training.motion import Motion, Slot
from sionna_ris_bf.studies.drops.training.prior import sample_prior
from sionna_ris_bf.studies.drops.training.schedule import Schedule, schedule_of

# A mode that drowns in the noise keeps this much of its amplitude, so that a user who is all noise
# still has a direction for the precoder.
_LEAST_WIENER_GAIN = 0.01


class Period(NamedTuple):
    """What is on the air between two trainings.

    Attributes:
        schedule: The time that the method's pilots take.
        channels: The true H(theta) as a direct link; for moving users, one for each instant.
        precoded: The precoders for those, with the rates that their pilots promised.
        evm: The transmitter's error vector magnitude.
    """

    schedule: Schedule
    channels: Channels
    precoded: Solution
    evm: float

    @property
    def gross_rates(self) -> np.ndarray:
        """Each user's mean true rate while data is sent, ``[K]``."""
        rates = self.precoded.evaluate(self.channels, evm=self.evm)
        return rates.reshape(-1, self.channels.num_users).mean(0)

    @property
    def net_rates(self) -> np.ndarray:
        """Each user's mean true rate over the whole period, pilots included, ``[K]``."""
        return self.schedule.data_share * self.gross_rates

    def charged(self, link: LinkResult) -> LinkResult:
        """A link on these channels, with its throughput less the pilots' time."""
        share = self.schedule.data_share
        return replace(
            link,
            throughput=share * link.throughput,
            throughput_interval=share * link.throughput_interval,
        )

    def figures(self) -> dict[str, float]:
        """What a method's results gain from ``[training]``."""
        return {
            "num_pilots": self.schedule.num_pilots,
            "data_share": self.schedule.data_share,
            "gross_weighted_sum_rate": float(self.gross_rates @ self.precoded.weights),
        }


def has_period(scenario: Scenario) -> bool:
    """Whether time matters: because pilots take some, or because the users move."""
    keys = scenario.training
    return keys is not None and (keys.sends_pilots or keys.moving)


def solve_from_pilots(scenario: Scenario, drop: Drop, task: SolverTask) -> tuple[Solution, Period]:
    """The task's solution, with its true rates less the pilots' time, and its period."""
    method = task.options.method
    schedule = _schedule_for(scenario, method)
    known = drop.subbands
    if schedule.num_pilots:
        key = ("estimate", scenario.model_dump_json())
        known = drop.memory.get(key, lambda: _estimate(scenario, drop, schedule))
    solution = task.solve(known)
    period = period_with(scenario, drop, solution)

    precoded = period.precoded
    # The record of the search is that of theta's, or else that of the precoders'.
    search = solution if METHODS[method].optimises_surface else precoded
    measured = replace(
        solution,
        precoders=precoded.precoders[0] if schedule.moving else precoded.precoders,
        rates=period.net_rates,
        history=search.history.reshape(-1, search.history.shape[-1]).mean(0),
        iterations=np.max(search.iterations),
        converged=np.asarray(np.all(search.converged) & np.all(precoded.converged)),
    )
    return measured, period


def _schedule_for(scenario: Scenario, method: str) -> Schedule:
    """A method whose theta does not depend on the channels needs no pilots for it."""
    schedule = schedule_of(scenario)
    if method in METHODS and not METHODS[method].optimises_surface:
        return replace(schedule, num_pilots=0)
    return schedule


def _estimate(scenario: Scenario, drop: Drop, schedule: Schedule) -> Channels:
    training = _training(scenario, drop.source)
    seed = seed_for(scenario.seed, "pilots", drop.number)
    variance = schedule.error_variance
    if schedule.moving:
        received = Motion(scenario, drop).sound(training, schedule, seed)
    else:
        received = training.sound(drop.subbands, variance, seed)
    return training.estimate(received, variance, frequencies=drop.subbands.frequencies)


def _training(scenario: Scenario, source: ChannelSource) -> Training:
    """The scenario's patterns and estimator, which are built once for all drops."""
    keys = scenario.training
    assert keys
    prior_key = ("prior", keys.model_dump_json(include={"twin", "num_prior_points"}))

    def build() -> Training:
        prior = None
        if reads_prior(scenario):
            prior = source.memory.get(prior_key, lambda: sample_prior(scenario, source))
        grids = []
        for ris in scenario.ris:
            grid = (ris.num_rows * ris.subcells, ris.num_cols * ris.subcells)
            grids += [grid] * ris.num_polarizations
        return training_for(
            keys.method,
            keys.num_pilots,
            prior=prior,
            grids=grids,
            hardware=hardware_of(scenario),
            seed=seed_for(scenario.seed, "patterns"),
        )

    key = ("training", keys.method, keys.num_pilots, prior_key, repr(scenario.ris))
    return source.memory.get(key, build)


def period_with(scenario: Scenario, drop: Drop, solution: Solution) -> Period:
    """Hold the solution's theta, sound the channels that it makes, and precode for those."""
    schedule = _schedule_for(scenario, solution.method)
    slots: Iterable[Slot] = [Slot(drop.subbands, drop.truth)]
    if schedule.moving:
        slots = Motion(scenario, drop).slots(schedule)
    sounded_by_slot = []
    true_by_slot = []
    for slot in slots:
        sounded_by_slot.append(slot.sounded.composite(solution))
        true_by_slot.append(slot.true.composite(solution))
    sounded = np.stack(sounded_by_slot)
    true = np.stack(true_by_slot)
    if not schedule.moving:
        sounded = sounded[0]
        true = true[0]

    rng = np.random.default_rng(seed_for(scenario.seed, "pilots", drop.number, part=1))
    variance = schedule.error_variance / schedule.num_precoder_pilots
    estimated = _denoised(with_noise(sounded, variance, rng), variance)
    seen = _as_direct_link(estimated, drop.subbands.frequencies)
    task = SolverTask.of(scenario, NO_RIS, drop.number).with_options(num_starts=None)
    precoded = replace(task, hardware=Hardware.of(seen)).solve(seen)
    true_channels = _as_direct_link(true, drop.truth.frequencies)
    return Period(schedule, true_channels, precoded, scenario.bs.evm)


def _denoised(h: np.ndarray, variance: float) -> np.ndarray:
    """Each user's ``[Nr, Nt]`` with a Wiener gain on each mode, so that noise is given no power."""
    left, values, right = np.linalg.svd(h, full_matrices=False)
    noise_per_mode = max(h.shape[-2:]) * variance
    powers = np.maximum(values**2, 1e-300)  # A user without a path has modes of zero.
    gains = np.maximum(1 - noise_per_mode / powers, _LEAST_WIENER_GAIN)
    denoised = (left * (values * gains)[..., None, :]) @ right
    # The rows that pad a user with fewer antennas stay at exactly zero.
    return denoised * h.any(-1, keepdims=True)


def _as_direct_link(h: np.ndarray, frequencies: np.ndarray | None) -> Channels:
    """Channels whose composite is ``h``, whatever the theta of their one cell."""
    g = np.zeros((*h.shape[:-3], 1, h.shape[-1]))
    u = np.zeros((*h.shape[:-1], 1))
    return Channels(g, u, h, frequencies)
