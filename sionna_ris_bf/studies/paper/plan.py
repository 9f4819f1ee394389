"""The points of the paper's figures, and its formulas for their cost."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sionna_ris_bf.solvers.methods import METHODS

# The paper's set-up.
NUM_USERS = 4
WEIGHTS = (0.2449, 0.2509, 0.2570, 0.2472)
POWER = 1.0  # In watts: 30 dBm.
NOISE_POWER = 1e-12  # In watts: -90 dBm.
CELLS = 400
ANTENNAS = 64
# Each user's antennas in the two variants of every figure.
USER_ANTENNAS = {"mimo": 2, "miso": 1}

# Stands in the place of a method for the estimate of the Lipschitz constants.
LIPSCHITZ = "lipschitz"
# The methods that optimise nothing but the precoders. Only the figure of rates shows them.
_REFERENCES = ("random", "no-ris")


class Grid(NamedTuple):
    """The sizes on the figures' axes, and the set-up from which each axis departs.

    Attributes:
        cells: The values of Ns.
        antennas: The values of Nt.
        base: Ns and Nt of the main set-up.
        variants: Keys of `USER_ANTENNAS`.
        dense_cells: Where the baselines with Ns x Ns matrices stop: at 800 one solve takes a
            minute.
    """

    cells: tuple[int, ...] = (100, 200, 400, 600, 800)
    antennas: tuple[int, ...] = (16, 32, 64, 128)
    base: tuple[int, int] = (CELLS, ANTENNAS)
    variants: tuple[str, ...] = tuple(USER_ANTENNAS)
    dense_cells: int = CELLS

    @property
    def base_cells(self) -> int:
        return self.base[0]

    @property
    def base_antennas(self) -> int:
        return self.base[1]


class Experiment(NamedTuple):
    """One method, or the Lipschitz estimate, at one size."""

    variant: str
    num_elements: int
    num_tx_ant: int
    method: str

    @property
    def is_lipschitz(self) -> bool:
        return self.method == LIPSCHITZ

    @property
    def label(self) -> str:
        """How progress and errors name it."""
        sizes = f"{self.num_elements} cells, {self.num_tx_ant} antennas"
        return f"{self.method}, {self.variant.upper()}, {sizes}"


class _Counts(NamedTuple):
    """What the cost of a solve depends on, in the paper's symbols.

    Attributes:
        ns: The cells.
        nt: The base station's antennas.
        k: The users.
        m: All the users' antennas, ``K Nr``.
        outer: The outer iterations.
        precoder_steps: The inner iterations on the precoders, in all the outer ones together.
        phase_steps: Those on the phases, likewise.
    """

    ns: int
    nt: int
    k: int
    m: int
    outer: int
    precoder_steps: int
    phase_steps: int


def _inner_cost(c: _Counts) -> int:
    """Of the trials of a line search, and of the steps of Algorithm 1."""
    return c.phase_steps * c.ns * c.nt * c.m + c.precoder_steps * c.m**3


def _algorithm_2_cost(c: _Counts) -> int:
    return c.outer * c.nt * c.m**2 + _inner_cost(c)


def _reduced_cost(c: _Counts) -> int:
    """The paper gives BLS2's formula for one antenna a user, and here K becomes K Nr."""
    return c.outer * 2 * c.ns * c.nt * c.m**2 + _inner_cost(c)


def _bcd_cost(c: _Counts) -> int:
    per_trial = 2 * c.ns * c.nt * c.k + c.nt**2 * c.k
    return c.outer * c.ns**2 * c.k**2 + c.phase_steps * per_trial


def _wmmse_mm_cost(c: _Counts) -> int:
    per_iteration = c.ns**3 + c.ns**2 * c.nt
    return c.outer * per_iteration + c.phase_steps * c.ns**2 + c.precoder_steps * c.nt**3


def _lbfgs_cost(c: _Counts) -> int:
    """Our formula: the starts, and two products with G and the small matrices an evaluation."""
    starts = c.ns * c.nt * ((c.k + 1) * c.m + 4 * c.k)
    per_evaluation = 2 * c.ns * c.nt * c.m + 2 * c.nt * c.m**2 + 8 * c.m**3
    return starts + c.outer * per_evaluation


# The methods that the figures compare, in their order, with the formula for each one's cost.
_OPTIMISERS: dict[str, Callable[[_Counts], int]] = {
    "spgm": _algorithm_2_cost,
    "lbfgs": _lbfgs_cost,
    "pg-armijo": _algorithm_2_cost,
    "spgm-reduced": _reduced_cost,
    "bcd": _bcd_cost,
    "wmmse-mm": _wmmse_mm_cost,
}


def points(grid: Grid) -> Iterator[Experiment]:
    """Every experiment that a figure needs, each once."""
    sizes = [(cells, grid.base_antennas) for cells in grid.cells]
    sizes += [(grid.base_cells, antennas) for antennas in grid.antennas]
    for variant in grid.variants:
        for cells, antennas in dict.fromkeys(sizes):
            for method in _OPTIMISERS:
                point = Experiment(variant, cells, antennas, method)
                if _is_feasible(point, grid):
                    yield point
            # These are drawn against the cells alone.
            if antennas == grid.base_antennas:
                for method in (*_REFERENCES, LIPSCHITZ):
                    yield Experiment(variant, cells, antennas, method)


def _is_feasible(point: Experiment, grid: Grid) -> bool:
    """Whether the point's method can serve its users, and is not too slow at its size."""
    traits = METHODS[point.method]
    if traits.square_matrices and point.num_elements > grid.dense_cells:
        return False
    return traits.multi_antenna or USER_ANTENNAS[point.variant] == 1


def multiplications(point: Experiment, outer: int, precoder_steps: int, phase_steps: int) -> float:
    """The complex multiplications of one solve, by the paper's leading-order formulas.

    The step counts are totals over the ``outer`` iterations. A method without a formula gives NaN.
    """
    if point.method not in _OPTIMISERS:
        return float("nan")
    counts = _Counts(
        ns=point.num_elements,
        nt=point.num_tx_ant,
        k=NUM_USERS,
        m=NUM_USERS * USER_ANTENNAS[point.variant],
        outer=outer,
        precoder_steps=precoder_steps,
        phase_steps=phase_steps,
    )
    return _OPTIMISERS[point.method](counts)
