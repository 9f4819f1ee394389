"""The points of the paper's figures, and its formulas for their cost."""

from collections.abc import Iterator
from typing import NamedTuple

from sionna_ris_bf.solvers.methods import METHODS

NUM_USERS = 4
WEIGHTS = (0.2449, 0.2509, 0.2570, 0.2472)
POWER, NOISE_POWER = 1.0, 1e-12
CELLS, ANTENNAS = 400, 64
USER_ANTENNAS = {"mimo": 2, "miso": 1}
LIPSCHITZ = "lipschitz"

_OPTIMISERS = ("spgm", "lbfgs", "pg-armijo", "spgm-reduced", "bcd", "wmmse-mm")
_REFERENCES = ("random", "no-ris")


class Grid(NamedTuple):
    """The sizes on the figures' axes, and the set-up from which each axis departs.

    The baselines with Ns x Ns matrices stop at ``dense_cells``: at 800 one solve takes a minute.
    """

    cells: tuple[int, ...] = (100, 200, 400, 600, 800)
    antennas: tuple[int, ...] = (16, 32, 64, 128)
    base: tuple[int, int] = (CELLS, ANTENNAS)
    variants: tuple[str, ...] = tuple(USER_ANTENNAS)
    dense_cells: int = CELLS


class Experiment(NamedTuple):
    """One method, or the Lipschitz estimate, at one size."""

    variant: str
    num_elements: int
    num_tx_ant: int
    method: str


def points(grid: Grid) -> Iterator[Experiment]:
    base_cells, base_antennas = grid.base
    sizes = [(cells, base_antennas) for cells in grid.cells]
    sizes += [(base_cells, antennas) for antennas in grid.antennas]
    for variant in grid.variants:
        for cells, antennas in dict.fromkeys(sizes):
            extra = (*_REFERENCES, LIPSCHITZ) if antennas == base_antennas else ()
            for method in (*_OPTIMISERS, *extra):
                needs = METHODS.get(method, METHODS["spgm"])
                too_large = needs.square_matrices and cells > grid.dense_cells
                if not too_large and (needs.multi_antenna or USER_ANTENNAS[variant] == 1):
                    yield Experiment(variant, cells, antennas, method)


def multiplications(point: Experiment, outer: int, precoder_steps: int, phase_steps: int) -> float:
    """The complex multiplications of one solve, by the paper's leading-order formulas.

    The step counts are totals over the ``outer`` iterations. The paper gives BLS2's formula for
    one antenna a user, and here K becomes K Nr. The formula for L-BFGS is ours: its starts, and
    two products with G and the small matrices in each evaluation.
    """
    ns, nt, k = point.num_elements, point.num_tx_ant, NUM_USERS
    m = k * USER_ANTENNAS[point.variant]
    match point.method:
        case "spgm" | "pg-armijo":
            return outer * nt * m**2 + phase_steps * ns * nt * m + precoder_steps * m**3
        case "spgm-reduced":
            return outer * 2 * ns * nt * m**2 + phase_steps * ns * nt * m + precoder_steps * m**3
        case "bcd":
            return outer * ns**2 * k**2 + phase_steps * (2 * ns * nt * k + nt**2 * k)
        case "wmmse-mm":
            return outer * (ns**3 + ns**2 * nt) + phase_steps * ns**2 + precoder_steps * nt**3
        case "lbfgs":
            starts = ns * nt * ((k + 1) * m + 4 * k)
            return starts + outer * (2 * ns * nt * m + 2 * nt * m**2 + 8 * m**3)
    return float("nan")
