"""Steps 1 to 10 of TR 38.901, section 7.5: each link's rays, from Sionna's generators.

The sum over the rays (step 11) is ours, in `panel`. Sionna's has no place for a cell's pattern,
holds every ray for every pair of elements (gigabytes for a 64 x 64 surface), and in release 1.2.2
lets the line of sight arrive from the opposite azimuth, which for a surface is its dark side.
"""

import functools
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.runtime.backends import accepted, adapter, load_phy, on_arrays
from sionna_ris_bf.runtime.backends.tensors import as_array

# Table 7.5-5: the two strongest clusters spread their 20 rays over three delays, in units of cDS.
_SUBCLUSTER_DELAYS = 1.28 * np.array([0] * 8 + [1] * 4 + [2] * 4 + [1] * 2 + [0] * 2)

# Table 7.5-3. Sionna 1.2.2 has -0.1481 for ray 16.
_SPREADS = (0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551)
_RAY_OFFSETS = np.outer(_SPREADS, [1, -1]).ravel()
_WEAKEST_CLUSTER = 10**-2.5
_LARGE_SCALE = ("ds", "asd", "asa", "sf", "k_factor", "zsa", "zsd")
_GENERATOR = threading.Lock()


@dataclass(frozen=True)
class ClusterRays:
    """The R rays of one link.

    Attributes:
        departure: Unit vectors from the source, ``[R, 3]``.
        arrival: Unit vectors from the target towards where each ray comes from, ``[R, 3]``.
        coupling: Amplitudes from the departing to the arriving zenith and azimuth components of
            the field, path loss and shadowing included, ``[R, 2, 2]``.
        delays: In seconds, counted from the transmission, ``[R]``.
    """

    departure: np.ndarray
    arrival: np.ndarray
    coupling: np.ndarray
    delays: np.ndarray


@functools.lru_cache(maxsize=8)
def _scenario(environment: str, frequency: float) -> Any:
    tr38901 = load_phy().channel.tr38901
    unused = tr38901.Antenna("single", "V", "omni", frequency, precision="double")
    kind = tr38901.UMiScenario if environment == "umi" else tr38901.UMaScenario
    # Sionna 1.2 has these tables alone. Sionna 2 would take 19.2, whose step 11 is not ours.
    tables = accepted(kind, spec_version="16.1")
    return kind(frequency, "low", unused, unused, "downlink", precision="double", **tables)


def _place(scenario: Any, source: np.ndarray, targets: np.ndarray, los: bool | None) -> None:
    """Give ``scenario`` the outdoor ``targets [batch, K, 3]`` of one source."""
    zeros = np.zeros(targets.shape)
    adapter().forget_topology(scenario)
    on_arrays(
        scenario.set_topology,
        ut_loc=targets,
        bs_loc=zeros[:, :1] + source,
        ut_orientations=zeros,
        bs_orientations=zeros[:, :1],
        ut_velocities=zeros,
        in_state=np.zeros(targets.shape[:2], bool),
        los=None if los is None else bool(los),  # Sionna 2 refuses a NumPy bool.
    )


