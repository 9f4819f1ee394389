"""The 3GPP TR 38.901 channel model, with the surface as one more antenna panel."""

from sionna_ris_bf.propagation.statistical.tr38901.model import TR38901Model

__all__ = ["TR38901Model"]
