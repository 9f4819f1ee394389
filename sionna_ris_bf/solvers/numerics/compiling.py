"""Compiling a solver with XLA, once for each shape.

A compiled function's arguments and results are trees: tuples, which may be named and nested, with
leaves at their ends. A leaf is either data (a tensor or a NumPy value) or part of the program.
"""

import functools
import hashlib
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import isfunction
from typing import NamedTuple, ParamSpec, TypeVar, cast

import numpy as np
import tensorflow as tf

from sionna_ris_bf.runtime.threads import stop_if_abandoned

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Arrays of at most this many entries, such as limits and weights, are kept on the device, since
# each copy to it costs as much as a small problem's iteration.
_MAX_KEPT_ENTRIES = 16
# How many of them are kept. The bound stops a long study from gathering them without end.
_NUM_KEPT_ARRAYS = 64
# A program numbers its graphs from its seed times 2 to this power, so that no two programs meet.
_NAME_BITS = 22
# Hexadecimal digits of a program's hash that make its seed. With `_NAME_BITS` they fit in 64 bits.
_SEED_DIGITS = 10

_NUMPY_DATA = (np.ndarray, np.generic)
_DATA = (tf.Tensor, *_NUMPY_DATA)

# Tracing may replace a global of TensorFlow, so only one thread traces at a time.
_TRACING = threading.Lock()
_used_seeds: set[int] = set()


class OnDevice(NamedTuple):
    """A result that only goes into another compiled call, and so is not copied into NumPy."""

    tensor: tf.Tensor


def _flatten(tree: object, leaves: list[object], layout: list[object]) -> None:
    """Append the tree's leaves to ``leaves``, and each tuple's type and length to ``layout``."""
    if not isinstance(tree, tuple):
        leaves.append(tree)
        layout.append(None)
        return
    layout.append((type(tree), len(tree)))
    for branch in tree:
        _flatten(branch, leaves, layout)


def _tuple_like(model: tuple[object, ...], items: list[object]) -> tuple[object, ...]:
    """A tuple of ``items`` with the type of ``model``, which may be a named tuple."""
    return getattr(model, "_make", tuple)(items)


def _with_leaves(tree: object, leaves: Iterator[object]) -> object:
    """A tree of the same tuples, with other leaves."""
    if not isinstance(tree, tuple):
        return next(leaves)
    return _tuple_like(tree, [_with_leaves(branch, leaves) for branch in tree])


def _in_numpy(tree: object, tensors: Iterator[tf.Tensor]) -> object:
    """Like `_with_leaves`, with the tensors as NumPy values unless they are `OnDevice`."""
    if isinstance(tree, OnDevice):
        return OnDevice(next(tensors))
    if not isinstance(tree, tuple):
        return next(tensors).numpy()
    return _tuple_like(tree, [_in_numpy(branch, tensors) for branch in tree])


