"""Our own formats: one variable for each field, beside a format number."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files.variables import Variable, require_room
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.links import INCIDENT_CELL_AXIS, REFLECTED_CELL_AXIS, FactoredLink
from sionna_ris_bf.model.low_rank import EXACT, factored, factorise
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.runtime.atomic import atomic_writer
from sionna_ris_bf.type_aliases import FilePath

Content = Channels | Solution
# A file's variables by name: arrays, numbers and texts.
Values = dict[str, Any]

# A file gets the lowest format that can hold it, so that older releases read what they can.
FORMATS = {"channels": 2, "solution": 1}
_ADDED_IN_2 = ("D_without_surface", "groups", "carrier_frequency", "cell_counts", "G_basis")
_FINE_GRID = 64
_MAX_MAT_VARIABLE_BYTES = 2**31 - 1024


def stored_values(item: Content, compact: bool = False) -> Values:
    """The variables of the file that holds ``item``."""
    if isinstance(item, Channels):
        content = "channels"
        batch = len(item.batch_shape)
        values = _channel_values(item, compact)
    else:
        content = "solution"
        batch = item.theta.ndim - 1
        values = {field.name: getattr(item, field.name) for field in fields(item)}
        values["weighted_sum_rate"] = item.weighted_sum_rate
    number = 2 if any(values.get(name) is not None for name in _ADDED_IN_2) else 1
    header = {"ris_format": number, "ris_content": content, "num_batch_axes": batch}
    return header | {name: value for name, value in values.items() if value is not None}


def _channel_values(channels: Channels, compact: bool) -> Values:
    """The channels' variables, of which those that are None are not stored."""
    values: Values = {
        "D": channels.D,
        "frequencies": channels.frequencies,
        "D_without_surface": channels.D_without_surface,
        "groups": channels.groups,
        "carrier_frequency": channels.carrier_frequency,
    }
    factors = factored(channels.incident, channels.reflected) if compact else None
    if factors is None:
        values["G"] = np.asarray(channels.incident)
        values["U"] = np.asarray(channels.reflected)
    else:
        values |= _factor_values("G", factors[0])
        values |= _factor_values("U", factors[1])
        for name in ("D", "D_without_surface"):
            if values[name] is not None:
                values[name] = values[name].astype(np.complex64)
    if channels.cells is not None:
        values["cell_counts"] = np.array([count for _, count in channels.cells])
        for number, (cell, _) in enumerate(channels.cells, 1):
            if cell is not None:
                values[f"cell{number}_coefficients"] = cell.coefficients
                values[f"cell{number}_frequencies"] = cell.frequencies
    return values


def _factor_values(name: str, link: FactoredLink) -> Values:
    """On a fine grid the coefficients are of low rank over the frequencies too."""
    values = {f"{name}_basis": link.basis, f"{name}_coefficients": link.coefficients}
    leading = link.shape[: -2 if name == "G" else -3]
    rows = link.coefficients.reshape(-1, *link.coefficients.shape[len(leading) :]).astype(complex)
    if len(rows) > _FINE_GRID:
        over_band = factorise(rows.__getitem__, len(rows), EXACT, len(rows) // 2)
        if over_band is not None:
            values[f"{name}_spectra"] = over_band.basis.reshape(*leading, -1)
            values[f"{name}_coefficients"] = over_band.coefficients
    return values


def save(item: Content, path: FilePath, *, overwrite: bool, compact: bool = False) -> None:
    """Write ``item`` as ``.npz`` or ``.mat``, according to the suffix."""
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise InputError(f"{path} must end in .npz (for NumPy) or .mat (for MATLAB)")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass overwrite=True")
    values = stored_values(item, compact)
    largest = max(np.asarray(value).nbytes for value in values.values())
    if suffix == ".mat" and largest > _MAX_MAT_VARIABLE_BYTES:
        raise InputError(
            f"{path} would hold an array of {largest / 1e9:.1f} GB, but MATLAB's format ends at "
            "2.1 GB; save it as .npz, or save fewer realisations in each file"
        )
    try:
        with atomic_writer(path) as stream:
            if suffix == ".npz":
                np.savez(stream, **values)
            else:
                from scipy.io import savemat  # Slow to import, and needed only here.

                # Compression brings a checksum, without which damage would go unnoticed.
                savemat(stream, values, do_compression=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}); check that its folder "
            "exists, is writable and has room"
        ) from error


