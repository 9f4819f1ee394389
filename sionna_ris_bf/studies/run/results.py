"""What `run` and `optimize FILE` return, and the files that they write."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sionna_ris_bf.link.intervals import binomial_interval
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.link_result import LinkResult
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.model.units import watts_to_dbm
from sionna_ris_bf.notices import Notice, texts
from sionna_ris_bf.propagation.surface import RIS, cell_slices
from sionna_ris_bf.report.beams import BeamPattern
from sionna_ris_bf.report.run import write_report
from sionna_ris_bf.report.scene import TopView
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.solvers.options import PROPORTIONAL_FAIR
from sionna_ris_bf.studies.drops.result import objective_by_method, users_served
from sionna_ris_bf.studies.drops.solve import MethodResult
from sionna_ris_bf.studies.outputs.folder import package_versions, plain_data, write_csv, write_json
from sionna_ris_bf.type_aliases import JsonObject

FORMAT = 1

_LINK_COLUMNS = (
    '"Band used" is the share of the band in which a stream carries data, as the mean over the '
    'user\'s streams. "<" gives the upper bound of an error rate where no error was seen.'
)
# Rounding to so many decimals of a degree or a dB removes only the traces of binary arithmetic.
_PHASE_DECIMALS = 4
_POWER_DECIMALS = 6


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
    summary: JsonObject

    def __repr__(self) -> str:
        rates = [
            f"{method}: {figures['weighted_sum_rate']:.4g}"
            for method, figures in self.summary["methods"].items()
        ]
        return f"RunResult({', '.join(rates)} bit/s/Hz)"


def collect(
    channels: Channels,
    results: dict[str, MethodResult],
    users: Sequence[str],
    notices: Sequence[Notice],
    context: Mapping[str, object],
) -> RunResult:
    """The result of a job. ``context`` goes into its summary as it is."""
    fairness = fairness_figures(results)
    summary = {
        "format": FORMAT,
        "methods": {name: _method_summary(each) | fairness[name] for name, each in results.items()},
        "users": users,
        "warnings": texts(notices),
        **context,
        "versions": package_versions(),
    }
    return RunResult(
        channels,
        solutions={method: result.solution for method, result in results.items()},
        links={method: result.link for method, result in results.items() if result.link},
        summary=plain_data(summary),
    )


def fairness_figures(results: dict[str, MethodResult]) -> dict[str, dict[str, object]]:
    """What each result is compared by under proportional fairness; otherwise nothing."""
    values = objective_by_method(results)
    figures: dict[str, dict[str, object]] = {}
    for name, result in results.items():
        figures[name] = {}
        if result.solution.objective == PROPORTIONAL_FAIR:
            figures[name]["fair_rate"] = values[name]
            figures[name]["users_served"] = np.mean(users_served(result.solution.rates))
    return figures


def _method_summary(result: MethodResult) -> dict[str, object]:
    """The figures of one method, as means over the realisations if there are several."""
    solution = result.solution
    summary: dict[str, object] = {
        "weighted_sum_rate": np.mean(solution.weighted_sum_rate),
        "rates": solution.rates.reshape(-1, len(solution.weights)).mean(0),
        "expected_weighted_sum_rate": result.expected_rate,
        "iterations": np.max(solution.iterations),
        "converged": np.all(solution.converged),
        "ber": [],
        "bler": [],
        "throughput_mbps": [],
    }
    if result.link:
        summary |= _link_summary(result.link)
        summary["total_throughput_mbps"] = result.throughput_mbps
    if result.ber_curve:
        summary["ber_curve"] = _curve_summary(result.ber_curve)
    return summary


def _curve_summary(curve: LinkResult) -> dict[str, object]:
    """At each power, the BER over all users' bits, which is NaN if none was sent."""
    bits = curve.num_bits.sum(-1)
    errors = (curve.ber * curve.num_bits).sum(-1)
    return {
        "power_dbm": watts_to_dbm(curve.power).round(_POWER_DECIMALS),
        "ber": np.where(bits, errors / np.maximum(bits, 1), np.nan),
        "num_bits": bits,
        "total_throughput_mbps": curve.total_throughput / 1e6,
    }


