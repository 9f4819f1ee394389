"""Starts for the uplink precoders where streams compete for too few directions.

With more streams than the channel can separate, even power lies on a plateau limited by
interference, and the optima beyond it differ in the streams that they switch off.

A stream here is one of a user's strongest modes. The K Nd streams are numbered user by user.
"""

from itertools import permutations

import numpy as np

from sionna_ris_bf.model.matrices import adjoint
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.objective import RATE_FLOOR
from sionna_ris_bf.solvers.system.problem import Problem

# A stream that is left out keeps this SNR, and at most this share of a chosen one's power. At zero
# power it would have no gradient, and could never grow back.
_IDLE_SNR = 0.01
# Streams nearly cancel if a combination of them keeps less than this share of their own gains.
_CANCELLED_SHARE = 0.15
# A stream with more than this share of the power counts as served, and not as left over.
_SERVED_SHARE = 1e-4
# How many of the moves of one stream are worth refining; there are up to K (K + 1).
_NUM_NEIGHBOURS = 6
# The rounding in the streams' Gram matrix, as a share of its largest entry.
_ROUNDING_SHARE = 1e-12
# The factor on the weight of the user who is to go last. Above zero, its own streams keep an order.
_LAST_USER_PRIORITY = 1e-9
# Under fairness, the rate in nats of a user with no stream yet, which puts it before all others.
_UNSERVED_RATE = 1e-9


