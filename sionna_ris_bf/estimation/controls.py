# STAND-IN: this whole file, for model/hardware.py.
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.model.cell_layout import common_cell
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.types import Numbers

__all__ = ["Controls", "common_cell"]


class Controls:
    @staticmethod
    def checked(cells: int, wired: None, *, states: Numbers, **given: Numbers) -> Hardware:
        if isinstance(states, Cell):
            return Hardware.checked(cells, cells=states, **given)
        return Hardware.checked(cells, states=states, **given)
