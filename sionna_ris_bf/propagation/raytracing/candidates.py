"""Candidate paths from one source: Sionna's ray shooting, made repeatable and done only once.

Sionna tests every ray against every target, and threads race to enter the sequences of walls that
they find in a hash table. Here the rays are shot on one thread and without targets. Each distinct
sequence is then a candidate for each target, and Sionna's image method keeps those that exist.
This module and `rays._SceneView` rely on parts of the solver that Sionna does not make public.
Where those have changed, `rays.RayFinder` falls back to the public call.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.runtime.backends import load_rt, slab_gets_wavenumber
from sionna_ris_bf.type_aliases import JitArray, MitsubaScene, Scene

# A sequence that collides with another in the hash table is lost, so keep the table nearly empty.
_HASH_SLOTS = 10_000_019

# In metres; wider than the 1 cm within which the image method takes two planes for one.
_PLANE_TOLERANCE = 0.05

_SETTINGS_LOCK = threading.RLock()

# The arguments of Sionna's ``PathSolver``, whose names differ between its releases.
SolverOptions: TypeAlias = dict[str, Any]
PathsBuffer: TypeAlias = Any  # Sionna's private table of candidate paths.
_PER_VERTEX = (
    "interaction_types",
    "vertices_x",
    "vertices_y",
    "vertices_z",
    "shapes",
    "primitives",
    "probs",
)


def reusing_solver(origin: np.ndarray, options: SolverOptions) -> tuple[Any, "Candidates"]:
    """A ``PathSolver`` for sources at and near ``origin [3]``, and its candidates."""
    solver = load_rt().PathSolver()
    # Scattered rays reach a target straight from where they hit, so they cannot be shared.
    shared = not options["diffuse_reflection"]
    solver._candidate_generator = Candidates(solver._candidate_generator, origin, shared)
    return solver, solver._candidate_generator


class Candidates:
    """Stands in for the solver's candidate generator.

    Attributes:
        shared: Whether one shot of rays serves all sources and targets.
        count: The candidates of the last call. Unless they are shared, those beyond
            ``max_num_paths_per_src`` were dropped.
    """

    def __init__(self, generator: Any, origin: np.ndarray, shared: bool) -> None:
        self._generator = generator
        self.shared = shared
        self.count = 0
        self._origin = origin.tolist()
        self._sequences: PathsBuffer = None

    def __call__(self, **arguments: Any) -> PathsBuffer:
        import drjit as dr
        import mitsuba as mi

        if not self.shared or arguments["max_depth"] == 0:
            return self._shoot(arguments)
        scene, sources, targets = (
            arguments[key] for key in ("mi_scene", "src_positions", "tgt_positions")
        )
        if self._sequences is None:
            origin = mi.Point3f(self._origin)
            dr.make_opaque(origin)
            ends = {"src_positions": origin, "tgt_positions": origin, "los": False}
            self._sequences = self._shoot(arguments | ends | {"mi_scene": _NothingHidden(scene)})
            self._sequences.shrink()
            if self.count >= arguments["max_num_paths_per_src"]:
                warn_of_overflow(self.count)
        buffer = _buffer(scene, self._sequences, sources, targets, arguments["diffraction"])
        self.count = buffer.buffer_size
        if arguments["los"]:
            self._generator._los(
                scene, sources, targets, buffer, dr.zeros(mi.UInt, dr.width(sources))
            )
        return buffer

    def _shoot(self, arguments: SolverOptions) -> PathsBuffer:
        import drjit as dr

        with _SETTINGS_LOCK, _repeatable(type(self._generator)):
            buffer = self._generator(**arguments)
            buffer.schedule()
            dr.eval()
            self.count = int(buffer.paths_counter[0])
        return buffer


def warn_of_overflow(count: int) -> None:
    """Say that the solver's buffer was too small, which Sionna does not."""
    text = (
        f"The ray tracer's {count:,} candidates filled max_num_paths_per_src, so paths are "
        "missing; raise it, or lower samples_per_src"
    )
    warn(Notice("paths-overflow", text, ("max_num_paths_per_src",)))


@contextmanager
def true_wavelength(scene: Scene) -> Iterator[None]:
    """Give the walls' coefficients the scene's wavelength, in this thread and this block alone.

    At an edge Sionna RT 1.2.2 passes them the wavenumber, which makes every wall all but vanish and
    the field round a concrete corner up to 8.7 dB too strong. Later releases are left alone.
    """
    if not slab_gets_wavenumber():
        yield
        return
    module = load_rt().radio_materials.radio_material
    owner = threading.get_ident()

    def corrected(
        cosine: JitArray, eta: JitArray, thickness: JitArray, given: JitArray
    ) -> JitArray:
        ours = threading.get_ident() == owner
        return original(cosine, eta, thickness, scene.wavelength if ours else given)

    with _SETTINGS_LOCK:
        original = module.itu_coefficients_single_layer_slab
        try:
            module.itu_coefficients_single_layer_slab = corrected
            yield
        finally:
            module.itu_coefficients_single_layer_slab = original


