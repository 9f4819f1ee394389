"""The phase of a delay."""

from collections.abc import Iterator

import numpy as np

_CIRCLE = np.exp(-2j * np.pi * np.arange(4096) / 4096)


def phase_lag(cycles: np.ndarray) -> np.ndarray:
    """``exp(-2j pi cycles)`` to 1e-13, from a table and a series, which beats NumPy's sine."""
    rest = cycles * len(_CIRCLE)
    nearest = np.rint(rest)
    rest -= nearest
    rest *= -2 * np.pi / len(_CIRCLE)
    square = rest * rest
    result = np.empty(rest.shape, complex)
    result.real = 1 - 0.5 * square
    result.imag = rest * (1 - square / 6)
    result *= _CIRCLE.take(nearest.astype(np.int64) & (len(_CIRCLE) - 1))
    return result


def across_band(
    waves: np.ndarray, delays: np.ndarray, offsets: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """The index of each of ``offsets`` and the ``waves`` there, which are turned in place.

    On an even grid one rotation leads from each frequency to the next, for the price of a product
    in place of a sine and a cosine.
    """
    order = np.argsort(offsets)
    known = 0.0
    rotation = np.ones(())
    for index, step in zip(order, np.diff(offsets[order], prepend=0.0), strict=True):
        if abs(step - known) > 1e-13 * abs(step):
            known = step
            rotation = phase_lag(step * delays)
        if step:
            waves *= rotation
        yield index, waves
