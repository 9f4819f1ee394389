"""Which `Cell` each surface has, and tables of its states over a band."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.cell import Cell

# Each surface's cell, or None for ideal ones, and its number of elements.
Cells: TypeAlias = tuple[tuple[Cell | None, int], ...]
# The same as users give it: one cell may stand for all elements.
CellsLike: TypeAlias = Cell | Sequence[tuple[Cell | None, int]]

# Two coefficients this close are one state. It allows for values in single precision.
SAME_STATE = 1e-5
# The largest modulus of a passive coefficient: single precision may miss the unit circle a little.
MAX_MODULUS = 1 + 1e-5
# A singular value below this share of the largest is rounding, and gets no curve.
_NEGLIGIBLE_CURVE = 1e-12


def checked_cells(cells: CellsLike | None, num_elements: int) -> Cells | None:
    """One pair for each surface, or None if no surface has a cell."""
    if cells is None:
        return None
    if isinstance(cells, Cell):
        return ((cells, num_elements),)
    if not isinstance(cells, list | tuple) or not all(map(_is_cell_and_count, cells)):
        raise InputError(
            "cells must be a Cell, or a pair (Cell or None, number of elements) for each surface"
        )
    pairs = tuple((cell, checks.integer("a surface's elements", count)) for cell, count in cells)
    total = sum(count for _, count in pairs)
    if total != num_elements:
        raise InputError(f"cells covers {total} elements, but the channels have {num_elements}")
    if all(cell is None for cell, _ in pairs):
        return None
    return pairs


def _is_cell_and_count(pair: object) -> bool:
    return isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], Cell | None)


def is_dispersive(cells: Cells | None) -> bool:
    """Whether the states of any surface depend on frequency."""
    return any(cell is not None and cell.frequencies is not None for cell, _ in cells or ())


def split_by_surface(cells: Cells, values: np.ndarray) -> list[np.ndarray]:
    """``values [..., Ns]`` cut into each surface's elements."""
    stops = np.cumsum([count for _, count in cells])
    return np.split(values, stops[:-1], axis=-1)


def states_at(cell: Cell, hertz: ArrayLike) -> np.ndarray:
    """`Cell.at`, ``[S, F]``. A flat cell also takes the offsets from an unknown carrier."""
    if cell.frequencies is None:
        return np.repeat(cell.coefficients[:, None], np.size(hertz), axis=1)
    return cell.at(hertz)


def common_cell(cells: Cells | None, carrier: float | None) -> Cell | None:
    """The one `Cell` of all the surfaces as it is at the carrier, or None if they are ideal."""
    if cells is None:
        return None
    distinct = {cell for cell, _ in cells}
    if len(distinct) > 1:
        raise InputError(
            "Training needs the same Cell on every surface, but there are "
            f"{len(distinct)} kinds; give all the surfaces one, or none"
        )
    cell = distinct.pop()
    assert cell is not None
    return Cell(states_at(cell, carrier or 0.0)[:, 0])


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
        """From each surface's states over the band, ``[S, F]``, by one SVD of them all."""
        left, values, curves = np.linalg.svd(np.concatenate(tables), full_matrices=False)
        num_curves = max(np.count_nonzero(values > _NEGLIGIBLE_CURVE * values[0]), 1)
        weights = (left * values)[:, :num_curves]
        stops = np.cumsum([len(table) for table in tables])
        return cls(np.split(weights, stops[:-1]), curves[:num_curves])


def phase_grid(num_bits: object, states: object = None) -> np.ndarray:
    """The states that ``num_bits`` stands for. ``states`` is the argument that it excludes."""
    if states is not None:
        raise InputError("num_bits and states both say what a cell can do; give only one")
    count = 2 ** checks.integer("num_bits", num_bits, maximum=limits.MAX_BITS)
    return np.exp(2j * np.pi * np.arange(count) / count)


def checked_table(num_bits: object, states: ArrayLike | None) -> np.ndarray | None:
    """The states ``[S]`` that one of the two arguments gives, or None for any phase."""
    if num_bits is not None:
        return phase_grid(num_bits, states)
    if states is None:
        return None
    table = checks.finite_array("states", states, complex)
    most_states = 2**limits.MAX_BITS
    if table.ndim != 1 or not 2 <= table.size <= most_states:
        raise InputError(
            f"states has shape {list(table.shape)}; it must list 2 to {most_states} complex "
            "reflection coefficients, amplitude * exp(1j * phase)"
        )
    require_passive("states", table)
    return table.copy()


def require_passive(name: str, coefficients: np.ndarray, states: np.ndarray | None = None) -> None:
    """Refuse a gain, beyond the ripple that the measured ``states`` have."""
    ripple = 1.0
    if states is not None:
        ripple = max(np.abs(states).max(), 1.0)
    largest = np.abs(coefficients).max()
    if largest > MAX_MODULUS * ripple:
        raise InputError(
            f"{name} has an entry of modulus {largest:.4g}, but a passive cell reflects at most 1; "
            "give reflection coefficients, amplitude * exp(1j * phase), not angles or dB"
        )
