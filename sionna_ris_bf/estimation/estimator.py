"""What the methods have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.estimation.controls import Controls
from sionna_ris_bf.model.matrices import adjoint


class Pilots(NamedTuple):
    """One realisation's measurements, over the R antennas of all the users.

    Attributes:
        received: ``[F, T, R, Nt]``.
        variance: Of the noise in each entry, above zero.
        users: The user that each antenna belongs to, ``[R]``.
    """

    received: np.ndarray
    variance: float
    users: np.ndarray

    def centred(self) -> np.ndarray:
        """The pilots less their mean, which removes the direct link, in units of the noise."""
        return (self.received - self.received.mean(1, keepdims=True)) / np.sqrt(self.variance)


class Estimate(NamedTuple):
    """``g [F, Ns, Nt]``, ``u [F, R, Ns]`` and ``d [F, R, Nt]``, and any reason to doubt them."""

    g: np.ndarray
    u: np.ndarray
    d: np.ndarray
    doubt: str | None = None


class Estimator(ABC):
    """A method: its patterns ``[T, Ns]``, and what it makes of their pilots."""

    patterns: np.ndarray

    @abstractmethod
    def estimate(self, pilots: Pilots) -> Estimate: ...

    def reflect(self, g: np.ndarray, u: np.ndarray) -> np.ndarray:
        """``U diag(pattern) G`` as ``[T, R, Nt]``, for ``g [Ns, Nt]`` and ``u [R, Ns]``."""
        return np.stack([(self.patterns * row) @ g for row in u], 1)

    def direct(self, pilots: Pilots, g: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The mean of what the estimated hops leave of the pilots, ``[F, R, Nt]``."""
        return pilots.received.mean(1) - (u * self.patterns.mean(0)) @ g


def noise_edge(rows: int, columns: int) -> float:
    """What the largest squared singular value of unit white noise rarely exceeds."""
    return (np.sqrt(rows) + np.sqrt(columns) + 1) ** 2


def station_directions(centred: np.ndarray) -> np.ndarray:
    """Orthonormal rows ``[M, Nt]`` on which the pilots stand above the noise, strongest first."""
    rows = centred.reshape(-1, centred.shape[-1])
    powers, directions = np.linalg.eigh(adjoint(rows) @ rows)
    count = max(np.count_nonzero(powers > noise_edge(*rows.shape)), 1)
    return adjoint(directions[:, ::-1][:, :count])


def split_hops(cascades: Iterable[np.ndarray], controls: Controls) -> tuple[np.ndarray, np.ndarray]:
    """The nearest ``g [F, Ns, Nt]`` and ``u [F, R, Ns]`` to F cascades ``[groups, R, Nt]``.

    A cell's cascade has rank one, so a group's n-th cell takes the group's n-th singular pair.
    Pilots cannot tell how a product divides between the hops: U's columns get unit norm.
    """
    members = controls.members
    owner = np.repeat(np.arange(controls.num_groups), np.diff(members.indptr))
    order = np.arange(members.nnz) - members.indptr[owner]
    gs, us = [], []
    for cascade in cascades:
        rows, columns = cascade.shape[1:]
        if rows <= columns:
            left = np.linalg.eigh(cascade @ adjoint(cascade))[1][..., ::-1]
        else:
            left = np.linalg.svd(cascade, full_matrices=False)[0]
        left = left[..., : order.max() + 1]
        used = order < left.shape[-1]
        cell, group, pair = members.indices[used], owner[used], order[used]
        g = np.zeros((controls.num_elements, columns), complex)
        u = np.zeros((controls.num_elements, rows), complex)
        g[cell], u[cell] = (adjoint(left) @ cascade)[group, pair], left[group, :, pair]
        gs.append(g)
        us.append(u.T)
    return np.stack(gs), np.stack(us)
