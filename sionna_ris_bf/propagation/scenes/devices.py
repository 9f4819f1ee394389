"""Putting the base station and the users into a scene, from plain values."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.propagation import frames, horns
from sionna_ris_bf.runtime.backends import load_rt
from sionna_ris_bf.type_aliases import Scene

if TYPE_CHECKING:
    from sionna.rt import PlanarArray


def planar_array(
    num_rows: int = 1,
    num_cols: int = 1,
    pattern: str = "iso",
    polarization: str = "V",
    spacing: float = 0.5,
) -> "PlanarArray":
    """Sionna's ``PlanarArray`` from checked values; ``spacing`` is in wavelengths."""
    rt = load_rt()
    rows = checks.integer("num_rows", num_rows)
    cols = checks.integer("num_cols", num_cols)
    limits.require_sizes(tx_antennas=rows * cols)
    spacing = checks.positive_number("spacing", spacing, "; it is in wavelengths")
    if gain_dbi := horns.horn_gain(pattern):
        pattern = horns.horn(gain_dbi)
    patterns = rt.antenna_pattern.antenna_pattern_registry.list()
    polarizations = rt.antenna_pattern.polarization_registry.list()
    return rt.PlanarArray(
        num_rows=rows,
        num_cols=cols,
        vertical_spacing=spacing,
        horizontal_spacing=spacing,
        pattern=checks.choice("pattern", pattern, patterns),
        polarization=checks.choice("polarization", polarization, polarizations),
    )


def set_base_station(
    scene: Scene, position: ArrayLike, orientation: ArrayLike | None = None, look_at: object = None
) -> None:
    """Replace the scene's transmitters by one; ``orientation`` is in radians."""
    centre = frames.vector("The base station's position", position)
    angles = frames.orientation_towards("the base station", centre, orientation, look_at)
    for name in scene.transmitters:
        scene.remove(name)
    name = _unused_name(scene, "bs")
    scene.add(load_rt().Transmitter(name, centre.tolist(), orientation=angles.tolist()))


def set_users(
    scene: Scene,
    positions: ArrayLike,
    orientations: ArrayLike | None = None,
    velocities: ArrayLike | None = None,
) -> None:
    """Replace the scene's receivers by users at ``positions [K, 3]``, named from "user 1" on.

    ``orientations`` in radians and ``velocities`` in m/s are ``[3]`` for all, or ``[K, 3]``.
    """
    count = len(np.atleast_2d(checks.finite_array("The users' positions", positions)))
    limits.require_sizes(users=count)
    columns = []
    for name, value in (
        ("positions", positions),
        ("orientations", orientations),
        ("velocities", velocities),
    ):
        array = checks.finite_array(f"The users' {name}", np.zeros(3) if value is None else value)
        if array.shape not in ((3,), (count, 3)):
            raise InputError(
                f"The users' {name} have shape {list(array.shape)}; they must be [{count}, 3]"
            )
        columns.append(np.broadcast_to(array, (count, 3)).tolist())
    for name in scene.receivers:
        scene.remove(name)
    for number, (position, angles, velocity) in enumerate(zip(*columns, strict=True), start=1):
        name = _unused_name(scene, f"user {number}")
        scene.add(load_rt().Receiver(name, position, orientation=angles, velocity=velocity))


def _unused_name(scene: Scene, name: str) -> str:
    while scene.get(name) is not None:
        name += "'"
    return name
