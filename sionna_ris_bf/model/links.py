"""The links G and U, each as one array or as a product of two thin matrices.

A traced hop is a few paths, each nearly of rank one and smooth in frequency. So over a whole band

    U_f = P_f A^T,    G_f = B Q_f,    H_f = D_f + P_f (A^T diag(theta) B) Q_f

with bases A and B of a few dozen columns, whatever the number of frequencies. Only the bases grow
with the surface. `DenseLink` and `FactoredLink` have the same methods, so that other code need
not know which of them it has.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from sionna_ris_bf.model.matrices import COMPLEX_BYTES, blocks, gram
from sionna_ris_bf.model.rates import composite
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.type_aliases import Tensor

# Where the cells are in G ``[..., Ns, Nt]`` and in U ``[..., K, Nr, Ns]``.
INCIDENT_CELL_AXIS = -2
REFLECTED_CELL_AXIS = -1

_AxisIndex: TypeAlias = int | np.integer | slice | EllipsisType | np.ndarray | list[int] | None
# What NumPy takes between square brackets.
Index: TypeAlias = _AxisIndex | tuple[_AxisIndex, ...]
# A function that is linear in its matrix ``[..., Ns, n]``, and treats all n columns alike.
LinearMap: TypeAlias = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class DenseLink:
    """A link as one array.

    Attributes:
        array: G ``[..., Ns, Nt]`` or U ``[..., K, Nr, Ns]``.
        axis: Where the cells are: -2 for G, and -1 for U.
    """

    array: np.ndarray
    axis: int

    @property
    def rank(self) -> None:
        """None, since there are no factors."""
        return None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Index) -> "DenseLink":
        """A part of the link, with all its cells."""
        return replace(self, array=self.array[index])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy:
            return np.array(self.array, dtype)
        return np.asarray(self.array, dtype)

    def of_cells(self, cells: slice) -> "DenseLink":
        """The link to or from some of the cells."""
        if self.axis == INCIDENT_CELL_AXIS:
            return replace(self, array=self.array[..., cells, :])
        return replace(self, array=self.array[..., cells])

    def with_leading_axes(self, shape: tuple[int, ...], rank: int) -> "DenseLink":
        """The link with ``shape`` in place of all its axes but the last ``rank``."""
        return replace(self, array=self.array.reshape(*shape, *self.shape[-rank:]))

    def energy(self, weights: np.ndarray | None = None) -> np.ndarray:
        """The sum of ``weights [Ns] * abs(link)**2`` over the cells, whose axis it removes."""
        powers = np.moveaxis(self.array.real**2 + self.array.imag**2, self.axis, -1)
        if weights is None:
            return powers.sum(-1)
        return powers @ weights

    def with_cell_factors(self, factors: np.ndarray) -> "DenseLink":
        """The link times a factor for each cell: ``[Ns]``, or ``[..., Ns]`` by realisation."""
        inner_axes = (1,) * (self.array.ndim - factors.ndim)
        factors = factors.reshape(*factors.shape[:-1], *inner_axes, -1)
        return replace(self, array=self.array * np.moveaxis(factors, -1, self.axis))

    def zeroed(self) -> "DenseLink":
        """A link of the same shape that carries nothing."""
        return replace(self, array=_read_only_zeros(self.shape))

    def passed_through(self, linear_map: LinearMap) -> np.ndarray:
        """``linear_map(G)``, for a map that acts from the left, such as ``U @ G``."""
        return linear_map(self.array)


@dataclass(frozen=True, eq=False)
class FactoredLink:
    """A link as two factors, which ``np.asarray`` multiplies out.

    All cells share the basis. So where only some of them have no path to a user, their part of
    the link holds rounding errors and not zeros: ask the paths whether a user is reached.

    Attributes:
        basis: ``[Ns, r]``.
        coefficients: The link with r in place of Ns: ``[..., r, Nt]`` or ``[..., K, Nr, r]``.
        axis: Where the cells are: -2 for G, and -1 for U.
    """

    basis: np.ndarray
    coefficients: np.ndarray
    axis: int

    @property
    def rank(self) -> int:
        """r, the number of the basis's columns."""
        return self.basis.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        shape = list(self.coefficients.shape)
        shape[self.axis] = len(self.basis)
        return tuple(shape)

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, index: Index) -> "FactoredLink":
        """A part of the link, with all its cells."""
        return replace(self, coefficients=self.coefficients[index])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        is_incident = self.axis == INCIDENT_CELL_AXIS
        name = "G" if is_incident else "U"
        memory.require_memory(
            COMPLEX_BYTES * np.prod(self.shape, dtype=float),
            f"A dense {name} of shape {list(self.shape)}",
            "take fewer frequencies; optimize() and composite() do without it",
        )
        basis = self.basis.astype(complex)
        coefficients = self.coefficients.astype(complex)
        if is_incident:
            return basis @ coefficients
        return coefficients @ basis.T

    def of_cells(self, cells: slice) -> "FactoredLink":
        """The link to or from some of the cells."""
        return replace(self, basis=self.basis[cells])

    def with_leading_axes(self, shape: tuple[int, ...], rank: int) -> "FactoredLink":
        """The link with ``shape`` in place of all its axes but the last ``rank``."""
        last_axes = self.coefficients.shape[-rank:]
        return replace(self, coefficients=self.coefficients.reshape(*shape, *last_axes))

    def energy(self, weights: np.ndarray | None = None) -> np.ndarray:
        """The sum of ``weights [Ns] * abs(link)**2`` over the cells, whose axis it removes."""
        rows = np.moveaxis(self.coefficients, self.axis, -1).astype(complex)
        weighted = rows.conj() @ gram(self.basis, weights)
        return np.abs((weighted * rows).sum(-1))

    def with_cell_factors(self, factors: np.ndarray) -> "LinkArray":
        """The link times a factor for each cell: ``[Ns]``, or ``[..., Ns]`` by realisation.

        Realisations with factors of their own cannot share a basis, so those give a dense link.
        """
        if factors.ndim > 1:
            return DenseLink(np.asarray(self), self.axis).with_cell_factors(factors)
        precision = np.result_type(self.basis, np.complex64)
        return replace(self, basis=(self.basis * factors[:, None]).astype(precision))

    def zeroed(self) -> "FactoredLink":
        """A link of the same shape that carries nothing."""
        return replace(self, coefficients=_read_only_zeros(self.coefficients.shape))

    def passed_through(self, linear_map: LinearMap) -> np.ndarray:
        """``linear_map(G)``, for a map that acts from the left, such as ``U @ G``."""
        return linear_map(self.basis) @ self.coefficients


