"""The main job on a file of the user's own channels."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files import ReadOptions, load_with, sizes_in_words
from sionna_ris_bf.model import checks, unit_checks
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.plausibility import warn_if_implausible
from sionna_ris_bf.notices import collected_notices
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.runtime.progress import Progress, counted_steps
from sionna_ris_bf.scenario.schema import LinkKeys
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.solvers.options import Options
from sionna_ris_bf.studies.drops.solve import MethodResult, link_available, with_link
from sionna_ris_bf.studies.outputs.folder import output_folder
from sionna_ris_bf.studies.run.results import RunResult, collect, write_results
from sionna_ris_bf.type_aliases import FilePath

# A flat channel's bandwidth only scales its throughput, so any usual one will do.
_DEFAULT_BANDWIDTH_HZ = 20e6
# A file's realisations share the blocks that one would get, so that many take no longer. Each
# still gets a few.
_BLOCKS_IN_ALL = 100
_FEWEST_BLOCKS = 4


class SolverFlags(NamedTuple):
    """The flags that are arguments of `optimize`, under the same names."""

    weights: list[float] | None
    num_streams: float | list[float] | None
    num_bits: int | None
    objective: str
    max_iterations: int | None
    seed: int

    def check(self) -> None:
        """Refuse what is wrong whatever the channels, before they are read and TensorFlow loads."""
        for flag, counts in (
            ("--num-bits", self.num_bits),
            ("--max-iterations", self.max_iterations),
            ("--num-streams", self.num_streams),
        ):
            if counts is not None:
                for count in np.ravel(counts).tolist():
                    checks.integer(flag, count)
        checks.integer("--seed", self.seed, minimum=0)
        if self.weights is not None:
            checks.finite_array("--weights", self.weights)

    def options(self, method: str, power: float, noise_power: np.ndarray) -> Options:
        return Options(
            method=method,
            power=power,
            noise_power=noise_power,
            weights=self.weights,
            num_streams=self.num_streams,
            objective=self.objective,
            max_iterations=self.max_iterations,
            seed=self.seed,
        )


def optimize_file(
    path: Path,
    out: FilePath,
    *,
    power_dbm: float,
    noise_dbm: Sequence[float],
    methods: Sequence[str],
    reading: ReadOptions,
    flags: SolverFlags,
    num_rows: int | None,
    bandwidth: float | None,
    link: bool,
    overwrite: bool,
    progress: Progress,
    say: Callable[[str], None],
) -> RunResult:
    """Solve on the channels in ``path``, simulate the link, and write the results to ``out``.

    Before anything is solved, ``say`` is told the sizes as they were read, and every warning about
    the file and the flags is raised.
    """
    methods = [checks.choice("--method", name, METHODS) for name in dict.fromkeys(methods)]
    flags.check()
    if num_rows is not None:
        checks.integer("--num-rows", num_rows)
    if bandwidth is not None:
        unit_checks.bandwidth_hz("--bandwidth-hz", bandwidth)
    steps_per_method = 2 if link else 1
    step = counted_steps(progress, 2 + steps_per_method * len(methods))

    with output_folder(out, overwrite=overwrite) as folder:
        with collected_notices() as of_the_input:
            power = float(unit_checks.transmit_dbm("--power-dbm", power_dbm))
            narrowest = bandwidth or unit_checks.NARROWEST_BAND
            noise = unit_checks.noise_dbm("--noise-dbm", np.squeeze(noise_dbm), narrowest)
            step(f"Reading {path}")
            channels = load_with(path, reading)
            say(f"Read {_sizes(channels)}")
            noise = checks.per_user("--noise-dbm", noise, channels.num_users)
            surface = _surface(channels, num_rows)
            bandwidth = _bandwidth(channels, bandwidth)
            warn_if_implausible(channels, power, noise)
        with collected_notices() as of_the_work:
            options = [flags.options(method, power, noise) for method in methods]
            results = _solve(channels, flags.num_bits, options, step)
            if link and link_available():
                results = _decode(channels, results, bandwidth, flags.seed, step)

        settings = {
            "file": str(path),
            "power_dbm": power_dbm,
            "noise_dbm": noise_dbm,
            "names": reading.names or None,
            "layout": reading.layout or None,
            "bandwidth_hz": bandwidth,
            "conjugate": _conjugated_links(reading),
            **flags._asdict(),
        }
        users = [str(number) for number in range(1, channels.num_users + 1)]
        context = {"measured_on": _measured_on(channels), "settings": settings}
        result = collect(channels, results, users, [*of_the_input, *of_the_work], context)

        step("Writing the report")
        facts = {
            "Channels": _sizes(channels),
            "Power": f"{power_dbm:g} dBm",
            "Noise": f"{', '.join(f'{dbm:g}' for dbm in noise_dbm)} dBm",
            "Bandwidth": f"{bandwidth / 1e6:g} MHz",
        }
        suffixes = [".npz"]
        if path.suffix.lower() == ".mat":  # Who comes from MATLAB wants to go back to it.
            suffixes.append(".mat")
        write_results(
            result, folder, title=path.name, facts=facts, surfaces=[surface], suffixes=suffixes
        )
    return result


def _solve(
    channels: Channels, num_bits: int | None, options: list[Options], step: Callable[[str], None]
) -> dict[str, MethodResult]:
    from sionna_ris_bf.solvers.api import require_valid, solve

    hardware = Hardware.of(channels, num_bits=num_bits)
    for each in options:  # The last method's refusal must not wait for the others.
        require_valid(channels, hardware, each)
    results = {}
    for each in options:
        step(f"Optimising: {each.method}")
        solution = solve(channels, hardware, each)
        results[each.method] = MethodResult(solution, float(np.mean(solution.weighted_sum_rate)))
    return results


def _decode(
    channels: Channels,
    results: dict[str, MethodResult],
    bandwidth: float,
    seed: int,
    step: Callable[[str], None],
) -> dict[str, MethodResult]:
    num_blocks = max(_BLOCKS_IN_ALL // math.prod(channels.batch_shape), _FEWEST_BLOCKS)
    keys = LinkKeys(num_blocks=num_blocks)
    decoded = {}
    for method, result in results.items():
        step(f"Decoding the link: {method}")
        decoded[method] = with_link(result, channels, keys, bandwidth=bandwidth, seed=seed, evm=0.0)
    return decoded


def _conjugated_links(reading: ReadOptions) -> str | None:
    """As ``--conjugate`` takes them, or None if the flag was not given."""
    if reading.conjugate is None:
        return None
    return ",".join(reading.conjugate) or "none"


def _measured_on(channels: Channels) -> str:
    text = "Rates and the link are measured on the file's channels"
    count = math.prod(channels.batch_shape)
    if count > 1:
        text += f", as means over its {count} realisations"
    return f"{text}."


def _sizes(channels: Channels) -> str:
    sizes = {
        "K": channels.num_users,
        "Nr": channels.num_rx_ant,
        "Nt": channels.num_tx_ant,
        "Ns": channels.num_elements,
    }
    if channels.frequencies is not None:
        sizes["F"] = len(channels.frequencies)
    return sizes_in_words(sizes, math.prod(channels.batch_shape))


def _surface(channels: Channels, num_rows: int | None) -> RIS:
    """A surface that only lays out the tables. A file does not say where its cells are."""
    cells = channels.num_elements
    rows = num_rows or cells
    if cells % rows:
        raise InputError(f"--num-rows is {rows}, which does not divide the file's {cells} cells")
    return RIS([0, 0, 0], rows, cells // rows)


def _bandwidth(channels: Channels, given: float | None) -> float:
    """The ``given`` one, or the band that the file's frequencies stand for if evenly spaced."""
    offsets = np.zeros(1) if channels.frequencies is None else np.unique(channels.frequencies)
    needed = 2 * float(np.abs(offsets).max())
    if given is not None:
        if given < needed:
            raise InputError(
                f"--bandwidth-hz is {given:g}, but the file's frequencies need at least "
                f"{needed:g} Hz"
            )
        return given
    if len(offsets) == 1:
        return max(needed, _DEFAULT_BANDWIDTH_HZ)
    # Each frequency stands for one spacing, half of which lies beyond either end.
    return max(needed, np.ptp(offsets) * (1 + 1 / (len(offsets) - 1)))
