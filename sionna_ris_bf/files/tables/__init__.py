"""Text files that describe hardware: a cell's states against frequency, and a surface's setting."""

from sionna_ris_bf.files.tables.cells import load_cell
from sionna_ris_bf.files.tables.setting import load_states

__all__ = ["load_cell", "load_states"]
