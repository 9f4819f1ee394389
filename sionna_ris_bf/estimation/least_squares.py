"""Least squares on orthogonal patterns, by FFT, so that the patterns are never a matrix."""

from functools import cached_property
from math import isqrt

import numpy as np
from scipy import fft

from sionna_ris_bf.estimation.base import (
    Estimate,
    Estimator,
    PilotNeed,
    Pilots,
    TrainingTask,
    random_phasors,
    split_hops,
)
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.runtime import memory

# The table of patterns and the temporary arrays that it is made from, for each of its entries.
_BYTES_PER_PATTERN_ENTRY = 56


class Fourier:
    """Columns 1 to N of the DFT matrix of order T. Column 0 is the direct link's."""

    def __init__(self, order: int, columns: int) -> None:
        self.order = order
        self.columns = columns

    def rows(self, indices: np.ndarray) -> np.ndarray:
        """The patterns of these pilots, ``[len(indices), N]``."""
        turns = np.outer(indices, np.arange(1, self.columns + 1)) % self.order
        return np.exp(2j * np.pi / self.order * turns)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """The pilots ``[T, R, Nt]`` of the cascades ``x [N, R, Nt]``."""
        return fft.ifft(np.concatenate([0 * x[:1], x]), self.order, axis=0, norm="forward")

    def solve(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cascades and the direct link that best explain the pilots ``y``."""
        spectrum = fft.fft(y, axis=0, norm="forward")
        return spectrum[1 : self.columns + 1], spectrum[0]


class Hadamard:
    """The same with the two most distant states, as the signs of a Hadamard matrix.

    Below a first row of ones, each row is a cyclic shift of one sequence.
    """

    def __init__(self, order: int, columns: int, states: np.ndarray) -> None:
        self.order = order
        self.columns = columns
        first = int(np.argmax([np.abs(states - state).max() for state in states]))
        self._states = states[[first, np.abs(states - states[first]).argmax()]]
        self._mean = self._states.mean()
        self._swing = (self._states[0] - self._states[1]) / 2
        if order.bit_count() == 1:
            from scipy.signal import max_len_seq  # It takes a second to load.

            self._bits = max_len_seq(order.bit_length() - 1)[0].astype(int)
        else:  # Paley's construction, from the squares modulo a prime.
            self._bits = np.zeros(order - 1, int)
            self._bits[np.arange(order - 1) ** 2 % (order - 1)] = 1
        self._spectrum = fft.fft(1 - 2 * self._bits)[:, None, None]

    @staticmethod
    def exists(order: int) -> bool:
        """Whether one of our two constructions gives a Hadamard matrix of this order."""
        prime = all((order - 1) % factor for factor in range(2, isqrt(order - 1) + 1))
        return order % 4 == 0 and (prime or order.bit_count() == 1)

    def rows(self, indices: np.ndarray) -> np.ndarray:
        shifts = indices[:, None] - 1 - np.arange(self.columns)
        return self._states[self._bits[shifts % (self.order - 1)] * (indices[:, None] > 0)]

    def apply(self, x: np.ndarray) -> np.ndarray:
        shifted = fft.ifft(self._spectrum * fft.fft(x, self.order - 1, axis=0), axis=0)
        total = x.sum(0, keepdims=True)
        return self._mean * total + self._swing * np.concatenate([total, shifted])

    def solve(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        matched = fft.ifft(self._spectrum.conj() * fft.fft(y[1:], axis=0), axis=0)
        x = (y[0] + matched[: self.columns]) / (self.order * self._swing)
        return x, y.mean(0) - self._mean * x.sum(0)


def scattered_patterns(hardware: Hardware, count: int, rng: np.random.Generator) -> np.ndarray:
    """Orthogonal patterns ``[T, Ns]`` that favour no direction: DFT rows under random phases."""
    num_groups = hardware.num_live_groups
    order = max(num_groups + 1, count)
    rows = Fourier(order, num_groups).rows(rng.permutation(order)[:count])
    shuffled = rows[:, rng.permutation(num_groups)]
    return hardware.patterns_along(shuffled * random_phasors(num_groups, rng))


class LeastSquares(Estimator):
    """DFT patterns, or Hadamard patterns where the cells have states.

    Pilots beyond the largest Hadamard order that fits repeat the first patterns.
    """

    def __init__(self, task: TrainingTask) -> None:
        hardware = task.hardware
        self._hardware = hardware
        self._basis: Fourier | Hadamard
        if hardware.states is None:
            self._basis = Fourier(task.num_pilots, hardware.num_live_groups)
        else:
            order = next(filter(Hadamard.exists, range(task.num_pilots, 0, -1)))
            self._basis = Hadamard(order, hardware.num_live_groups, hardware.states)
        self._rows = np.arange(task.num_pilots) % self._basis.order

    @staticmethod
    def fewest_pilots(hardware: Hardware) -> PilotNeed:
        num_groups = hardware.num_live_groups
        count = num_groups + 1
        reason = f"one for each of the {num_groups} controls and one for the direct link"
        if hardware.is_discrete:
            while not Hadamard.exists(count):
                count += 1
            reason += ", rounded up to the order of a Hadamard matrix"
        cure = "Give more, drive the cells in groups, or use another method"
        return PilotNeed(count, f"{reason}. {cure}")

    @cached_property
    def patterns(self) -> np.ndarray:  # type: ignore[override]
        size = _BYTES_PER_PATTERN_ENTRY * len(self._rows) * self._hardware.num_elements
        memory.require_memory(size, "The table of patterns", "sound() and estimate() need none")
        return self._hardware.spread_live_groups(self._basis.rows(self._rows))

    def reflect(self, g: np.ndarray, u: np.ndarray) -> np.ndarray:
        cascades = self._hardware.sum_live_groups(u.T[:, :, None] * g[:, None])
        return self._basis.apply(cascades)[self._rows]

    def estimate(self, pilots: Pilots) -> Estimate:
        order = self._basis.order
        direct = []

        def cascade(received: np.ndarray) -> np.ndarray:
            num_repeated = len(received) - order
            if num_repeated:
                averaged = (received[:num_repeated] + received[order:]) / 2
                received = np.concatenate([averaged, received[num_repeated:order]])
            x, d = self._basis.solve(received)
            direct.append(d.copy())
            return x

        # One frequency's cascade at a time, since it is R Nt / (R + Nt) times as large as the hops.
        g, u = split_hops(map(cascade, pilots.received), self._hardware)
        return Estimate(g, u, np.stack(direct))