def content_of(variables: Mapping[str, Variable]) -> str | None:
    """What a file of ours holds, "channels" or "solution". None for any other file."""
    if "ris_format" not in variables:
        return None
    number = _whole_number(variables, "ris_format", minimum=1)
    content = checks.choice("ris_content", _text(variables, "ris_content"), READERS)
    if number > FORMATS[content]:
        raise InputError(
            f"It has format {number}, but this release reads formats up to {FORMATS[content]}; "
            "upgrade sionna-ris-bf to open it"
        )
    return content


def _variable(variables: Mapping[str, Variable], name: str, kind: str) -> Variable:
    if name not in variables or variables[name].kind != kind:
        found = variables.get(name, "missing")
        raise InputError(f"{name} must hold {kind}, but it is {found}; save the file again")
    return variables[name]


def _text(variables: Mapping[str, Variable], name: str) -> str:
    return _variable(variables, name, "text").read()


def _array(variables: Mapping[str, Variable], name: str, rank: int) -> np.ndarray:
    """The array with ``rank`` axes. MATLAB gives each at least two, and drops final ones of 1."""
    variable = _variable(variables, name, "numbers")
    shape = variable.shape
    require_room([shape], f"{name} {variable}")
    if rank < 2 and len(shape) == 2 and min(shape) <= 1 and (rank or variable.size == 1):
        shape = (variable.size,) * rank
    if len(shape) > rank:
        raise InputError(f"{name} has shape {variable}, but it must have {rank} axes")
    return variable.read().reshape(shape + (1,) * (rank - len(shape)))


def _whole_number(variables: Mapping[str, Variable], name: str, minimum: int) -> int:
    number = checks.finite_number(name, _array(variables, name, 0))
    return checks.integer(name, int(number) if number.is_integer() else number, minimum)


def _leading_axes(variables: Mapping[str, Variable]) -> tuple[int, np.ndarray | None]:
    """The number of realisation axes, and the frequencies if there are any."""
    batch = checks.integer("num_batch_axes", _whole_number(variables, "num_batch_axes", 0), 0, 28)
    if "frequencies" not in variables:
        return batch, None
    return batch, checks.finite_array("frequencies", _array(variables, "frequencies", 1))


def require_plain_links(variables: Mapping[str, Variable]) -> None:
    """Refuse to read a file of ours as another program's, if that would lose a part of it."""
    if added := [name for name in _ADDED_IN_2 if name in variables]:
        raise InputError(
            f"It was written by Channels.save and holds {' and '.join(added)}, which names and "
            "layout would lose; leave out those options (--name, --layout), as it needs neither"
        )


