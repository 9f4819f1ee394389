"""Cutting the factors of G and U down to the components that matter for the rates."""

from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.links import FactoredLink
from sionna_ris_bf.model.low_rank import combined, principal_axes
from sionna_ris_bf.model.matrices import adjoint, blocks, gram
from sionna_ris_bf.runtime.threads import side_by_side

# Ranks are rounded up to this times a power of two, so that few shapes are compiled.
_SMALLEST_RANK = 8
# Components below this share of the power are rounding.
_ROUNDING_SHARE = 1e-14
# A search may leave out of G and U what has at most this SNR, whatever the phases: 15 dB below
# the noise.
_MAX_LOST_SNR = 0.03
# At a low SNR that would be much of the channel, so it is never more than this share of the power.
_MAX_LOST_SHARE = 1e-4
# The alternating methods leave out so much less that they take the same steps as on the whole.
_STEP_FOR_STEP_FACTOR = 1e-4


def allowed_loss(highest_snr: float, *, for_search: bool) -> float:
    """The share of G's and U's power that may be left out, where no SNR exceeds ``highest_snr``."""
    loss = _MAX_LOST_SNR / max(highest_snr, _MAX_LOST_SNR / _MAX_LOST_SHARE)
    if for_search:
        return loss
    return loss * _STEP_FOR_STEP_FACTOR


# Factors are exact to about -126 dB, so a cascade that is 110 dB below what the user's cells would
# give if they were lit may be nothing but rounding.
_LEAST_SHARE_LIT = 1e-11


def _rows(link: FactoredLink) -> np.ndarray:
    """The link's coefficients as rows ``[n, r]``: one for each subchannel and antenna."""
    return np.moveaxis(link.coefficients, link.axis, -1).reshape(-1, link.rank).astype(complex)


def _root(rows: np.ndarray) -> np.ndarray:
    """R, ``[r, r]``, with ``R R^H = rows^T conj(rows)``. It stands for all the rows at once."""
    powers, vectors = np.linalg.eigh(rows.T @ rows.conj())
    return vectors * np.sqrt(np.maximum(powers, 0))


def _cell_powers(basis: np.ndarray, root: np.ndarray) -> np.ndarray:
    """A link's power on each cell, ``[Ns]``, over the square of the largest entry of ``root``."""
    root = (root / (np.abs(root).max() or 1)).astype(basis.dtype)
    powers = []
    for cells in blocks(*basis.shape):
        parts = (basis[cells] @ root).view(basis.real.dtype)
        powers.append(np.einsum("ij,ij->i", parts, parts))
    return np.concatenate(powers).astype(float)


class _Components(NamedTuple):
    """The principal components of one link.

    Attributes:
        link: The whole link.
        root: The `_root` of its rows.
        basis_gram: The Gram matrix of its basis, with each cell weighted, ``[r, r]``.
        powers: Each component's power, from the strongest down.
        axes: The components, as combinations of the columns of ``root``.
    """

    link: FactoredLink
    root: np.ndarray
    basis_gram: np.ndarray
    powers: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, link: FactoredLink, root: np.ndarray, cell_weights: np.ndarray) -> "_Components":
        basis_gram = gram(link.basis, cell_weights)
        powers, axes = principal_axes(adjoint(root) @ basis_gram @ root, _ROUNDING_SHARE)
        return cls(link, root, basis_gram, powers, axes)

    def cut(self, loss: float, live: np.ndarray) -> FactoredLink:
        """The link on the components that hold all but ``loss`` of its power."""
        link = self.link
        rank = _SMALLEST_RANK
        while self.powers[rank:].sum() > loss * self.powers.sum():
            rank *= 2

        # The new basis is `basis @ mix`. It is orthonormal under the cells' weights, so the new
        # coefficients are inner products with it. Columns beyond the components stay zero.
        mix = np.zeros((link.rank, rank), complex)
        mix[:, : len(self.powers)] = self.root @ (self.axes / np.sqrt(self.powers))[:, :rank]
        rows = _rows(link) @ (self.basis_gram.T @ mix.conj())

        # The basis is kept in single precision, so its scale moves into the coefficients.
        scale = np.abs(mix).max() or 1.0
        basis = combined(link.basis, mix / scale)
        basis *= live[:, None]
        other_axes = np.moveaxis(link.coefficients, link.axis, -1).shape[:-1]
        coefficients = np.moveaxis(scale * rows.reshape(*other_axes, rank), -1, link.axis)
        return FactoredLink(basis, coefficients, link.axis)


class Truncation:
    """The principal components of G and U, each weighted by the other's power on every cell.

    So a surface that is weakly lit, but close to the users, counts for what it reflects. All
    users count alike, however weak.

    Attributes:
        amplitude_bounds: A bound on what the surface gives each antenna, ``[N, K, Nr]``.
    """

    def __init__(self, g: FactoredLink, u: FactoredLink, live: np.ndarray) -> None:
        self._live = live
        user_norms = np.sqrt((np.abs(u.coefficients.astype(complex)) ** 2).sum((0, 2, 3)))
        equal_users = u.coefficients / np.where(user_norms > 0, user_norms, 1)[:, None, None]
        g_root = _root(_rows(g))
        u_root = _root(equal_users.reshape(-1, u.rank))

        g_powers, u_powers = side_by_side(
            lambda arguments: _cell_powers(*arguments) * live,
            [(g.basis, g_root), (u.basis, u_root)],
        )
        self._of_g, self._of_u = side_by_side(
            lambda arguments: _Components.of(*arguments),
            [(g, g_root, u_powers), (u, u_root, g_powers)],
        )

        # Cauchy and Schwarz, with G's power on each cell as the mean over the subchannels.
        scale = np.count_nonzero(g_powers) * np.abs(g_root).max() ** 2 / len(g)
        u_rows = _rows(u)
        cascade_powers = np.abs(((u_rows.conj() @ self._of_u.basis_gram) * u_rows).sum(1))
        self._cascade_powers = cascade_powers.reshape(u.shape[:-1])
        self._brightest_cell = g_powers.max()
        self.amplitude_bounds = np.sqrt(scale * self._cascade_powers)

    def reached_users(self) -> np.ndarray:
        """Whether the surface gives each user more than the factors' rounding, ``[N, K]``.

        A user who sees only cells that nothing lights has a bound that is tiny, but not zero.
        """
        if_all_were_lit = self._brightest_cell * self._of_u.link.energy()
        return (self._cascade_powers > _LEAST_SHARE_LIT * if_all_were_lit).any(-1)

    def factors(self, loss: float) -> tuple[FactoredLink, FactoredLink]:
        """G and U with all but at most ``loss`` of their power, and with dead cells at zero."""
        if loss <= _ROUNDING_SHARE:
            loss = 0
        g, u = side_by_side(lambda link: link.cut(loss, self._live), [self._of_g, self._of_u])
        return g, u
