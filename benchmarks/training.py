"""The share of the surface's gain that pilots keep: by method, and with a twin that is wrong.

The demo's geometry at the carrier. Theta comes from the estimate and the precoders from the truth,
and no time is charged, so that the figures are the estimators' alone.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import sionna_ris_bf as rb
from benchmarks.harness import row
from sionna_ris_bf.notices import collected_notices
from sionna_ris_bf.runtime.backends import load_rt
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.drops.sources import ChannelSource
from sionna_ris_bf.studies.drops.training.prior import sample_prior

DROPS = 20
OFF = {"bs.position_m": [-20.06, 0.06, 10.053], "ris.position_m": [31.45, -10.07, 6.071]}
TWINS: dict[str, dict[str, Any]] = {
    "devices 10 cm off": OFF,
    "surface turned by 2°": {"ris.orientation_deg": [182, 0, 0]},
    "surface tilted by 5°": {"ris.orientation_deg": [180, 5, 0]},
    "region 12 m farther down the street": {"users.region.y_m": [-48, -36]},
}
METHODS = [("lmmse", 16), ("omp", 64), ("beam-sweep", 64), ("ls", 4097)]


class Trial:
    """The drops, with their rates without the surface and with perfect knowledge."""

    def __init__(self, source: ChannelSource) -> None:
        scenario = source.scenario
        self.options = {"power": scenario.power, "noise_power": scenario.noise_power}
        self.variance = 0.2 * scenario.noise_power[0] / scenario.power
        self.drops = [source.drop(number).truth for number in range(DROPS)]
        self.bare, self.perfect = (
            np.mean([self.solve(drop, method).weighted_sum_rate for drop in self.drops])
            for method in ("no-ris", "lbfgs")
        )

    def solve(self, channels: rb.Channels, method: str, **more: Any) -> rb.Solution:
        return rb.optimize(channels, method=method, **self.options, **more)

    def share(self, name: str, training: rb.Training, target: float = 0.0) -> dict[str, Any]:
        rates, warned, estimating, solving = [], 0, 0.0, 0.0
        for seed, drop in enumerate(self.drops):
            received, began = training.sound(drop, self.variance, seed), time.process_time()
            with collected_notices(pass_on=False) as notices:
                estimate = training.estimate(received, self.variance)
            warned += any(notice.code == "prior-misfit" for notice in notices)
            estimated = time.process_time()
            theta = self.solve(estimate, "lbfgs").theta
            if seed:  # The first may compile.
                estimating += estimated - began
                solving += time.process_time() - estimated
            rates.append(self.solve(drop, "fixed", theta=theta, tolerance=1e-4).weighted_sum_rate)
        kept = (np.mean(rates) - self.bare) / (self.perfect - self.bare)
        return row(
            f"{training.method}, {training.num_pilots} pilots, {name}",
            f"{100 * kept:.0f} % of the gain",
            f"{100 * target:.0f} %" if target else "",
            kept >= target,
            f"{np.mean(rates):.2f} bit/s/Hz, between {self.bare:.2f} and {self.perfect:.2f}; "
            f"warned in {warned} of {DROPS} drops; estimating takes {estimating / solving:.2f} of "
            "the solve's CPU time",
        )


def twins(scenario: Scenario) -> Iterator[tuple[str, ChannelSource]]:
    """Each is also traced to a depth of only 2."""
    scenario = scenario.replace({"scene.max_depth": 2})
    for name, changes in TWINS.items():
        yield name, ChannelSource(scenario.replace(changes))
    wooden, opened = ChannelSource(scenario), ChannelSource(scenario)
    wood = load_rt().ITURadioMaterial("timber", "wood", 0.1)
    for item in wooden.scene.objects.values():
        item.radio_material = wood
    yield "everything of wood", wooden
    for name, item in list(opened.scene.objects.items()):
        if item.mi_mesh.bbox().contains([0, -20, 5]):
            opened.scene.edit(remove=name)
    yield "the building opposite the surface missing", opened


def rows() -> Iterator[dict[str, Any]]:
    flat = {"band.num_subbands": 1, "band.points_per_subband": 1, "ris.states": None}
    flat |= {"training.num_prior_points": None, "scene.max_depth": 5}
    source = ChannelSource(scenario := rb.load_scenario("deployment").replace(flat))
    trial, prior = Trial(source), sample_prior(scenario, source)
    yield trial.share("exact twin", rb.Training("lmmse", 64, prior=prior), 0.9)
    for index, (name, twin) in enumerate(twins(scenario)):
        training = rb.Training("lmmse", 64, prior=sample_prior(scenario, twin))
        yield trial.share(name, training, 0.0 if index else 0.85)
    for method, count in METHODS:
        training = rb.Training(method, count, prior=prior, num_elements=(64, 64))
        yield trial.share("exact twin", training)


def measure() -> list[dict[str, Any]]:
    return list(rows())
