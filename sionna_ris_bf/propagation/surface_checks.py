"""What may be wrong with the surfaces themselves, whichever model makes the channels."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.notices import Notice
from sionna_ris_bf.propagation import antennas, apertures
from sionna_ris_bf.propagation.apertures import Rectangle
from sionna_ris_bf.propagation.frames import length
from sionna_ris_bf.propagation.surface import RIS, cell_spacing

# In wavelengths: half of one, and 1 % for a pitch that was rounded.
_WIDEST_SPACING = 0.505
# In metres: surfaces this close to one plane do not shade each other.
_ONE_PLANE = 0.02
# In metres: a point this close to a rectangle lies on it, but for rounding.
_ON_RECTANGLE = 1e-9


def surface_names(surfaces: Sequence[RIS]) -> list[str]:
    """What messages call each surface, and the subjects of the notices about it."""
    if len(surfaces) <= 1:
        return ["the surface"]
    return [f"surface {number}" for number in range(1, len(surfaces) + 1)]


def surface_notices(surfaces: Sequence[RIS], frequency: float) -> Iterator[Notice]:
    """A notice for each surface whose cells are too wide, and for each pair that overlaps."""
    named = list(zip(surface_names(surfaces), surfaces, strict=True))
    for name, ris in named:
        spacing = cell_spacing(ris, frequency).max()
        if spacing / ris.subcells > _WIDEST_SPACING:
            yield Notice(
                "wide-cells",
                f"The cells of {name} have a spacing of {spacing:.3g} wavelengths. As points "
                "more than half a wavelength apart they have grating lobes, and can radiate more "
                "power than they intercept. To model each as a patch, give "
                f"subcells={math.ceil(spacing / _WIDEST_SPACING)}.",
                (name,),
            )
    for (name, ris), (other_name, other) in itertools.combinations(named, 2):
        if _count_power_twice(ris, other, frequency):
            yield Notice(
                "surfaces-overlap",
                f"{name.capitalize()} and {other_name} overlap, and both reflect the power that "
                "falls on the area they share. Move them apart, or describe them as one surface.",
                (name, other_name),
            )


def _count_power_twice(a: RIS, b: RIS, frequency: float) -> bool:
    """Whether two surfaces reflect the same polarisation, and overlap by over half a cell."""
    if not set(a.polarization) & set(b.polarization):
        return False
    narrowest_cell = np.min([cell_spacing(a, frequency), cell_spacing(b, frequency)])
    slack = narrowest_cell * SPEED_OF_LIGHT / frequency / 2
    return _overlap(antennas.outline(a, frequency), antennas.outline(b, frequency), slack)


def _overlap(a: Rectangle, b: Rectangle, slack: float) -> bool:
    """Whether they face the same way and share an area, or cut through each other, by ``slack``."""
    a = a._replace(half_sides=a.half_sides - slack / 2)
    b = b._replace(half_sides=b.half_sides - slack / 2)
    if np.abs(a.height(b.corners)).max() <= _ONE_PLANE:
        projected = b.corners - np.outer(a.height(b.corners), a.normal)
        shared = apertures.vector_area(apertures.intersection(projected, a.corners))
        return bool(a.normal @ b.normal > 0 and length(shared) > 0)
    return _is_pierced(a, b.corners) or _is_pierced(b, a.corners)


def _is_pierced(rectangle: Rectangle, corners: np.ndarray) -> bool:
    """Whether an edge of the polygon with these ``corners [N, 3]`` passes through ``rectangle``."""
    for start, stop in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        start_height = rectangle.height(start)
        stop_height = rectangle.height(stop)
        if start_height * stop_height < 0:
            crossing = start + start_height / (start_height - stop_height) * (stop - start)
            if length(rectangle.nearest(crossing) - crossing) < _ON_RECTANGLE:
                return True
    return False