def _strongest_streams(problem: Problem, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each user's strongest modes, and the Gram matrix ``[N, K Nd, K Nd]`` of their channels."""
    modes = duality.strongest_modes(channel, problem.streams)
    rows = adjoint(modes) @ duality.by_user(channel, problem.num_users)
    rows = rows.reshape(len(channel), -1, channel.shape[-1])
    return modes, rows @ adjoint(rows)


def is_overloaded(problem: Problem, channel: np.ndarray) -> bool:
    """Whether some combination of the streams is lost in the noise, or nearly cancels."""
    allowed = problem.streams.ravel()
    num_streams = allowed.sum()
    _, gram = _strongest_streams(problem, channel)
    gram = gram[:, allowed][..., allowed] * (1 - _CANCELLED_SHARE * np.eye(num_streams))
    # With even power, a gain equal to the number of streams is an SNR of 1.
    return bool(np.linalg.eigvalsh(gram).min() < num_streams)


class StreamSelection:
    """The strongest modes of every user in every subchannel, as candidates for streams."""

    def __init__(self, problem: Problem, channel: np.ndarray) -> None:
        self._problem = problem
        self._modes, self._gram = _strongest_streams(problem, channel)
        self._num_streams = problem.streams.size
        self._user_of_stream = np.arange(self._num_streams) // problem.streams.shape[1]
        # The noise, or else the rounding.
        self._noise = 1 + _ROUNDING_SHARE * np.abs(self._gram).max()
        self._known_scores: dict[tuple[int, bytes], float] = {}

    def uplink(self, *, first: int | None = None, last: int | None = None) -> np.ndarray:
        """Even power on a greedy choice of streams, which begins or ends with a given user.

        Each subchannel takes as many streams, in the greedy order, as score best.
        """
        places = self._greedy_order(first, last)
        scores = [self._scores(places < count) for count in range(1, self._num_streams + 1)]
        last_place = np.argmax(scores, 0)
        return self._uplink_on(places <= last_place[:, None])

    def neighbours(self, uplink: np.ndarray) -> list[np.ndarray]:
        """The likeliest starts that serve one stream more, less or elsewhere than ``uplink``."""
        num_users, num_slots = self._problem.streams.shape
        most_streams = self._problem.streams.sum(1)
        powers = np.linalg.svd(uplink, compute_uv=False) ** 2
        counts = (powers > _SERVED_SHARE).sum(-1)  # Each user's streams, [N, K].

        one_stream = np.eye(num_users + 1, num_users, dtype=int)  # The last row is nobody's.
        choices = []
        scores = []
        for given_up, taken_up in permutations(one_stream, 2):
            moved = counts - given_up + taken_up
            is_possible = ((moved >= 0) & (moved <= most_streams)).all(1) & moved.any(1)
            if not is_possible.any():
                continue
            moved = np.where(is_possible[:, None], moved, counts)
            chosen = (np.arange(num_slots) < moved[..., None]).reshape(len(moved), -1)
            choices.append(chosen)
            scores.append(np.where(is_possible, self._scores(chosen), -np.inf))

        # Each subchannel ranks the moves for itself.
        likeliest = np.argsort(np.negative(scores), 0)[:_NUM_NEIGHBOURS]
        subchannels = np.arange(len(counts))
        all_choices = np.array(choices)
        return [self._uplink_on(all_choices[moves, subchannels]) for moves in likeliest]

    def _uplink_on(self, chosen: np.ndarray) -> np.ndarray:
        """Uplink precoders with even power on ``chosen [N, K Nd]``, and a little on the others."""
        gains = np.diagonal(self._gram, axis1=1, axis2=2).real
        even_power = 1 / np.maximum(chosen.sum(1, keepdims=True), 1)
        idle_power = _IDLE_SNR / np.maximum(gains, 1 / even_power)
        powers = np.where(chosen, even_power, idle_power)
        amplitudes = np.sqrt(powers).reshape(len(powers), self._problem.num_users, 1, -1)
        return duality.unit_power(self._modes * amplitudes, (1, 2, 3))

    def _scores(self, chosen: np.ndarray) -> np.ndarray:
        """Each subchannel's objective with even power on the streams ``chosen [N, K Nd]``."""
        # The greedy choices have much in common, so each is scored once.
        keys = [(subchannel, bytes(row)) for subchannel, row in enumerate(chosen)]
        new_keys = [key for key in keys if key not in self._known_scores]
        if new_keys:
            subchannels = [subchannel for subchannel, _ in new_keys]
            rates = self._even_rates(subchannels, chosen[subchannels])
            if self._problem.fair:
                rates = np.log(np.abs(rates) + RATE_FLOOR)
            scores = rates @ self._problem.weights
            self._known_scores.update(zip(new_keys, scores.tolist(), strict=True))
        return np.array([self._known_scores[key] for key in keys])

    def _even_rates(self, subchannels: list[int], chosen: np.ndarray) -> np.ndarray:
        """The uplink's rates ``[n, K]`` on n subchannels, with even power on ``chosen``."""
        slots = self._problem.streams
        is_on = chosen & slots.ravel()
        amplitudes = is_on / np.sqrt(np.maximum(is_on.sum(1, keepdims=True), 1) * self._noise)
        coupling = self._gram[subchannels] * amplitudes[:, None] * amplitudes[:, :, None]
        errors = np.linalg.inv(coupling + np.eye(self._num_streams))
        errors = errors.reshape(len(subchannels), *slots.shape, *slots.shape)
        own_errors = np.einsum("nkikj->nkij", errors)
        return -np.linalg.slogdet(own_errors).logabsdet

    def _greedy_order(self, first: int | None, last: int | None) -> np.ndarray:
        """Each stream's place ``[N, K Nd]``, when the one that adds most always goes next.

        This is Cholesky's factorisation with pivoting: the diagonal of what is left of the Gram
        matrix holds each stream's gain beside the streams that are already placed.
        """
        users = self._user_of_stream
        residual = self._gram.copy()
        subchannels = np.arange(len(residual))
        unplaced = self._num_streams
        places = np.full(residual.shape[:2], unplaced)
        rate_of_user = np.zeros(residual.shape[:2])  # So far, beside each of the user's streams.
        weights = self._problem.weights[users] * np.where(users == last, _LAST_USER_PRIORITY, 1)
        for place in range(self._num_streams):
            gains = np.maximum(np.diagonal(residual, axis1=1, axis2=2).real, 0)
            rates = np.log1p(gains / (place + 1))
            worth = weights * rates
            if self._problem.fair:
                worth = worth / (rate_of_user + _UNSERVED_RATE)
            if place == 0 and first is not None:
                worth = worth * (users == first)
            best = np.where(places == unplaced, worth, -1).argmax(1)
            places[subchannels, best] = place
            rate_of_user += (users == users[best, None]) * rates[subchannels, best, None]

            pivot = gains[subchannels, best, None] + self._noise
            column = residual[subchannels, :, best] / np.sqrt(pivot)
            residual -= column[:, :, None] * column[:, None, :].conj()
        return places


def initial_rates(problem: Problem, channels: np.ndarray) -> np.ndarray:
    """A quick estimate of the objective on each of ``channels [n, N, K Nr, Nt]``.

    It is that of even power, or of a greedy choice of streams where these compete and it is higher.
    """
    even = duality.even_uplink(channels, problem.streams)
    values = problem.uplink_values(channels, even)
    if not is_overloaded(problem, channels[np.argmax(values)]):
        return values
    selected = StreamSelection(problem, np.concatenate(channels)).uplink().reshape(even.shape)
    return np.maximum(values, problem.uplink_values(channels, selected))
