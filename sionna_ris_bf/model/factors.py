"""G and U as products of two thin matrices, of which only one grows with the surface.

A traced hop is a few paths, each nearly of rank one and smooth in frequency. So over a whole band

    U_f = P_f A^T,    G_f = B Q_f,    H_f = D_f + P_f (A^T diag(theta) B) Q_f

with bases A and B of a few dozen columns, whatever the number of frequencies.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from sionna_ris_bf.model.rates import composite
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.types import Numbers

_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Factors:
    """One link, which ``np.asarray`` multiplies out.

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
        return self.basis.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        shape = list(self.coefficients.shape)
        shape[self.axis] = len(self.basis)
        return tuple(shape)

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, index: Any) -> "Factors":
        """A part of the link, with all its cells."""
        return replace(self, coefficients=self.coefficients[index])

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        memory.require_memory(
            16 * np.prod(self.shape, dtype=float),
            f"A dense {'G' if self.axis == -2 else 'U'} of shape {list(self.shape)}",
            "take fewer frequencies; optimize() and composite() do without it",
        )
        basis, coefficients = self.basis.astype(complex), self.coefficients.astype(complex)
        return basis @ coefficients if self.axis == -2 else coefficients @ basis.T


# A link as `Channels` holds it.
Held: TypeAlias = np.ndarray | Factors


def of_cells(link: Held, cells: slice, axis: int) -> Held:
    """The link to or from some of the cells, which lie along ``axis``."""
    if isinstance(link, Factors):
        return replace(link, basis=link.basis[cells])
    return link[..., cells, :] if axis == -2 else link[..., cells]


def with_leading_axes(link: Held, shape: tuple[int, ...], rank: int) -> Held:
    """The link with ``shape`` in place of all its axes but the last ``rank``."""
    if isinstance(link, Factors):
        held = link.coefficients
        return replace(link, coefficients=held.reshape(*shape, *held.shape[-rank:]))
    return link.reshape(*shape, *link.shape[-rank:])


def on_one_basis(links: list[Factors]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The distinct bases of several U side by side, and each link's coefficients on them."""
    bases = list({id(link.basis): link.basis for link in links}.values())

    def part(link: Factors, basis: np.ndarray) -> np.ndarray:
        shape = (*link.coefficients.shape[:-1], basis.shape[1])
        return link.coefficients if link.basis is basis else np.zeros(shape, np.complex64)

    return np.hstack(bases), [np.concatenate([part(x, b) for b in bases], -1) for x in links]


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices of ``count`` rows, each of few enough rows of ``width`` values to copy freely."""
    size = max(_VALUES_AT_ONCE // max(width, 1), 1)
    return (slice(first, first + size) for first in range(0, count, size))


def gram(basis: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """``basis^H diag(weights) basis`` in double precision, for no negative weight."""
    total = np.zeros((2 * basis.shape[1],) * 2)
    for cells in blocks(*basis.shape):
        # A real matrix times its own transpose takes half the work.
        part = np.array(basis[cells], complex, order="C").view(float)
        part *= 1 if weights is None else np.sqrt(weights[cells, None])
        total += part.T @ part
    return total[::2, ::2] + total[1::2, 1::2] + 1j * (total[::2, 1::2] - total[1::2, ::2])


def energy(link: Held, axis: int, weights: np.ndarray | None = None) -> np.ndarray:
    """The sum of ``weights * abs(link)**2`` over the cells, which lie along ``axis``."""
    if not isinstance(link, Factors):
        squares = np.moveaxis(link.real**2 + link.imag**2, axis, -1)
        return squares.sum(-1) if weights is None else squares @ weights
    rows = np.moveaxis(link.coefficients, axis, -1).astype(complex)
    return np.abs(((rows.conj() @ gram(link.basis, weights)) * rows).sum(-1))


def cascaded(g: Held, u: Held, d: Numbers, theta: Numbers) -> Numbers:
    """`composite` for either form of the links. ``theta [..., Ns]`` may be a tensor."""
    if not (isinstance(g, Factors) and isinstance(u, Factors)):
        return composite(g, u, d, theta)
    settings = int(np.prod([size or 1 for size in theta.shape[:-1]]))
    core: Numbers = np.zeros((1, u.rank, g.rank), complex)
    for cells in blocks(len(g.basis), settings * u.rank):
        a, b = u.basis[cells].astype(complex), g.basis[cells].astype(complex)
        core = composite(b, a.T[None], core, theta[..., cells])
    # `composite` with a theta of ones is a plain product, for arrays and tensors alike.
    p, q = u.coefficients, g.coefficients.astype(complex)
    left = composite(core[..., 0, :, :], p, np.zeros((*p.shape[-3:-1], g.rank)), np.ones(u.rank))
    return composite(q, left, d, np.ones(g.rank))
