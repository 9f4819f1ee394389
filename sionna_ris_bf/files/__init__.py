"""Channels and solutions on disk: our own formats, and channels as other programs save them."""

from sionna_ris_bf.files.loading import load_channels, load_solution
from sionna_ris_bf.files.native import save as save_channels
from sionna_ris_bf.files.native import save as save_solution

__all__ = ["load_channels", "load_solution", "save_channels", "save_solution"]
