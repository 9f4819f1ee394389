"""The array of received pilots, and which of its axes is which."""

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks


class Received(np.ndarray):
    """Pilots that remember their frequencies, which the estimated channels must carry.

    Attributes:
        frequencies: Offsets in Hz; empty for a flat channel, and None if they are not known.
    """

    frequencies: np.ndarray | None = None

    @classmethod
    def of(cls, pilots: np.ndarray, frequencies: np.ndarray | None) -> "Received":
        received = pilots.view(cls)
        received.frequencies = np.zeros(0) if frequencies is None else frequencies
        return received

    def __array_finalize__(self, source: object) -> None:
        self.frequencies = getattr(source, "frequencies", None)

    def __array_wrap__(self, array, context=None, return_scalar=False):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN204
        """A mean or a sum is a plain number, as for any other array."""
        return array[()] if array.ndim == 0 else super().__array_wrap__(array, context)


def with_noise(h: np.ndarray, variance: float, rng: np.random.Generator) -> np.ndarray:
    """``h [..., K, Nr, Nt]`` plus complex Gaussian noise, but for the rows that pad a user."""
    present = np.asarray(h.reshape(-1, *h.shape[-3:]).any((0, -1)))
    present |= ~present.any(-1, keepdims=True)
    noise = rng.standard_normal((*h.shape, 2)).view(complex)[..., 0]
    return h + np.sqrt(variance / 2) * noise * present[..., None]


def checked_received(
    received: ArrayLike, num_pilots: int, given: ArrayLike | None, fallback: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The pilots as ``[..., T, F, K, Nr, Nt]``, and their frequencies, or None if F is a stand-in.

    The frequencies are those ``given``, those on the array, or the ``fallback`` if it fits.
    """
    y = checks.finite_array("received", received, complex)
    offsets = getattr(received, "frequencies", None)
    if given is not None:
        offsets = checks.finite_array("frequencies", given)
    if offsets is None and fallback is not None and y.shape[-5:-3] == (num_pilots, len(fallback)):
        offsets = fallback
    count = 0 if offsets is None else offsets.size
    flat = count == 0
    axes = (num_pilots,) if flat else (num_pilots, count)
    if y.shape[-3 - len(axes) : -3] != axes or not y.size:
        layout = ", ".join(map(str, axes))
        hint = "; for [..., T, F, K, Nr, Nt], give frequencies" if flat else " at these frequencies"
        raise InputError(
            f"received has shape {list(y.shape)}, but {num_pilots} pilots must be "
            f"[..., {layout}, K, Nr, Nt]{hint}"
        )
    if flat:
        return y[..., None, :, :, :], None
    return y, offsets
