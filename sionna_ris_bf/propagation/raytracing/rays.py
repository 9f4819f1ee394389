"""Running Sionna's path solver between array centres, without touching the user's scene."""

import inspect
import warnings
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.backends import load_rt
from sionna_ris_bf.model.errors import InputError, RisWarning
from sionna_ris_bf.model.types import Keywords, Scene
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.raytracing.candidates import reusing_solver, warn_of_overflow
from sionna_ris_bf.propagation.scenes.geometry import mesh_arrays

# The values of sionna.rt.InteractionType.
NONE, SPECULAR, DIFFUSE, REFRACTION, DIFFRACTION = 0, 1, 2, 4, 8

# Rays are traced between dual-polarised isotropic probes, whose polarisation is undefined along
# their own axis. This orientation keeps that axis away from any direction that people choose.
PROBE_ORIENTATION = (0.75, 0.59375, 0.34375)

_MINIMA = {"max_depth": 0, "seed": 0, "samples_per_src": 1, "max_num_paths_per_src": 1}
_FIRST_CHUNK, _LARGEST_CHUNK, _CANDIDATES_AT_ONCE = 16, 2048, 1_000_000


@dataclass(frozen=True, eq=False)
class Rays:
    """P paths from one source, as the ray tracer found them, with D interactions at most.

    Attributes:
        target: The index of each path's target, ``[P]``.
        jones: The coefficients from the source's probe to the target's, without the phase of the
            delay, ``[P, 2, 2]``.
        doppler: In Hz, ``[P]``.
        interactions: ``[P, D]``, with `NONE` after the last.
        vertices: ``[P, D, 3]``, with the target after the last.
        triangles: The corners of the triangle that each vertex lies on, ``[P, D, 3, 3]``.
    """

    target: np.ndarray
    jones: np.ndarray
    doppler: np.ndarray
    interactions: np.ndarray
    vertices: np.ndarray
    triangles: np.ndarray


def solver_options(options: Keywords) -> Keywords:
    """``options``, checked and completed with the defaults of Sionna's ``PathSolver``."""
    parameters = inspect.signature(load_rt().PathSolver.__call__).parameters.values()
    complete = {p.name: p.default for p in parameters if p.default is not p.empty}
    for name, value in options.items():
        if name not in complete:
            raise InputError(
                f"{name!r} is not an option of Sionna's PathSolver, which has "
                f"{', '.join(complete)}.{checks.suggestion(name, complete)}"
            )
        if name in _MINIMA:
            whole = int(value) if isinstance(value, float) and value.is_integer() else value
            value = checks.integer(name, whole, _MINIMA[name], 2**31 - 1)
        elif isinstance(complete[name], bool):
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False, but it is {value!r}")
            value = bool(value)
        complete[name] = value
    if "synthetic_array" in options:
        warnings.warn(
            "synthetic_array has no effect: rays are always traced between the array centres, "
            "and every pair of elements then gets its own spherical wave. Leave the option out.",
            RisWarning,
            stacklevel=4,
        )
    limits.require_memory(
        complete["max_num_paths_per_src"] * (40 + 28 * complete["max_depth"]),
        "The ray tracer",
        "lower max_num_paths_per_src or max_depth",
    )
    return complete | {"synthetic_array": True}


def target_points(source: Antennas, targets: Antennas) -> np.ndarray:
    """Where the rays to ``targets`` end, ``[K, 3]``.

    Sionna gets the polarisation of an exactly vertical ray wrong, so a target straight above or
    below the source is moved aside a little. The elements' own positions still set the phases.
    """
    ends = targets.ray_ends
    apart = ends - source.ray_ends
    aside = 1e-3 * (1 + np.abs(apart[:, 2:]))
    vertical = np.hypot(apart[:, :1], apart[:, 1:2]) < aside / 2
    return ends + vertical * aside * [0.8, 0.6, 0.0]