@functools.lru_cache(_NUM_KEPT_ARRAYS)
def _kept_tensor(data: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> tf.Tensor:
    return tf.constant(np.frombuffer(data, dtype).reshape(shape))


def _on_device(leaf: object) -> object:
    """A NumPy value as a tensor, and any other leaf as it is."""
    if not isinstance(leaf, _NUMPY_DATA):
        return leaf
    if leaf.size <= _MAX_KEPT_ENTRIES:
        return _kept_tensor(leaf.tobytes(), leaf.dtype, leaf.shape)
    return tf.constant(leaf)


def _program_key(leaves: list[object], layout: list[object]) -> tuple[object, ...]:
    """All that a program depends on: the tuples, the data's shapes, and the other leaves.

    Types are part of it. Two named tuples with equal fields may have different methods, and
    ``1``, ``1.0`` and ``True`` are equal.
    """
    key: list[object] = list(layout)
    for leaf in leaves:
        if isinstance(leaf, _DATA):
            key.append((leaf.shape, leaf.dtype))
        else:
            key += [type(leaf), leaf]
    return tuple(key)


def signature(arguments: tuple[object, ...]) -> tuple[object, ...]:
    """Equal for arguments that differ only in their data."""
    leaves: list[object] = []
    layout: list[object] = []
    _flatten(arguments, leaves, layout)
    return _program_key(leaves, layout)


def _same_in_every_process(part: object) -> str:
    """Text for a part of a program's key. A function's ``repr`` would hold its address."""
    if isfunction(part):
        return f"{part.__module__}.{part.__qualname__}"
    return repr(part)


@contextmanager
def _repeatable_names(program: tuple[object, ...]) -> Iterator[None]:
    """Where XLA keeps its code on disk, give a program's graphs the same names in every process.

    The names are part of the cache's key, and TensorFlow numbers them by all that ran before.
    """
    if "persistent_cache_directory" not in os.environ.get("TF_XLA_FLAGS", ""):
        yield
        return
    from tensorflow.python.framework import ops

    description = " ".join(map(_same_in_every_process, program))
    seed = int(hashlib.sha256(description.encode()).hexdigest()[:_SEED_DIGITS], 16)
    while seed in _used_seeds:
        seed += 1
    _used_seeds.add(seed)

    own_numbers = itertools.count(seed << _NAME_BITS)
    shared_uid = ops.uid
    tracing_thread = threading.get_ident()

    def uid() -> int:
        if threading.get_ident() == tracing_thread:
            return next(own_numbers)
        return shared_uid()

    ops.uid = uid
    try:
        yield
    finally:
        ops.uid = shared_uid


def _trace(
    function: Callable[..., object], arguments: tuple[object, ...], leaves: list[object]
) -> tf.types.experimental.ConcreteFunction:
    """The XLA program of ``function``, which takes the tensors among ``leaves`` as a flat list."""
    # The program lives on, so it must hold none of this call's data.
    empty_tree = _with_leaves(arguments, itertools.repeat(None))
    fixed_leaves: dict[int, object] = {}
    specs = []
    for index, leaf in enumerate(leaves):
        if isinstance(leaf, tf.Tensor):
            specs.append(tf.TensorSpec(leaf.shape, leaf.dtype))
        else:
            fixed_leaves[index] = leaf

    def flat(*tensors: tf.Tensor) -> object:
        all_leaves: list[object] = list(tensors)
        for index, leaf in fixed_leaves.items():
            all_leaves.insert(index, leaf)
        return function(*cast(tuple, _with_leaves(empty_tree, iter(all_leaves))))

    flat.__name__ = function.__name__
    return tf.function(flat, jit_compile=True, autograph=False).get_concrete_function(*specs)


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile ``function`` with XLA. It is called with arrays and returns NumPy arrays.

    Tensors and NumPy values, also inside tuples, are data: new values compile nothing. Any other
    argument is part of the program, and so is each tuple's type. All arguments go by position.

    A bare ``tf.function`` would spend as long on checking its arguments as a small solve takes,
    and would hold the interpreter's lock meanwhile.
    """
    programs: dict[tuple[object, ...], tf.types.experimental.ConcreteFunction] = {}

    def call(*arguments: object) -> object:
        stop_if_abandoned()
        leaves: list[object] = []
        layout: list[object] = []
        _flatten(arguments, leaves, layout)
        leaves = [_on_device(leaf) for leaf in leaves]
        key = _program_key(leaves, layout)
        with _TRACING:
            program = programs.get(key)
            if program is None:
                with _repeatable_names((function, *key)):
                    program = _trace(function, arguments, leaves)
                programs[key] = program
        tensors = [leaf for leaf in leaves if isinstance(leaf, tf.Tensor)]
        results = program.inference_fn.call_flat(*tensors, *program.captured_inputs)
        return _in_numpy(program.structured_outputs, iter(results))

    functools.update_wrapper(call, function)
    call.programs = programs  # type: ignore[attr-defined]
    return cast(Callable[Arguments, Result], call)
