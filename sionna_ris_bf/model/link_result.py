"""What a link simulation measured, as plain arrays."""

from dataclasses import dataclass, fields

import numpy as np

from sionna_ris_bf.model.link_arrays import freeze_attributes
from sionna_ris_bf.type_aliases import JsonObject

# The OFDM symbols of an NR slot.
SYMBOLS_PER_SLOT = 14
# With NR's normal cyclic prefix, a slot lasts as long as 15 symbols without one.
SLOT_DURATION = 15

CSI_MODES = ("perfect", "estimated")
# The bits in a symbol of each.
MODULATIONS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
# The last index of NR's PDSCH table 2.
MAX_MCS = 27


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinkResult:
    """What `simulate_link` and `ber_curve` return. Every value is finite.

    Leading axes are the channels' realisations, after the axis of powers from `ber_curve`.
    Intervals are at 95 % confidence, with the lower and the upper end on the last axis. They cover
    the random bits and noise on the given channels, not the spread between channels.

    A user who is sent no data (``served`` is false) can only guess: it has throughput 0,
    ``ber`` 0.5, ``bler`` 1, ``mcs`` -1, ``rank`` 0 and no blocks. Leave it out of a mean BER.

    Attributes:
        ber: The share of information bits that were wrong after decoding, ``[..., K]``.
        bler: The share of blocks with a wrong bit, ``[..., K]``.
        throughput: Bit/s in correct blocks over the whole band, after `overhead`, ``[..., K]``.
        ber_interval: ``[..., K, 2]``.
        bler_interval: ``[..., K, 2]``.
        throughput_interval: ``[..., K, 2]``.
        mcs: The index into NR's PDSCH table 2, or -1 without a code, ``[..., K]``.
        rank: The most streams that carry the user's data on any frequency, ``[..., K]``.
        mean_rank: The mean number of such streams over the band, ``[..., K]``.
        num_blocks: The blocks behind these figures, ``[..., K]``.
        num_bits: The information bits in those blocks, ``[..., K]``.
        sinr: Each stream's SINR, measured on the equalised symbols: a linear ratio, the mean over
            the frequencies where it carries data, and 0 if there are none, ``[..., K, Nd]``.
        predicted_sinr: The same from the LMMSE formula with perfect CSI, ``[..., K, Nd]``.
        pilot_symbols: The OFDM symbols of a slot's 14 that are spent on pilots, ``[...]``.
        power: Transmit power in watts, ``[...]``.
        bandwidth: In Hz.
        csi: ``"perfect"`` or ``"estimated"``.
        uncoded: The modulation of an uncoded link, or None.
    """

    ber: np.ndarray
    bler: np.ndarray
    throughput: np.ndarray
    ber_interval: np.ndarray
    bler_interval: np.ndarray
    throughput_interval: np.ndarray
    mcs: np.ndarray
    rank: np.ndarray
    mean_rank: np.ndarray
    num_blocks: np.ndarray
    num_bits: np.ndarray
    sinr: np.ndarray
    predicted_sinr: np.ndarray
    pilot_symbols: np.ndarray
    power: np.ndarray
    bandwidth: float
    csi: str
    uncoded: str | None

    def __post_init__(self) -> None:
        freeze_attributes(self)

    @property
    def served(self) -> np.ndarray:
        """Whether the user is sent data, ``[..., K]``."""
        return self.rank > 0

    @property
    def band_share(self) -> np.ndarray:
        """The share of the band in which a user's stream carries data, on average, ``[..., K]``."""
        return self.mean_rank / np.maximum(self.rank, 1)

    @property
    def overhead(self) -> np.ndarray:
        """The share of the time that pilots and cyclic prefixes take, ``[...]``."""
        return (SLOT_DURATION - SYMBOLS_PER_SLOT + self.pilot_symbols) / SLOT_DURATION

    @property
    def total_throughput(self) -> np.ndarray:
        """The sum over the users in bit/s, ``[...]``."""
        return self.throughput.sum(-1)

    @property
    def total_throughput_interval(self) -> np.ndarray:
        """``[..., 2]``. The users' errors are independent, so their margins add in quadrature."""
        margins = np.linalg.norm(self.throughput_interval - self.throughput[..., None], axis=-2)
        return self.total_throughput[..., None] + margins * [-1, 1]

    @property
    def assumptions(self) -> str:
        """The link's model and overheads in words, to print beside the figures."""
        code = f"Uncoded {self.uncoded.upper()}" if self.uncoded else "NR LDPC transport blocks"
        return (
            f"{code} over {self.bandwidth / 1e6:g} MHz; LMMSE receivers with {self.csi} CSI. "
            f"Pilots ({np.max(self.pilot_symbols)} of {SYMBOLS_PER_SLOT} symbols) and cyclic "
            f"prefixes take {100 * np.max(self.overhead):.0f} % of the time. No guard bands, "
            "control channels or retransmissions. The rotation of each user's streams, and any "
            "rank, MCS and subbands that adapt, are chosen on the true channel, without feedback "
            "delay or error. Intervals are at 95 % confidence."
        )

    def to_dict(self) -> JsonObject:
        """Every field and what follows from them, as values that JSON can hold."""
        names = [field.name for field in fields(self)]
        names += ["served", "band_share", "overhead", "assumptions"]
        return {name: np.asarray(getattr(self, name)).tolist() for name in names}

    def __repr__(self) -> str:
        return (
            f"LinkResult(batch={list(self.ber.shape[:-1])}, K={self.ber.shape[-1]}, "
            f"total_throughput={np.mean(self.total_throughput) / 1e6:.4g} Mbit/s)"
        )
