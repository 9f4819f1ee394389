"""The channel through a configured surface as a Sionna PHY channel model."""

from typing import Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.propagation.raytracing.taps import Taps
from sionna_ris_bf.runtime.backends import adapter, load_phy
from sionna_ris_bf.type_aliases import Tensor

_ChannelModel: Any = load_phy().channel.ChannelModel


class RisChannelModel(_ChannelModel):
    """What `Paths.channel_model` returns: one transmitter, and the users as receivers.

    Every example of a batch and every call has the same channel, from time zero on.

    Attributes:
        bandwidth: The width in Hz of the band around the carrier in which the model holds.
        max_delay: The last tap's delay in seconds: ``TimeChannel``'s ``maximum_delay_spread``.
        num_taps: The length of the paths' axis.
    """

    def __init__(self, taps: Taps, bandwidth: float, precision: str | None = None) -> None:
        super().__init__(precision=precision)
        self.bandwidth = bandwidth
        self.max_delay = float(taps.delays.max())
        self.num_taps = taps.delays.shape[1]
        ops = adapter().library
        double = self.precision == "double"
        real = "float64" if double else "float32"
        self._complex = "complex128" if double else "complex64"
        self._gains = ops.tensor(taps.gains[None, :, :, None, :, :, None], self._complex)
        self._delays = ops.tensor(taps.delays[None, :, None], real)
        self._doppler = ops.tensor(taps.doppler[:, None, None, None, :, None], "float64")

    def __call__(
        self,
        batch_size: int | Tensor | None = 1,
        num_time_steps: int | Tensor = 1,
        sampling_frequency: float | Tensor = 1.0,
    ) -> tuple[Tensor, Tensor]:
        """``a [batch, K, Nr, 1, Nt, taps, time steps]`` and ``tau [batch, K, 1, taps]``."""
        if isinstance(sampling_frequency, int | float) and sampling_frequency > self.bandwidth:
            raise InputError(
                f"The channel is sampled at {sampling_frequency / 1e6:g} MHz, but this "
                f"model holds for {self.bandwidth / 1e6:g} MHz; give channel_model() that bandwidth"
            )
        ops = adapter().library
        xp = ops.module
        steps = ops.tensor(ops.arange(num_time_steps), "float64")
        phase = 2 * np.pi * self._doppler * steps / ops.tensor(sampling_frequency, "float64")
        a = self._gains * ops.tensor(xp.complex(xp.cos(phase), xp.sin(phase)), self._complex)
        copies = 1 if batch_size is None else batch_size
        return xp.tile(a, [copies, 1, 1, 1, 1, 1, 1]), xp.tile(self._delays, [copies, 1, 1, 1])
