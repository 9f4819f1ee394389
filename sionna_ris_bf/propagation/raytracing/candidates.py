"""Candidate paths from one source: Sionna's ray shooting, made repeatable and done only once.

Sionna tests every ray against every target, and threads race to enter the sequences of walls that
they find in a hash table. Here the rays are shot on one thread and without targets. Each distinct
sequence is then a candidate for each target, and Sionna's image method keeps those that exist.
This is the only module that relies on parts of the solver that Sionna does not make public.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from sionna_ris_bf.model.backends import load_rt
from sionna_ris_bf.model.errors import RisWarning
from sionna_ris_bf.model.types import JitArray, Keywords, MitsubaScene

# A sequence that collides with another in the hash table is lost, so keep the table nearly empty.
_HASH_SLOTS = 10_000_019

# In metres; wider than the 1 cm within which the image method takes two planes for one.
_PLANE_TOLERANCE = 0.05

_SETTINGS_LOCK = threading.Lock()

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


def reusing_solver(options: Keywords) -> tuple[Any, "Candidates"]:
    """A ``PathSolver`` for one source and one set of options, and its candidates."""
    rt = load_rt()
    solver = rt.PathSolver()
    # Scattered rays reach a target straight from where they hit, so they cannot be shared.
    shared = not options["diffuse_reflection"] and rt.__version__.startswith("1.2.")
    solver._candidate_generator = Candidates(solver._candidate_generator, shared)
    return solver, solver._candidate_generator


class Candidates:
    """Stands in for the solver's candidate generator.

    Attributes:
        shared: Whether one shot of rays serves all targets.
        count: The candidates of the last call. Unless they are shared, those beyond
            ``max_num_paths_per_src`` were dropped.
    """

    def __init__(self, generator: Any, shared: bool) -> None:
        self._generator, self.shared, self.count = generator, shared, 0
        self._sequences: PathsBuffer = None

    def __call__(self, **arguments: Any) -> PathsBuffer:
        import drjit as dr
        import mitsuba as mi

        if not self.shared or arguments["max_depth"] == 0:
            return self._shoot(arguments)
        scene, source, targets = (
            arguments[key] for key in ("mi_scene", "src_positions", "tgt_positions")
        )
        if self._sequences is None:
            anywhere = {"mi_scene": _NothingHidden(scene), "tgt_positions": source, "los": False}
            self._sequences = self._shoot(arguments | anywhere)
            self._sequences.shrink()
            if self.count >= arguments["max_num_paths_per_src"]:
                warn_of_overflow(self.count)
        sequences = self._sequences
        pairs = _plausible(scene, sequences, source, targets) if sequences.buffer_size else []
        buffer = _buffer(sequences, pairs, dr.width(targets), arguments["diffraction"])
        self.count = buffer.buffer_size
        if arguments["los"]:
            self._generator._los(scene, source, targets, buffer, dr.zeros(mi.UInt, 1))
        return buffer

    def _shoot(self, arguments: Keywords) -> PathsBuffer:
        import drjit as dr

        with _SETTINGS_LOCK, _repeatable(type(self._generator)):
            buffer = self._generator(**arguments)
            buffer.schedule()
            dr.eval()
            self.count = int(buffer.paths_counter[0])
        return buffer


def warn_of_overflow(count: int) -> None:
    """Say that the solver's buffer was too small, which Sionna does not."""
    warnings.warn(
        f"The ray tracer's {count:,} candidates filled max_num_paths_per_src, so paths are "
        "missing; raise it, or lower samples_per_src",
        RisWarning,
        stacklevel=2,
    )


@contextmanager
def _repeatable(generator_class: Any) -> Iterator[None]:
    import drjit as dr

    threads, slots = dr.thread_count(), generator_class.MIN_SPEC_COUNT_SIZE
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
    scene: MitsubaScene, sequences: PathsBuffer, source: JitArray, targets: JitArray
) -> JitArray:
    """The pairs ``target * sequences + sequence`` that pass a test with a single ray.

    A target that looks towards the source's image must see the last mirror first. Few do, and the
    image method would spend ten times as long on finding that out.
    """
    import drjit as dr
    import mitsuba as mi

    kinds = load_rt().InteractionType
    count = sequences.buffer_size
    image, normal = dr.zeros(mi.Point3f, count) + source, dr.zeros(mi.Vector3f, count)
    offset = dr.zeros(mi.Float, count)
    straight, mirrored = dr.full(mi.Bool, True, count), dr.full(mi.Bool, False, count)
    for depth in map(mi.UInt, range(1, sequences.max_depth + 1)):
        kind = sequences.get_interaction_type(depth, True)
        reflects = kind == kinds.SPECULAR
        straight &= kind != kinds.DIFFRACTION
        mirrored = reflects | (mirrored & (kind == kinds.NONE))
        normal[reflects] = mi.Vector3f(sequences.get_primitive_props(depth, True, False, reflects))
        offset[reflects] = dr.dot(normal, sequences.get_vertex(depth, reflects))
        image[reflects] -= 2 * (dr.dot(normal, image) - offset) * normal
    columns = image, normal, offset, straight & mirrored
    dr.eval(columns)

    pair, size = dr.arange(mi.UInt, count * dr.width(targets)), dr.opaque(mi.UInt, count)
    image, normal, offset, testable = (dr.gather(type(x), x, pair % size) for x in columns)
    target = dr.gather(mi.Point3f, targets, pair // size)
    crosses = (dr.dot(normal, target) - offset) * (dr.dot(normal, image) - offset) < 0
    ray = mi.Ray3f(target, dr.normalize(image - target))
    hit = scene.ray_intersect_preliminary(ray, active=testable & crosses)
    on_mirror = dr.abs(dr.dot(normal, ray(hit.t)) - offset) < _PLANE_TOLERANCE
    return dr.compress(~testable | (crosses & on_mirror))


def _buffer(sequences: PathsBuffer, pairs: JitArray, spare: int, diffraction: bool) -> PathsBuffer:
    """Sionna's buffer of the candidates ``pairs``, with room for ``spare`` more."""
    import drjit as dr
    import mitsuba as mi

    count, depth = len(pairs), sequences.depth_dim_size
    buffer = type(sequences)(count + spare, sequences.max_depth, diffraction)
    if not count:
        return buffer
    # Opaque sizes stay out of the kernels' source, which would otherwise compile anew each time.
    size = dr.opaque(mi.UInt, sequences.buffer_size)
    index, vertex = dr.arange(mi.UInt, count), dr.arange(mi.UInt, count * depth)
    dr.scatter(buffer.paths_counter, dr.opaque(mi.UInt, count), 0)
    dr.scatter(buffer.target_indices, pairs // size, index)
    original = dr.gather(mi.UInt, pairs, vertex // depth) % size * depth + vertex % depth
    for name in _PER_VERTEX:
        values = getattr(sequences, name).array
        dr.scatter(getattr(buffer, name).array, dr.gather(type(values), values, original), vertex)
    if diffraction:
        wedges = sequences.diffracting_wedges
        dr.scatter(buffer.diffracting_wedges, dr.gather(type(wedges), wedges, pairs % size), index)
    buffer.schedule()
    dr.eval()
    return buffer
