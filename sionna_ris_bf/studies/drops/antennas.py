"""Channels for users whose arrays differ, from channels in which they are all alike."""

from collections.abc import Callable

import numpy as np

from sionna_ris_bf.model.channels import Channels, changed, held
from sionna_ris_bf.model.factors import Factors, on_one_basis
from sionna_ris_bf.model.link_arrays import checked_link
from sionna_ris_bf.scenario import Scenario


def with_own_antennas(scenario: Scenario, make: Callable[[int], list[Channels]]) -> list[Channels]:
    """Channels in which each user's array is centred on it, from those of equal rows for all.

    A user gets the middle of the longest row whose length is odd or even, like its own.
    """
    counts = scenario.users.num_antennas
    longest = {count % 2: count for count in sorted(counts)}
    made = {length: make(length) for length in longest.values()}
    if len(set(counts)) == 1:
        return made[counts[0]]
    rows = [longest[count % 2] for count in counts]
    ports = [np.arange(n) + (row - n) // 2 for n, row in zip(counts, rows, strict=True)]
    return [picked(scenario, list(each), ports) for each in zip(*map(made.get, rows), strict=True)]


def picked(scenario: Scenario, channels: list[Channels], antennas: list[np.ndarray]) -> Channels:
    """Channels in which user k has the ``antennas[k]`` that it has in ``channels[k]``."""
    # The ports of the second polarisation follow all those of the first.
    ports = [
        np.arange(whole.num_rx_ant).reshape(scenario.users.num_polarizations, -1)[:, own].ravel()
        for whole, own in zip(channels, antennas, strict=True)
    ]

    def own(name: str) -> np.ndarray | Factors | None:
        links = [held(whole, name) for whole in channels]
        if links[0] is None:
            return None
        if all(isinstance(link, Factors) for link in links):
            basis, coefficients = on_one_basis(links)
            return Factors(basis, stacked(name, coefficients), -1)
        return stacked(name, links)

    def stacked(name: str, links: list[np.ndarray]) -> np.ndarray:
        return checked_link(name, [np.asarray(x)[..., k, ports[k], :] for k, x in enumerate(links)])

    return changed(channels[0], **{name: own(name) for name in ("U", "D", "D_without_surface")})
