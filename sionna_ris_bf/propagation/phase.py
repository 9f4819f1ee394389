"""The phase of a delay."""

import numpy as np

_CIRCLE = np.exp(-2j * np.pi * np.arange(4096) / 4096)


def phase_lag(cycles: np.ndarray) -> np.ndarray:
    """``exp(-2j pi cycles)`` to 1e-13, from a table and a series, which beats NumPy's sine."""
    rest = cycles * len(_CIRCLE)
    nearest = np.rint(rest)
    rest -= nearest
    rest *= -2 * np.pi / len(_CIRCLE)
    square, result = rest * rest, np.empty(rest.shape, complex)
    result.real = 1 - 0.5 * square
    result.imag = rest * (1 - square / 6)
    result *= _CIRCLE.take(nearest.astype(np.int64) & (len(_CIRCLE) - 1))
    return result
