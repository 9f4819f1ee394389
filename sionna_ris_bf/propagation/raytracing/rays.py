"""Running Sionna's path solver between array centres, without touching the user's scene."""

import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.raytracing.candidates import (
    Candidates,
    SolverOptions,
    reusing_solver,
    true_wavelength,
    warn_of_overflow,
)
from sionna_ris_bf.propagation.scenes.geometry import mesh_arrays
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.runtime.backends import load_rt
from sionna_ris_bf.type_aliases import Scene

# The values of sionna.rt.InteractionType.
NONE = 0
SPECULAR = 1
DIFFUSE = 2
REFRACTION = 4
DIFFRACTION = 8

# Rays are traced between dual-polarised isotropic probes, whose polarisation is undefined along
# their own axis. This orientation keeps that axis away from any direction that people choose.
PROBE_ORIENTATION = (0.75, 0.59375, 0.34375)

_MINIMA = {"max_depth": 0, "seed": 0, "samples_per_src": 1, "max_num_paths_per_src": 1}
# Targets are solved in chunks: this many first, to learn how many candidates each has,
_FIRST_CHUNK = 16
# then up to this many,
_LARGEST_CHUNK = 2048
# or as many as give this number of candidates.
_CANDIDATES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Rays:
    """P paths, as the ray tracer found them, with D interactions at most.

    Attributes:
        source: The index of each path's source, ``[P]``.
        target: The same of its target.
        jones: The coefficients from the source's probe to the target's, without the phase of the
            delay, ``[P, 2, 2]``.
        doppler: In Hz, ``[P]``.
        interactions: ``[P, D]``, with `NONE` after the last.
        points: The corners, ``[P, D + 2, 3]``, from the source on; the target fills the rest.
        triangles: The corners of the triangle of each interaction, ``[P, D, 3, 3]``.
    """

    source: np.ndarray
    target: np.ndarray
    jones: np.ndarray
    doppler: np.ndarray
    interactions: np.ndarray
    points: np.ndarray
    triangles: np.ndarray


def joined(parts: Sequence[Rays]) -> Rays:
    """The rays of all ``parts``, one after the other."""
    return Rays(*(np.concatenate([getattr(r, f.name) for r in parts]) for f in fields(Rays)))


