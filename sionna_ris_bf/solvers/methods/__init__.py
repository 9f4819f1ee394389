"""The methods that set the surface. This registry imports no TensorFlow, so names check quickly.

A new method is a file in this folder with a function ``(Problem, Search) -> Optimum``, and one
`METHODS.register` below. Other code reads the entry's traits, and never compares names.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from sionna_ris_bf.model.registry import Registry
from sionna_ris_bf.model.solution import NO_RIS

if TYPE_CHECKING:
    from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search


@dataclass(frozen=True)
class Method:
    """A method and what it can do.

    Attributes:
        home: Its function, as ``module.function`` in this package.
        optimises_surface: False if the method holds theta, and optimises only the precoders.
        has_surface: False if it stands for the scene with no surface in it.
        needs_theta: Whether the caller must give theta, which the method then takes as it is.
        fair: Whether it can maximise proportional fairness.
        multi_antenna: Whether users may have several antennas.
        square_matrices: How many real Ns x Ns matrices it holds at once.
        ignored_options: The fields of `Options` that cannot change its result.
        checked_for_stall: Whether a converged run is probed for a higher rate within easy reach.
        alternative: The method that warnings advise where this one stops short, if there is one.
    """

    home: str
    optimises_surface: bool = True
    has_surface: bool = True
    needs_theta: bool = False
    fair: bool = True
    multi_antenna: bool = True
    square_matrices: int = 0
    ignored_options: tuple[str, ...] = ()
    checked_for_stall: bool = False
    alternative: str | None = "lbfgs"

    def load(self) -> "Callable[[Problem, Search], Optimum]":
        """The method's function. Importing its module loads TensorFlow."""
        module, function = self.home.split(".")
        return getattr(import_module(f"{__package__}.{module}"), function)


# These steer the search over theta, so a method that holds theta has no use for them.
_SEARCH_OPTIONS = ("num_starts", "precision")

METHODS = Registry[Method]("method")

METHODS.register("spgm", Method("spgm.solve", checked_for_stall=True))
METHODS.register("lbfgs", Method("lbfgs.solve", alternative=None))
METHODS.register("pg-armijo", Method("pg_armijo.solve"))
METHODS.register("spgm-reduced", Method("spgm_reduced.solve", fair=False))
METHODS.register("bcd", Method("bcd.solve", fair=False, multi_antenna=False, square_matrices=8))
METHODS.register("wmmse-mm", Method("wmmse_mm.solve", fair=False, square_matrices=8))
METHODS.register(
    "random",
    Method(
        "fixed_surface.solve_random",
        optimises_surface=False,
        ignored_options=("theta", *_SEARCH_OPTIONS),
    ),
)
METHODS.register(
    NO_RIS,
    Method(
        "fixed_surface.solve_without",
        optimises_surface=False,
        has_surface=False,
        ignored_options=("theta", "seed", *_SEARCH_OPTIONS),
    ),
)
METHODS.register(
    "fixed",
    Method(
        "fixed_surface.solve_fixed",
        optimises_surface=False,
        needs_theta=True,
        ignored_options=("seed", *_SEARCH_OPTIONS),
    ),
)