class RayFinder:
    """Finds the paths from the one device of ``source``, with `solver_options`."""

    def __init__(self, scene: Scene, source: Antennas, options: Keywords) -> None:
        self.scene, self.source, self._options = scene, source, options
        self._solver, self._candidates = reusing_solver(options)

    def find(self, targets: Antennas) -> Rays:
        """The paths to any number of targets, which are traced in chunks."""
        candidates, room = self._candidates, self._options["max_num_paths_per_src"]
        found, start, size = [], 0, _FIRST_CHUNK
        while start < len(targets):
            chunk = targets[start : start + size]
            paths = self._solver(_SceneView(self.scene, self.source, chunk), **self._options)
            if not candidates.shared and candidates.count >= room:
                if len(chunk) > 1:
                    size = len(chunk) // 2
                    continue
                warn_of_overflow(candidates.count)
            found.append(_read(self.scene, paths, start, target_points(self.source, chunk)))
            start += len(chunk)
            budget = _CANDIDATES_AT_ONCE if candidates.shared else room // 10
            size = min(max(budget * len(chunk) // max(candidates.count, 1), 1), _LARGEST_CHUNK)
        return Rays(*(np.concatenate([getattr(r, f.name) for r in found]) for f in fields(Rays)))


class _SceneView:
    """What ``PathSolver`` reads of a scene: the user's geometry, with probes as the devices."""

    def __init__(self, scene: Scene, source: Antennas, targets: Antennas) -> None:
        self._scene = scene
        self._source = source.ray_ends, source.velocities
        self._targets = target_points(source, targets), targets.velocities
        self.transmitters, self.receivers = range(1), range(len(targets))
        self.tx_array = self.rx_array = load_rt().PlanarArray(
            num_rows=1, num_cols=1, pattern="iso", polarization="VH"
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scene, name)

    def all_set(self, radio_map: bool) -> None:
        """The probes are always complete."""

    def sources(self, *_: Any) -> tuple[Any, ...]:
        return self._probes(*self._source)

    def targets(self, *_: Any) -> tuple[Any, ...]:
        return self._probes(*self._targets)

    @staticmethod
    def _probes(positions: np.ndarray, velocities: np.ndarray) -> tuple[Any, ...]:
        import mitsuba as mi

        angles = np.broadcast_to(PROBE_ORIENTATION, positions.shape)
        arrays = [
            np.ascontiguousarray(array.T, np.float32)
            for array in (positions, angles, np.zeros_like(positions), velocities)
        ]
        return *map(mi.Point3f, arrays[:3]), mi.Vector3f(arrays[3])


def _read(scene: Scene, paths: Any, first_target: int, ends: np.ndarray) -> Rays:
    """Sionna's padded tensors as one flat list of paths."""
    depth = max(paths.interactions.shape[0], 1)
    if paths.tau.shape[-1] == 0:
        none = np.zeros(0, int)
        return Rays(
            none,
            np.zeros((0, 2, 2), complex),
            np.zeros(0),
            np.zeros((0, depth), int),
            np.zeros((0, depth, 3)),
            np.zeros((0, depth, 3, 3)),
        )
    target, slot = np.nonzero(paths.valid.numpy()[:, 0])
    real, imaginary = (part.numpy()[target, :, 0, :, slot].astype(float) for part in paths.a)
    interactions, objects, primitives, vertices = (
        tensor.numpy()[:, target, 0, slot].swapaxes(0, 1)
        for tensor in (paths.interactions, paths.objects, paths.primitives, paths.vertices)
    )
    used = interactions != NONE
    triangles = np.zeros((len(target), depth, 3, 3))
    for item in scene.objects.values():
        on_it = used & (objects == item.object_id)
        if on_it.any():
            points, faces = mesh_arrays(item.mi_mesh)
            triangles[on_it] = points[faces[primitives[on_it]]]
    return Rays(
        target=target + first_target,
        jones=real + 1j * imaginary,
        doppler=paths.doppler.numpy()[target, 0, slot].astype(float),
        interactions=interactions.astype(int),
        vertices=np.where(used[..., None], vertices, ends[target, None]),
        triangles=triangles,
    )
