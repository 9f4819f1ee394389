"""Sionna scenes from plain values, and what the studies and the reports ask of their geometry."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.backends import load_rt
from sionna_ris_bf.model.errors import InputError
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.rays import mesh_arrays

_THICKEST_WALL = 0.5

# A ray that meets the seam of two triangles exactly can slip through, and round coordinates often
# lie under one. So "up" leans a little.
_UP = (0.0007, 0.0003, 1.0)


class Outline(NamedTuple):
    """A scene from above, in metres.

    Attributes:
        polygons: The triangles of roofs and other raised faces, lowest first, ``[T, 3, 2]``.
        heights: The highest point of each, ``[T]``.
        walls: The lines along which upright faces stand, ``[W, 2, 2]``.
        bounds: The lowest and the highest corner of the scene, ``[2, 3]``.
    """

    polygons: np.ndarray
    heights: np.ndarray
    walls: np.ndarray
    bounds: np.ndarray


def builtin_scenes() -> dict[str, str]:
    """The files of the scenes that come with Sionna, by name."""
    items = vars(load_rt().scene).items()
    return {name: path for name, path in items if isinstance(path, str) and path.endswith(".xml")}


def load_scene(source: str | os.PathLike[str], frequency: float) -> Any:
    """A scene without devices, from a built-in scene's name, ``"empty"`` or a Mitsuba XML file."""
    rt, known = load_rt(), builtin_scenes()
    frequency = checks.positive_number("frequency", frequency, "; it is in Hz")
    path = known.get(str(source), os.fspath(source))
    if source != "empty" and not Path(path).is_file():
        raise InputError(
            f"The scene {str(source)!r} is neither a file nor one of Sionna's scenes "
            f"({', '.join(sorted(known))}).{checks.suggestion(source, known)}"
        )
    try:
        scene = rt.load_scene(None if source == "empty" else os.path.abspath(path))
    except Exception as error:  # The XML parser, Mitsuba and Sionna each raise their own kinds.
        raise InputError(
            f"The scene {str(source)!r} did not load: {_one_line(error)}. It must be a Mitsuba XML "
            "file with triangle meshes and radio materials, and its mesh files must be in place"
        ) from error
    set_frequency(scene, frequency)
    return scene


def set_frequency(scene: Any, frequency: float) -> None:
    """Set the carrier in Hz, or name the material that is not defined there and change nothing."""
    table = load_rt().radio_materials.itu.ITU_MATERIALS_PROPERTIES
    for material in scene.radio_materials.values():
        ranges = table.get(getattr(material, "itu_type", None), ())
        if ranges and not any(low <= frequency / 1e9 <= high for low, high in ranges):
            defined = " and ".join(f"from {low:g} to {high:g} GHz" for low, high in ranges)
            raise InputError(
                f"The frequency is {frequency / 1e9:g} GHz, but the scene's material "
                f"{material.itu_type!r} is defined only {defined}; choose a frequency in that "
                "range, in Hz, or another material"
            )
    scene.frequency = frequency


def planar_array(
    num_rows: int = 1,
    num_cols: int = 1,
    pattern: str = "iso",
    polarization: str = "V",
    spacing: float = 0.5,
) -> Any:
    """Sionna's ``PlanarArray`` from checked values; ``spacing`` is in wavelengths."""
    rt = load_rt()
    rows, cols = checks.integer("num_rows", num_rows), checks.integer("num_cols", num_cols)
    limits.require_sizes(tx_antennas=rows * cols)
    spacing = checks.positive_number("spacing", spacing, "; it is in wavelengths")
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
    scene: Any, position: ArrayLike, orientation: ArrayLike | None = None, look_at: Any = None
) -> None:
    """Replace the scene's transmitters by one; ``orientation`` is in radians."""
    centre = frames.vector("The base station's position", position)
    angles = frames.orientation_towards("the base station", centre, orientation, look_at)
    for name in scene.transmitters:
        scene.remove(name)
    name = _unused_name(scene, "bs")
    scene.add(load_rt().Transmitter(name, centre.tolist(), orientation=angles.tolist()))


