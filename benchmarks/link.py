"""Decoded bits a second: `simulate_link` against the plain Sionna chain, at the same BLER.

Both send the same transport blocks over the same channel, at the power where about one block in
ten fails. That is the hardest point for early stopping that link adaptation allows. The plain
chain is that of the installed Sionna: one graph with 1.2, and eager PyTorch with 2.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

import sionna_ris_bf as rb
from benchmarks.harness import in_turns, row, timed
from sionna_ris_bf.link.adaptation import required_information
from sionna_ris_bf.link.coding import SYMBOLS_PER_BLOCK, mcs_table
from sionna_ris_bf.link.intervals import binomial_interval
from sionna_ris_bf.link.modulation import information
from sionna_ris_bf.runtime.backends import adapter, load_phy

NUM_USERS, NUM_STREAMS, NUM_TX_ANT, NUM_FREQUENCIES = 4, 2, 16, 32
BANDWIDTH = 100e6
TARGETS = {"tensorflow": 2.0, "torch": 1.0}


def problem(mcs: int) -> tuple[rb.Channels, rb.Solution]:
    """A Rayleigh channel with zero forcing, at the noise that gives ``mcs`` a BLER near 10 %."""
    shape = (NUM_FREQUENCIES, NUM_USERS, NUM_STREAMS, NUM_TX_ANT)
    h = np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]
    w = np.linalg.pinv(h.reshape(NUM_FREQUENCIES, -1, NUM_TX_ANT))
    gain = 1 / np.sum(np.abs(w) ** 2, (1, 2))
    w = w * np.sqrt(gain / NUM_FREQUENCIES)[:, None, None]
    w = w.reshape(NUM_FREQUENCIES, NUM_TX_ANT, NUM_USERS, NUM_STREAMS).swapaxes(1, 2)
    order, needed = mcs_table().bits_per_symbol[mcs], required_information(0.1)[mcs]
    noise = brentq(lambda noise: information(gain / noise, order).mean() - needed, 1e-6, 1e3)
    frequencies = np.linspace(-0.5, 0.5, NUM_FREQUENCIES) * BANDWIDTH
    channels = rb.Channels(np.zeros((NUM_FREQUENCIES, 1, NUM_TX_ANT)), h[..., :1], h, frequencies)
    solution = rb.Solution(
        theta=np.ones(1),
        precoders=w,
        rates=channels.rates(np.ones(1), w, noise),
        history=np.zeros(1),
        iterations=np.array(0),
        converged=np.array(True),
        power=1.0,
        noise_power=np.full(NUM_USERS, noise),
        weights=np.full(NUM_USERS, 1 / NUM_USERS),
        method="fixed",
        frequencies=frequencies,
    )
    return channels, solution


def plain_chain(
    channels: rb.Channels, solution: rb.Solution, mcs: int, num_blocks: int
) -> Callable[[], int]:
    """Sionna's blocks with their defaults, on the effective channel ``H W``.

    The returned function counts the failed blocks of all users.
    """
    phy, ops = load_phy(), adapter().library
    xp = ops.module
    order, rate, size, _ = (column[mcs].item() for column in mcs_table())
    num_symbols = SYMBOLS_PER_BLOCK // NUM_STREAMS // NUM_FREQUENCIES
    all_streams = NUM_USERS * NUM_STREAMS
    grid = phy.ofdm.ResourceGrid(num_symbols, NUM_FREQUENCIES, 120e3, 1, all_streams)
    encoder = phy.nr.TBEncoder(
        size, order * SYMBOLS_PER_BLOCK, rate, order, NUM_STREAMS, channel_type="PDSCH"
    )
    mapper, demapper = phy.mapping.Mapper("qam", order), phy.mapping.Demapper("app", "qam", order)
    to_layers = phy.nr.LayerMapper(NUM_STREAMS)
    from_layers = phy.nr.LayerDemapper(to_layers, order)
    to_grid, channel = phy.ofdm.ResourceGridMapper(grid), phy.channel.ApplyOFDMChannel()
    management = phy.mimo.StreamManagement(np.ones([NUM_USERS, 1]), all_streams)
    equalizer = phy.ofdm.LMMSEEqualizer(grid, management)
    source, decoder = phy.mapping.BinarySource(seed=0), phy.nr.TBDecoder(encoder)

    gains = np.einsum("fkrt,fjtd->krjdf", channels.composite(solution.theta), solution.precoders)
    gains = gains.reshape(1, NUM_USERS, -1, 1, all_streams, 1, NUM_FREQUENCIES)
    response = ops.tensor(gains, "complex64")
    noise = ops.tensor(solution.noise_power[None] / NUM_FREQUENCIES, "float32")
    no_error = ops.tensor(0, "float32")

    def bit_errors() -> Any:
        h = xp.tile(response, [num_blocks, 1, 1, 1, 1, num_symbols, 1])
        bits = source([num_blocks, NUM_USERS, size])
        layers = xp.reshape(to_layers(mapper(encoder(bits))), [num_blocks, 1, all_streams, -1])
        symbols, variance = equalizer(channel(to_grid(layers), h, noise), h, no_error, noise)
        llrs = demapper(symbols, variance)
        llrs = xp.reshape(llrs, [num_blocks, NUM_USERS, NUM_STREAMS, -1])
        decoded, _ = decoder(from_layers(llrs))
        return ops.sum(xp.abs(decoded - bits), -1)

    compiled = adapter().compiled(bit_errors)
    return lambda: np.count_nonzero(ops.array(compiled()))


def _our_chain(channels: rb.Channels, solution: rb.Solution, mcs: int, num_blocks: int) -> int:
    link = rb.simulate_link(channels, solution, bandwidth=BANDWIDTH, mcs=mcs, num_blocks=num_blocks)
    return round(link.bler @ link.num_blocks)


def _compare(mcs: int, num_blocks: int, plain_batch: int) -> dict[str, Any]:
    case = problem(mcs)
    total = num_blocks * NUM_USERS
    kilobits = total * mcs_table().block_size[mcs] / 1e3

    plain = plain_chain(*case, mcs, plain_batch)
    plain_first, _ = timed(plain)
    batches = num_blocks // plain_batch
    ours = partial(_our_chain, *case, mcs, num_blocks)
    our_first, _ = timed(ours)
    (plain_time, plain_failed), (our_time, our_failed) = in_turns(
        [lambda: sum(plain() for _ in range(batches)), ours]
    )

    ratio, library = plain_time / our_time, adapter().library.module.__name__
    same_bler = binomial_interval(our_failed, total)[0] <= binomial_interval(plain_failed, total)[1]
    return row(
        f"simulate_link, {NUM_USERS} users × {NUM_STREAMS} streams, MCS {mcs}",
        f"{ratio:.1f} × the plain Sionna chain on {library}",
        f"≥ {TARGETS[library]:g} ×, at the same BLER",
        ratio >= TARGETS[library] and same_bler,
        f"{kilobits / our_time:,.0f} against {kilobits / plain_time:,.0f} kbit/s, warm; "
        f"{our_failed} against {plain_failed} of {total} blocks failed; the first call adds "
        f"{max(our_first - our_time, 0):.1f} s against "
        f"{max(plain_first - plain_time / batches, 0):.1f} s",
    )


def measure() -> list[dict[str, Any]]:
    """One row for 16-QAM and one for 256-QAM."""
    load_phy().config.seed = 0
    return [_compare(8, num_blocks=64, plain_batch=16), _compare(22, num_blocks=32, plain_batch=16)]
