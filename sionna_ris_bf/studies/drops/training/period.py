"""One period: theta from the estimate, precoders from further pilots, rates on the truth."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sionna_ris_bf.estimation.received import with_noise
from sionna_ris_bf.estimation.training import Training
from sionna_ris_bf.model.channels import NO_RIS, Channels, changed
from sionna_ris_bf.model.link_result import LinkResult
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.studies.drops.training.motion import Motion
from sionna_ris_bf.studies.drops.training.schedule import (
    HARDWARE,
    Schedule,
    hardware_of,
    schedule_of,
)
from sionna_ris_bf.studies.drops.training.twin import sample_prior
from sionna_ris_bf.types import Keywords, Row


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

    def charged(self, link: LinkResult) -> LinkResult:
        """A link on these channels, with its throughput less the pilots' time."""
        share = self.schedule.data_share
        return replace(
            link,
            throughput=share * link.throughput,
            throughput_interval=share * link.throughput_interval,
        )

    def figures(self) -> Row:
        """What a method's results gain from ``[training]``."""
        return {
            "num_pilots": self.schedule.num_pilots,
            "data_share": self.schedule.data_share,
            "gross_weighted_sum_rate": float(self.gross_rates @ self.precoded.weights),
        }


@dataclass
class _Kept:
    """What the drops of a source share, and the last estimate, which all methods share."""

    priors: dict[str, Channels] = field(default_factory=dict)
    trainings: dict[str, Training] = field(default_factory=dict)
    last: tuple[Scenario, Drop, Channels] | None = None


_KEPT: WeakKeyDictionary[ChannelSource, _Kept] = WeakKeyDictionary()


def training_for(scenario: Scenario, source: ChannelSource, hardware: Keywords) -> Training:
    """The scenario's patterns and estimator, which are built once for all drops."""
    keys, kept = scenario.training, _KEPT.setdefault(source, _Kept())
    assert keys
    twin, prior = keys.model_dump_json(include={"twin", "num_prior_points"}), None
    key = f"{keys.method} {keys.num_pilots} {twin} {scenario.ris}"
    if key not in kept.trainings:
        if keys.method == "lmmse" or (keys.method == "beam-sweep" and scenario.users.region):
            if twin not in kept.priors:
                kept.priors[twin] = sample_prior(scenario, source)
            prior = changed(kept.priors[twin], cells=None)  # A source serves all hardware.
        grids = [
            (ris.num_rows * ris.subcells, ris.num_cols * ris.subcells)
            for ris in scenario.ris
            for _ in range(ris.num_polarizations)
        ]
        seed = seed_for(scenario.seed, "patterns")
        kept.trainings[key] = Training(
            keys.method, keys.num_pilots, prior=prior, num_elements=grids, seed=seed, **hardware
        )
    return kept.trainings[key]


def _estimate(
    scenario: Scenario, drop: Drop, source: ChannelSource, hardware: Keywords, schedule: Schedule
) -> Channels:
    training, kept = training_for(scenario, source, hardware), _KEPT[source]
    if not (kept.last and kept.last[0] is scenario and kept.last[1] is drop):
        seed, variance = seed_for(scenario.seed, "pilots", drop.number), schedule.error_variance
        if schedule.moving:
            received = Motion(scenario, drop, source).sound(training, schedule, seed)
        else:
            received = training.sound(drop.subbands, variance, seed)
        estimate = training.estimate(received, variance, frequencies=drop.subbands.frequencies)
        kept.last = scenario, drop, estimate
    return kept.last[2]


def solve_from_pilots(
    scenario: Scenario, drop: Drop, source: ChannelSource, options: Keywords
) -> tuple[Solution, Period]:
    """The solution of `optimize`'s ``options``, with its true rates less the pilots' time."""
    from sionna_ris_bf.solvers.api import optimize

    schedule, known = schedule_of(scenario, options), drop.subbands
    if not (searches := METHODS[options["method"]].optimises_surface):
        schedule = replace(schedule, num_pilots=0)  # Its theta does not depend on the channels.
    elif schedule.num_pilots:
        known = _estimate(scenario, drop, source, hardware_of(scenario, options), schedule)
    solution = optimize(known, **options)

    slots = [(drop.subbands, drop.truth)]
    moments = Motion(scenario, drop, source).slots(schedule) if schedule.moving else slots
    pairs = [[channels.composite(solution) for channels in pair] for pair in moments]
    sounded, true = (np.stack(h) if schedule.moving else h[0] for h in zip(*pairs, strict=True))
    rng = np.random.default_rng(seed_for(scenario.seed, "pilots", drop.number, 1))
    variance = schedule.error_variance / schedule.num_precoder_pilots
    seen = _denoised(with_noise(sounded, variance, rng), variance)
    rest = {key: value for key, value in options.items() if key not in (*HARDWARE, "theta")}
    rest.update(method=NO_RIS, num_starts=None)
    precoded = optimize(_direct(seen, drop.subbands), **rest)
    period = Period(schedule, _direct(true, drop.truth), precoded, scenario.bs.evm)

    first, search = period.precoded, solution if searches else period.precoded
    solution = replace(
        solution,
        precoders=first.precoders[0] if schedule.moving else first.precoders,
        rates=schedule.data_share * period.gross_rates,
        history=search.history.reshape(-1, search.history.shape[-1]).mean(0),
        iterations=np.max(search.iterations),
        converged=np.asarray(np.all(search.converged) & np.all(first.converged)),
    )
    return solution, period


def _denoised(h: np.ndarray, variance: float) -> np.ndarray:
    """Each user's ``[Nr, Nt]`` with a Wiener gain on each mode, so that noise is given no power."""
    left, values, right = np.linalg.svd(h, full_matrices=False)
    gains = np.maximum(1 - max(h.shape[-2:]) * variance / np.maximum(values**2, 1e-300), 0.01)
    return (left * (values * gains)[..., None, :]) @ right * h.any(-1, keepdims=True)


def _direct(h: np.ndarray, like: Channels) -> Channels:
    """Channels whose composite is ``h``, whatever the theta of their one cell."""
    g, u = np.zeros((*h.shape[:-3], 1, h.shape[-1])), np.zeros((*h.shape[:-1], 1))
    return Channels(g, u, h, like.frequencies)
