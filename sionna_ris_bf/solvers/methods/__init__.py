"""The methods that set the surface. This registry imports no TensorFlow, so names check quickly."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple


class Method(NamedTuple):
    """A method and what it can do.

    Attributes:
        home: ``module.function`` in this package; it takes a `Problem` and a `Search`.
        optimises_surface: False if the method holds theta.
        fair: Whether it can maximise proportional fairness.
        multi_antenna: Whether users may have several antennas.
        square_matrices: How many real Ns x Ns matrices it holds at once.
    """

    home: str
    optimises_surface: bool = True
    fair: bool = True
    multi_antenna: bool = True
    square_matrices: int = 0

    def load(self) -> Callable[..., Any]:
        module, function = self.home.split(".")
        return getattr(import_module(f"{__package__}.{module}"), function)


METHODS = {
    "spgm": Method("spgm.solve"),
    "lbfgs": Method("lbfgs.solve"),
    "pg-armijo": Method("pg_armijo.solve"),
    "spgm-reduced": Method("spgm_reduced.solve", fair=False),
    "bcd": Method("bcd.solve", fair=False, multi_antenna=False, square_matrices=8),
    "wmmse-mm": Method("wmmse_mm.solve", fair=False, square_matrices=8),
    "random": Method("fixed_surface.solve_random", optimises_surface=False),
    "no-ris": Method("fixed_surface.solve_without", optimises_surface=False),
    "fixed": Method("fixed_surface.solve_fixed", optimises_surface=False),
}