def set_users(
    scene: Any,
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


def build_scene(
    source: str | os.PathLike[str],
    *,
    frequency: float,
    bs_position: ArrayLike,
    user_positions: ArrayLike,
    bs_orientation: ArrayLike | None = None,
    bs_look_at: ArrayLike | None = None,
    user_orientations: ArrayLike | None = None,
    bs_array: Mapping[str, Any] | None = None,
    user_array: Mapping[str, Any] | None = None,
) -> Any:
    """A scene that is ready for `trace`. The arrays are the arguments of `planar_array`."""
    arrays = planar_array(**(bs_array or {})), planar_array(**(user_array or {}))
    scene = load_scene(source, frequency)
    scene.tx_array, scene.rx_array = arrays
    set_base_station(scene, bs_position, bs_orientation, bs_look_at)
    set_users(scene, user_positions, user_orientations)
    return scene


def outline(scene: Any, cut_height: float | None = None) -> Outline:
    """The scene from above, without its ground.

    Faces above ``cut_height`` are left out, so that rooms show their walls. By default a scene
    whose base station is under a ceiling is cut at the base station, and any other not at all.
    """
    meshes = [mesh_arrays(item.mi_mesh) for item in scene.objects.values()]
    triangles = np.concatenate([np.zeros((0, 3, 3)), *(points[faces] for points, faces in meshes)])
    corners = triangles.reshape(-1, 3) if len(triangles) else np.zeros((1, 3))
    bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
    if cut_height is None:
        cut_height = _transmitter(scene)[0, 2] if is_indoor(scene) else np.inf
    triangles = triangles[triangles[:, :, 2].min(axis=1) < cut_height]
    sides = np.roll(triangles, -1, axis=1) - triangles
    upright = np.abs(frames.unit(np.cross(sides[:, 0], sides[:, 1]))[:, 2]) < 0.05
    longest = np.argmax(frames.length(sides[upright, :, :2]), axis=1)[:, None]
    walls = np.take_along_axis(
        triangles[upright, :, :2], ((longest + np.arange(2)) % 3)[..., None], 1
    )
    heights = triangles[:, :, 2].max(axis=1)
    raised = np.flatnonzero(~upright & (heights > bounds[0, 2] + 0.2))
    raised = raised[np.argsort(heights[raised], kind="stable")]
    return Outline(triangles[raised, :, :2], heights[raised], np.unique(walls, axis=0), bounds)


def free_distance(scene: Any, origins: ArrayLike, directions: ArrayLike) -> np.ndarray:
    """How far rays get before they hit something, or infinity; the arguments broadcast."""
    load_rt()
    import drjit as dr
    import mitsuba as mi

    pair = np.broadcast_arrays(np.asarray(origins), frames.unit(np.asarray(directions, float)))
    if not scene.objects or not pair[0].size:
        return np.full(pair[0].shape[:-1], np.inf)
    start, heading = (np.ascontiguousarray(x.reshape(-1, 3).T, np.float32) for x in pair)
    ray = mi.Ray3f(mi.Point3f(start), mi.Vector3f(heading))
    dr.make_opaque(ray)
    distance = scene.mi_scene.ray_intersect_preliminary(ray).t
    return np.array(distance, dtype=float).reshape(pair[0].shape[:-1])


def is_indoor(scene: Any) -> bool:
    """Whether the scene's base station is under a ceiling."""
    return bool(np.isfinite(free_distance(scene, _transmitter(scene), _UP)).any())


def is_free(scene: Any, points: ArrayLike) -> np.ndarray:
    """Whether a user can be at each of ``points [..., 3]``.

    With a base station in the open, those are the points under the open sky. With one under a
    ceiling, they are the points between a floor and a ceiling that are not inside a wall.
    """
    points = checks.finite_array("points", points)
    if not is_indoor(scene):
        return np.isinf(free_distance(scene, points, _UP))
    axes = np.array([_UP, [1, 0, 0], [0, 1, 0], [1, 1, 0], [1, -1, 0]])
    spans = free_distance(scene, points[..., None, None, :], [axes, -axes]).sum(axis=-2)
    # A corner is narrow along one diagonal too, but along neither axis.
    in_wall = np.count_nonzero(spans[..., 1:] < _THICKEST_WALL, axis=-1) >= 2
    return np.isfinite(spans[..., 0]) & ~in_wall


def _transmitter(scene: Any) -> np.ndarray:
    """The first transmitter's position as ``[1, 3]``, or ``[0, 3]`` if there is none."""
    positions = [frames.vector("position", tx.position) for tx in scene.transmitters.values()]
    return np.reshape(positions[:1], (-1, 3))


def _unused_name(scene: Any, name: str) -> str:
    while scene.get(name) is not None:
        name += "'"
    return name


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:400] or type(error).__name__
