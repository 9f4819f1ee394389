"""Channel estimation from precoded pilots, inside each resource block."""

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.link.band import SUBCARRIERS_PER_RESOURCE_BLOCK
from sionna_ris_bf.model.matrices import adjoint

MIN_PILOT_SYMBOLS = 2
_MAX_PILOT_SYMBOLS = 12


def count_pilot_symbols(num_streams: int) -> int:
    """The OFDM symbols that give every stream a pilot of its own in each resource block."""
    count = max(MIN_PILOT_SYMBOLS, -(-num_streams // SUBCARRIERS_PER_RESOURCE_BLOCK))
    if count > _MAX_PILOT_SYMBOLS:
        most = _MAX_PILOT_SYMBOLS * SUBCARRIERS_PER_RESOURCE_BLOCK
        raise InputError(
            f"The solution sends {num_streams} streams, but a slot has pilots for at most {most}; "
            'use fewer streams or csi="perfect"'
        )
    return count


def unit_noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Complex Gaussian noise of power 1. Sionna's own would draw from its global generator."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


class PilotEstimator:
    """One user's least squares at the pilots, then LMMSE interpolation over the resource block.

    The streams take turns on the resource elements of the pilot symbols, and each spends as much
    energy there as on a symbol of data. The receiver knows each stream's covariance over a
    block's subcarriers, as the mean over the band and its antennas.

    Args:
        gains: From the S streams on the air to this user, over the noise, ``[F, Nr, S]``.
        blocks: The frequency of each subcarrier of each resource block, ``[R, 12]``.

    Attributes:
        disturbance: The noise's power plus all the streams' estimation errors, ``[F]``.
    """

    def __init__(self, gains: np.ndarray, blocks: np.ndarray) -> None:
        num_frequencies, _, num_streams = gains.shape
        num_symbols = count_pilot_symbols(num_streams)
        num_elements = num_symbols * SUBCARRIERS_PER_RESOURCE_BLOCK
        per_stream = num_elements // num_streams
        elements = np.arange(per_stream * num_streams).reshape(per_stream, num_streams).T
        subcarriers = elements // num_symbols  # [S, pilots]
        self._amplitude = np.sqrt(num_elements / per_stream)
        # Rows of zeros are antennas that the user lacks.
        self._antennas = np.asarray(gains.any((0, 2)))

        in_blocks = gains[blocks][:, :, self._antennas].transpose(3, 1, 0, 2)  # [S, 12, R, Nr]
        self._at_pilots = np.take_along_axis(in_blocks, subcarriers[..., None, None], 1)
        interpolation, errors = _wiener_filter(in_blocks, subcarriers, self._amplitude**-2)

        self._block, subcarrier = np.zeros((2, num_frequencies), int)
        self._block[blocks], subcarrier[blocks] = np.indices(blocks.shape)
        self._interpolation = interpolation[:, subcarrier]  # [S, F, pilots]
        self.disturbance = 1 + errors.sum(0)[subcarrier]

    def estimate(
        self, frequencies: np.ndarray, slots: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """``count`` independent estimates of the gains, ``[count, N, Nr, S]``.

        Of the N pairs of a frequency and a slot, those in one resource block share their pilots.
        """
        pairs = [self._block[frequencies], slots]
        (blocks, _), block_of = np.unique(pairs, axis=1, return_inverse=True)
        block_of = block_of.ravel()
        received = self._amplitude * self._at_pilots[:, :, blocks]
        least_squares = (received + unit_noise((count, *received.shape), rng)) / self._amplitude
        estimates = np.einsum(
            "sfp,bspfr->bfrs", self._interpolation[:, frequencies], least_squares[:, :, :, block_of]
        )
        padded = np.zeros((count, len(frequencies), len(self._antennas), len(received)), complex)
        padded[:, :, self._antennas] = estimates
        return padded


def _wiener_filter(
    in_blocks: np.ndarray, subcarriers: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each stream's filter ``[S, 12, pilots]`` and its error's variance ``[S, 12]``.

    It works on a square root of the covariance, which keeps its digits at any SNR.
    """
    samples = in_blocks.reshape(*in_blocks.shape[:2], -1)
    root = adjoint(np.asarray(np.linalg.qr(adjoint(samples), mode="r"))) / np.sqrt(samples.shape[2])
    at_pilots = np.take_along_axis(root, subcarriers[..., None], 1)
    left, values, right = np.linalg.svd(at_pilots, full_matrices=False)
    weights = root @ adjoint(right) * (values / (values**2 + noise))[:, None] @ adjoint(left)
    missed = np.sum(np.abs(root - weights @ at_pilots) ** 2, -1)
    return weights, missed + noise * np.sum(np.abs(weights) ** 2, -1)
