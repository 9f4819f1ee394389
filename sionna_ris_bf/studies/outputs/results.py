"""What `run` and `optimize FILE` return, and the files that they write."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sionna_ris_bf.link.intervals import binomial_interval
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.link_result import LinkResult
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.model.units import watts_to_dbm
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.report.beams import BeamPattern
from sionna_ris_bf.report.run import write_report
from sionna_ris_bf.report.scene import TopView
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.solve import MethodResult
from sionna_ris_bf.studies.outputs.folder import package_versions, plain_data, write_csv, write_json
from sionna_ris_bf.types import Row

FORMAT = 1
_LINK_COLUMNS = (
    '"Band used" is the share of the band in which a stream carries data, as the mean over the '
    'user\'s streams. "<" gives the upper bound of an error rate where no error was seen.'
)


@dataclass(frozen=True, eq=False, repr=False)
class RunResult:
    """What `run` returns.

    Attributes:
        channels: The true channels, on which all rates and the link are measured.
        solutions: Each method's `Solution`, with its rates on those channels.
        links: Each method's decoded link; empty if the link was not simulated.
        summary: The content of ``results.json``.
    """

    channels: Channels
    solutions: dict[str, Solution]
    links: dict[str, LinkResult]
    summary: Row

    def __repr__(self) -> str:
        rates = {name: m["weighted_sum_rate"] for name, m in self.summary["methods"].items()}
        listed = ", ".join(f"{name}: {rate:.4g}" for name, rate in rates.items())
        return f"RunResult({listed} bit/s/Hz)"


def collect(
    channels: Channels,
    outcomes: Mapping[str, MethodResult],
    *,
    users: Sequence[str],
    warnings: Sequence[str],
    **context: Any,
) -> RunResult:
    """The result of a job. ``context`` goes into its summary as it is."""
    summary = {
        "format": FORMAT,
        "methods": {method: _method_summary(outcome) for method, outcome in outcomes.items()},
        "users": users,
        "warnings": warnings,
        **context,
        "versions": package_versions(),
    }
    return RunResult(
        channels,
        {method: outcome.solution for method, outcome in outcomes.items()},
        {method: outcome.link for method, outcome in outcomes.items() if outcome.link},
        plain_data(summary),
    )


def _method_summary(outcome: MethodResult) -> Row:
    """The figures of one method, as means over the realisations if there are several."""
    solution, link, curve = outcome.solution, outcome.link, outcome.ber_curve
    summary = {
        "weighted_sum_rate": np.mean(solution.weighted_sum_rate),
        "rates": solution.rates.reshape(-1, len(solution.weights)).mean(0),
        "expected_weighted_sum_rate": np.mean(outcome.expected_rate),
        "iterations": np.max(solution.iterations),
        "converged": np.all(solution.converged),
        "ber": [],
        "bler": [],
        "throughput_mbps": [],
    }
    if link:
        summary |= _link_summary(link)
    if curve:
        bits = curve.num_bits.sum(-1)
        summary["ber_curve"] = {
            "power_dbm": watts_to_dbm(curve.power).round(6),
            "ber": np.where(
                bits, (curve.ber * curve.num_bits).sum(-1) / np.maximum(bits, 1), np.nan
            ),
            "num_bits": bits,
            "total_throughput_mbps": curve.total_throughput / 1e6,
        }
    return summary


def _error_free_bounds(link: LinkResult) -> Row:
    """For each user, the upper ends of the intervals if none of all its blocks had an error."""
    trials = {"ber": link.num_bits if link.uncoded else link.num_blocks, "bler": link.num_blocks}
    return {
        key: [binomial_interval(0, n)[1] for n in counts.reshape(-1, counts.shape[-1]).sum(0)]
        for key, counts in trials.items()
    }


def _link_summary(link: LinkResult) -> Row:
    num_users, single = link.ber.shape[-1], link.ber.ndim == 1
    served = link.served.reshape(-1, num_users)

    def pooled(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The share over all that was sent. One who never got data keeps the link's own value."""
        weights = counts.reshape(served.shape) + ~served.any(0)
        return np.average(values.reshape(served.shape), axis=0, weights=weights)

    summary = {
        "ber": pooled(link.ber, link.num_bits),
        "bler": pooled(link.bler, link.num_blocks),
        "throughput_mbps": link.throughput.reshape(served.shape).mean(0) / 1e6,
        "total_throughput_mbps": np.mean(link.total_throughput) / 1e6,
        "served": served.any(0),
        "num_blocks": link.num_blocks.reshape(served.shape).sum(0),
        "band_share": pooled(link.band_share, link.served),
        "error_free_bound": _error_free_bounds(link),
        "link_assumptions": f"{link.assumptions} {_LINK_COLUMNS}",
    }
    if single:
        summary |= {
            "ber_interval": link.ber_interval,
            "bler_interval": link.bler_interval,
            "throughput_interval_mbps": link.throughput_interval / 1e6,
            "total_throughput_interval_mbps": link.total_throughput_interval / 1e6,
            "mcs": link.mcs,
            "rank": link.rank,
        }
    return summary


def _grids(values: np.ndarray, surfaces: Sequence[RIS]) -> Iterator[tuple[str, np.ndarray]]:
    """The first realisation's values, a table for each surface and polarisation, with its tag."""
    first = ["first-realization"] if values.ndim > 1 else []
    stops = np.cumsum([surface.num_elements for surface in surfaces])
    parts = np.split(values.reshape(-1, stops[-1])[0], stops[:-1])
    for number, (surface, part) in enumerate(zip(surfaces, parts, strict=True), 1):
        for polarization, grid in zip(surface.polarization, surface.to_grid(part), strict=True):
            tags = [f"surface{number}"] * (len(surfaces) > 1)
            tags += [polarization] * (surface.num_polarizations > 1)
            yield (
                "".join(f"-{tag}" for tag in tags + first),
                grid[:: surface.subcells, :: surface.subcells],
            )


def _phases_deg(theta: np.ndarray) -> np.ndarray:
    """From 0 to below 360, and NaN for a cell that reflects nothing."""
    return np.where(
        theta == 0, np.nan, (np.angle(theta, deg=True).astype(float) % 360).round(4) % 360
    )


def write_results(
    result: RunResult,
    folder: Path,
    *,
    title: str,
    facts: Mapping[str, str],
    surfaces: Sequence[RIS],
    view: TopView | None = None,
    beams: Sequence[BeamPattern] = (),
    suffixes: Sequence[str] = (".npz",),
    compact: bool = False,
) -> None:
    """Write the channels, each solution and its tables, ``results.json`` and ``report.html``."""
    result.channels.save(folder / "channels.npz", compact=compact)
    phase_maps, histories = {}, {}
    for method, solution in result.solutions.items():
        for suffix in suffixes:
            solution.save(folder / f"solution-{method}{suffix}")
        if method == "no-ris":
            continue
        phases = dict(_grids(_phases_deg(solution.theta), surfaces))
        for tag, grid in phases.items():
            write_csv(folder / f"phases-deg-{method}{tag}.csv", None, grid.tolist())
        for tag, grid in () if solution.states is None else _grids(solution.states, surfaces):
            write_csv(folder / f"states-{method}{tag}.csv", None, grid.tolist())
        if METHODS[method].optimises_surface:
            phase_maps[method] = phases
            histories[method] = solution.history.reshape(-1, solution.history.shape[-1]).mean(0)
    write_json(folder / "results.json", result.summary)
    write_report(
        folder / "report.html",
        result.summary,
        title=title,
        facts=facts,
        view=view,
        phase_maps=phase_maps,
        histories=histories,
        beams=beams,
    )
