"""Starts for the uplink precoders where streams compete for too few directions.

With more streams than the channel can separate, even power lies on a plateau limited by
interference, and the optima beyond it differ in the streams that they switch off.
"""

import numpy as np

from sionna_ris_bf.solvers import duality
from sionna_ris_bf.solvers.problem import Problem

# A stream that is left out keeps this SNR and at most this share, so that it can grow back.
_EMBER = 0.01
_CLEARLY = 1.1
_OVERLAP = 0.15


class Contest:
    """The strongest modes of every user in every slice, as candidates for streams."""

    def __init__(self, problem: Problem, channel: np.ndarray) -> None:
        self._problem, self._channel = problem, channel
        self._modes = duality.strongest_modes(channel, problem.streams)
        rows = duality.adjoint(self._modes) @ channel.reshape(problem.d.shape)
        rows = rows.reshape(len(channel), -1, channel.shape[-1])
        self._gram = rows @ duality.adjoint(rows)
        self._owners = np.arange(problem.streams.size) // problem.streams.shape[1]

    def is_tight(self) -> bool:
        """Whether some combination of the streams is lost in the noise, or nearly cancels."""
        allowed = self._problem.streams.ravel()
        gram = self._gram[:, allowed][..., allowed] * (1 - _OVERLAP * np.eye(allowed.sum()))
        return bool(np.linalg.eigvalsh(gram).min() < allowed.sum())

    def uplink(self, *, first: int | None = None, last: int | None = None) -> np.ndarray:
        """Even power on a greedy choice of streams, which begins or ends with a given user."""
        ranks = self._ranks(first, last)
        count = len(self._owners)
        scores = [self._scores(self._powered(ranks < size)) for size in range(1, count + 1)]
        chosen = ranks <= np.argmax(scores, 0)[:, None]
        gains = np.diagonal(self._gram, axis1=1, axis2=2).real
        share = 1 / chosen.sum(1, keepdims=True)
        return self._powered(np.where(chosen, share, _EMBER / np.maximum(gains, 1 / share)))

    def _powered(self, powers: np.ndarray) -> np.ndarray:
        amplitudes = np.sqrt(powers.astype(float)).reshape(len(powers), len(self._modes[0]), 1, -1)
        return duality.unit_power(self._modes * amplitudes, (1, 2, 3))

    def _scores(self, uplink: np.ndarray) -> np.ndarray:
        rates = duality.uplink_rates(self._channel, uplink)
        fair = self._problem.fair
        return (np.log(np.abs(rates) + 1e-13) if fair else rates) @ self._problem.weights

    def _ranks(self, first: int | None, last: int | None) -> np.ndarray:
        """Each stream's place when the one that adds most beside the earlier ones goes next."""
        residual, owners = self._gram.copy(), self._owners
        slices, count = np.arange(len(residual)), len(owners)
        ranks, served = np.full(residual.shape[:2], count), np.zeros(residual.shape[:2])
        weights = self._problem.weights[owners] * np.where(owners == last, 1e-9, 1)
        floor = 1 + 1e-12 * np.abs(residual).max()  # The noise, or else the rounding.
        for rank in range(count):
            free = np.maximum(np.diagonal(residual, axis1=1, axis2=2).real, 0)
            rates = np.log1p(free / (rank + 1))
            worth = weights * rates / (served + 1e-9 if self._problem.fair else 1)
            if rank == 0 and first is not None:
                worth = worth * (owners == first)
            best = np.where(ranks == count, worth, -1).argmax(1)
            ranks[slices, best] = rank
            served += (owners == owners[best, None]) * rates[slices, best, None]
            column = residual[slices, :, best] / np.sqrt(free[slices, best, None] + floor)
            residual -= column[:, :, None] * column[:, None, :].conj()
        return ranks


def first_uplink(problem: Problem, channel: np.ndarray) -> np.ndarray:
    """Even power, unless a choice of streams is clearly better.

    Even power leaves it to the method whom to serve, which is wiser while theta is far from set.
    """
    even, contest = duality.even_uplink(channel, problem.streams), Contest(problem, channel)
    if not contest.is_tight():
        return even
    selected = contest.uplink()
    of_even, of_selected = problem.uplink_values(channel, np.stack([even, selected]))
    return selected if of_selected > _CLEARLY * of_even else even
