"""A `Cell` from one file that holds every state, or from one file for each."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files.tables import delimited, text, touchstone
from sionna_ris_bf.files.tables.curves import Curve
from sionna_ris_bf.model.cell import Cell, interpolate
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.type_aliases import FilePath

_LARGEST_STEP_DEG = 135


def load_cell(paths: FilePath | Sequence[FilePath]) -> Cell:
    """See `Cell.load`."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not (
        isinstance(listed, Sequence)
        and listed
        and all(isinstance(path, str | os.PathLike) for path in listed)
    ):
        raise InputError(
            f"paths is {paths!r}; give one path, or a list of paths in the order of the states"
        )
    curves = [(path, curve) for path in map(Path, listed) for curve in _read(path)]
    first = curves[0][0]
    if len(curves) < 2:
        raise InputError(
            f"{first}, line {curves[0][1].lines[0]}: the numbers give one state, but a cell needs "
            "at least two; give a list with one file for each state, or a table with them all"
        )
    with text.naming(first):
        cell = _joined(curves)
    for path, curve in curves:
        _warn_if_coarse(path, curve)
    _warn_if_useless(first, cell.coefficients)
    return cell


def _read(path: Path) -> list[Curve]:
    with text.naming(path):
        lines = text.read_lines(path)
        if touchstone.is_touchstone(path):
            return [touchstone.read_curve(path, lines)]
        return delimited.read_curves(lines)


def _joined(curves: Sequence[tuple[Path, Curve]]) -> Cell:
    """The states on every frequency that any of them has, within the range that all have."""
    grids = [curve.hertz for _, curve in curves if curve.hertz is not None]
    if not grids:
        return Cell([curve.values[0] for _, curve in curves])
    for path, curve in curves:
        if curve.hertz is None:
            raise InputError(f"it has frequencies but {path} has none; give them for every state")
    late = int(np.argmax([grid[0] for grid in grids]))
    early = int(np.argmin([grid[-1] for grid in grids]))
    low = grids[late][0]
    high = grids[early][-1]
    if low > high:
        raise InputError(
            f"the states share no frequency: one starts at {low / 1e9:g} GHz ({curves[late][0]}, "
            f"line {curves[late][1].lines[0]}) and one ends at {high / 1e9:g} GHz "
            f"({curves[early][0]}, line {curves[early][1].lines[-1]}); check their units"
        )
    hertz = np.unique(np.concatenate(grids))
    hertz = hertz[(hertz >= low) & (hertz <= high)]
    pairs = zip(curves, grids, strict=True)
    return Cell([interpolate(curve.values, grid, hertz) for (_, curve), grid in pairs], hertz)


def _warn_if_coarse(path: Path, curve: Curve) -> None:
    turns = curve.values[1:] * curve.values[:-1].conj()
    # Through a deep null the phase does jump, and hardly matters.
    steep = (np.abs(np.angle(turns, deg=True)) > _LARGEST_STEP_DEG) & (np.abs(turns) > 0.1)
    if steep.any():
        message = (
            f"{path}, line {curve.lines[1:][steep][0]}: the phase moves by more than "
            f"{_LARGEST_STEP_DEG}° from the frequency before, so it may be interpolated the wrong "
            "way round; check its unit, or give more frequencies"
        )
        warn(Notice("coarse-cell-table", message, (str(path),)))


def _warn_if_useless(path: Path, table: np.ndarray) -> None:
    if (largest := np.abs(table).max()) < 0.1:
        message = (
            f"{path}: no state reflects more than -20 dB; if this is a raw measurement, divide it "
            "by that of a metal plate, and multiply by -1"
        )
        warn(Notice("uncalibrated-cell-table", message, (str(path),)))
    elif np.abs(table - table[0]).max() < 0.15 * largest or _within_a_turn_in_radians(table):
        message = (
            f"{path}: the states hardly differ in phase, so the surface can steer little; check "
            "that each has its own data, and that phases said to be in degrees are not in radians"
        )
        warn(Notice("alike-cell-states", message, (str(path),)))


def _within_a_turn_in_radians(table: np.ndarray) -> bool:
    """Whether every phase is below 2 pi degrees, though the cell is no absorbing switch."""
    degrees = np.angle(table[np.abs(table) > np.abs(table).max() / 2], deg=True)
    return bool(np.abs(degrees).max() < 2 * np.pi + 0.02 and np.ptp(degrees) > 1.5)
