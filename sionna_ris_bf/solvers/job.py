"""Checking `optimize`'s arguments, and splitting its channels into problems."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.channels import Channels, held
from sionna_ris_bf.model.factors import with_leading_axes
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.solvers.system.hardware import Hardware, require_passive
from sionna_ris_bf.solvers.system.problem import Problem, Search


@dataclass(frozen=True)
class Job:
    """A call of `optimize`, checked. The fields are its arguments in their final form."""

    channels: Channels
    method: str
    power: float
    noise_power: np.ndarray
    weights: np.ndarray
    streams: np.ndarray
    hardware: Hardware
    theta: np.ndarray | None
    search: Search
    objective: str
    shared_theta: bool
    precoder: str
    precision: str | None

    def __post_init__(self) -> None:
        method = METHODS[self.method]
        if not method.multi_antenna and self.channels.num_rx_ant > 1:
            raise InputError(
                f"{self.method!r} is for single-antenna users, but these have "
                f"{self.channels.num_rx_ant} antennas; use 'spgm', 'lbfgs' or 'wmmse-mm'"
            )
        if not method.fair and self.objective != "sum-rate":
            raise InputError(
                f"{self.method!r} maximises only the weighted sum rate; "
                f"use 'spgm' or 'lbfgs' for {self.objective!r}"
            )
        if self.method == "fixed" and self.theta is None:
            raise InputError("method='fixed' holds the surface at theta; give theta")

    @property
    def num_frequencies(self) -> int:
        return 1 if self.channels.frequencies is None else len(self.channels.frequencies)

    @property
    def num_realisations(self) -> int:
        return int(np.prod(self.channels.batch_shape))

    @property
    def num_problems(self) -> int:
        return 1 if self.shared_theta else self.num_realisations

    def problem(self, index: int) -> tuple[Problem, Search]:
        channels, frequencies = self.channels, self.channels.frequencies

        def subchannels(name: str, rank: int) -> Any:
            link = held(channels, name)
            if not self.shared_theta:
                link = link[np.unravel_index(index, channels.batch_shape)]
            return with_leading_axes(link, (-1,), rank)

        problem = Problem(
            g=subchannels("G", 2),
            u=subchannels("U", 3),
            d=subchannels("D", 3),
            gains=np.sqrt(self.power / self.noise_power),
            weights=self.weights,
            streams=self.streams,
            fair=self.objective == "proportional-fair",
            num_realisations=self.num_realisations // self.num_problems,
            central_subchannel=0 if frequencies is None else len(frequencies) // 2,
            hardware=self.hardware,
            precision=self.precision,
        )
        start = None if self.theta is None else self._start(self.theta[index])
        return problem, self.search._replace(start=start, realisation=index)

    def _start(self, theta: np.ndarray) -> np.ndarray:
        values = self.hardware.to_groups(theta)
        if self.method != "fixed":
            return np.exp(1j * np.angle(values))
        if not np.allclose(self.hardware.to_cells(values), theta * self.hardware.live, atol=1e-5):
            raise InputError("theta differs between cells of one group; give a group one value")
        return values


def checked_weights(weights: ArrayLike | None, users: int) -> np.ndarray:
    array = checks.per_user("weights", 1.0 if weights is None else weights, users)
    if array.min() < 0 or array.max() == 0:
        raise InputError(
            f"weights is {array.tolist()}; none may be negative, and at least one must be positive"
        )
    array = array / array.max()
    return array / array.sum()


def checked_streams(
    num_streams: ArrayLike | None, channels: Channels, weights: np.ndarray
) -> np.ndarray:
    """Which stream slots each user may use, ``[K, Nd]``. A user without weight gets none."""
    most = min(channels.num_rx_ant, channels.num_tx_ant)
    counts = checks.per_user(
        "num_streams", most if num_streams is None else num_streams, len(weights)
    )
    if np.any(counts != np.round(counts)) or counts.min() < 1 or counts.max() > channels.num_rx_ant:
        raise InputError(
            f"num_streams is {num_streams!r}, but users with {channels.num_rx_ant} antennas "
            f"can take a whole number from 1 to {channels.num_rx_ant}"
        )
    return (np.arange(counts.max()) < counts[:, None]) & (weights[:, None] > 0)


def checked_theta(
    theta: ArrayLike | None, channels: Channels, hardware: Hardware, shared: bool
) -> np.ndarray | None:
    """``theta`` with one row for each realisation."""
    if theta is None:
        return None
    array = checks.finite_array("theta", theta, complex)
    shape = (*channels.batch_shape, channels.num_elements)
    pairs = zip(array.shape[::-1], shape[::-1], strict=False)
    if (
        not 1 <= array.ndim <= len(shape)
        or array.shape[-1] != shape[-1]
        or any(given not in (1, needed) for given, needed in pairs)
    ):
        alone = f" or [{shape[-1]}]" if channels.batch_shape else ""
        raise InputError(
            f"theta has shape {list(array.shape)}, but these channels need {list(shape)}{alone}: "
            "one coefficient for each cell"
        )
    require_passive("theta", array, hardware.states)
    rows = np.broadcast_to(array, shape).reshape(-1, shape[-1])
    if shared and np.any(rows != rows[0]):
        raise InputError(f"With shared_theta there is one theta; give it as [{shape[-1]}]")
    return rows