LinkArray: TypeAlias = DenseLink | FactoredLink


def _read_only_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that `Channels` need not copy."""
    zeros = np.zeros(shape, complex)
    zeros.flags.writeable = False
    return zeros


def cascaded(
    g: LinkArray, u: LinkArray, d: np.ndarray, theta: np.ndarray | Tensor
) -> np.ndarray | Tensor:
    """``D + U diag(theta) G`` as ``[..., K, Nr, Nt]``, without multiplying factors out.

    ``theta [..., Ns]`` may be a tensor, and so is the result then. That is why each product
    here is a call of `composite`, which serves arrays and tensors alike.
    """
    if not (isinstance(g, FactoredLink) and isinstance(u, FactoredLink)):
        return composite(np.asarray(g), np.asarray(u), d, theta)

    # The core A^T diag(theta) B, summed over blocks of cells. In a graph a size may be None.
    num_settings = int(np.prod([size or 1 for size in theta.shape[:-1]]))
    core: np.ndarray | Tensor = np.zeros((1, u.rank, g.rank), complex)
    for cells in blocks(len(g.basis), num_settings * u.rank):
        a = u.basis[cells].astype(complex)
        b = g.basis[cells].astype(complex)
        core = composite(b, a.T[None], core, theta[..., cells])

    # D + (P core) Q. With a theta of ones, `composite` is a plain product.
    p = u.coefficients
    q = g.coefficients.astype(complex)
    nothing = np.zeros((*p.shape[-3:-1], g.rank))
    p_core = composite(core[..., 0, :, :], p, nothing, np.ones(u.rank))
    return composite(q, p_core, d, np.ones(g.rank))


def stack_users(users: Sequence[np.ndarray]) -> np.ndarray:
    """``[..., K, Nr, N]`` from each user's ``[..., Nr_k, N]``, with zeros for missing antennas."""
    *leading, _, num_columns = users[0].shape
    most_antennas = max(user.shape[-2] for user in users)
    stacked = np.zeros((*leading, len(users), most_antennas, num_columns), complex)
    for k, user in enumerate(users):
        stacked[..., k, : user.shape[-2], :] = user
    return stacked


def users_from(links: Sequence[LinkArray | np.ndarray], ports: Sequence[np.ndarray]) -> LinkArray:
    """The U in which user k has the antennas ``ports[k]`` that it has in ``links[k]``.

    Users with fewer antennas get rows of zeros. The result is factored if all the links are.
    Arrays ``[..., K, Nr, N]`` serve too, so ``np.asarray`` of the result also gives such a D.
    """

    def own_rows(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return stack_users([array[..., k, ports[k], :] for k, array in enumerate(arrays)])

    factored = [link for link in links if isinstance(link, FactoredLink)]
    if len(factored) < len(links):
        return DenseLink(own_rows([np.asarray(link) for link in links]), REFLECTED_CELL_AXIS)
    basis, coefficients = on_one_basis(factored)
    return FactoredLink(basis, own_rows(coefficients), REFLECTED_CELL_AXIS)


def on_one_basis(links: Sequence[FactoredLink]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The distinct bases of several U side by side, and each link's coefficients on them."""
    bases = list({id(link.basis): link.basis for link in links}.values())
    coefficients = []
    for link in links:
        parts = []
        for basis in bases:
            if basis is link.basis:
                parts.append(link.coefficients)
            else:
                shape = (*link.coefficients.shape[:-1], basis.shape[1])
                parts.append(np.zeros(shape, np.complex64))
        coefficients.append(np.concatenate(parts, -1))
    return np.hstack(bases), coefficients
