# STAND-IN: this whole file, for propagation/surface_checks.py.
from sionna_ris_bf.propagation.surface_checks import surface_names

__all__ = ["surface_names"]
