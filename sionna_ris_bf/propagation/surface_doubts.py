"""What is doubtful about the surfaces themselves, whichever model makes the channels."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation import antennas, apertures
from sionna_ris_bf.propagation.apertures import Rectangle
from sionna_ris_bf.propagation.frames import length
from sionna_ris_bf.propagation.surface import RIS, cell_spacing

_WIDEST_SPACING = 0.505
# In metres: surfaces this close to one plane do not shade each other.
_ONE_PLANE = 0.02


def surface_names(surfaces: Sequence[RIS]) -> list[str]:
    """What messages call each surface."""
    return [f"surface {i + 1}" for i in range(len(surfaces))] if surfaces[1:] else ["the surface"]


def surface_doubts(surfaces: Sequence[RIS], frequency: float) -> Iterator[str]:
    """A message for each surface whose cells are too wide, and for each pair that overlaps."""
    names = surface_names(surfaces)
    for name, ris in zip(names, surfaces, strict=True):
        spacing = cell_spacing(ris, frequency).max()
        if spacing / ris.subcells > _WIDEST_SPACING:
            yield (
                f"The cells of {name} have a spacing of {spacing:.3g} wavelengths. As points "
                "more than half a wavelength apart they have grating lobes, and can radiate more "
                "power than they intercept. To model each as a patch, give "
                f"subcells={math.ceil(spacing / _WIDEST_SPACING)}."
            )
    for (one, a), (other, b) in itertools.combinations(zip(names, surfaces, strict=True), 2):
        outlines = antennas.outline(a, frequency), antennas.outline(b, frequency)
        slack = (
            np.min([cell_spacing(x, frequency) for x in (a, b)]) * SPEED_OF_LIGHT / frequency / 2
        )
        if {*a.polarization} & {*b.polarization} and _overlap(*outlines, slack):
            yield (
                f"{one.capitalize()} and {other} overlap, and both reflect the power that "
                "falls on the area they share. Move them apart, or describe them as one surface."
            )


def _overlap(a: Rectangle, b: Rectangle, slack: float) -> bool:
    """Whether they face the same way and share an area, or cut through each other, by ``slack``."""
    a, b = (x._replace(half_sides=x.half_sides - slack / 2) for x in (a, b))
    if np.abs(a.height(b.corners)).max() <= _ONE_PLANE:
        flat = b.corners - np.outer(a.height(b.corners), a.normal)
        shared = apertures.vector_area(apertures.intersection(flat, a.corners))
        return bool(a.normal @ b.normal > 0 and length(shared) > 0)
    for plane, rim in ((a, b.corners), (b, a.corners)):
        for start, stop in zip(rim, np.roll(rim, -1, axis=0), strict=True):
            above, below = plane.height(start), plane.height(stop)
            if above * below < 0:
                point = start + above / (above - below) * (stop - start)
                if length(plane.nearest(point) - point) < 1e-9:
                    return True
    return False
