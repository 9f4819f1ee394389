"""Finding the factors of a tall matrix that is never held whole."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from sionna_ris_bf.model.links import (
    INCIDENT_CELL_AXIS,
    REFLECTED_CELL_AXIS,
    FactoredLink,
    LinkArray,
)
from sionna_ris_bf.model.matrices import blocks, gram
from sionna_ris_bf.runtime.threads import stop_if_abandoned

# Gives some rows ``[n, ...]`` of a matrix, for their indices in rising order.
RowsOf: TypeAlias = Callable[[np.ndarray], np.ndarray]

# The error that factors may have, relative to each column: that of a few roundings in single
# precision, in which they are kept.
EXACT = 5e-7

# The random rows that give the columns' scales and the first directions.
_FIRST_ROWS = 256
# The directions that are added at a time while a block of rows is outside the tolerance.
_NEW_DIRECTIONS = 16
# Up to this many columns are their own basis, since a search would hardly find fewer.
_FEW_COLUMNS = 128
# Rows and columns that are weaker than this share of the strongest may hold nothing but rounding.
_FAINTEST = 1e-6
# Factors of a higher rank are not sought, however large the surface.
_HIGHEST_RANK = 1024
# A scaled column whose coefficients have a smaller norm than this was a column of zeros.
_ZERO_COLUMN = 1e-9
# What rows hold beyond the known directions is rounding if it is below this share of them.
_ROUNDING_OF_PROJECTION = 1e-11
# The share of a basis's power that is rounding, and gives no row any leverage.
_ROUNDING_OF_GRAM = 1e-14
# `fitted` reads this many rows for each column of the basis,
_ROWS_PER_UNKNOWN = 3
# and this many more, so that columns outside the basis's span leave an error.
_SPARE_ROWS = 32
# The error, relative to a column, up to which `fitted` takes it to lie in that span.
_FIT_TOLERANCE = 10 * EXACT


class Factorisation(NamedTuple):
    """A matrix as ``basis [rows, r]`` times ``coefficients [r, ...]``, in single precision."""

    basis: np.ndarray
    coefficients: np.ndarray


def highest_useful_rank(cells: int, columns: int) -> int:
    """The most that the ranks of G and U, with ``columns`` together, may sum to and still pay."""
    return min(columns * 2 // 3, cells // 4, _HIGHEST_RANK)


def factored(
    g: LinkArray | np.ndarray, u: LinkArray | np.ndarray, tolerance: float = EXACT
) -> tuple[FactoredLink, FactoredLink] | None:
    """G and U as factors, or None if their ranks are too high for that to pay."""
    if isinstance(g, FactoredLink) and isinstance(u, FactoredLink):
        return g, u
    cells = g.shape[INCIDENT_CELL_AXIS]
    columns = int(np.prod(g.shape) + np.prod(u.shape)) // cells
    highest_rank = highest_useful_rank(cells, columns)
    incident = _factored_link(np.asarray(g), INCIDENT_CELL_AXIS, tolerance, highest_rank)
    if incident is None:
        return None
    rank_left = highest_rank - incident.rank
    reflected = _factored_link(np.asarray(u), REFLECTED_CELL_AXIS, tolerance, rank_left)
    if reflected is None:
        return None
    return incident, reflected


def _factored_link(
    link: np.ndarray, axis: int, tolerance: float, highest_rank: int
) -> FactoredLink | None:
    rows = np.moveaxis(link, axis, 0)
    found = factorise(rows.__getitem__, len(rows), tolerance, highest_rank)
    if found is None:
        return None
    return FactoredLink(found.basis, np.moveaxis(found.coefficients, 0, axis), axis)


def factorise(
    rows_of: RowsOf, count: int, tolerance: float, highest_rank: int
) -> Factorisation | None:
    """The factors of a matrix, or None if their rank would be too high.

    Each block of rows is projected on the directions known so far, and brings new ones until
    it is within the tolerance. So every row is checked, and read once.

    Args:
        rows_of: Gives the matrix's rows.
        count: The number of rows.
        tolerance: The rms error, with all columns and all rows scaled to the same power: a weak
            user and a weakly lit surface are as exact as the others.
        highest_rank: Where to give up.
    """
    rng = np.random.default_rng(0)
    order = rng.permutation(count)
    first_rows = np.sort(order[:_FIRST_ROWS])
    other_rows = np.sort(order[_FIRST_ROWS:])
    sample = rows_of(first_rows)
    row_shape = sample.shape[1:]
    num_columns = sample[0].size
    if num_columns <= min(_FEW_COLUMNS, highest_rank // 2):
        return _columns_as_basis(rows_of, count, row_shape)

    # Half of the allowed squared error goes to the projection, and half to the compression.
    loss = tolerance**2 / 2
    column_norms = _column_norms(sample.reshape(len(first_rows), -1))
    row_norms = np.ones(count)
    directions = np.zeros((0, num_columns), complex)
    projections = []
    later_blocks = [other_rows[block] for block in blocks(len(other_rows), num_columns)]
    for rows in (first_rows, *later_blocks):
        stop_if_abandoned()
        block = sample if rows is first_rows else rows_of(rows)
        block = block.reshape(len(rows), -1) * (1 / column_norms)
        row_norms[rows] = _row_norms(block)
        block *= 1 / row_norms[rows, None]

        power = _power(block)
        projected = block @ directions.conj().T
        while power - _power(projected) > loss * power:
            if len(directions) >= highest_rank:
                return None
            mixtures = rng.standard_normal((min(_NEW_DIRECTIONS, len(rows)), len(rows)))
            new = _directions_beyond(directions, mixtures @ block)
            if not len(new):
                break
            directions = np.concatenate([directions, new])
            projected = np.concatenate([projected, block @ new.conj().T], axis=1)
        projections.append((rows, projected.astype(np.complex64)))

    if not len(directions):  # The matrix is all zeros.
        nothing = np.zeros((1, *row_shape), np.complex64)
        return Factorisation(np.zeros((count, 1), np.complex64), nothing)
    basis = np.zeros((count, len(directions)), np.complex64)
    while projections:  # Each is freed once it is copied.
        rows, projected = projections.pop()
        basis[rows, : projected.shape[1]] = projected

    # The random directions are more than the matrix needs, so keep only their principal axes.
    powers, vectors = principal_axes(gram(basis), loss)
    if len(powers) > highest_rank:
        return None
    coefficients = np.sqrt(powers)[:, None] * (vectors.conj().T @ directions)
    # A column of zeros stays so exactly, although it shares the directions' rounding.
    is_nonzero = np.linalg.norm(coefficients, axis=0) > _ZERO_COLUMN
    coefficients *= column_norms * is_nonzero
    basis = combined(basis, vectors / np.sqrt(powers))
    basis *= row_norms[:, None]
    return Factorisation(basis, coefficients.astype(np.complex64).reshape(-1, *row_shape))


def _columns_as_basis(rows_of: RowsOf, count: int, row_shape: tuple[int, ...]) -> Factorisation:
    """The columns, scaled to unit norm, and the diagonal matrix of their norms."""
    basis = np.empty((count, int(np.prod(row_shape))), np.complex64)
    for rows in blocks(*basis.shape):
        stop_if_abandoned()
        basis[rows] = rows_of(np.arange(count)[rows]).reshape(-1, basis.shape[1])
    norms = _column_norms(basis)
    basis /= norms
    coefficients = np.diag(norms * basis.any(0))
    return Factorisation(basis, coefficients.astype(np.complex64).reshape(-1, *row_shape))


def fitted(basis: np.ndarray, rows_of: RowsOf) -> np.ndarray | None:
    """The coefficients ``[r, ...]`` of further columns, from a few of their rows.

    The rows are drawn by their leverage, which is how much each says about the basis, and are
    fitted by weighted least squares. Returns None if the columns leave the basis's span.
    """
    row_norms = _row_norms(basis)
    powers, vectors = principal_axes(gram(basis, row_norms**-2), _ROUNDING_OF_GRAM)
    orthonormal = combined(basis, vectors / np.sqrt(powers))
    leverage = _row_norms(orthonormal) ** 2 / row_norms**2

    count = min(_ROWS_PER_UNKNOWN * basis.shape[1] + _SPARE_ROWS, len(basis))
    # The rows with the smallest tickets are drawn. The tiny term puts rows of zeros last.
    odds = leverage * basis.any(1) + 1e-300
    tickets = np.random.default_rng(0).random(len(basis)) / odds
    rows = np.sort(np.argpartition(tickets, count - 1)[:count])

    weights = 1 / (row_norms * np.sqrt(leverage))[rows, None]
    sample = rows_of(rows)
    wanted = sample.reshape(count, -1) * weights
    known = basis[rows] * weights
    coefficients = np.linalg.pinv(known) @ wanted
    errors = np.linalg.norm(known @ coefficients - wanted, axis=0) / _column_norms(wanted)
    if errors.max() > _FIT_TOLERANCE:
        return None
    return coefficients.astype(np.complex64).reshape(-1, *sample.shape[1:])


def principal_axes(matrix: np.ndarray, loss: float) -> tuple[np.ndarray, np.ndarray]:
    """A Gram matrix's leading eigenvalues and vectors, which hold all but ``loss`` of its trace."""
    values, vectors = np.linalg.eigh(matrix)
    # The eigenvalues rise, so this is what would be lost without each and all weaker ones.
    lost = np.cumsum(np.maximum(values, 0))
    kept = np.flatnonzero(lost > loss * np.trace(matrix).real)[::-1]
    return values[kept], vectors[:, kept]


