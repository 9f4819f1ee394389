"""The main job on a file of the user's own channels."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.files import load_channels
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.errors import InputError
from sionna_ris_bf.model.plausibility import warn_if_implausible
from sionna_ris_bf.model.types import FilePath
from sionna_ris_bf.model.units import dbm_to_watts
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.scenario.schema import LinkKeys
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.solve import MethodResult, link_available, with_link
from sionna_ris_bf.studies.output import output_folder
from sionna_ris_bf.studies.progress import Progress, noted_warnings
from sionna_ris_bf.studies.results import RunResult, collect, write_results

_DEFAULT_BANDWIDTH = 20e6
_BLOCKS, _FEWEST_BLOCKS = 100, 4


def optimize_file(
    path: Path,
    out: FilePath,
    *,
    power_dbm: float,
    noise_dbm: Sequence[float],
    methods: Sequence[str],
    reading: Mapping[str, Any],
    options: Mapping[str, Any],
    num_rows: int | None,
    bandwidth: float | None,
    link: bool,
    overwrite: bool,
    progress: Progress,
) -> RunResult:
    """Solve on the channels in ``path``, simulate the link, and write the results to ``out``.

    ``reading`` goes to `load_channels` and ``options``, with a seed, to `optimize`.
    """
    methods = [checks.choice("--method", name, METHODS) for name in dict.fromkeys(methods)]
    power, noise = _watts("--power-dbm", power_dbm), _watts("--noise-dbm", np.squeeze(noise_dbm))
    total = 2 + len(methods) * (1 + link)
    with output_folder(out, overwrite=overwrite) as folder:
        with noted_warnings() as warnings:
            progress(f"Reading {path}", 0, total)
            channels = load_channels(path, **reading)
            noise = checks.per_user("--noise-dbm", noise, channels.num_users)
            surface, bandwidth = _surface(channels, num_rows), _bandwidth(channels, bandwidth)
            warn_if_implausible(channels, power, noise)
            from sionna_ris_bf.solvers.api import optimize

            outcomes = {}
            for step, method in enumerate(methods, 1):
                progress(f"Optimising: {method}", step, total)
                solution = optimize(
                    channels, power=power, noise_power=noise, method=method, **options
                )
                outcomes[method] = MethodResult(solution, solution.weighted_sum_rate)
            count = int(np.prod(channels.batch_shape))
            keys = LinkKeys(num_blocks=max(_BLOCKS // count, _FEWEST_BLOCKS))
            for step, method in enumerate(methods * (link and link_available()), 1 + len(methods)):
                progress(f"Decoding the link: {method}", step, total)
                outcomes[method] = with_link(
                    outcomes[method], channels, keys, bandwidth=bandwidth, seed=options["seed"]
                )
        means = f", as means over its {count} realisations" if count > 1 else ""
        settings = {"file": str(path), "power_dbm": power_dbm, "noise_dbm": noise_dbm}
        result = collect(
            channels,
            outcomes,
            users=[str(k + 1) for k in range(channels.num_users)],
            warnings=warnings,
            measured_on=f"Rates and the link are measured on the file's channels{means}.",
            settings=settings | {"bandwidth_hz": bandwidth, **reading, **options},
        )
        progress("Writing the report", total - 1, total)
        facts = {
            "Channels": repr(channels),
            "Power": f"{power_dbm:g} dBm",
            "Noise": f"{', '.join(f'{dbm:g}' for dbm in noise_dbm)} dBm",
            "Bandwidth": f"{bandwidth / 1e6:g} MHz",
        }
        suffixes = (".npz", ".mat") if path.suffix.lower() == ".mat" else (".npz",)
        write_results(
            result, folder, title=path.name, facts=facts, surfaces=[surface], suffixes=suffixes
        )
    return result


def _watts(flag: str, dbm: ArrayLike | None) -> Any:
    values = checks.finite_array(flag, dbm)
    tiny = (values > 0) & (values < 1e-3)
    if (wrong := values[tiny | (np.abs(values) > 300)]).size:
        raise InputError(
            f"{flag} is {wrong[0]:g}, but it is in dBm, from -300 to 300, not in watts: "
            "1 W is 30 and 1e-12 W is -90"
        )
    return dbm_to_watts(values)


def _surface(channels: Channels, num_rows: int | None) -> RIS:
    """A surface that only lays out the tables. A file does not say where its cells are."""
    cells = channels.num_elements
    rows = cells if num_rows is None else checks.integer("--num-rows", num_rows)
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
    if checks.positive_number("--bandwidth-hz", given) < max(reach, 1e3):
        raise InputError(
            f"--bandwidth-hz is {given:g}, but it is in Hz and must be at least "
            f"{max(reach, 1e3):g}; for 20 MHz write 20e6"
        )
    return given
