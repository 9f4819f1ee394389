"""Least squares on orthogonal patterns, by FFT, so that the patterns are never a matrix."""

from functools import cached_property
from math import isqrt

import numpy as np
from scipy import fft

from sionna_ris_bf.estimation.controls import Controls
from sionna_ris_bf.estimation.estimator import (
    Estimate,
    Estimator,
    Pilots,
    split_hops,
)
from sionna_ris_bf.runtime import memory


class Fourier:
    """Columns 1 to N of the DFT matrix of order T. Column 0 is the direct link's."""

    def __init__(self, order: int, columns: int) -> None:
        self.order, self.columns = order, columns

    def rows(self, indices: np.ndarray) -> np.ndarray:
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
        self.order, self.columns = order, columns
        first = int(np.argmax([np.abs(states - state).max() for state in states]))
        self._states = states[[first, np.abs(states - states[first]).argmax()]]
        self._mean, self._swing = self._states.mean(), (self._states[0] - self._states[1]) / 2
        if order.bit_count() == 1:
            from scipy.signal import max_len_seq  # It takes a second to load.

            self._bits = max_len_seq(order.bit_length() - 1)[0].astype(int)
        else:  # Paley's construction, from the squares modulo a prime.
            self._bits = np.zeros(order - 1, int)
            self._bits[np.arange(order - 1) ** 2 % (order - 1)] = 1
        self._spectrum = fft.fft(1 - 2 * self._bits)[:, None, None]

    @staticmethod
    def exists(order: int) -> bool:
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


def fewest_orthogonal_pilots(controls: Controls) -> int:
    """One for each group and one for the direct link, rounded up to a Hadamard order if need be."""
    count = controls.num_groups + 1
    while controls.states is not None and not Hadamard.exists(count):
        count += 1
    return count


class LeastSquares(Estimator):
    """Pilots beyond the largest Hadamard order that fits repeat the first patterns."""

    def __init__(self, controls: Controls, num_pilots: int) -> None:
        self._controls = controls
        self._basis: Fourier | Hadamard = Fourier(num_pilots, controls.num_groups)
        if controls.states is not None:
            order = next(filter(Hadamard.exists, range(num_pilots, 0, -1)))
            self._basis = Hadamard(order, controls.num_groups, controls.states)
        self._rows = np.arange(num_pilots) % self._basis.order

    @cached_property
    def patterns(self) -> np.ndarray:  # type: ignore[override]
        size = 56 * len(self._rows) * self._controls.num_elements
        memory.require_memory(size, "The table of patterns", "sound() and estimate() need none")
        return self._controls.to_cells(self._basis.rows(self._rows))

    def reflect(self, g: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self._basis.apply(self._controls.sum_groups(u.T[:, :, None] * g[:, None]))[
            self._rows
        ]

    def estimate(self, pilots: Pilots) -> Estimate:
        order, direct = self._basis.order, []

        def cascade(received: np.ndarray) -> np.ndarray:
            if repeated := len(received) - order:
                first = (received[:repeated] + received[order:]) / 2
                received = np.concatenate([first, received[repeated:order]])
            x, d = self._basis.solve(received)
            direct.append(d.copy())
            return x

        g, u = split_hops(map(cascade, pilots.received), self._controls)
        return Estimate(g, u, np.stack(direct))
