"""The keys of the studies that draw maps: ``[coverage]`` and ``[place]``."""

from sionna_ris_bf.studies.scenario.values import Angles, Count, Metres, Point, Section, Span


class Coverage(Section):
    """``[coverage]``."""

    x_m: Span | None = None
    y_m: Span | None = None
    height_m: Metres = 1.5
    num_points: Count = 100


class Mounting(Section):
    """One of ``[[place.candidates]]``."""

    position_m: Point
    orientation_deg: Angles


class Place(Section):
    """``[place]``."""

    candidates: tuple[Mounting, ...] = ()
    drops: Count = 8
