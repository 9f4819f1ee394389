"""Channels for users whose arrays differ, from channels in which they are all alike."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.links import users_from
from sionna_ris_bf.scenario import Scenario


def with_own_antennas(
    scenario: Scenario, for_rows_of: Callable[[int], list[Channels]]
) -> list[Channels]:
    """Channels in which each user's row of antennas is centred on that user.

    A user gets the middle of the longest row whose length is odd or even, like its own. So two
    lengths serve any mix of users.

    Args:
        scenario: It gives each user's number of antennas.
        for_rows_of: The channels on each grid, if every user had a row of that many antennas.
    """
    counts = scenario.users.num_antennas
    if len(set(counts)) == 1:
        return for_rows_of(counts[0])
    longest_by_parity = {count % 2: count for count in sorted(counts)}
    by_length = {length: for_rows_of(length) for length in longest_by_parity.values()}

    by_user = []
    antennas = []
    for count in counts:
        length = longest_by_parity[count % 2]
        by_user.append(by_length[length])
        antennas.append(np.arange(count) + (length - count) // 2)
    by_grid = zip(*by_user, strict=True)
    return [with_antennas(scenario, list(channels), antennas) for channels in by_grid]


def with_antennas(
    scenario: Scenario, channels: list[Channels], antennas: list[np.ndarray]
) -> Channels:
    """Channels in which user k has the ``antennas[k]`` that it has in ``channels[k]``."""
    ports = []
    for whole, own in zip(channels, antennas, strict=True):
        # The ports of the second polarisation follow all those of the first.
        by_polarization = np.arange(whole.num_rx_ant).reshape(scenario.users.num_polarizations, -1)
        ports.append(by_polarization[:, own].ravel())

    bare = None
    if channels[0].D_without_surface is not None:
        bare = np.asarray(users_from([each.without_surface().D for each in channels], ports))
    return replace(
        channels[0],
        reflected=users_from([each.reflected for each in channels], ports),
        D=np.asarray(users_from([each.D for each in channels], ports)),
        D_without_surface=bare,
    )
