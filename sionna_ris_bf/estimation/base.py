"""What an estimator is given, what it returns, and the steps that several of them share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.estimation.grids import Grid
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.matrices import COMPLEX_BYTES, adjoint
from sionna_ris_bf.runtime import memory

# Building an estimator holds up to this many complex arrays of the size of its table of patterns.
_WORKING_COPIES = 10


@dataclass(frozen=True)
class TrainingTask:
    """All that an estimator is built from.

    Attributes:
        method: The name under which it was asked for.
        hardware: The patterns that the surfaces can show. Its states are those at the carrier.
        num_pilots: T.
        grids: The rows and columns of each surface and polarisation.
        prior: Sample channels, or None.
        seed: Seeds the patterns.
    """

    method: str
    hardware: Hardware
    num_pilots: int
    grids: list[Grid]
    prior: Channels | None
    seed: int

    def require_memory(self, columns: int) -> None:
        """Refuse the task if there is no room to work on a table ``[T, columns]``."""
        num_bytes = _WORKING_COPIES * COMPLEX_BYTES * self.num_pilots * columns
        memory.require_memory(num_bytes, f"{self.method!r}", "use fewer pilots, or 'ls'")


class PilotNeed(NamedTuple):
    """The fewest pilots that an estimator works with, and the reason to tell a user."""

    num_pilots: int
    reason: str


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
    """What an estimator makes of one realisation's pilots.

    Attributes:
        g: ``[F, Ns, Nt]``.
        u: ``[F, R, Ns]``.
        d: ``[F, R, Nt]``.
        misfit: If the pilots do not fit the prior, a clause that says how.
    """

    g: np.ndarray
    u: np.ndarray
    d: np.ndarray
    misfit: str | None = None


class Estimator(ABC):
    """A method: its patterns ``[T, Ns]``, and what it makes of their pilots."""

    patterns: np.ndarray

    @abstractmethod
    def __init__(self, task: TrainingTask) -> None:
        """Choose the patterns, and prepare all that does not depend on the pilots."""

    @abstractmethod
    def estimate(self, pilots: Pilots) -> Estimate:
        """The three links that the pilots show."""

    @staticmethod
    def fewest_pilots(hardware: Hardware) -> PilotNeed:
        return PilotNeed(2, "one cannot tell the surface from the direct link")

    def reflect(self, g: np.ndarray, u: np.ndarray) -> np.ndarray:
        """``U diag(pattern) G`` as ``[T, R, Nt]``, for ``g [Ns, Nt]`` and ``u [R, Ns]``."""
        return np.stack([(self.patterns * row) @ g for row in u], 1)

    def direct(self, pilots: Pilots, g: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The mean of what the estimated hops leave of the pilots, ``[F, R, Nt]``."""
        return pilots.received.mean(1) - (u * self.patterns.mean(0)) @ g


def random_phasors(shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Numbers of modulus 1 with independent, uniform phases."""
    return np.exp(2j * np.pi * rng.random(shape))


def noise_edge(rows: int, columns: int) -> float:
    """What the largest squared singular value of unit white noise rarely exceeds."""
    return (np.sqrt(rows) + np.sqrt(columns) + 1) ** 2


def station_directions(centred: np.ndarray) -> np.ndarray:
    """Orthonormal rows ``[M, Nt]`` on which the pilots stand above the noise, strongest first."""
    rows = centred.reshape(-1, centred.shape[-1])
    powers, directions = np.linalg.eigh(adjoint(rows) @ rows)
    count = max(np.count_nonzero(powers > noise_edge(*rows.shape)), 1)
    return adjoint(directions[:, ::-1][:, :count])


def split_hops(cascades: Iterable[np.ndarray], hardware: Hardware) -> tuple[np.ndarray, np.ndarray]:
    """The nearest ``g [F, Ns, Nt]`` and ``u [F, R, Ns]`` to F cascades ``[live groups, R, Nt]``.

    A cell's cascade has rank one, so a group's n-th cell takes the group's n-th singular pair.
    Pilots cannot tell how a product divides between the hops: U's columns get unit norm.
    """
    members = hardware.members
    # For each live cell, its group and its place within that.
    groups = np.repeat(np.arange(hardware.num_live_groups), np.diff(members.indptr))
    places = np.arange(members.nnz) - members.indptr[groups]
    incident = []
    reflected = []
    for cascade in cascades:
        rows, columns = cascade.shape[1:]
        if rows <= columns:
            left = np.linalg.eigh(cascade @ adjoint(cascade))[1][..., ::-1]
        else:
            left = np.linalg.svd(cascade, full_matrices=False)[0]
        left = left[..., : places.max() + 1]
        has_pair = places < left.shape[-1]
        cell = members.indices[has_pair]
        group = groups[has_pair]
        pair = places[has_pair]
        g = np.zeros((hardware.num_elements, columns), complex)
        u = np.zeros((hardware.num_elements, rows), complex)
        g[cell] = (adjoint(left) @ cascade)[group, pair]
        u[cell] = left[group, :, pair]
        incident.append(g)
        reflected.append(u.T)
    return np.stack(incident), np.stack(reflected)
