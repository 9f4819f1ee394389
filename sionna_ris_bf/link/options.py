"""The link's options, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits, unit_checks
from sionna_ris_bf.model.link_result import CSI_MODES, MAX_MCS, MODULATIONS
from sionna_ris_bf.model.rates import checked_evm


@dataclass(frozen=True, kw_only=True)
class LinkOptions:
    """The arguments of `simulate_link`, with ``mcs`` and ``rank`` as arrays ``[K]`` or None."""

    bandwidth: float
    seed: int
    csi: str
    bler_target: float
    mcs: np.ndarray | None
    rank: np.ndarray | None
    uncoded: str | None
    num_blocks: int
    subcarrier_spacing: float | None
    evm: float


def _per_user_integers(
    name: str, value: Any, num_users: int, minimum: int, maximum: int
) -> np.ndarray | None:
    if value is None:
        return None
    checks.per_user(name, value, num_users)
    values = np.broadcast_to(value, (num_users,)).tolist()
    return np.array([checks.integer(name, one, minimum, maximum) for one in values])


def checked(given: LinkOptions, num_users: int, num_streams: int) -> LinkOptions:
    """``given`` with every value verified and in its plain form."""
    bler_target = checks.finite_number("bler_target", given.bler_target)
    if not 0 < bler_target < 1:
        raise InputError(
            f"bler_target is {bler_target:g}, but it must lie between 0 and 1; 10 % is 0.1"
        )
    if given.uncoded is not None:
        checks.choice("uncoded", given.uncoded, MODULATIONS)
        if given.mcs is not None:
            raise InputError("mcs selects a code, but uncoded asks for none; give only one of them")
    spacing = given.subcarrier_spacing
    return LinkOptions(
        bandwidth=unit_checks.bandwidth_hz("bandwidth", given.bandwidth),
        seed=checks.integer("seed", given.seed, minimum=0),
        csi=checks.choice("csi", given.csi, CSI_MODES),
        bler_target=bler_target,
        mcs=_per_user_integers("mcs", given.mcs, num_users, 0, MAX_MCS),
        rank=_per_user_integers("rank", given.rank, num_users, 1, num_streams),
        uncoded=given.uncoded,
        num_blocks=checks.integer("num_blocks", given.num_blocks, 1, limits.MAX_BLOCKS),
        subcarrier_spacing=None
        if spacing is None
        else unit_checks.bandwidth_hz("subcarrier_spacing", spacing),
        evm=checked_evm(given.evm),
    )
