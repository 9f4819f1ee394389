"""Finding the factors of a tall matrix that is never held whole."""

from collections.abc import Callable

import numpy as np

from sionna_ris_bf.model.links import FactoredLink, LinkArray
from sionna_ris_bf.model.matrices import blocks, gram
from sionna_ris_bf.runtime.threads import stop_if_abandoned

# The error that factors may have, relative to each column: that of a few roundings in single
# precision, in which they are kept.
EXACT = 5e-7

_FIRST_ROWS = 256
_NEW_DIRECTIONS = 16
_FEW_COLUMNS = 128
# Rows and columns that are weaker than this share of the strongest may hold nothing but rounding.
_FAINTEST = 1e-6
_HIGHEST_RANK = 1024


def highest_useful_rank(cells: int, columns: int) -> int:
    """The most that the ranks of G and U, with ``columns`` together, may sum to and still pay."""
    return min(columns * 2 // 3, cells // 4, _HIGHEST_RANK)


def factored(
    g: LinkArray | np.ndarray, u: LinkArray | np.ndarray, tolerance: float = EXACT
) -> tuple[FactoredLink, FactoredLink] | None:
    """G and U as factors, or None if their ranks are too high for that to pay."""
    if isinstance(g, FactoredLink) and isinstance(u, FactoredLink):
        return g, u
    cells, found = g.shape[-2], []
    room = highest_useful_rank(cells, int(np.prod(g.shape) + np.prod(u.shape)) // cells)
    for link, axis in ((g, -2), (u, -1)):
        rows = np.moveaxis(np.asarray(link), axis, 0)
        if not (pair := factorise(rows.__getitem__, cells, tolerance, room)):
            return None
        found.append(FactoredLink(pair[0], np.moveaxis(pair[1], 0, axis), axis))
        room -= found[-1].rank
    return found[0], found[1]


def factorise(
    rows_of: Callable[[np.ndarray], np.ndarray], count: int, tolerance: float, highest_rank: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """``basis [count, r]`` and ``coefficients [r, ...]``, or None if r would be too high.

    Each block of rows is projected on the directions known so far, and brings new ones until
    it is within the tolerance. So every row is checked, and read once.

    Args:
        rows_of: Gives some rows ``[n, ...]`` of the matrix, for their indices in rising order.
        count: The number of rows.
        tolerance: The rms error, with all columns and all rows scaled to the same power: a weak
            user and a weakly lit surface are as exact as the others.
        highest_rank: Where to give up.
    """
    rng = np.random.default_rng(0)
    order = rng.permutation(count)
    first, rest = np.sort(order[:_FIRST_ROWS]), np.sort(order[_FIRST_ROWS:])
    sample = rows_of(first)
    if sample[0].size <= min(_FEW_COLUMNS, highest_rank // 2):
        return _as_they_are(rows_of, count, sample.shape[1:])
    scale, sizes = _norms(sample.reshape(len(first), -1), 0), np.ones(count)
    directions, parts = np.zeros((0, len(scale)), complex), []
    for rows in (first, *(rest[block] for block in blocks(len(rest), len(scale)))):
        stop_if_abandoned()
        block = (sample if rows is first else rows_of(rows)).reshape(len(rows), -1) * (1 / scale)
        sizes[rows] = _norms(block, 1)
        block *= 1 / sizes[rows, None]
        total, projected = _power(block), block @ directions.conj().T
        while total - _power(projected) > tolerance**2 / 2 * total:
            if len(directions) >= highest_rank:
                return None
            mix = rng.standard_normal((min(_NEW_DIRECTIONS, len(rows)), len(rows)))
            if not len(new := _beyond(directions, mix @ block)):
                break
            directions = np.concatenate([directions, new])
            projected = np.concatenate([projected, block @ new.conj().T], axis=1)
        parts.append((rows, projected.astype(np.complex64)))
    if not len(directions):
        return np.zeros((count, 1), np.complex64), np.zeros((1, *sample.shape[1:]), np.complex64)
    basis = np.zeros((count, len(directions)), np.complex64)
    while parts:
        rows, projected = parts.pop()
        basis[rows, : projected.shape[1]] = projected
    powers, vectors = principal_axes(gram(basis), tolerance**2 / 2)
    if len(powers) > highest_rank:
        return None
    coefficients = np.sqrt(powers)[:, None] * (vectors.conj().T @ directions)
    # A column of zeros stays so exactly, although it shares the directions' rounding.
    coefficients *= scale * (np.linalg.norm(coefficients, axis=0) > 1e-9)
    basis = combined(basis, vectors / np.sqrt(powers))
    basis *= sizes[:, None]
    return basis, coefficients.astype(np.complex64).reshape(-1, *sample.shape[1:])


def _as_they_are(
    rows_of: Callable[[np.ndarray], np.ndarray], count: int, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The columns as their own basis, for so few that a search would hardly find fewer."""
    basis = np.empty((count, int(np.prod(shape))), np.complex64)
    for rows in blocks(*basis.shape):
        stop_if_abandoned()
        basis[rows] = rows_of(np.arange(count)[rows]).reshape(-1, basis.shape[1])
    scale = _norms(basis, 0)
    basis /= scale
    return basis, np.diag(scale * basis.any(0)).astype(np.complex64).reshape(-1, *shape)


def fitted(basis: np.ndarray, rows_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | None:
    """The coefficients ``[r, ...]`` of further columns, from a few of their rows.

    The rows are those that say most about the basis. Returns None if the columns leave its span.
    """
    sizes = _norms(basis, 1)
    powers, vectors = principal_axes(gram(basis, sizes**-2), 1e-14)
    leverage = _norms(combined(basis, vectors / np.sqrt(powers)), 1) ** 2 / sizes**2
    count = min(3 * basis.shape[1] + 32, len(basis))
    chances = np.random.default_rng(0).random(len(basis)) / (leverage * basis.any(1) + 1e-300)
    rows = np.sort(np.argpartition(chances, count - 1)[:count])
    weights = 1 / (sizes * np.sqrt(leverage))[rows, None]
    sample = rows_of(rows)
    wanted, known = sample.reshape(count, -1) * weights, basis[rows] * weights
    coefficients = np.linalg.pinv(known) @ wanted
    errors = np.linalg.norm(known @ coefficients - wanted, axis=0) / _norms(wanted, 0)
    if errors.max() > 10 * EXACT:
        return None
    return coefficients.astype(np.complex64).reshape(-1, *sample.shape[1:])


def principal_axes(matrix: np.ndarray, loss: float) -> tuple[np.ndarray, np.ndarray]:
    """A Gram matrix's leading eigenvalues and vectors, which hold all but ``loss`` of its trace."""
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(np.cumsum(np.maximum(values, 0)) > loss * np.trace(matrix).real)[::-1]
    return values[kept], vectors[:, kept]


def combined(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``basis @ weights``, summed in double precision and kept in single."""
    result = np.empty((len(basis), weights.shape[1]), np.complex64)
    for rows in blocks(*basis.shape):
        result[rows] = basis[rows] @ weights
    return result


def _norms(matrix: np.ndarray, axis: int) -> np.ndarray:
    """The norms along an axis, as divisors: none is zero, or far below the largest."""
    parts = np.ascontiguousarray(matrix).view(matrix.real.dtype)
    squares = np.einsum("ij,ij->i" if axis else "ij,ij->j", parts, parts, dtype=float)
    norms = np.sqrt(squares if axis else squares[::2] + squares[1::2])
    return np.maximum(norms, _FAINTEST * norms.max()) if norms.any() else norms + 1


def _power(matrix: np.ndarray) -> float:
    return float(np.vdot(matrix, matrix).real)


def _beyond(directions: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows for what ``rows`` hold beyond the orthonormal ``directions``."""
    floor = 1e-11 * np.linalg.norm(rows)
    # Once is not enough where the rest is small beside the whole.
    for _ in range(2):
        rows = rows - (rows @ directions.conj().T) @ directions
        _, values, rows = np.linalg.svd(rows, full_matrices=False)
        rows, floor = rows[values > floor], 0.5
    return rows
