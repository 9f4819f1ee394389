"""The prior: sample channels from the twin, at other points than any drop's users."""

from dataclasses import replace

import numpy as np

from sionna_ris_bf.model import limits
from sionna_ris_bf.model.channels import Channels, changed, links_of
from sionna_ris_bf.propagation import antennas
from sionna_ris_bf.propagation.scenes import devices
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.training_keys import twin_of
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.sources import ChannelSource

# G's paths are told apart by their directions at the base station, or else by their delays.
_COLUMNS_OF_G = 32
_FEWEST_FREQUENCIES = 4


def sample_prior(scenario: Scenario, source: ChannelSource) -> Channels:
    """The prior of the scenario's ``[training]``. ``source`` serves if the twin is exact."""
    assert scenario.training
    if scenario.training.twin:
        source = ChannelSource(twin_of(scenario))
    count, seed = scenario.training.num_prior_points, seed_for(scenario.seed, "prior")
    traced = source.scenario.channel_model == "ray-traced"
    columns = scenario.num_rx_ant + (0 if traced else scenario.bs.size / scenario.users.number)
    size = 64 * count * columns * scenario.num_elements
    memory.require_memory(size, "The prior", "lower training.num_prior_points")
    return (_traced if traced else _drawn)(source, count, seed)


def _traced(source: ChannelSource, count: int, seed: int) -> Channels:
    """Each of a few frequencies gets its own points, which costs no more than one frequency."""
    scenario = source.scenario
    wanted = max(_FEWEST_FREQUENCIES, _COLUMNS_OF_G // scenario.bs.size)
    subbands = scenario.band.subband_frequencies
    offsets = np.linspace(subbands[0], subbands[-1], min(wanted, len(subbands)))
    each = min(-(-count // len(offsets)), limits.MAX_USERS)
    points = source.in_region(each * len(offsets), np.random.default_rng(seed))
    devices.set_users(source.scene, points[:1], np.radians(scenario.users.orientation_deg))
    # A second antenna of one polarisation is nearly the same sample.
    user = replace(antennas.users(source.scene), offsets=np.zeros((1, 3)))
    parts = [
        source.tracer.trace(user.at(group), hops_only=True).channels([offset])
        for group, offset in zip(np.split(points, len(offsets)), offsets, strict=True)
    ]
    return changed(parts[0], frequencies=offsets, **_joined(parts, 0))


def _drawn(source: ChannelSource, count: int, seed: int) -> Channels:
    drops = [
        source.channels_at(source.positions(number, seed=seed), [np.zeros(1)], seed, number)[0][0]
        for number in range(max(-(-count // source.scenario.users.number), 2))
    ]
    return changed(drops[0], **_joined(drops, None))


def _joined(parts: list[Channels], axis: int | None) -> dict[str, np.ndarray | None]:
    """The links, joined along that axis or a new one."""
    links, join = [links_of(part) for part in parts], np.stack if axis is None else np.concatenate
    return {name: join([x[name] for x in links]) for name in "GUD"} | {"D_without_surface": None}
