"""The link's options, checked."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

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
    name: str, value: ArrayLike | None, num_users: int, minimum: int, maximum: int
) -> np.ndarray | None:
    if value is None:
        return None
    checks.per_user(name, value, num_users)
    values = np.broadcast_to(value, (num_users,)).tolist()
    return np.array([checks.integer(name, one, minimum, maximum) for one in values])


def checked_options(
    num_users: int,
    num_streams: int,
    *,
    bandwidth: float,
    seed: int,
    csi: str,
    bler_target: float,
    mcs: ArrayLike | None,
    rank: ArrayLike | None,
    uncoded: str | None,
    num_blocks: int,
    subcarrier_spacing: float | None,
    evm: float,
) -> LinkOptions:
    """`simulate_link`'s arguments, with every value verified and in its plain form."""
    bler_target = checks.finite_number("bler_target", bler_target)
    if not 0 < bler_target < 1:
        raise InputError(
            f"bler_target is {bler_target:g}, but it must lie between 0 and 1; 10 % is 0.1"
        )
    if uncoded is not None:
        checks.choice("uncoded", uncoded, MODULATIONS)
        if mcs is not None:
            raise InputError("mcs selects a code, but uncoded asks for none; give only one of them")
    bandwidth = unit_checks.bandwidth_hz("bandwidth", bandwidth)
    if subcarrier_spacing is not None:
        subcarrier_spacing = unit_checks.bandwidth_hz("subcarrier_spacing", subcarrier_spacing)
    return LinkOptions(
        bandwidth=bandwidth,
        seed=checks.integer("seed", seed, minimum=0),
        csi=checks.choice("csi", csi, CSI_MODES),
        bler_target=bler_target,
        mcs=_per_user_integers("mcs", mcs, num_users, 0, MAX_MCS),
        rank=_per_user_integers("rank", rank, num_users, 1, num_streams),
        uncoded=uncoded,
        num_blocks=checks.integer("num_blocks", num_blocks, 1, limits.MAX_BLOCKS),
        subcarrier_spacing=subcarrier_spacing,
        evm=checked_evm(evm),
    )
