"""From what each mounting gives in each drop to the table of `place`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sionna_ris_bf.report.map_tables import NO_SURFACE
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.solvers.options import PROPORTIONAL_FAIR
from sionna_ris_bf.studies.drops.result import objective_values, users_served
from sionna_ris_bf.studies.drops.solve import MethodResult
from sionna_ris_bf.studies.monte_carlo.rows import Row
from sionna_ris_bf.studies.monte_carlo.statistics import mean_interval
from sionna_ris_bf.studies.place.mountings import Mounting

_POSE_COLUMNS = ("x_m", "y_m", "z_m", "yaw_deg", "pitch_deg", "roll_deg")


@dataclass(eq=False)
class Trial:
    """What one mounting, or none at all, gives in each drop. An unusable one has no rates.

    Attributes:
        mounting: None for the scene without any surface.
        rates: Each user's rate in each drop, as arrays ``[K]``.
        sum_rates: Each drop's weighted sum rate.
        throughputs_mbps: Each drop's decoded throughput, if that was asked for.
        shares_reached: In each drop, the share of the users with a path from the surface.
        note: What is wrong with the mounting.
    """

    mounting: Mounting | None
    rates: list[np.ndarray] = field(default_factory=list)
    sum_rates: list[float] = field(default_factory=list)
    throughputs_mbps: list[float] = field(default_factory=list)
    shares_reached: list[float] = field(default_factory=list)
    note: str = ""

    @property
    def name(self) -> str:
        return self.mounting.name if self.mounting else NO_SURFACE

    @property
    def is_usable(self) -> bool:
        return bool(self.rates)

    @property
    def mean_users_served(self) -> float:
        return mean_interval(np.array([users_served(rates) for rates in self.rates])).mean

    def add(self, result: MethodResult) -> None:
        """Note the next drop."""
        self.rates.append(result.solution.rates)
        self.sum_rates.append(float(result.solution.weighted_sum_rate))
        if result.link:
            self.throughputs_mbps.append(result.throughput_mbps)


def _objectives(scenario: Scenario, trials: list[Trial]) -> dict[Trial, np.ndarray]:
    """Each trial's objective in each drop. An unusable one has no values."""
    usable = [trial for trial in trials if trial.is_usable]
    rates = [np.array(trial.rates) for trial in usable]
    values = objective_values(scenario.optimizer.objective, rates, scenario.weights)
    return dict.fromkeys(trials, np.zeros(0)) | dict(zip(usable, values, strict=True))


def ranking(scenario: Scenario, trials: list[Trial], reference: Trial) -> pd.DataFrame:
    """The mountings, the best first, then the unusable ones, and last the ``reference``.

    Differences are taken drop by drop, which removes the luck of the users' positions.
    """
    objectives = _objectives(scenario, [*trials, reference])

    def merit(trial: Trial) -> tuple[float, float, float]:
        # Under fairness several may be at 0, each for leaving somebody out.
        mean_objective = float(objectives[trial].mean())
        return mean_objective, trial.mean_users_served, float(np.mean(trial.sum_rates))

    usable = sorted((trial for trial in trials if trial.is_usable), key=merit, reverse=True)
    unusable = [trial for trial in trials if not trial.is_usable]

    rows = []
    for place, trial in enumerate([*usable, *unusable, reference], 1):
        own = objectives[trial]
        row: Row = {"rank": None, "name": trial.name}
        gains = np.zeros(0)
        behind_best = np.zeros(0)
        if trial in usable:
            row["rank"] = place
            gains = own - objectives[reference]
            behind_best = objectives[usable[0]] - own
        if trial.mounting:
            pose = [*trial.mounting.position, *trial.mounting.orientation_deg]
            row |= dict(zip(_POSE_COLUMNS, pose, strict=True))
        row |= mean_interval(np.array(trial.sum_rates)).columns("weighted_sum_rate")
        row |= mean_interval(gains).columns("gain")
        row |= mean_interval(behind_best).columns("behind_best")
        row["users_reached"] = mean_interval(np.array(trial.shares_reached)).mean
        row["note"] = trial.note
        if scenario.optimizer.objective == PROPORTIONAL_FAIR:
            row |= mean_interval(own).columns("fair_rate")
            row["users_served"] = trial.mean_users_served
        if reference.throughputs_mbps:
            row |= mean_interval(np.array(trial.throughputs_mbps)).columns("throughput_mbps")
        rows.append(row)
    return pd.DataFrame(rows).astype({"rank": "Int64"})


def rates_by_drop(scenario: Scenario, trials: list[Trial], reference: Trial) -> list[Row]:
    """The values behind the means, for ``results.json``, in the order of the trials."""
    objectives = _objectives(scenario, [*trials, reference])
    rows = []
    for trial, values in objectives.items():
        row: Row = {"name": trial.name, "weighted_sum_rate": trial.sum_rates}
        if scenario.optimizer.objective == PROPORTIONAL_FAIR:
            row["fair_rate"] = values
        if reference.throughputs_mbps:
            row["throughput_mbps"] = trial.throughputs_mbps
        rows.append(row)
    return rows
