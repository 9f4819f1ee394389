"""Refusing what cannot be computed, before anything is loaded or traced."""

from collections.abc import Iterable

from sionna_ris_bf.model.matrices import COMPLEX_BYTES
from sionna_ris_bf.propagation.raytracing.factoring import assumed_rank
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.solvers.memory import require_memory_to_solve
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.training.schedule import schedule_of

# The solver holds its own scaled copies of the channels that it is given.
_SOLVER_COPIES = 3


def require_feasible(scenario: Scenario, methods: Iterable[str], *, here: bool = True) -> None:
    """Refuse a scenario whose pilots do not fit its period, or whose work does not fit memory.

    Without ``here`` the work is done on other machines, whose memory is unknown.
    """
    if here:
        require_memory_for_channels(scenario)
    if scenario.training:
        schedule_of(scenario)
    if here:
        for method in methods:
            _require_memory_for_method(scenario, method)


def require_memory_for_channels(scenario: Scenario) -> None:
    """Refuse a scenario whose channels, with the solver's copies of them, cannot fit."""
    keys = scenario.optimizer
    cells = scenario.num_elements
    tx_antennas = scenario.bs.size
    rx_antennas = scenario.num_rx_ant * scenario.users.number
    what = (
        f"A scenario with {cells:,} cells, {tx_antennas:,} base station antennas and "
        f"{rx_antennas:,} user antennas"
    )
    subbands = _num_subbands(scenario)
    true_frequencies = 0
    if not scenario.is_flat:
        true_frequencies = subbands * scenario.band.first_points
        what += f" at {true_frequencies:,} frequencies"

    realisations = 1
    if keys.shared_over:
        realisations += keys.num_realizations
    subchannels = true_frequencies + subbands * realisations * (1 + _SOLVER_COPIES)
    columns = subchannels * (tx_antennas + rx_antennas)
    rank = _planned_rank(scenario)
    values = rank * (2 * cells + columns) if rank else cells * columns
    values += subchannels * rx_antennas * tx_antennas
    cure = "use fewer cells, antennas, users, subbands or realisations"
    memory.require_memory(COMPLEX_BYTES * values, what, cure)


def _require_memory_for_method(scenario: Scenario, method: str) -> None:
    keys = scenario.optimizer
    subchannels = _num_subbands(scenario)
    if keys.shared_over and METHODS[method].optimises_surface:
        subchannels *= keys.num_realizations
    require_memory_to_solve(
        method,
        keys.precision,
        subchannels=subchannels,
        cells=scenario.num_elements,
        tx_antennas=scenario.bs.size,
        users=scenario.users.number,
        rx_antennas=scenario.num_rx_ant,
        rank=_planned_rank(scenario),
    )


def _num_subbands(scenario: Scenario) -> int:
    return 1 if scenario.is_flat else scenario.band.num_subbands


def _planned_rank(scenario: Scenario) -> int | None:
    """The rank that G and U are assumed to have, or None if the solver gets dense channels."""
    keys = scenario.optimizer
    users = scenario.users
    if not scenario.propagation.traced:
        return None
    if keys.shared_over or keys.csi_error_db is not None or len(set(users.num_antennas)) > 1:
        return None
    columns = scenario.bs.size + users.number * scenario.num_rx_ant
    return assumed_rank(scenario.num_elements, scenario.band.num_subbands * columns)
