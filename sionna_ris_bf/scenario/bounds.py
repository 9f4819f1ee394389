"""The solvers' and the link's own limits, applied to a scenario before any channel is made."""

from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.scenario.schema import Scenario


def require_usable_options(scenario: Scenario) -> None:
    """Refuse what `optimize` or `simulate_link` would refuse only after the work before them."""
    for key, value, most in (
        ("optimizer.num_starts", scenario.optimizer.num_starts, limits.MAX_STARTS),
        ("optimizer.max_iterations", scenario.optimizer.max_iterations, limits.MAX_ITERATIONS),
        ("link.num_blocks", scenario.link.num_blocks, limits.MAX_BLOCKS),
        (
            "The number of ris.states",
            max(len(ris.states or ()) for ris in scenario.ris),
            2**limits.MAX_BITS,
        ),
    ):
        if value:
            checks.integer(key, value, maximum=most)
