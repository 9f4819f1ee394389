"""What a scenario asks of the solver for one method."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sionna_ris_bf.model import checks
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.solvers.options import Options
from sionna_ris_bf.studies.drops.hardware import fixed_setting, hardware_of
from sionna_ris_bf.studies.drops.seeds import seed_for

Number = TypeVar("Number", int, float)


def per_user(values: tuple[Number, ...] | None) -> Number | tuple[Number, ...] | None:
    """A key's values as Python's functions take them: one for all users, or one for each."""
    if values and len(values) == 1:
        return values[0]
    return values


@dataclass(frozen=True)
class SolverTask:
    """All the arguments of a solve but the channels."""

    hardware: Hardware
    options: Options

    @classmethod
    def of(cls, scenario: Scenario, method: str, number: int | None) -> "SolverTask":
        """The scenario's task for ``method``, with the seed of the drop ``number``."""
        keys = scenario.optimizer
        hardware = hardware_of(scenario)
        theta: np.ndarray | None = None
        if METHODS[method].needs_theta:
            theta, absent = fixed_setting(scenario)
            hardware = hardware.with_dead(absent)
        options = Options(
            method=method,
            power=scenario.power,
            noise_power=scenario.noise_power,
            weights=per_user(scenario.users.weights),
            num_streams=per_user(scenario.users.num_streams),
            theta=theta,
            seed=seed_for(scenario.seed, "solver", number),
            objective=keys.objective,
            precoder=keys.precoder,
            max_iterations=keys.max_iterations,
            tolerance=keys.tolerance,
            num_starts=keys.num_starts,
            precision=keys.precision,
        )
        return cls(hardware, options)

    def with_options(self, **changes: object) -> "SolverTask":
        """The same task with other values for some fields of `Options`."""
        return replace(self, options=replace(self.options, **changes))  # type: ignore[arg-type]

    def solve(self, channels: Channels) -> Solution:
        """The solution on ``channels``. The first call loads TensorFlow."""
        from sionna_ris_bf.solvers.api import solve

        return solve(channels, self.hardware, self.options)


def surface_method(scenario: Scenario, method: str | None) -> str:
    """For a job that runs one method: ``method``, or the scenario's first that sets the surface."""
    if method is not None:
        with_surface = [name for name, entry in METHODS.items() if entry.has_surface]
        return checks.choice("method", method, with_surface)
    listed = [name for name in scenario.optimizer.methods if METHODS[name].optimises_surface]
    return listed[0] if listed else Options.method
