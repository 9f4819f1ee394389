"""Running a compiled ascent about a second at a time.

XLA's loops can be neither watched nor stopped. Between two stages the solve reports its progress,
and ends if it was interrupted. A stage takes up the whole state of the one before, so the result
does not depend on where the stages end.
"""

import math
import time
from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np

from sionna_ris_bf.runtime.threads import report
from sionna_ris_bf.solvers.numerics.compiling import signature
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop

State = TypeVar("State")

SECONDS = 1.0
FEWEST_ITERATIONS = 10

# The iterations that took a second when a program last ran, so that a small solve is one stage.
_lengths: dict[Hashable, int] = {}


def in_stages(
    program: Callable[..., tuple[State, Convergence]],
    arguments: tuple[object, ...],
    stop: Stop,
    state: State,
) -> tuple[State, Convergence]:
    """Call ``program(*arguments, stop, state)`` on its own result until the ascent has ended."""
    key, histories, done = (program, signature(arguments)), [], 0
    while True:
        length = min(_lengths.get(key, FEWEST_ITERATIONS), stop.capacity, stop.limit - done)
        began = time.perf_counter()
        state, stage = program(*arguments, stop._replace(limit=np.int32(length)), state)
        pace = stage.iterations / (time.perf_counter() - began)
        _lengths[key] = max(int(SECONDS * pace), FEWEST_ITERATIONS)
        histories.append(stage.values)
        done += int(stage.iterations)
        if stage.converged or done >= stop.limit:
            return state, Convergence(done, stage.converged, np.concatenate(histories))
        report(f"iteration {done:,}, {stage.value / math.log(2):.4f} bit/s/Hz")
