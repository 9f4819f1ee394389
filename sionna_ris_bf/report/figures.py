"""Figures that belong to their caller: pyplot and Matplotlib's settings are never touched."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sionna_ris_bf.report.fonts import supply_fonts
from sionna_ris_bf.runtime.atomic import atomic_writer


def new_figure(
    rows: int = 1, cols: int = 1, *, size: tuple[float, float] = (5.0, 3.6), **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as ``pyplot.subplots`` gives them; ``size`` is inches a panel."""
    figure = Figure(figsize=(size[0] * cols, size[1] * rows), layout="constrained")
    axes = figure.subplots(rows, cols, **options)
    for panel in np.ravel(axes):
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return figure, axes


def literal(text: object) -> str:
    """A user's text as a label that Matplotlib does not read as a formula."""
    return str(text).replace("$", r"\$")


def image_bytes(figure: Figure, image_format: str = "png", dpi: int = 130) -> bytes:
    """The content of the figure's image file."""
    buffer = io.BytesIO()
    # Without a date the same figure gives the same file.
    metadata = {"png": {"Software": None}, "pdf": {"CreationDate": None}}.get(image_format)
    with warnings.catch_warnings():
        if supply_fonts(figure):  # The page says so once, where Matplotlib would for each letter.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(buffer, format=image_format, dpi=dpi, metadata=metadata, bbox_inches="tight")
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path, dpi: int = 200) -> None:
    """Write the figure atomically, in the format of the path's suffix."""
    with atomic_writer(path) as stream:
        stream.write(image_bytes(figure, path.suffix[1:], dpi))
