"""How many pilots each method needs."""

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.estimation.controls import Controls
from sionna_ris_bf.estimation.least_squares import fewest_orthogonal_pilots
from sionna_ris_bf.model import checks, limits

_DEFAULT_PILOTS = 64
_MAX_PILOTS = 2 * limits.MAX_CELLS


class PilotCountError(InputError):
    """Too few pilots for the method, or too many for the time. A sweep leaves such a point out."""


def checked_count(method: str, num_pilots: int | None, controls: Controls) -> int:
    """``num_pilots`` or the method's default, if that is enough."""
    needed, reason = _fewest(method, controls)
    if num_pilots is None:
        return needed if method == "ls" else _DEFAULT_PILOTS
    count = checks.integer("num_pilots", num_pilots, maximum=_MAX_PILOTS)
    if count < needed:
        raise PilotCountError(
            f"{method!r} needs at least {needed} pilots, but num_pilots is {count}: {reason}"
        )
    return count


def _fewest(method: str, controls: Controls) -> tuple[int, str]:
    if method == "ls":
        reason = f"one for each of the {controls.num_groups} controls and one for the direct link"
        if controls.states is not None:
            reason += ", rounded up to the order of a Hadamard matrix"
        cure = ". Give more, drive the cells in groups, or use another method"
        return fewest_orthogonal_pilots(controls), reason + cure
    if method == "omp":
        return max(controls.num_groups.bit_length(), 3), "fewer cannot single out one direction"
    return 2, "one cannot tell the surface from the direct link"
