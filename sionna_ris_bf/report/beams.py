"""A surface's beam pattern over angle and frequency."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from sionna_ris_bf.report.figures import new_figure

_RANGE_DB = 40.0


class BeamPattern(NamedTuple):
    """One surface's gain in dBi, over angles in degrees in its own frame.

    Attributes:
        surface: The surface's number, from 1.
        method: What found its setting.
        angles: The azimuths, and also the elevations, ``[N]``.
        far: The far field, ``[elevation, azimuth]``.
        peak_row: The row of ``far`` that holds its peak.
        distance: The users' median distance in metres.
        hertz: Frequencies across the band, ``[F]``.
        middle: Which of them ``far`` belongs to.
        near: That row as it is at that distance, ``[F, N]``.
        station: The base station's azimuth and elevation.
        users: Those of the users, ``[K, 2]``.
    """

    surface: int
    method: str
    angles: np.ndarray
    far: np.ndarray
    peak_row: int
    distance: float
    hertz: np.ndarray
    middle: int
    near: np.ndarray
    station: np.ndarray
    users: np.ndarray

    @property
    def caption(self) -> str:
        return (
            f"Surface {self.surface} in free space, with the setting and the precoders of "
            f"'{self.method}'. The first two panels are at "
            f"{self.hertz[self.middle] / 1e9:.5g} GHz. The gain is over the "
            "power that the cells take in, spread evenly in all directions, so it holds their "
            "losses. A beam that is focused on a near user is wider in the far field."
        )


def pattern_figure(pattern: BeamPattern) -> Figure:
    wide = len(pattern.hertz) > 1
    figure, (sky, cut, *band) = new_figure(1, 2 + wide, size=(4.4, 4.2))
    top = max(pattern.far.max(), pattern.near.max())
    bottom = top - _RANGE_DB
    colors: dict[str, Any] = {"cmap": "magma", "vmin": bottom, "vmax": top}
    far, near = np.maximum(pattern.far, bottom), np.maximum(pattern.near, bottom)
    image = sky.imshow(far, origin="lower", extent=(-90, 90, -90, 90), aspect="auto", **colors)
    hollow = {"facecolors": "none", "edgecolors": "#56B4E9", "linewidths": 1.2}
    sky.scatter(*pattern.station, 110, marker="^", label="Base station", **hollow)
    sky.scatter(*pattern.users.T, 90, marker="o", label="Users", **hollow)
    ticks = range(-90, 91, 30)
    azimuth = {"xlabel": "Azimuth from the normal (degrees)", "xlim": (-90, 90), "xticks": ticks}
    sky.set(
        title="Far field", ylabel="Elevation (degrees)", ylim=(-90, 90), yticks=ticks, **azimuth
    )
    sky.grid(False)
    sky.legend(loc="upper center", ncols=2, fontsize="small")
    figure.colorbar(image, ax=[*band, sky][0], label="Gain (dBi)", shrink=0.85, extend="min")

    cut.plot(pattern.angles, pattern.far[pattern.peak_row], "#0072B2", lw=1.2, label="Far field")
    at = f"At {pattern.distance:.3g} m"
    cut.plot(pattern.angles, pattern.near[pattern.middle], "#D55E00", lw=1, label=at)
    title = f"At the peak's elevation, {pattern.angles[pattern.peak_row]:z.1f}°"
    cut.set(title=title, ylabel="Gain (dBi)", ylim=(bottom - 10, top + 8), **azimuth)
    cut.legend(loc="upper center", ncols=2, fontsize="small")
    for axes in band:
        axes.pcolormesh(pattern.angles, pattern.hertz / 1e9, near, rasterized=True, **colors)
        axes.set(title=f"{at}, across the band", ylabel="Frequency (GHz)", **azimuth)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(False)
    return figure
