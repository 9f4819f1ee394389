"""The downlink on one realisation of the channels: adapt, confirm, then measure afresh."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from sionna_ris_bf.link import adaptation, intervals
from sionna_ris_bf.link.adaptation import Grant
from sionna_ris_bf.link.coding import SYMBOLS_PER_BLOCK, Code, Uncoded, mcs_table, transport_block
from sionna_ris_bf.link.options import LinkOptions
from sionna_ris_bf.link.pilots import MIN_PILOT_SYMBOLS, count_pilot_symbols
from sionna_ris_bf.link.receiver import Receiver
from sionna_ris_bf.link.streams import Streams
from sionna_ris_bf.model.link_result import MODULATIONS, SLOT_DURATION, SYMBOLS_PER_SLOT
from sionna_ris_bf.runtime.threads import num_cores, side_by_side

Result = TypeVar("Result")

# What a user's random numbers are for. Each purpose has a stream of its own.
_TRIAL = 0
_MEASUREMENT = 1
# Each holds a batch of blocks in memory.
_MAX_USERS_AT_ONCE = 4


class UserFigures(NamedTuple):
    """One user's part of the fields of a `LinkResult`, which explains them."""

    ber: float
    bler: float
    throughput: float
    ber_interval: np.ndarray
    bler_interval: np.ndarray
    throughput_interval: np.ndarray
    num_blocks: int
    num_bits: int
    mcs: int
    rank: int
    mean_rank: float
    sinr: np.ndarray
    predicted_sinr: np.ndarray


class Downlink:
    """All users of one realisation.

    Every stream that the solution powers stays on the air, with padding where it carries no data.
    So each user meets exactly the solution's interference, whatever the others are granted.

    Args:
        streams: The realisation's streams.
        blocks: The resource blocks for channel estimation, or None for perfect CSI.
        options: The link's options.
        realisation: Its number, which enters the seeds.
    """

    def __init__(
        self, streams: Streams, blocks: np.ndarray | None, options: LinkOptions, realisation: int
    ) -> None:
        self._streams = streams
        self._options = options
        self._realisation = realisation
        self._users = range(streams.gains.shape[1])
        on_air = np.asarray(streams.gains.any((0, 1, 2)))
        self._pilot_symbols = MIN_PILOT_SYMBOLS
        if blocks is not None:
            self._pilot_symbols = count_pilot_symbols(int(on_air.sum()))
        self._receivers = [Receiver(streams.gains[:, k], k, on_air, blocks) for k in self._users]

    def simulate(self) -> dict[str, np.ndarray]:
        """The measured fields of a `LinkResult`."""
        grants = self._schedule()
        modulations = [self._modulation(grant) for grant in grants]
        users = self._each_user(lambda k: self._measure(k, grants[k], modulations))
        fields = {"pilot_symbols": np.array(self._pilot_symbols)}
        for name in UserFigures._fields:
            fields[name] = np.array([getattr(user, name) for user in users])
        return fields

    def _each_user(self, work: Callable[[int], Result]) -> list[Result]:
        """Every user has random numbers of its own, so the threads' order changes nothing."""
        workers = min(num_cores(), len(self._users), _MAX_USERS_AT_ONCE)
        return side_by_side(work, self._users, workers)

    def _schedule(self) -> list[Grant | None]:
        candidates = [self._candidates(k) for k in self._users]
        grants = [next(offers, None) for offers in candidates]
        if self._options.mcs is not None or self._options.uncoded is not None:
            return grants
        modulations = [self._modulation(grant) for grant in grants]

        def confirm(k: int) -> Grant | None:
            first = grants[k]
            if first is None:
                return None
            return self._confirm(k, chain([first], candidates[k]), modulations)

        return self._each_user(confirm)

    def _candidates(self, user: int) -> Iterator[Grant]:
        options = self._options
        powered = self._streams.powered[:, user]
        if options.mcs is None and options.uncoded is None:
            sinr = self._receivers[user].expected_sinr()
            fixed = None if options.rank is None else powered
            yield from adaptation.grants(sinr, options.bler_target, fixed)
        elif powered.any():
            yield Grant(-1 if options.mcs is None else int(options.mcs[user]), powered)

    def _confirm(
        self, user: int, candidates: Iterator[Grant], modulations: list[int]
    ) -> Grant | None:
        rng = self._rng(user, _TRIAL)

        def count_block_errors(grant: Grant, count: int) -> int:
            tally = self._receivers[user].run(
                self._code(grant), grant.used, modulations, count, rng
            )
            return int(np.count_nonzero(tally.bit_errors))

        return adaptation.first_confirmed(
            candidates, count_block_errors, self._options.bler_target, self._options.num_blocks
        )

    def _measure(self, user: int, grant: Grant | None, modulations: list[int]) -> UserFigures:
        sinr = self._streams.sinr[:, user]
        if grant is None:
            return _unserved(sinr.shape[1])
        code = self._code(grant)
        # Fresh blocks: those of the trial were selected for having passed.
        rng = self._rng(user, _MEASUREMENT)
        tally = self._receivers[user].run(
            code, grant.used, modulations, self._options.num_blocks, rng
        )
        data_share = (SYMBOLS_PER_SLOT - self._pilot_symbols) / SLOT_DURATION
        ranks = grant.used.sum(1)
        symbol_rate = self._options.bandwidth * data_share * ranks.mean()
        bit_rate = symbol_rate * code.block_size / SYMBOLS_PER_BLOCK
        num_blocks = len(tally.bit_errors)
        num_failed = int(np.count_nonzero(tally.bit_errors))
        bler_interval = intervals.binomial_interval(num_failed, num_blocks)
        is_coded = not isinstance(code, Uncoded)
        return UserFigures(
            ber=tally.bit_errors.mean() / code.block_size,
            bler=num_failed / num_blocks,
            throughput=bit_rate * (1 - num_failed / num_blocks),
            ber_interval=intervals.ber_interval(tally.bit_errors, code.block_size, is_coded),
            bler_interval=bler_interval,
            throughput_interval=bit_rate * (1 - bler_interval[::-1]),
            num_blocks=num_blocks,
            num_bits=num_blocks * code.block_size,
            mcs=grant.mcs,
            rank=ranks.max(),
            mean_rank=ranks.mean(),
            sinr=tally.sinr,
            predicted_sinr=np.sum(sinr * grant.used, 0) / np.maximum(grant.used.sum(0), 1),
        )

    def _rng(self, user: int, purpose: int) -> np.random.Generator:
        key = (self._realisation, user, purpose)
        return np.random.default_rng(np.random.SeedSequence(self._options.seed, spawn_key=key))

    def _code(self, grant: Grant) -> Code:
        return transport_block(grant.mcs) if grant.mcs >= 0 else Uncoded(self._modulation(grant))

    def _modulation(self, grant: Grant | None) -> int:
        if grant is not None and grant.mcs >= 0:
            return int(mcs_table().bits_per_symbol[grant.mcs])
        return MODULATIONS[self._options.uncoded or "qpsk"]


def _unserved(num_streams: int) -> UserFigures:
    """The figures of a user who is sent nothing, and can only guess."""
    return UserFigures(
        ber=0.5,
        bler=1.0,
        throughput=0.0,
        ber_interval=np.full(2, 0.5),
        bler_interval=np.ones(2),
        throughput_interval=np.zeros(2),
        num_blocks=0,
        num_bits=0,
        mcs=-1,
        rank=0,
        mean_rank=0.0,
        sinr=np.zeros(num_streams),
        predicted_sinr=np.zeros(num_streams),
    )
