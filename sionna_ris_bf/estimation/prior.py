"""What sample channels say about the two hops, in a form whose size is linear in Ns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.matrices import adjoint

# The most directions that a covariance keeps. The rest is its floor.
MAX_RANK = 256
# The most rows of a link that it is taken from.
_MAX_SAMPLES = 4096
# The weakest directions are left out while they hold less than this share of the power.
_NEGLIGIBLE = 1e-4
# One draw in so many is set aside to choose the rank.
_FOLDS = 5


@dataclass(frozen=True)
class Covariance:
    """``factor factor^H + floor I`` over the cells, the strongest column ``[Ns, r]`` first."""

    factor: np.ndarray
    floor: float

    @property
    def powers(self) -> np.ndarray:
        """Each column's mean power in a cell, ``[r]``."""
        return np.mean(np.abs(self.factor) ** 2, 0)

    @property
    def power(self) -> float:
        """The mean power in a cell."""
        return float(self.powers.sum() + self.floor)

    def times(self, other: "Covariance", most: int) -> "Covariance":
        """The covariance of the cell-by-cell product, from its ``most`` strongest terms."""
        weights = np.outer(self.powers, other.powers)
        ours, theirs = np.unravel_index(np.argsort(-weights, None)[:most], weights.shape)
        factor = self.factor[:, ours] * other.factor[:, theirs]
        rest = self.power * other.power - weights[ours, theirs].sum()
        return Covariance(factor, max(float(rest), 0.0))


def principal_components(
    columns: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Leading eigenvectors ``[Ns, count]`` and eigenvalues of ``columns columns^H``, or fewer."""
    scale = np.abs(columns).max()
    columns = (columns / scale).astype(np.complex64)
    if min(columns.shape) > count + 16:
        sketch = columns @ rng.standard_normal((columns.shape[1], count + 16), np.float32)
        sketch = linalg.qr(adjoint(adjoint(sketch) @ columns), mode="economic")[0]
        basis = linalg.qr(columns @ sketch, mode="economic")[0]
    else:
        basis = linalg.qr(columns, mode="economic")[0]
    vectors, values, _ = np.linalg.svd(adjoint(basis) @ columns, full_matrices=False)
    return (basis @ vectors[:, :count]).astype(complex), (scale * values[:count].astype(float)) ** 2


def _validated(
    samples: np.ndarray, aside: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[int, float]:
    """The rank under which the samples set ``aside`` are likeliest, and the share that it misses.

    A sample covariance alone would take the chance structure of few samples for the model's.
    """
    cells = samples.shape[1]
    vectors, values = principal_components(samples[~aside].T, most, rng)
    values = values / np.sum(np.abs(samples[~aside]) ** 2)
    seen = np.sum(np.abs(samples[aside] @ vectors.conj()) ** 2, 0)
    seen = seen / np.sum(np.abs(samples[aside]) ** 2)
    values = np.maximum(values, 1e-12)
    missed = np.maximum(1 - np.cumsum(np.r_[0, seen]), _NEGLIGIBLE / 10)
    others = cells - np.arange(len(missed))
    cost = np.cumsum(np.r_[0, np.log(values) + seen / values])
    rank = int(np.argmin(cost + others * (np.log(missed / others) + 1)))
    return rank, float(missed[rank])


def _covariance(samples: np.ndarray, draws: np.ndarray, rng: np.random.Generator) -> Covariance:
    """From ``samples [n, Ns]``, of which those with one label in ``draws [n]`` are dependent."""
    count, cells = samples.shape
    total = np.sum(np.abs(samples) ** 2) / count
    draws = np.unique(draws, return_inverse=True)[1]
    rank = min(MAX_RANK, cells)
    missed = 0.0
    if draws.any() and cells > 1:
        rank, missed = _validated(samples, draws % _FOLDS == 1, min(rank, cells - 1), rng)
    vectors, values = principal_components(samples.T, max(rank, 1), rng)
    values = values[:rank] / count
    rank = np.count_nonzero(total - np.cumsum(values) + values > _NEGLIGIBLE * total)
    floor = max(missed * total, total - values[:rank].sum(), 0) / max(cells - rank, 1)
    return Covariance(vectors[:, :rank] * np.sqrt(np.maximum(values[:rank] - floor, 0)), floor)


def _rows(
    name: str, link: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Some of the rows of ``link [..., Ns]`` that are not zero, and then their indices."""
    found = np.argwhere(link.any(-1))
    if not len(found):
        raise InputError(
            f"The prior's {name} is zero: no path reaches the surface on that side. "
            "Give a prior whose surface sees the base station and the users' region"
        )
    indices = tuple(found[np.sort(rng.permutation(len(found))[:most])].T)
    return link[indices], *indices


class Prior:
    """Sample channels, and their hops' second moments. No phase is trusted, so there is no mean."""

    def __init__(self, channels: Channels, seed: int) -> None:
        realisations = int(np.prod(channels.batch_shape))
        self._g = channels.G.reshape(realisations, -1, *channels.G.shape[-2:])
        self._u = channels.U.reshape(realisations, -1, *channels.U.shape[-3:])
        self._seed = seed
        self.direct_power = float(np.mean(np.abs(channels.D) ** 2))
        self.has_shadows = not self._u.any((1, 3, 4)).all()

    @cached_property
    def incident(self) -> Covariance:
        """Of a column of G."""
        rng = np.random.default_rng(self._seed)
        rows, realisation, _, _ = _rows("G", self._g.swapaxes(-1, -2), _MAX_SAMPLES, rng)
        return _covariance(rows, realisation, rng)

    @cached_property
    def reflected(self) -> Covariance:
        """Of a row of U."""
        rng = np.random.default_rng(self._seed)
        rows, realisation, _, user, _ = _rows("U", self._u, _MAX_SAMPLES, rng)
        return _covariance(rows, realisation * self._u.shape[2] + user, rng)

    def samples(self, most: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each G ``[Ns, Nt]``, rows ``[n, Ns]`` of its U; at most that many rows in all."""
        rng = np.random.default_rng(self._seed)
        _rows("G", self._g.swapaxes(-1, -2), 1, rng)
        u, realisation, frequency, _, _ = _rows("U", self._u, most, rng)
        for ours, theirs in np.unique([realisation, frequency], axis=1).T:
            yield self._g[ours, theirs], u[(realisation == ours) & (frequency == theirs)]
