# STAND-IN: this whole file, for estimation/estimators.py.
from sionna_ris_bf.estimation.estimators import PilotCountError, checked_count

__all__ = ["PilotCountError", "checked_count"]