def read_channels(variables: Mapping[str, Variable], conjugate: Collection[str] = ()) -> Channels:
    """The channels in a file of ours, with the links in ``conjugate`` conjugated."""
    batch, frequencies = _leading_axes(variables)
    leading = batch + (frequencies is not None)
    parts = ("_basis", "_coefficients") if "G_basis" in variables else ("",)
    names = [*(link + part for link in "GU" for part in parts), "D"]
    links = {name: _variable(variables, name, "numbers") for name in names}
    listed = ", ".join(f"{name} {link}" for name, link in links.items())
    require_room((link.shape for link in links.values()), listed)

    def read(name: str, rank: int) -> np.ndarray:
        array = _array(variables, name, rank)
        return array.conj() if name[0] in conjugate else array

    def hop(name: str, rank: int, axis: int) -> np.ndarray | FactoredLink:
        if name in links:
            return read(name, rank)
        basis = read(f"{name}_basis", 2)
        if f"{name}_spectra" in variables:
            spectra = read(f"{name}_spectra", leading + 1)
            inner = read(f"{name}_coefficients", rank - leading + 1)
            if spectra.shape[-1] != len(inner):
                raise InputError(f"{name}_spectra does not fit ({listed}); save the file again")
            require_room([spectra.shape[:-1] + inner.shape[1:]], listed)
            coefficients = np.tensordot(spectra.astype(complex), inner, 1)
        else:
            coefficients = read(f"{name}_coefficients", rank)
        for part, array in zip(parts, (basis, coefficients), strict=True):
            checks.finite_array(name + part, array, complex)
        if not basis.size or basis.shape[1] != coefficients.shape[axis]:
            raise InputError(f"{name}'s two factors do not fit ({listed}); save the file again")
        return FactoredLink(basis, coefficients, axis)

    optional = {"D_without_surface": leading + 3, "groups": 1, "carrier_frequency": 0}
    added: Values = {name: read(name, n) for name, n in optional.items() if name in variables}
    g = hop("G", leading + 2, INCIDENT_CELL_AXIS)
    u = hop("U", leading + 3, REFLECTED_CELL_AXIS)
    d = read("D", leading + 3)
    return Channels(g, u, d, frequencies, cells=_read_cells(variables), **added)


def _read_cells(variables: Mapping[str, Variable]) -> list[tuple[Cell | None, int]] | None:
    if "cell_counts" not in variables:
        return None

    def cell(table: str, hertz: str) -> Cell | None:
        if hertz in variables:
            return Cell(_array(variables, table, 2), _array(variables, hertz, 1))
        return Cell(_array(variables, table, 1)) if table in variables else None

    counts = checks.finite_array("cell_counts", _array(variables, "cell_counts", 1))
    return [
        (cell(f"cell{number}_coefficients", f"cell{number}_frequencies"), int(count))
        for number, count in enumerate(counts, 1)
    ]


def _read_solution(variables: Mapping[str, Variable]) -> Solution:
    rank, frequencies = _leading_axes(variables)
    band = () if frequencies is None else frequencies.shape
    theta = _array(variables, "theta", rank + 1)
    precoders = _array(variables, "precoders", rank + len(band) + 3)
    history = _array(variables, "history", rank + 1)
    batch = theta.shape[:-1]
    users = precoders.shape[-3]

    def checked(
        name: str, shape: tuple[int, ...], dtype: type, read: np.ndarray | None = None
    ) -> np.ndarray:
        array = _array(variables, name, len(shape)) if read is None else read
        if array.shape != shape:
            raise InputError(
                f"{name} has shape {list(array.shape)}, but theta and the precoders call for "
                f"{list(shape)}; save the solution again"
            )
        checks.finite_array(name, array, complex if dtype is complex else float)
        return array if array.dtype.kind == np.dtype(dtype).kind else array.astype(dtype)

    return Solution(
        theta=checked("theta", theta.shape, complex, theta),
        precoders=checked("precoders", (*batch, *band, *precoders.shape[-3:]), complex, precoders),
        rates=checked("rates", (*batch, users), float),
        history=checked("history", (*batch, history.shape[-1]), float, history),
        iterations=checked("iterations", batch, int),
        converged=checked("converged", batch, bool),
        power=checks.positive_number("power", _array(variables, "power", 0)),
        noise_power=checks.noise_powers(checked("noise_power", (users,), float), users),
        weights=checked("weights", (users,), float),
        method=_text(variables, "method"),
        objective=_text(variables, "objective"),
        frequencies=frequencies,
        states=checked("states", theta.shape, int) if "states" in variables else None,
    )


READERS: dict[str, Callable[[Mapping[str, Variable]], Content]] = {
    "channels": read_channels,
    "solution": _read_solution,
}
