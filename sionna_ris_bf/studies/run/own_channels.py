"""The main job on a file of the user's own channels."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files import ReadOptions, load_with, sizes_in_words
from sionna_ris_bf.model import checks, unit_checks
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.plausibility import warn_if_implausible
from sionna_ris_bf.notices import noted_warnings
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.runtime.progress import Progress
from sionna_ris_bf.scenario.schema import LinkKeys
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.solve import MethodResult, link_available, with_link
from sionna_ris_bf.studies.outputs.folder import output_folder
from sionna_ris_bf.studies.outputs.results import RunResult, collect, write_results
from sionna_ris_bf.types import FilePath, Keywords

_DEFAULT_BANDWIDTH = 20e6
_BLOCKS, _FEWEST_BLOCKS = 100, 4


def optimize_file(
    path: Path,
    out: FilePath,
    *,
    power_dbm: float,
    noise_dbm: Sequence[float],
    methods: Sequence[str],
    reading: ReadOptions,
    options: Keywords,
    num_rows: int | None,
    bandwidth: float | None,
    link: bool,
    overwrite: bool,
    progress: Progress,
    say: Callable[[str], None],
) -> RunResult:
    """Solve on the channels in ``path``, simulate the link, and write the results to ``out``.

    ``options``, with a seed, go to `optimize`. Before anything is solved, ``say`` is told the sizes
    as they were read, and every doubt about the file and the flags is raised.
    """
    methods = [checks.choice("--method", name, METHODS) for name in dict.fromkeys(methods)]
    _check_options(options, num_rows)
    if bandwidth is not None:
        unit_checks.bandwidth_hz("--bandwidth-hz", bandwidth)
    total = 2 + len(methods) * (1 + link)
    with output_folder(out, overwrite=overwrite) as folder:
        with noted_warnings() as doubts:
            power = float(unit_checks.transmit_dbm("--power-dbm", power_dbm))
            band = bandwidth or unit_checks.NARROWEST_BAND
            noise = unit_checks.noise_dbm("--noise-dbm", np.squeeze(noise_dbm), band)
            progress(f"Reading {path}", 0, total)
            channels = load_with(path, reading)
            say(f"Read {_sizes(channels)}")
            noise = checks.per_user("--noise-dbm", noise, channels.num_users)
            surface, bandwidth = _surface(channels, num_rows), _bandwidth(channels, bandwidth)
            warn_if_implausible(channels, power, noise)
        with noted_warnings() as warnings:
            from sionna_ris_bf.solvers.api import checked_job, optimize

            for method in methods:  # The last method's refusal must not wait for the others.
                checked_job(channels, power=power, noise_power=noise, method=method, **options)
            outcomes = {}
            for step, method in enumerate(methods, 1):
                progress(f"Optimising: {method}", step, total)
                solution = optimize(
                    channels, power=power, noise_power=noise, method=method, **options
                )
                outcomes[method] = MethodResult(solution, solution.weighted_sum_rate)
            count = math.prod(channels.batch_shape)
            keys = LinkKeys(num_blocks=max(_BLOCKS // count, _FEWEST_BLOCKS))
            for step, method in enumerate(methods * (link and link_available()), 1 + len(methods)):
                progress(f"Decoding the link: {method}", step, total)
                outcomes[method] = with_link(
                    outcomes[method], channels, keys, bandwidth=bandwidth, seed=options["seed"]
                )
        means = f", as means over its {count} realisations" if count > 1 else ""
        settings: Keywords = {"file": str(path), "power_dbm": power_dbm, "noise_dbm": noise_dbm}
        conjugate = None if reading.conjugate is None else ",".join(reading.conjugate) or "none"
        settings |= {"names": reading.names or None, "layout": reading.layout or None}
        result = collect(
            channels,
            outcomes,
            users=[str(k + 1) for k in range(channels.num_users)],
            warnings=doubts + warnings,
            measured_on=f"Rates and the link are measured on the file's channels{means}.",
            settings=settings | {"bandwidth_hz": bandwidth, "conjugate": conjugate, **options},
        )
        progress("Writing the report", total - 1, total)
        facts = {
            "Channels": _sizes(channels),
            "Power": f"{power_dbm:g} dBm",
            "Noise": f"{', '.join(f'{dbm:g}' for dbm in noise_dbm)} dBm",
            "Bandwidth": f"{bandwidth / 1e6:g} MHz",
        }
        suffixes = (".npz", ".mat") if path.suffix.lower() == ".mat" else (".npz",)
        write_results(
            result, folder, title=path.name, facts=facts, surfaces=[surface], suffixes=suffixes
        )
    return result


def _check_options(options: Keywords, num_rows: int | None) -> None:
    """Refuse what is wrong whatever the channels, before they are read and TensorFlow loads."""
    counts = {name: options[name] for name in ("num_bits", "max_iterations", "num_streams")}
    for name, values in (counts | {"num_rows": num_rows}).items():
        for value in np.ravel([] if values is None else values).tolist():
            checks.integer(f"--{name.replace('_', '-')}", value)
    checks.integer("--seed", options["seed"], minimum=0)
    if options["weights"] is not None:
        checks.finite_array("--weights", options["weights"])


def _sizes(channels: Channels) -> str:
    sizes = {"K": channels.num_users, "Nr": channels.num_rx_ant}
    sizes |= {"Nt": channels.num_tx_ant, "Ns": channels.num_elements}
    if channels.frequencies is not None:
        sizes["F"] = len(channels.frequencies)
    return sizes_in_words(sizes, math.prod(channels.batch_shape))


def _surface(channels: Channels, num_rows: int | None) -> RIS:
    """A surface that only lays out the tables. A file does not say where its cells are."""
    cells = channels.num_elements
    rows = cells if num_rows is None else num_rows
    if cells % rows:
        raise InputError(f"--num-rows is {rows}, which does not divide the file's {cells} cells")
    return RIS([0, 0, 0], rows, cells // rows)


def _bandwidth(channels: Channels, given: float | None) -> float:
    """By default the band that evenly spaced frequencies stand for."""
    offsets = np.zeros(1) if channels.frequencies is None else np.unique(channels.frequencies)
    reach = 2 * float(np.abs(offsets).max())
    if given is None:
        steps = len(offsets) - 1
        return max(reach, np.ptp(offsets) * (1 + 1 / steps) if steps else _DEFAULT_BANDWIDTH)
    if given < reach:
        raise InputError(
            f"--bandwidth-hz is {given:g}, but the file's frequencies need at least {reach:g} Hz"
        )
    return given
