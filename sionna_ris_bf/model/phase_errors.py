# STAND-IN: this whole file, for Hardware.draw_phase_errors and with_cell_factors.
import numpy as np

from sionna_ris_bf.model.factors import Held, _held, _link
from sionna_ris_bf.model.hardware import phase_error_factors as draw_errors

__all__ = ["draw_errors", "turned"]


def turned(u: Held, errors: np.ndarray) -> Held:
    return _held(_link(u, -1).with_cell_factors(errors))
