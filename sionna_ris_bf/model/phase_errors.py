"""Cells that reflect with another phase than the one that they were set to."""

from dataclasses import replace

import numpy as np

from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.channels import Channels, changed, held, links_of
from sionna_ris_bf.model.errors import InputError
from sionna_ris_bf.model.factors import Factors

MOST_RMS = np.pi


def draw_errors(
    rms: np.ndarray | float, labels: np.ndarray, shape: tuple[int, ...], seed: int
) -> np.ndarray:
    """Factors ``[*shape, Ns]`` of Gaussian phase. Elements with one of ``labels`` share theirs."""
    distinct, cell = np.unique(labels, return_inverse=True)
    normal = np.random.default_rng(seed).standard_normal((*shape, len(distinct)))
    return np.exp(1j * rms * normal[..., cell])


def turned(channels: Channels, errors: np.ndarray) -> Channels:
    """The channels with a factor ``[Ns]``, or ``[..., Ns]``, on each element's reflection."""
    u = held(channels, "U")
    if isinstance(u, Factors) and errors.ndim == 1:
        basis = (u.basis * errors[:, None]).astype(np.result_type(u.basis, np.complex64))
        return changed(channels, U=replace(u, basis=basis))
    inner = (1,) * (len(u.shape) - len(channels.batch_shape) - 1)
    return changed(channels, U=np.asarray(u) * errors.reshape(*errors.shape[:-1], *inner, -1))


def with_phase_errors(channels: Channels, rms: float, seed: int, num_draws: int | None) -> Channels:
    """See `Channels.with_phase_errors`."""
    if not 0 <= (rms := checks.finite_number("rms", rms)) <= MOST_RMS:
        raise InputError(f"rms is {rms:g}, but it is in radians, from 0 to pi; use np.radians()")
    if num_draws is not None:
        count = checks.integer("num_draws", num_draws)
        size = 16 * sum(np.prod(held(channels, name).shape, dtype=float) for name in "GUD")
        limits.require_memory(2 * count * size, "The channels with errors", "use fewer draws")
        links = links_of(channels)
        channels = changed(
            channels, **{k: np.broadcast_to(x, (count, *x.shape)) for k, x in links.items()}
        )
    labels = np.arange(channels.num_elements) if channels.groups is None else channels.groups
    seed = checks.integer("seed", seed, minimum=0)
    return turned(channels, draw_errors(rms, labels, channels.batch_shape, seed))
