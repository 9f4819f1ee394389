"""Starts for the uplink precoders where streams compete for too few directions.

With more streams than the channel can separate, even power lies on a plateau limited by
interference, and the optima beyond it differ in the streams that they switch off.
"""

from itertools import permutations

import numpy as np

from sionna_ris_bf.model.matrices import adjoint
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.problem import Problem

# A stream that is left out keeps this SNR and at most this share, so that it can grow back.
_IDLE_SNR = 0.01
_OVERLAP = 0.15
_SERVED = 1e-4
_NEIGHBOURS = 6


def _strongest_streams(problem: Problem, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each user's strongest modes, and the Gram matrix ``[N, K Nd, K Nd]`` of their channels."""
    modes = duality.strongest_modes(channel, problem.streams)
    rows = adjoint(modes) @ duality.by_user(channel, problem.num_users)
    rows = rows.reshape(len(channel), -1, channel.shape[-1])
    return modes, rows @ adjoint(rows)


def is_overloaded(problem: Problem, channel: np.ndarray) -> bool:
    """Whether some combination of the streams is lost in the noise, or nearly cancels."""
    allowed, (_, gram) = problem.streams.ravel(), _strongest_streams(problem, channel)
    gram = gram[:, allowed][..., allowed] * (1 - _OVERLAP * np.eye(allowed.sum()))
    return bool(np.linalg.eigvalsh(gram).min() < allowed.sum())


class StreamSelection:
    """The strongest modes of every user in every subchannel, as candidates for streams."""

    def __init__(self, problem: Problem, channel: np.ndarray) -> None:
        self._problem = problem
        self._modes, self._gram = _strongest_streams(problem, channel)
        self._owners = np.arange(problem.streams.size) // problem.streams.shape[1]
        self._known: dict[tuple[int, bytes], float] = {}
        # The noise, or else the rounding.
        self._floor = 1 + 1e-12 * np.abs(self._gram).max()

    def uplink(self, *, first: int | None = None, last: int | None = None) -> np.ndarray:
        """Even power on a greedy choice of streams, which begins or ends with a given user."""
        ranks = self._ranks(first, last)
        count = len(self._owners)
        scores = [self._scores(ranks < size) for size in range(1, count + 1)]
        return self._with_idle_streams(ranks <= np.argmax(scores, 0)[:, None])

    def neighbours(self, uplink: np.ndarray) -> list[np.ndarray]:
        """The likeliest starts that serve one stream more, less or elsewhere than ``uplink``."""
        allowed = self._problem.streams
        counts = (np.linalg.svd(uplink, compute_uv=False) ** 2 > _SERVED).sum(-1)
        moves = np.eye(len(allowed) + 1, len(allowed), dtype=int)  # The last row is nobody.
        choices, scores = [], []
        for giver, taker in permutations(moves, 2):
            moved = counts - giver + taker
            possible = ((moved >= 0) & (moved <= allowed.sum(1))).all(1) & moved.any(1)
            if possible.any():
                moved = np.where(possible[:, None], moved, counts)
                choices.append(
                    (np.arange(allowed.shape[1]) < moved[..., None]).reshape(len(moved), -1)
                )
                scores.append(np.where(possible, self._scores(choices[-1]), -np.inf))
        likeliest = np.argsort(np.negative(scores), 0)[:_NEIGHBOURS]
        subchannels = np.arange(len(counts))
        return [
            self._with_idle_streams(np.array(choices)[picks, subchannels]) for picks in likeliest
        ]

    def _with_idle_streams(self, chosen: np.ndarray) -> np.ndarray:
        gains = np.diagonal(self._gram, axis1=1, axis2=2).real
        share = 1 / np.maximum(chosen.sum(1, keepdims=True), 1)
        return self._powered(np.where(chosen, share, _IDLE_SNR / np.maximum(gains, 1 / share)))

    def _powered(self, powers: np.ndarray) -> np.ndarray:
        amplitudes = np.sqrt(powers.astype(float)).reshape(len(powers), len(self._modes[0]), 1, -1)
        return duality.unit_power(self._modes * amplitudes, (1, 2, 3))

    def _scores(self, chosen: np.ndarray) -> np.ndarray:
        """Each subchannel's objective with even power on the streams ``chosen [N, K Nd]``."""
        # The greedy choices have much in common, so each is scored once.
        keys = list(enumerate(map(bytes, chosen)))
        if new := [n for n, key in enumerate(keys) if key not in self._known]:
            problem, on = self._problem, chosen[new] & self._problem.streams.ravel()
            amplitudes = on / np.sqrt(np.maximum(on.sum(1, keepdims=True), 1) * self._floor)
            coupled = self._gram[new] * amplitudes[:, None] * amplitudes[:, :, None]
            errors = np.linalg.inv(coupled + np.eye(len(self._owners)))
            errors = errors.reshape(len(new), *problem.streams.shape, *problem.streams.shape)
            rates = -np.linalg.slogdet(np.einsum("nkikj->nkij", errors)).logabsdet
            scores = (np.log(np.abs(rates) + 1e-13) if problem.fair else rates) @ problem.weights
            self._known.update(zip([keys[n] for n in new], scores.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def _ranks(self, first: int | None, last: int | None) -> np.ndarray:
        """Each stream's place when the one that adds most beside the earlier ones goes next."""
        residual, owners = self._gram.copy(), self._owners
        subchannels, count = np.arange(len(residual)), len(owners)
        ranks, served = np.full(residual.shape[:2], count), np.zeros(residual.shape[:2])
        weights = self._problem.weights[owners] * np.where(owners == last, 1e-9, 1)
        for rank in range(count):
            free = np.maximum(np.diagonal(residual, axis1=1, axis2=2).real, 0)
            rates = np.log1p(free / (rank + 1))
            worth = weights * rates / (served + 1e-9 if self._problem.fair else 1)
            if rank == 0 and first is not None:
                worth = worth * (owners == first)
            best = np.where(ranks == count, worth, -1).argmax(1)
            ranks[subchannels, best] = rank
            served += (owners == owners[best, None]) * rates[subchannels, best, None]
            pivot = free[subchannels, best, None] + self._floor
            column = residual[subchannels, :, best] / np.sqrt(pivot)
            residual -= column[:, :, None] * column[:, None, :].conj()
        return ranks


def initial_rates(problem: Problem, channels: np.ndarray) -> np.ndarray:
    """A quick estimate of the objective on each of ``channels [n, N, K Nr, Nt]``."""
    even = duality.even_uplink(channels, problem.streams)
    values = problem.uplink_values(channels, even)
    if not is_overloaded(problem, channels[np.argmax(values)]):
        return values
    selected = StreamSelection(problem, np.concatenate(channels)).uplink().reshape(even.shape)
    return np.maximum(values, problem.uplink_values(channels, selected))