def _clusters(
    scenario: Any, source: np.ndarray, targets: np.ndarray, los: bool | None
) -> dict[str, np.ndarray]:
    """Sionna's large-scale parameters and rays, each with the targets on the first axis."""
    tr38901 = load_phy().channel.tr38901
    tensor = adapter().library.tensor
    _place(scenario, source, targets[None], los)
    large_scale = tr38901.LSPGenerator(scenario)
    large_scale.topology_updated_callback()
    lsp = large_scale()
    states = as_array(scenario.los)[0, 0]
    drawn = {name: as_array(getattr(lsp, name))[0, 0] for name in _LARGE_SCALE}
    values = {
        "gain": 10 ** (-as_array(scenario.basic_pathloss)[0, 0] / 10) * drawn["sf"],
        "k_factor": np.where(states, drawn["k_factor"], 0),
        "cluster_spread": as_array(scenario.get_param("cDS"))[0, 0] * 1e-9,
    }
    for state in np.unique(states).tolist():
        # The targets of one batch example would share the signs of their clusters' angles and the
        # coupling of their rays, which steps 7 and 8 draw for each link. So each is an example.
        members = states == state
        _place(scenario, source, targets[members, None], state)
        small_scale = tr38901.RaysGenerator(scenario)
        small_scale._ray_offsets = tensor(_RAY_OFFSETS)
        small_scale.topology_updated_callback()
        own = {name: tensor(x[members, None, None]) for name, x in drawn.items()}
        rays = small_scale(tr38901.LSP(**own))
        for name in ("delays", "powers", "aoa", "aod", "zoa", "zod", "xpr"):
            part = as_array(getattr(rays, name))[:, 0, 0]
            values.setdefault(name, np.zeros((len(targets), *part.shape[1:])))[members] = part
    return values


def _unit_vectors(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    flat = np.sin(zenith)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.cos(zenith)], -1)


def _rays(
    rng: np.random.Generator, link: dict[str, np.ndarray], offset: np.ndarray, frequency: float
) -> ClusterRays:
    distance = np.linalg.norm(offset)
    shape = link["xpr"].shape  # [clusters, rays]
    delays = np.broadcast_to(link["delays"][:, None], shape).copy()
    delays[np.argsort(link["powers"])[-2:]] += _SUBCLUSTER_DELAYS * link["cluster_spread"]
    scattered = link["gain"] / (1 + link["k_factor"])
    powers = np.broadcast_to(scattered * link["powers"][:, None] / shape[1], shape)
    leakage = np.where(np.eye(2), 1, 1 / link["xpr"][..., None, None])
    phases = np.exp(2j * np.pi * rng.random((*shape, 2, 2)))
    coupling = np.sqrt(powers[..., None, None] * leakage) * phases
    carrier_phase = np.exp(-2j * np.pi * distance * frequency / SPEED_OF_LIGHT)
    straight = np.sqrt(scattered * link["k_factor"]) * carrier_phase * np.diag([1, -1])
    # Step 6 removes the weakest clusters. That also drops those with which Sionna pads a link.
    used = powers > _WEAKEST_CLUSTER * powers.max()
    return ClusterRays(
        np.concatenate([[offset / distance], _unit_vectors(link["zod"], link["aod"])[used]]),
        np.concatenate([[-offset / distance], _unit_vectors(link["zoa"], link["aoa"])[used]]),
        np.concatenate([[straight], coupling[used]]),
        np.concatenate([[0], delays[used]]) + distance / SPEED_OF_LIGHT,
    )


def draw_rays(
    rng: np.random.Generator,
    environment: str,
    frequency: float,
    source: np.ndarray,
    targets: np.ndarray,
    los: list[bool | None],
) -> list[ClusterRays]:
    """The rays from ``source`` to each outdoor target, whose first is the line of sight.

    ``los`` gives each target's state, None for one drawn at random. Sionna's generator is left
    as it was found.
    """
    links: dict[int, ClusterRays] = {}
    with _GENERATOR, adapter().seeded(int(rng.integers(2**63))):
        # Sionna takes one state for all; links in different states are independent anyway.
        for state in dict.fromkeys(los):
            members = [k for k, theirs in enumerate(los) if theirs == state]
            # Two targets on one spot would make Sionna's spatial correlation singular.
            spots = targets[members] + 1e-6 * np.outer(np.arange(len(members)), [1, 0, 0])
            drawn = _clusters(_scenario(environment, frequency), source, spots, state)
            for slot, k in enumerate(members):
                link = {name: values[slot] for name, values in drawn.items()}
                links[k] = _rays(rng, link, targets[k] - source, frequency)
    return [links[k] for k in range(len(targets))]