@contextmanager
def _repeatable(generator_class: Any) -> Iterator[None]:
    import drjit as dr

    threads = dr.thread_count()
    slots = generator_class.MIN_SPEC_COUNT_SIZE
    dr.sync_thread()
    try:
        dr.set_thread_count(1)
        generator_class.MIN_SPEC_COUNT_SIZE = _HASH_SLOTS
        yield
    finally:
        generator_class.MIN_SPEC_COUNT_SIZE = slots
        dr.sync_thread()
        dr.set_thread_count(threads)


class _NothingHidden:
    """A Mitsuba scene in which rays bounce as usual, but every point sees the target."""

    def __init__(self, scene: MitsubaScene) -> None:
        self.ray_intersect = scene.ray_intersect

    def ray_test(self, ray: JitArray, active: JitArray) -> JitArray:
        return ~active


def _plausible(
    scene: MitsubaScene, sequences: PathsBuffer, sources: JitArray, targets: JitArray
) -> JitArray:
    """Each ``(source * targets + target) * sequences + sequence`` that passes a test with one ray.

    A target that looks towards the source's image must see the last mirror first. Few do, and the
    image method would spend ten times as long on finding that out.
    """
    import drjit as dr
    import mitsuba as mi

    kinds = load_rt().InteractionType
    count = sequences.buffer_size
    normal = dr.zeros(mi.Vector3f, count)
    offset = dr.zeros(mi.Float, count)
    straight = dr.full(mi.Bool, True, count)
    mirrored = dr.full(mi.Bool, False, count)
    mirrors = []
    for depth in map(mi.UInt, range(1, sequences.max_depth + 1)):
        kind = sequences.get_interaction_type(depth, True)
        reflects = kind == kinds.SPECULAR
        straight &= kind != kinds.DIFFRACTION
        mirrored = reflects | (mirrored & (kind == kinds.NONE))
        normal[reflects] = mi.Vector3f(sequences.get_primitive_props(depth, True, False, reflects))
        offset[reflects] = dr.dot(normal, sequences.get_vertex(depth, reflects))
        mirrors.append((dr.select(reflects, normal, 0), mi.Float(offset)))
    columns = normal, offset, straight & mirrored
    dr.eval(columns, mirrors)
    index = dr.arange(mi.UInt, count * dr.width(sources) * dr.width(targets))
    sequence, source, target = _unravel(index, sequences, targets)
    normal, offset, testable = (dr.gather(type(x), x, sequence) for x in columns)
    image = dr.gather(mi.Point3f, sources, source)
    end = dr.gather(mi.Point3f, targets, target)
    for mirror in mirrors:
        across, level = (dr.gather(type(x), x, sequence) for x in mirror)
        image -= 2 * (dr.dot(across, image) - level) * across
    crosses = (dr.dot(normal, end) - offset) * (dr.dot(normal, image) - offset) < 0
    ray = mi.Ray3f(end, dr.normalize(image - end))
    hit = scene.ray_intersect_preliminary(ray, active=testable & crosses)
    on_mirror = dr.abs(dr.dot(normal, ray(hit.t)) - offset) < _PLANE_TOLERANCE
    return dr.compress(~testable | (crosses & on_mirror))


def _unravel(index: JitArray, sequences: PathsBuffer, targets: JitArray) -> tuple[JitArray, ...]:
    """The sequence, the source and the target of each of `_plausible`'s numbers."""
    import drjit as dr
    import mitsuba as mi

    # Opaque sizes stay out of the kernels' source, which would otherwise compile anew each time.
    count, width = (dr.opaque(mi.UInt, n) for n in (sequences.buffer_size, dr.width(targets)))
    return index % count, index // count // width, index // count % width


def _buffer(
    scene: MitsubaScene,
    sequences: PathsBuffer,
    sources: JitArray,
    targets: JitArray,
    diffraction: bool,
) -> PathsBuffer:
    """Sionna's buffer of the plausible candidates, with room for the lines of sight."""
    import drjit as dr
    import mitsuba as mi

    kept = _plausible(scene, sequences, sources, targets) if sequences.buffer_size else []
    count = len(kept)
    depth = sequences.depth_dim_size
    spare = dr.width(sources) * dr.width(targets)
    buffer = type(sequences)(count + spare, sequences.max_depth, diffraction)
    if not count:
        return buffer
    sequence, source, target = _unravel(kept, sequences, targets)
    index = dr.arange(mi.UInt, count)
    vertex = dr.arange(mi.UInt, count * depth)
    dr.scatter(buffer.paths_counter, dr.opaque(mi.UInt, count), 0)
    dr.scatter(buffer.source_indices, source, index)
    dr.scatter(buffer.target_indices, target, index)
    original = dr.gather(mi.UInt, sequence, vertex // depth) * depth + vertex % depth
    for name in _PER_VERTEX:
        values = getattr(sequences, name).array
        dr.scatter(getattr(buffer, name).array, dr.gather(type(values), values, original), vertex)
    if diffraction:
        wedges = sequences.diffracting_wedges
        dr.scatter(buffer.diffracting_wedges, dr.gather(type(wedges), wedges, sequence), index)
    buffer.schedule()
    dr.eval()
    return buffer
