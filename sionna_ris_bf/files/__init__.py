"""Channels and solutions on disk: our own formats, and channels as other programs save them."""

from sionna_ris_bf.files.fitting import sizes_in_words
from sionna_ris_bf.files.loading import load_channels, load_solution, load_with
from sionna_ris_bf.files.native import save as save_channels
from sionna_ris_bf.files.native import save as save_solution
from sionna_ris_bf.files.options import ReadOptions

__all__ = [
    "ReadOptions",
    "load_channels",
    "load_solution",
    "load_with",
    "save_channels",
    "save_solution",
    "sizes_in_words",
]
