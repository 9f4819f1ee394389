"""Which `Cell` each element of the channels has, and the elements' coefficients over a band."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.types import Numbers

# Each surface's cell, or None for ideal ones, and its number of elements.
Cells: TypeAlias = tuple[tuple[Cell | None, int], ...]

_SAME_STATE = 1e-5
_NEGLIGIBLE = 1e-12


def checked_cells(
    cells: Cell | Sequence[tuple[Cell | None, int]] | None, num_elements: int
) -> Cells | None:
    """One pair for each surface, or None if no surface has a cell."""
    if cells is None or isinstance(cells, Cell):
        return ((cells, num_elements),) if cells else None
    if not isinstance(cells, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], Cell | None)
        for pair in cells
    ):
        raise InputError(
            "cells must be a Cell, or a pair (Cell or None, number of elements) for each surface"
        )
    pairs = tuple((cell, checks.integer("a surface's elements", count)) for cell, count in cells)
    if (total := sum(count for _, count in pairs)) != num_elements:
        raise InputError(f"cells covers {total} elements, but the channels have {num_elements}")
    return pairs if any(cell for cell, _ in pairs) else None


def is_dispersive(cells: Cells | None) -> bool:
    """Whether the states of any surface depend on frequency."""
    return any(cell and cell.frequencies is not None for cell, _ in cells or ())


def states_at(cell: Cell, hertz: Numbers) -> np.ndarray:
    """`Cell.at`, ``[S, F]``, also where a flat cell's frequencies are unknown."""
    if cell.frequencies is None:
        return np.repeat(cell.coefficients[:, None], np.size(hertz), axis=1)
    return cell.at(hertz)


class Spectra(NamedTuple):
    """Every state's response over a band, as ``weights @ curves``.

    The surface then acts as B flat ones, each followed by its curve: B is 2 for one-bit cells,
    and a handful for a varactor with many states.

    Attributes:
        weights: For each surface, ``[S, B]``.
        curves: ``[B, F]``.
    """

    weights: list[np.ndarray]
    curves: np.ndarray

    @classmethod
    def of(cls, tables: Sequence[np.ndarray]) -> "Spectra":
        """From each surface's states over the band, ``[S, F]``."""
        left, values, curves = np.linalg.svd(np.concatenate(tables), full_matrices=False)
        count = max(np.count_nonzero(values > _NEGLIGIBLE * values[0]), 1)
        stops = np.cumsum([len(table) for table in tables])
        return cls(np.split((left * values)[:, :count], stops[:-1]), curves[:count])


def _per_surface(cells: Cells, values: np.ndarray) -> list[np.ndarray]:
    return np.split(values, np.cumsum([count for _, count in cells])[:-1], axis=-1)


def checked_states(cells: Cells | None, states: Numbers) -> np.ndarray:
    """``states [..., Ns]`` as indices into each element's cell, with -1 for a dead one."""
    if cells is None or not all(cell for cell, _ in cells):
        raise InputError(
            "states are indices into each surface's Cell, but a surface of these channels has "
            "none; give it RIS(cell=...), or pass theta or the solution"
        )
    array = checks.finite_array("states", states)
    if array.shape[-1:] != (total := sum(count for _, count in cells),):
        raise InputError(
            f"states has shape {list(array.shape)}, but these channels need [..., {total}]; "
            "ris.from_grid() turns a table of rows and columns into that"
        )
    for (cell, _), part in zip(cells, _per_surface(cells, array), strict=True):
        assert cell
        if not np.isin(part, np.arange(-1, cell.num_states)).all():
            raise InputError(
                f"states must be whole numbers from 0 to {cell.num_states - 1} for a cell with "
                f"{cell.num_states} states, or -1 for a dead one"
            )
    return array.astype(int)


def states_of(
    cells: Cells, carrier: float | None, theta: np.ndarray, states: np.ndarray | None
) -> np.ndarray:
    """The states behind a solution's ``theta``: its own ``states``, where these give it."""
    given = np.full(theta.shape, -1) if states is None else states
    found = []
    for (cell, _), values, indices in zip(
        cells, _per_surface(cells, theta), _per_surface(cells, given), strict=True
    ):
        if cell and cell.frequencies is not None:
            table = np.append(cell.at(np.array([carrier]))[:, 0], 0)
            indices = np.minimum(indices, cell.num_states)
            if not np.allclose(table[indices], values, rtol=0, atol=_SAME_STATE):
                indices = _nearest(table, values)
        found.append(indices)
    return np.concatenate(found, axis=-1)


def _nearest(table: np.ndarray, values: np.ndarray) -> np.ndarray:
    indices = np.full(values.shape, -2)
    for index, state in enumerate(table):
        indices[np.abs(values - state) <= _SAME_STATE] = index
    if (indices == -2).any():
        raise InputError(
            "The solution's theta is not made of the states of these channels' Cell, so its "
            "response across the band is unknown. Optimise on these channels; "
            "method='fixed' takes the states nearest to a theta"
        )
    return indices


def band_coefficients(
    cells: Cells, hertz: np.ndarray, states: np.ndarray, theta: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The B flat settings ``[B, ..., Ns]`` and the curves ``[B, F]`` that stand for ``states``.

    If ``theta`` is given, it serves the surfaces whose response is flat.
    """
    by_state = [c if c and (theta is None or c.frequencies is not None) else None for c, _ in cells]
    flat = np.ones((1, len(hertz)))
    spectra = Spectra.of([states_at(cell, hertz) if cell else flat for cell in by_state])
    given = _per_surface(cells, states if theta is None else theta)
    settings = [
        np.pad(weights.T, ((0, 0), (0, 1)))[:, indices]
        if cell
        else np.multiply.outer(weights[0], values)
        for cell, weights, indices, values in zip(
            by_state, spectra.weights, _per_surface(cells, states), given, strict=True
        )
    ]
    return np.concatenate(settings, axis=-1), spectra.curves


def phase_grid(num_bits: object, states: object = None) -> np.ndarray:
    """The states that ``num_bits`` stands for. ``states`` is the argument that it excludes."""
    if states is not None:
        raise InputError("num_bits and states both say what a cell can do; give only one")
    count = 2 ** checks.integer("num_bits", num_bits, maximum=limits.MAX_BITS)
    return np.exp(2j * np.pi * np.arange(count) / count)
