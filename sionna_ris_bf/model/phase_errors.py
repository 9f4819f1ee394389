"""Cells that reflect with another phase than the one that they were set to."""

from dataclasses import replace

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.factors import Factors, Held


def draw_errors(rms: float, labels: np.ndarray, shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Factors ``[*shape, Ns]`` of Gaussian phase. Elements with one of ``labels`` share theirs."""
    if not 0 <= (rms := checks.finite_number("rms", rms)) <= np.pi:
        raise InputError(f"rms is {rms:g}, but it is in radians, from 0 to pi; use np.radians()")
    distinct, cell = np.unique(labels, return_inverse=True)
    rng = np.random.default_rng(checks.integer("seed", seed, minimum=0))
    return np.exp(1j * rms * rng.standard_normal((*shape, len(distinct)))[..., cell])


def turned(u: Held, errors: np.ndarray) -> Held:
    """U with a factor on each element: ``[Ns]``, or ``[..., Ns]`` over its realisations."""
    if isinstance(u, Factors) and errors.ndim == 1:
        precision = np.result_type(u.basis, np.complex64)
        return replace(u, basis=(u.basis * errors[:, None]).astype(precision))
    inner = (1,) * (len(u.shape) - errors.ndim)
    return np.asarray(u) * errors.reshape(*errors.shape[:-1], *inner, -1)