def _link_summary(link: LinkResult) -> dict[str, object]:
    """Each user's figures over all the realisations, and their intervals if there is only one."""

    def by_realisation(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, link.ber.shape[-1])

    ever_served = by_realisation(link.served).any(0)

    def pooled(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The share over all that was sent. One who never got data keeps the link's own value."""
        weights = by_realisation(counts) + ~ever_served
        return np.average(by_realisation(values), axis=0, weights=weights)

    def error_free_bounds(trials: np.ndarray) -> list[np.ndarray]:
        """Each user's upper bound on an error rate, if none of all its trials failed."""
        return [binomial_interval(0, count)[1] for count in by_realisation(trials).sum(0)]

    # A coded link's bit errors come in whole blocks, so only the blocks are independent trials.
    bit_trials = link.num_bits if link.uncoded else link.num_blocks
    summary: dict[str, object] = {
        "ber": pooled(link.ber, link.num_bits),
        "bler": pooled(link.bler, link.num_blocks),
        "throughput_mbps": by_realisation(link.throughput).mean(0) / 1e6,
        "served": ever_served,
        "num_blocks": by_realisation(link.num_blocks).sum(0),
        "band_share": pooled(link.band_share, link.served),
        "error_free_bound": {
            "ber": error_free_bounds(bit_trials),
            "bler": error_free_bounds(link.num_blocks),
        },
        "link_assumptions": f"{link.assumptions} {_LINK_COLUMNS}",
    }
    if link.ber.ndim == 1:
        summary |= {
            "ber_interval": link.ber_interval,
            "bler_interval": link.bler_interval,
            "throughput_interval_mbps": link.throughput_interval / 1e6,
            "total_throughput_interval_mbps": link.total_throughput_interval / 1e6,
            "mcs": link.mcs,
            "rank": link.rank,
        }
    return summary


def _tables(values: np.ndarray, surfaces: Sequence[RIS]) -> Iterator[tuple[str, np.ndarray]]:
    """The first realisation's ``values [..., Ns]`` as tables of rows and columns of cells.

    There is one for each surface and polarisation, with the end of its file's name.
    """
    first = values.reshape(-1, values.shape[-1])[0]
    for number, (surface, cells) in enumerate(zip(surfaces, cell_slices(surfaces), strict=True), 1):
        grids = surface.to_grid(first[cells])
        for polarization, grid in zip(surface.polarization, grids, strict=True):
            suffix = ""
            if len(surfaces) > 1:
                suffix += f"-surface{number}"
            if surface.num_polarizations > 1:
                suffix += f"-{polarization}"
            if values.ndim > 1:
                suffix += "-first-realization"
            # The sub-cells of a cell are all alike.
            yield suffix, grid[:: surface.subcells, :: surface.subcells]


def _phases_deg(theta: np.ndarray) -> np.ndarray:
    """From 0 to below 360, and NaN for a cell that reflects nothing."""
    degrees = np.angle(theta, deg=True).astype(float) % 360
    rounded = degrees.round(_PHASE_DECIMALS) % 360  # Rounding may reach 360 again.
    return np.where(theta == 0, np.nan, rounded)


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
    phase_maps = {}
    histories = {}
    for method, solution in result.solutions.items():
        for suffix in suffixes:
            solution.save(folder / f"solution-{method}{suffix}")
        if not solution.has_surface:
            continue
        phases = dict(_tables(_phases_deg(solution.theta), surfaces))
        for suffix, table in phases.items():
            write_csv(folder / f"phases-deg-{method}{suffix}.csv", None, table.tolist())
        if solution.states is not None:
            for suffix, table in _tables(solution.states, surfaces):
                write_csv(folder / f"states-{method}{suffix}.csv", None, table.tolist())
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
