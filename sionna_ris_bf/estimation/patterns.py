"""Training patterns that a prior or the surface's grid suggests, each as ``[T, Ns]``."""

import numpy as np

from sionna_ris_bf.estimation.controls import Controls
from sionna_ris_bf.estimation.grids import Grid
from sionna_ris_bf.estimation.least_squares import Fourier
from sionna_ris_bf.estimation.prior import Covariance, Prior, principal_components
from sionna_ris_bf.model.matrices import adjoint


def scattered(controls: Controls, count: int, rng: np.random.Generator) -> np.ndarray:
    """Orthogonal patterns that favour no direction: DFT rows, under one random phase screen."""
    groups = controls.num_groups
    order = max(groups + 1, count)
    rows = Fourier(order, groups).rows(rng.permutation(order)[:count])
    return controls.realise(rows[:, rng.permutation(groups)] * _phasors(groups, rng))


def eigenbeams(
    cascade: Covariance, controls: Controls, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Beams that span the cascade's leading eigenvectors, and scattered patterns for its floor.

    Each beam is a random mixture of them, which serves more pilots than eigenvectors too, and
    varies the common phase, by which the surface is told from the direct link.
    """
    factor = controls.sum_groups(cascade.factor)
    if not factor.any():
        return scattered(controls, count, rng)
    vectors, values = principal_components(factor, count + count // 2, rng)
    strong = values > cascade.floor * controls.members.nnz / controls.num_groups
    rank = int(strong.sum())
    beams = count if rank and cascade.floor < 0.01 * cascade.power else min(count, 2 * rank)
    if not beams:
        return scattered(controls, count, rng)
    size = max(rank, beams)
    mixtures = np.linalg.qr(_phasors((size, min(rank, beams)), rng))[0]
    mixtures = mixtures if rank >= beams else mixtures.T
    targets = (vectors[:, strong] * values[strong] ** 0.25) @ mixtures
    aimed = controls.realise(adjoint(targets))
    return np.concatenate([aimed, scattered(controls, count - beams, rng)])


def focused_beams(prior: Prior, count: int, rng: np.random.Generator) -> np.ndarray:
    """Cascades ``[Ns, T]`` to aim at: the centres of clusters of the prior's samples.

    The samples carry their own wavefronts, so the beams focus in the near field as well.
    """
    samples = np.vstack([u * _strongest_wave(g) for g, u in prior.samples(2048)])
    samples /= np.maximum(np.linalg.norm(samples, axis=1, keepdims=True), 1e-300)
    samples = samples.astype(np.complex64)
    nearest, chosen = np.zeros(len(samples)), []
    for _ in range(min(count, len(samples))):  # The seeding of k-means++.
        odds = np.maximum(1 - nearest, 0) ** 2 + 1e-12
        chosen.append(rng.choice(len(samples), p=odds / odds.sum()))
        nearest = np.maximum(nearest, np.abs(samples @ samples[chosen[-1]].conj()) ** 2)
    centres = samples[chosen].T
    for _ in range(5):
        match = samples.conj() @ centres
        own = np.abs(match) == np.abs(match).max(1, keepdims=True)
        centres = samples.T @ (match * own) + 1e-3 * centres
        centres /= np.linalg.norm(centres, axis=0)
    # A beam's common phase decides how it adds to the direct link, so spare pilots vary that.
    return centres[:, np.arange(count) % len(chosen)] * _phasors(count, rng)


def sector_beams(grids: list[Grid], count: int) -> np.ndarray:
    """Cascades ``[Ns, T]`` to aim at without a prior; all the surfaces sweep at once."""
    return np.concatenate([grid.sweep(count) for grid in grids])


def _strongest_wave(g: np.ndarray) -> np.ndarray:
    """What reaches the cells, ``[Ns]``, from the base station's best beam towards them."""
    return g @ np.linalg.eigh(adjoint(g) @ g)[1][:, -1]


def _phasors(shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(shape))