def flag(name: str, value: object) -> bool:
    """``value`` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, but it is {value!r}")
    return bool(value)


def solver_options(options: SolverOptions) -> SolverOptions:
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
            value = flag(name, value)
        complete[name] = value
    if "synthetic_array" in options:
        text = (
            "synthetic_array has no effect: rays are always traced between the array centres, "
            "and every pair of elements then gets its own spherical wave. Leave the option out."
        )
        warn(Notice("option-without-effect", text, ("synthetic_array",)))
    if not complete["los"]:
        text = (
            "los=False also removes the line of sight to and from the surface, which is most of "
            "its gain. To remove the direct link and nothing else, use direct=False."
        )
        warn(Notice("no-line-of-sight", text, ("los",)))
    memory.require_memory(
        complete["max_num_paths_per_src"] * (40 + 28 * complete["max_depth"]),
        "The ray tracer",
        "lower max_num_paths_per_src or max_depth",
    )
    return complete | {"synthetic_array": True}


def target_points(sources: Antennas, targets: Antennas) -> np.ndarray:
    """Where the rays to ``targets`` end, ``[K, 3]``.

    Sionna gets the polarisation of an exactly vertical ray wrong, so a target straight above or
    below a source is moved aside a little. The elements' own positions still set the phases.
    """
    ends = targets.ray_ends
    apart = ends - sources.ray_ends[:, None]
    aside = 1e-3 * (1 + np.abs(apart[..., 2:]))
    vertical = np.hypot(apart[..., :1], apart[..., 1:2]) < aside / 2
    return ends + (vertical * aside).max(axis=0) * [0.8, 0.6, 0.0]


class RayFinder:
    """Finds paths with `solver_options`, among the walls that rays from ``origin [3]`` meet."""

    def __init__(self, scene: Scene, origin: np.ndarray, options: SolverOptions) -> None:
        self._scene = scene
        self._options = options
        self._candidates: Candidates | None = None
        with self._or_public_call():
            self._solver, self._candidates = reusing_solver(origin, options)

    @contextmanager
    def _or_public_call(self) -> Iterator[None]:
        """Give up Sionna's private parts for good if the block finds them changed."""
        try:
            yield
        except (AttributeError, KeyError, TypeError) as error:
            self._candidates = None
            text = (
                f"This Sionna's PathSolver is built differently ({error}), so its public call is "
                "used. That is slower, and does not tell when max_num_paths_per_src is too low."
            )
            warn(Notice("public-path-solver", text))

    def _solve(self, sources: Antennas, targets: Antennas) -> Any:
        _keep_constants_out_of_kernels(self._scene)
        with true_wavelength(self._scene):
            if self._candidates:
                with self._or_public_call():
                    return self._solver(_SceneView(self._scene, sources, targets), **self._options)
            with _probes_as_devices(self._scene, sources, targets):
                return load_rt().PathSolver()(self._scene, **self._options)

    def find(self, sources: Antennas, targets: Antennas) -> Rays:
        """The paths from a few sources near the origin to any number of targets, in chunks."""
        room = self._options["max_num_paths_per_src"]
        found = []
        start = 0
        size = _FIRST_CHUNK
        while start < len(targets):
            chunk = targets[start : start + size]
            paths = self._solve(sources, chunk)
            candidates = self._candidates
            if candidates and not candidates.shared and candidates.count >= room * len(sources):
                if len(chunk) > 1:
                    size = len(chunk) // 2
                    continue
                warn_of_overflow(candidates.count)
            rays = _read(self._scene, paths, sources.ray_ends, target_points(sources, chunk))
            phases = scattering_phases(
                rays.interactions, rays.points[:, 1:-1], self._options["seed"]
            )
            found.append(
                replace(rays, target=rays.target + start, jones=rays.jones * phases[:, None, None])
            )
            start += len(chunk)
            if candidates:
                budget = _CANDIDATES_AT_ONCE if candidates.shared else room // 10
                size = min(max(budget * len(chunk) // max(candidates.count, 1), 1), _LARGEST_CHUNK)
        return joined(found)


def _keep_constants_out_of_kernels(scene: Scene) -> None:
    """Make the carrier and the materials' constants data of the kernels. No value changes.

    Dr.Jit would write them into a kernel's source, and compile it anew for each other value.
    """
    import drjit as dr

    dr.make_opaque(scene.frequency)
    for material in scene.radio_materials.values():
        if isinstance(material, load_rt().RadioMaterial):
            dr.make_opaque(
                material.relative_permittivity, material.conductivity, material.thickness
            )


def scattering_phases(interactions: np.ndarray, vertices: np.ndarray, seed: int) -> np.ndarray:
    """A random factor of modulus 1 for each scattered path, and 1 for the others, ``[P]``.

    Sionna gives scattered rays none, so they would add coherently and their power would grow with
    their number. It is a hash of the scattering points, so no user's depends on the other users.
    """
    state = np.full(len(interactions), seed, np.uint64)
    words = np.ascontiguousarray(vertices, np.float32).view(np.uint32)
    for step, axis in np.ndindex(words.shape[1:]):
        mixed = state + words[:, step, axis] + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64.
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
        state = np.where(interactions[:, step] == DIFFUSE, mixed, state)
    return np.where((interactions == DIFFUSE).any(axis=1), np.exp(2j * np.pi * state / 2.0**64), 1)


def lines_of_sight(source: Antennas, targets: Antennas, depth: int, wavelength: float) -> Rays:
    """The straight rays from one source to ``targets``, as if nothing stood between them."""
    count = len(targets)
    ends = targets.ray_ends
    apart = ends - source.ray_ends
    gain = wavelength / (4 * np.pi * np.maximum(frames.length(apart), 1e-9))
    return Rays(
        source=np.zeros(count, int),
        target=np.arange(count),
        jones=gain[:, None, None] * np.diag([1.0 + 0j, -1.0]),
        doppler=frames.dot(frames.unit(apart), source.velocities - targets.velocities) / wavelength,
        interactions=np.zeros((count, depth), int),
        points=np.stack(np.broadcast_arrays(source.ray_ends, *[ends] * (depth + 1)), axis=1),
        triangles=np.zeros((count, depth, 3, 3)),
    )


def _probe_array() -> Any:
    return load_rt().PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")


@contextmanager
def _probes_as_devices(scene: Scene, sources: Antennas, targets: Antennas) -> Iterator[None]:
    """What `_SceneView` shows, by public calls: probes replace the scene's devices in the block."""
    rt = load_rt()
    sides = (
        (rt.Transmitter, sources.ray_ends, sources.velocities),
        (rt.Receiver, target_points(sources, targets), targets.velocities),
    )
    probes = [
        kind(f"{kind.__name__}-probe-{i}", at.tolist(), PROBE_ORIENTATION, velocity=speed.tolist())
        for kind, positions, velocities in sides
        for i, (at, speed) in enumerate(zip(positions, velocities, strict=True))
    ]

    def install(devices: list[Any], arrays: tuple[Any, Any]) -> None:
        for name in (*scene.transmitters, *scene.receivers):
            scene.remove(name)
        for device in devices:
            scene.add(device)
        scene.tx_array, scene.rx_array = arrays

    own = (
        [*scene.transmitters.values(), *scene.receivers.values()],
        (scene.tx_array, scene.rx_array),
    )
    try:
        install(probes, (_probe_array(), _probe_array()))
        yield
    finally:
        install(*own)


class _SceneView:
    """What ``PathSolver`` reads of a scene: the user's geometry, with probes as the devices."""

    def __init__(self, scene: Scene, sources: Antennas, targets: Antennas) -> None:
        self._scene = scene
        self._sources = sources.ray_ends, sources.velocities
        self._targets = target_points(sources, targets), targets.velocities
        self.transmitters = range(len(sources))
        self.receivers = range(len(targets))
        self.tx_array = self.rx_array = _probe_array()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scene, name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """For the solver's ``isinstance``."""
        return type(self._scene)

    def all_set(self, radio_map: bool) -> None:
        """The probes are always complete."""

    def sources(self, *_: Any) -> tuple[Any, ...]:
        return self._probes(*self._sources)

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


def _read(scene: Scene, paths: Any, starts: np.ndarray, ends: np.ndarray) -> Rays:
    """Sionna's padded tensors as one flat list of paths."""
    depth = max(paths.interactions.shape[0], 1)
    if paths.tau.shape[-1] == 0:
        none = np.zeros(0, int)
        return Rays(
            none,
            none,
            np.zeros((0, 2, 2), complex),
            np.zeros(0),
            np.zeros((0, depth), int),
            np.zeros((0, depth + 2, 3)),
            np.zeros((0, depth, 3, 3)),
        )
    target, source, slot = np.nonzero(paths.valid.numpy())
    real, imaginary = (part.numpy()[target, :, source, :, slot].astype(float) for part in paths.a)
    interactions, objects, primitives, vertices = (
        tensor.numpy()[:, target, source, slot].swapaxes(0, 1)
        for tensor in (paths.interactions, paths.objects, paths.primitives, paths.vertices)
    )
    used = interactions != NONE
    triangles = np.zeros((len(target), depth, 3, 3))
    for item in scene.objects.values():
        on_it = used & (objects == item.object_id)
        if on_it.any():
            points, faces = mesh_arrays(item.mi_mesh)
            triangles[on_it] = points[faces[primitives[on_it]]]
    vertices = np.where(used[..., None], vertices, ends[target, None])
    return Rays(
        source=source,
        target=target,
        jones=real + 1j * imaginary,
        doppler=paths.doppler.numpy()[target, source, slot].astype(float),
        interactions=interactions.astype(int),
        points=np.concatenate([starts[source, None], vertices, ends[target, None]], axis=1),
        triangles=triangles,
    )
