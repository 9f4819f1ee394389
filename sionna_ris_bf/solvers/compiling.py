"""Compiling a solver with XLA, once for each shape."""

import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
import tensorflow as tf

P = ParamSpec("P")
R = TypeVar("R")

_TRACING = threading.Lock()


def _is_data(leaf: Any) -> bool:
    return isinstance(leaf, tf.Tensor | np.ndarray | np.generic)


def compiled(function: Callable[P, R]) -> Callable[P, Any]:
    """Compile ``function`` with XLA. It is called with arrays and returns NumPy arrays.

    Tensors and NumPy values, also inside tuples, are data: new values compile nothing. Any other
    argument is part of the program. Unlike a bare ``tf.function``, the result is safe to call from
    several threads, and it holds the interpreter's lock for less time.
    """
    programs: dict[tuple[Any, ...], Any] = {}

    def trace(arguments: Any, leaves: list[Any]) -> Any:
        static = [(_is_data(leaf), None if _is_data(leaf) else leaf) for leaf in leaves]

        def flat(*tensors: tf.Tensor) -> R:
            data = iter(tensors)
            filled = [next(data) if is_data else leaf for is_data, leaf in static]
            args, kwargs = tf.nest.pack_sequence_as(layout, filled)
            return function(*args, **kwargs)

        layout = tf.nest.map_structure(lambda _: 0, arguments)
        flat.__name__ = function.__name__
        specs = [tf.TensorSpec(leaf.shape, leaf.dtype) for leaf in leaves if _is_data(leaf)]
        return tf.function(flat, jit_compile=True, autograph=False).get_concrete_function(*specs)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> Any:
        leaves = tf.nest.flatten((args, kwargs))
        leaves = [tf.constant(x) if isinstance(x, np.ndarray | np.generic) else x for x in leaves]
        key = tuple((tuple(x.shape), x.dtype) if _is_data(x) else x for x in leaves)
        with _TRACING:
            if key not in programs:
                programs[key] = trace((args, kwargs), leaves)
        result = programs[key](*filter(_is_data, leaves))
        return tf.nest.map_structure(lambda tensor: tensor.numpy(), result)

    call.programs = programs  # type: ignore[attr-defined]
    return call
