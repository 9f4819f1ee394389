"""Seeds that belong to a drop, so that no result depends on the order or the place of the work."""

import numpy as np

# Append only: a purpose's place in this list is part of every seed, and so of published results.
_PURPOSES = (
    "users",
    "fading",
    "csi",
    "solver",
    "link",
    "dead-cells",
    "training",
    "training-csi",
    "prior",
    "patterns",
    "pilots",
    "headings",
    "phase-errors",
)


def seed_for(seed: int, purpose: str, drop: int | None = None, part: int = 0) -> int:
    """A seed that is independent of those of every other purpose, drop and part."""
    # The scenario's own users, which have no number, come before drop 0.
    place = 0 if drop is None else drop + 1
    sequence = np.random.SeedSequence(seed, spawn_key=(_PURPOSES.index(purpose), place, part))
    # Without its last bit the number fits a signed 32-bit integer, which every library takes.
    return int(sequence.generate_state(1)[0] >> 1)