def combined(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``basis @ weights``, summed in double precision and kept in single."""
    result = np.empty((len(basis), weights.shape[1]), np.complex64)
    for rows in blocks(*basis.shape):
        result[rows] = basis[rows] @ weights
    return result


def _row_norms(matrix: np.ndarray) -> np.ndarray:
    """The norms of a complex matrix's rows, as `_divisors`."""
    parts = _real_view(matrix)
    return _divisors(np.sqrt(np.einsum("ij,ij->i", parts, parts, dtype=float)))


def _column_norms(matrix: np.ndarray) -> np.ndarray:
    """The norms of a complex matrix's columns, as `_divisors`."""
    parts = _real_view(matrix)
    squares = np.einsum("ij,ij->j", parts, parts, dtype=float)
    return _divisors(np.sqrt(squares[::2] + squares[1::2]))


def _real_view(matrix: np.ndarray) -> np.ndarray:
    """Real and imaginary parts in alternate columns, whose squares einsum sums without a copy."""
    return np.ascontiguousarray(matrix).view(matrix.real.dtype)


def _divisors(norms: np.ndarray) -> np.ndarray:
    """``norms``, raised so that none is zero, or far below the largest."""
    if not norms.any():
        return np.ones_like(norms)
    return np.maximum(norms, _FAINTEST * norms.max())


def _power(matrix: np.ndarray) -> float:
    """The squared Frobenius norm."""
    return float(np.vdot(matrix, matrix).real)


def _directions_beyond(directions: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows for what ``rows`` hold beyond the orthonormal ``directions``."""
    rounding = _ROUNDING_OF_PROJECTION * np.linalg.norm(rows)
    # Once is not enough where the rest is small beside the whole. The second time the rows have
    # unit norm, and one that loses half of it lay within the known directions.
    for least_norm in (rounding, 0.5):
        rest = rows - (rows @ directions.conj().T) @ directions
        _, norms, rows = np.linalg.svd(rest, full_matrices=False)
        rows = rows[norms > least_norm]
    return rows
