"""Compiling a solver with XLA, once for each shape."""

import functools
import hashlib
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import isfunction
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_ris_bf.runtime.threads import stop_if_abandoned

_TRACING = threading.Lock()
_SEEDS: set[int] = set()
_HOST_DATA = (np.ndarray, np.generic)
_SMALL = 16


class OnDevice(NamedTuple):
    """A result that only goes into another compiled call, and so is not copied into NumPy."""

    tensor: tf.Tensor


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for item in value:
            yield from _leaves(item)
    else:
        yield value


def _refill(layout: Any, leaves: Iterator[Any]) -> Any:
    """Tuples like those of ``layout``, with other leaves."""
    if not isinstance(layout, tuple):
        return next(leaves)
    return getattr(layout, "_make", tuple)([_refill(item, leaves) for item in layout])


def _on_host(layout: Any, tensors: Iterator[tf.Tensor]) -> Any:
    """Like `_refill`, with the tensors as NumPy values."""
    if isinstance(layout, OnDevice):
        return OnDevice(next(tensors))
    if not isinstance(layout, tuple):
        return next(tensors).numpy()
    return getattr(layout, "_make", tuple)([_on_host(item, tensors) for item in layout])


@functools.lru_cache(64)
def _small_tensor(data: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> tf.Tensor:
    return tf.constant(np.frombuffer(data, dtype).reshape(shape))


def _on_device(leaf: Any) -> Any:
    """Each copy costs as much as a small problem's iteration, so limits and weights are kept."""
    if not isinstance(leaf, _HOST_DATA):
        return leaf
    small = leaf.size <= _SMALL
    return _small_tensor(leaf.tobytes(), leaf.dtype, leaf.shape) if small else tf.constant(leaf)


def signature(arguments: tuple[object, ...]) -> tuple[object, ...]:
    """Equal for arguments that differ only in their data."""
    data = (tf.Tensor, *_HOST_DATA)
    return tuple((x.shape, x.dtype) if isinstance(x, data) else x for x in _leaves(arguments))


@contextmanager
def _repeatable_names(program: tuple[object, ...]) -> Iterator[None]:
    """Where XLA keeps its code on disk, give a program's graphs the same names in every process.

    The names are part of the cache's key, and TensorFlow numbers them by all that ran before.
    """
    if "persistent_cache_directory" not in os.environ.get("TF_XLA_FLAGS", ""):
        yield
        return
    from tensorflow.python.framework import ops

    words = [f"{x.__module__}.{x.__qualname__}" if isfunction(x) else repr(x) for x in program]
    seed = int(hashlib.sha256(" ".join(words).encode()).hexdigest()[:10], 16)
    while seed in _SEEDS:
        seed += 1
    _SEEDS.add(seed)
    own, shared, thread = itertools.count(seed << 22), ops.uid, threading.get_ident()
    ops.uid = lambda: next(own) if threading.get_ident() == thread else shared()
    try:
        yield
    finally:
        ops.uid = shared


def _trace(function: Callable[..., Any], arguments: tuple[Any, ...], leaves: list[Any]) -> Any:
    layout = _refill(arguments, itertools.repeat(None))
    static = [(True, None) if isinstance(x, tf.Tensor) else (False, x) for x in leaves]

    def flat(*tensors: tf.Tensor) -> Any:
        data = iter(tensors)
        return function(*_refill(layout, (next(data) if hole else x for hole, x in static)))

    flat.__name__ = function.__name__
    specs = [tf.TensorSpec(x.shape, x.dtype) for x in leaves if isinstance(x, tf.Tensor)]
    return tf.function(flat, jit_compile=True, autograph=False).get_concrete_function(*specs)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` with XLA. It is called with arrays and returns NumPy arrays.

    Tensors and NumPy values, also inside tuples, are data: new values compile nothing. Any other
    argument is part of the program. A bare ``tf.function`` would spend as long on checking its
    arguments as a small solve takes, and would hold the interpreter's lock meanwhile.
    """
    programs: dict[tuple[Any, ...], Any] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        stop_if_abandoned()
        leaves = [_on_device(x) for x in _leaves(arguments)]
        key = signature(tuple(leaves))
        with _TRACING:
            if key not in programs:
                with _repeatable_names((function, *key)):
                    programs[key] = _trace(function, arguments, leaves)
        program = programs[key]
        tensors = [x for x in leaves if isinstance(x, tf.Tensor)]
        results = program.inference_fn.call_flat(*tensors, *program.captured_inputs)
        return _on_host(program.structured_outputs, iter(results))

    call.programs = programs  # type: ignore[attr-defined]
    return call
