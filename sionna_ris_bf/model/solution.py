"""A configured surface, its precoders, and how they were found."""

from dataclasses import dataclass

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.link_arrays import freeze_attributes
from sionna_ris_bf.type_aliases import FilePath

# The method whose solutions are for the scene without the surfaces. Files store this name.
NO_RIS = "no-ris"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """What `optimize` returns. Leading axes are those of the channels' realisations.

    Attributes:
        theta: Reflection coefficients, ``[..., Ns]``; with a `Cell`, those at the carrier.
        precoders: ``[..., K, Nt, Nd]``, or ``[..., F, K, Nt, Nd]`` with frequencies. Their squared
            norm is ``power``, of which each frequency gets ``power / F``.
        rates: The rates of ``theta`` and ``precoders`` in bit/s/Hz, ``[..., K]``, as the mean over
            the frequencies.
        history: The objective after each iteration in bit/s/Hz, ``[..., iterations]``. A
            realisation that ended early repeats its last value.
        iterations: ``[...]``.
        converged: ``[...]``; false where the iteration limit ended the run.
        power: Transmit power in watts, the total over the band.
        noise_power: Each user's noise power in watts, the total over the band, ``[K]``.
        weights: ``[K]``, summing to 1.
        method: The name of the method.
        objective: ``"sum-rate"`` or ``"proportional-fair"``.
        frequencies: The offsets in Hz that the precoders belong to, ``[F]``, or None.
        states: With discrete hardware, each cell's index into its table of states, ``[..., Ns]``,
            and -1 for a dead cell; otherwise None.
    """

    theta: np.ndarray
    precoders: np.ndarray
    rates: np.ndarray
    history: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    power: float
    noise_power: np.ndarray
    weights: np.ndarray
    method: str
    objective: str = "sum-rate"
    frequencies: np.ndarray | None = None
    states: np.ndarray | None = None

    def __post_init__(self) -> None:
        freeze_attributes(self)

    @property
    def has_surface(self) -> bool:
        """False if the solution is for the scene with no surface in it."""
        return self.method != NO_RIS

    @property
    def weighted_sum_rate(self) -> np.ndarray:
        """``sum(weights * rates)`` in bit/s/Hz, ``[...]``."""
        return self.rates @ self.weights

    def __repr__(self) -> str:
        return (
            f"Solution(method={self.method!r}, batch={list(self.theta.shape[:-1])}, "
            f"weighted_sum_rate={np.mean(self.weighted_sum_rate):.4g} bit/s/Hz, "
            f"converged={bool(np.all(self.converged))})"
        )

    def evaluate(self, channels: Channels, *, evm: float = 0.0) -> np.ndarray:
        """The rates ``[..., K]`` in bit/s/Hz of this theta and these precoders on other channels.

        Use it to measure on the truth what was optimised on an estimate or on fewer frequencies.
        Each frequency takes the precoders of the nearest optimised one. Channels with a `Cell`
        refuse a theta that is not made of its states.
        ``evm`` is the transmitter's, as in `user_rates`.
        """
        return channels.rates(self, precoders_for(self, channels), self.noise_power, evm=evm)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a ``.npz`` or ``.mat`` file that `load_solution` reads."""
        from sionna_ris_bf.files import save_solution

        save_solution(self, path, overwrite=overwrite)


def subband_indices(solution: Solution, channels: Channels) -> np.ndarray:
    """For each frequency of ``channels``, the index of the nearest that ``solution`` has."""
    optimised = _offsets(solution.frequencies)
    wanted = _offsets(channels.frequencies)
    return np.argmin(np.abs(wanted[:, None] - optimised), axis=1)


def _offsets(frequencies: np.ndarray | None) -> np.ndarray:
    """The offsets ``[F]`` in Hz, of which a flat channel has one: the carrier."""
    if frequencies is None:
        return np.zeros(1)
    return frequencies


def precoders_for(solution: Solution, channels: Channels) -> np.ndarray:
    """The solution's precoders on the frequencies of ``channels``, at the same total power."""
    optimised_for = (solution.theta.shape[-1], *solution.precoders.shape[-3:-1])
    given = (channels.num_elements, channels.num_users, channels.num_tx_ant)
    if optimised_for != given:
        raise InputError(
            f"The solution is for (cells, users, base station antennas) = {optimised_for}, but the "
            f"channels have {given}; optimise for channels of the same sizes"
        )
    if solution.theta.shape[:-1] not in ((), channels.batch_shape):
        raise InputError(
            f"The solution has realisations {list(solution.theta.shape[:-1])}, but the channels "
            f"have {list(channels.batch_shape)}; give one realisation of the channels for each"
        )
    precoders = solution.precoders
    if solution.frequencies is None:
        precoders = precoders[..., None, :, :, :]
    nearest = subband_indices(solution, channels)
    power_share = precoders.shape[-4] / len(nearest)
    precoders = precoders[..., nearest, :, :, :] * np.sqrt(power_share)
    if channels.frequencies is None:
        return precoders[..., 0, :, :, :]
    return precoders
