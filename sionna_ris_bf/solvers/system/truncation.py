"""Cutting the factors of G and U down to the components that matter for the rates."""

from functools import partial

import numpy as np

from sionna_ris_bf.model.factors import Factors, blocks, gram
from sionna_ris_bf.model.low_rank import combined, principal_axes
from sionna_ris_bf.model.matrices import adjoint
from sionna_ris_bf.runtime.threads import side_by_side

# Ranks are rounded up to this times a power of two, so that few shapes are compiled.
_SMALLEST_RANK = 8
# Components below this share of the power are rounding.
NOTHING = 1e-14


def _rows(link: Factors) -> np.ndarray:
    return np.moveaxis(link.coefficients, link.axis, -1).reshape(-1, link.rank).astype(complex)


def _root(rows: np.ndarray) -> np.ndarray:
    """R with ``R R^H = rows^T conj(rows)``."""
    powers, vectors = np.linalg.eigh(rows.T @ rows.conj())
    return vectors * np.sqrt(np.maximum(powers, 0))


def _cell_powers(basis: np.ndarray, root: np.ndarray) -> np.ndarray:
    root = (root / (np.abs(root).max() or 1)).astype(basis.dtype)
    parts = ((basis[cells] @ root).view(basis.real.dtype) for cells in blocks(*basis.shape))
    return np.concatenate([np.einsum("ij,ij->i", part, part) for part in parts]).astype(float)


class Truncation:
    """The principal components of G and U, each weighted by the other's power on every cell.

    So a surface that is weakly lit, but close to the users, counts for what it reflects. All
    users count alike, however weak.

    Attributes:
        reach: A bound on the amplitude that the surface gives each antenna, ``[N, K, Nr]``.
    """

    def __init__(self, g: Factors, u: Factors, live: np.ndarray) -> None:
        strengths = np.sqrt((np.abs(u.coefficients.astype(complex)) ** 2).sum((0, 2, 3)))
        alike = u.coefficients / np.where(strengths > 0, strengths, 1)[:, None, None]
        self._links, self._live = (g, u), live
        roots = self._roots = _root(_rows(g)), _root(alike.reshape(-1, u.rank))
        lit, heard = side_by_side(
            lambda i: _cell_powers(self._links[i].basis, roots[i]) * live, range(2)
        )
        self._grams = side_by_side(lambda pair: gram(*pair), [(g.basis, heard), (u.basis, lit)])
        self._components = [
            principal_axes(adjoint(root) @ weighted @ root, NOTHING)
            for root, weighted in zip(roots, self._grams, strict=True)
        ]
        # Cauchy and Schwarz, with G's power on each cell as the mean over the subchannels.
        scale = np.count_nonzero(lit) * np.abs(self._roots[0]).max() ** 2 / len(g)
        powers = np.abs(((_rows(u).conj() @ self._grams[1]) * _rows(u)).sum(1))
        self.reach = np.sqrt(scale * powers).reshape(u.shape[:-1])

    def factors(self, loss: float) -> tuple[Factors, Factors]:
        """G and U with all but at most ``loss`` of their power, and with dead cells at zero."""
        g, u = side_by_side(partial(self._cut, loss if loss > NOTHING else 0), range(2))
        return g, u

    def _cut(self, loss: float, which: int) -> Factors:
        link, (powers, axes) = self._links[which], self._components[which]
        rank = _SMALLEST_RANK
        while powers[rank:].sum() > loss * powers.sum():
            rank *= 2
        mix = np.zeros((link.rank, rank), complex)
        mix[:, : len(powers)] = self._roots[which] @ (axes / np.sqrt(powers))[:, :rank]
        rows = _rows(link) @ (self._grams[which].T @ mix.conj())
        basis = combined(link.basis, mix / (scale := np.abs(mix).max() or 1.0))
        basis *= self._live[:, None]
        shape = np.moveaxis(link.coefficients, link.axis, -1).shape[:-1]
        return Factors(
            basis, np.moveaxis(scale * rows.reshape(*shape, rank), -1, link.axis), link.axis
        )
