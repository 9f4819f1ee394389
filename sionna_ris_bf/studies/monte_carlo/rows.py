"""A drop's rows of the results: one for each method."""

from sionna_ris_bf.notices import warn
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.drops.resolution import grid_doubts, refined
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.solve import solve, with_link
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.types import Row

_CLEAR_LOSS = 0.01


def method_rows(
    scenario: Scenario, drop: Drop, source: ChannelSource | None, throughput: bool
) -> list[Row]:
    """What each method achieves on a drop.

    Drops are solved one by one. A batch would be quicker, but its last digits would depend on
    which drops share it, and each new batch size would compile again.
    """
    drop = refined(scenario, drop)
    outcomes = {name: solve(scenario, drop, name, source) for name in scenario.optimizer.methods}
    for doubt in grid_doubts(scenario, drop, outcomes.values()):
        warn(doubt)
    rows: dict[str, Row] = {}
    for method, outcome in outcomes.items():
        solution = outcome.solution
        rows[method] = {
            "method": method,
            "weighted_sum_rate": float(solution.weighted_sum_rate),
            "min_rate": float(solution.rates.min()),
            "iterations": int(solution.iterations),
            "converged": bool(solution.converged),
        } | {f"rate_{k}": float(rate) for k, rate in enumerate(solution.rates, 1)}
        rows[method] |= outcome.period.figures() if outcome.period else {}
        if throughput:
            link = with_link(
                outcome,
                drop.truth,
                scenario.link.model_copy(update={"ber_curve_power_dbm": ()}),
                bandwidth=scenario.band.bandwidth_hz,
                seed=seed_for(scenario.seed, "link", drop.number),
            ).link
            assert link is not None
            rows[method]["throughput_mbps"] = float(link.total_throughput.mean()) / 1e6
    for row in rows.values() if "no-ris" in rows else ():
        row["ris_gain"] = row["weighted_sum_rate"] - rows["no-ris"]["weighted_sum_rate"]
        optimised = row["method"] not in ("random", "fixed") and not scenario.training
        if optimised and row["ris_gain"] < -_CLEAR_LOSS * row["weighted_sum_rate"]:
            warn(
                f"{row['method']} ended below no-ris. Unless CSI errors, hardware limits or the "
                "objective explain that, it is a local optimum; optimizer.num_starts tries more.",
            )
    return list(rows.values())
