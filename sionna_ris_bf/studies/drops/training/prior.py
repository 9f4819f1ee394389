"""The prior: sample channels from the twin, at other points than any drop's users."""

import math
from dataclasses import replace

import numpy as np

from sionna_ris_bf.model import limits
from sionna_ris_bf.model.channels import Channels, combine_links
from sionna_ris_bf.propagation import antennas
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.training_keys import twin_of
from sionna_ris_bf.studies.drops.scenes import Scenes
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.sources import ChannelSource, SourcePool

# G's paths are told apart by their directions at the base station, or else by their delays. So
# the prior takes enough frequencies for G to have this many columns, and at least a few.
_COLUMNS_OF_G = 32
_FEWEST_FREQUENCIES = 4
# A complex value takes 16 bytes, and joining and analysing the samples makes three more copies.
_BYTES_PER_VALUE = 64
# One realisation would show nothing of how G varies.
_FEWEST_REALISATIONS = 2


def sample_prior(scenario: Scenario, source: ChannelSource) -> Channels:
    """The prior of the scenario's ``[training]``. ``source`` serves if the twin is exact."""
    keys = scenario.training
    assert keys
    if keys.twin:
        # A pool of its own, so that the twin's scene is freed once the prior is made.
        source = ChannelSource(twin_of(scenario), SourcePool(Scenes(source.scenes.shipped)))
    traced = source.scenario.propagation.traced

    columns: float = scenario.num_rx_ant
    if not traced:  # Each realisation has its own G.
        columns += scenario.bs.size / scenario.users.number
    size = _BYTES_PER_VALUE * keys.num_prior_points * columns * scenario.num_elements
    memory.require_memory(size, "The prior", "lower training.num_prior_points")

    sample = _traced_prior if traced else _drawn_prior
    return sample(source, keys.num_prior_points, seed_for(scenario.seed, "prior"))


def _traced_prior(source: ChannelSource, count: int, seed: int) -> Channels:
    """Each of a few frequencies gets its own points, which costs no more than one frequency."""
    scenario = source.scenario
    centres = scenario.band.subband_frequencies
    wanted = max(_FEWEST_FREQUENCIES, _COLUMNS_OF_G // scenario.bs.size)
    offsets = np.linspace(centres[0], centres[-1], min(wanted, len(centres)))
    points_per_frequency = min(math.ceil(count / len(offsets)), limits.MAX_USERS)
    points = source.in_region(points_per_frequency * len(offsets), np.random.default_rng(seed))

    source.put_users(points[:1])
    # A second antenna of one polarisation is nearly the same sample.
    user = replace(antennas.users(source.scene), offsets=np.zeros((1, 3)))
    by_frequency = []
    for own_points, offset in zip(np.split(points, len(offsets)), offsets, strict=True):
        paths = source.tracer.trace(user.at(own_points), hops_only=True)
        by_frequency.append(paths.channels([offset]))
    return combine_links(by_frequency, np.concatenate, offsets)


def _drawn_prior(source: ChannelSource, count: int, seed: int) -> Channels:
    """Whole drops at the carrier, enough of them to hold ``count`` users."""
    num_drops = max(math.ceil(count / source.scenario.users.number), _FEWEST_REALISATIONS)
    drops = []
    for number in range(num_drops):
        draw = source.new_draw(source.positions(number, seed=seed), seed, number)
        drops += draw.on(np.zeros(1))
    return combine_links(drops, np.stack, drops[0].frequencies)
