"""The few operations that TensorFlow and PyTorch spell differently.

Either library's tensors work beside either Sionna. Neither library is imported here: whoever
holds a tensor has done that.
"""

import sys
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.type_aliases import Tensor


class TensorFlow:
    """The operations on TensorFlow's tensors, also inside a graph, where sizes may be unknown.

    Attributes:
        module: For what both libraries spell alike: ``cos``, ``complex``, ``tile``, ``stack``...
    """

    def __init__(self, module: ModuleType) -> None:
        self.module = module

    def tensor(self, value: ArrayLike | Tensor, dtype: str | None = None) -> Tensor:
        """An array or a tensor as a tensor, of the type of that name if one is given."""
        tf = self.module
        if not tf.is_tensor(value):
            return tf.constant(np.asarray(value, dtype))
        if dtype is None:
            return value
        return tf.cast(value, dtype)

    def array(self, tensor: Tensor) -> np.ndarray:
        return np.array(tensor)

    def known_values(self, tensor: Tensor) -> np.ndarray | None:
        """Like `array`, but None for a tensor in a graph whose values are not known yet."""
        return self.module.get_static_value(self.module.convert_to_tensor(tensor))

    def is_double(self, value: Tensor) -> bool:
        """Whether ``value`` is a tensor, and in double precision."""
        return self.module.is_tensor(value) and value.dtype.real_dtype == self.module.float64

    def needs_gradient(self, tensor: Tensor) -> bool:
        """Whether it is a variable, or a tape is recording it."""
        if isinstance(tensor, self.module.Variable):
            return True
        try:
            from tensorflow.python.eager.record import should_record_backprop
        except ImportError:  # It is private. Without it, only variables are recognised.
            return False
        return bool(should_record_backprop([tensor]))

    def arange(self, count: int | Tensor) -> Tensor:
        return self.module.range(count)

    def eye(self, like: Tensor, axis: int) -> Tensor:
        """The identity of the size of that axis."""
        return self.module.eye(self.module.shape(like)[axis], dtype=like.dtype)

    def sum(self, tensor: Tensor, axis: int | tuple[int, ...]) -> Tensor:
        return self.module.reduce_sum(tensor, axis)

    def adjoint(self, matrices: Tensor) -> Tensor:
        return self.module.linalg.adjoint(matrices)

    def real_diagonal(self, matrices: Tensor) -> Tensor:
        return self.module.math.real(self.module.linalg.diag_part(matrices))

    def log(self, tensor: Tensor) -> Tensor:
        return self.module.math.log(tensor)


class Torch:
    """The same as `TensorFlow`, with new tensors on ``device``."""

    def __init__(self, module: ModuleType, device: object) -> None:
        self.module = module
        self._device = device

    def tensor(self, value: ArrayLike | Tensor, dtype: str | None = None) -> Tensor:
        torch = self.module
        tensor: Tensor = value
        if not torch.is_tensor(value):
            # A copy, since PyTorch takes neither read-only arrays nor negative strides.
            tensor = torch.from_numpy(np.array(value, dtype, order="C"))
        torch_dtype = None if dtype is None else getattr(torch, dtype)
        return tensor.to(self._device, torch_dtype)

    def array(self, tensor: Tensor) -> np.ndarray:
        return tensor.numpy(force=True)

    def known_values(self, tensor: Tensor) -> np.ndarray | None:
        try:
            return self.array(tensor)
        except RuntimeError:  # Inside a transform such as torch.vmap.
            return None

    def is_double(self, value: Tensor) -> bool:
        torch = self.module
        return torch.is_tensor(value) and value.dtype in (torch.float64, torch.complex128)

    def needs_gradient(self, tensor: Tensor) -> bool:
        return tensor.requires_grad and self.module.is_grad_enabled()

    def arange(self, count: int | Tensor) -> Tensor:
        return self.module.arange(count, device=self._device)

    def eye(self, like: Tensor, axis: int) -> Tensor:
        return self.module.eye(like.shape[axis], dtype=like.dtype, device=like.device)

    def sum(self, tensor: Tensor, axis: int | tuple[int, ...]) -> Tensor:
        return tensor.sum(axis)

    def adjoint(self, matrices: Tensor) -> Tensor:
        return matrices.mH

    def real_diagonal(self, matrices: Tensor) -> Tensor:
        return matrices.diagonal(dim1=-2, dim2=-1).real

    def log(self, tensor: Tensor) -> Tensor:
        return tensor.log()


Library = TensorFlow | Torch


def library_of(*values: object) -> Library | None:
    """The library of the tensors among ``values``, or None if there is none."""
    candidates = [value for value in values if not isinstance(value, np.ndarray)]
    torch = _torch_of(candidates)
    tensorflow = _tensorflow_of(candidates)
    if torch is not None and tensorflow is not None:
        raise InputError(
            "TensorFlow's and PyTorch's tensors cannot be mixed, since no gradient passes between "
            "them; give those of one of the two as NumPy arrays"
        )
    return torch or tensorflow


def _imported(name: str, attribute: str) -> ModuleType | None:
    """A module, if it has been imported as far as that attribute.

    Another thread may be half-way through importing it, and has then made no tensor yet.
    """
    module = sys.modules.get(name)
    return module if hasattr(module, attribute) else None


def _torch_of(values: list[object]) -> Torch | None:
    """PyTorch on the device of the first of its tensors among ``values``, if there is one."""
    torch = _imported("torch", "Tensor")
    if torch is not None:
        for value in values:
            if isinstance(value, torch.Tensor):
                return Torch(torch, value.device)
    return None


def _tensorflow_of(values: list[object]) -> TensorFlow | None:
    tf = _imported("tensorflow", "is_tensor")
    if tf is not None and any(map(tf.is_tensor, values)):
        return TensorFlow(tf)
    return None


def as_array(value: object) -> np.ndarray:
    """``np.asarray``, also of a tensor that is on a GPU or has a gradient."""
    library = library_of(value)
    if library is None:
        return np.asarray(value)
    return library.array(value)


def known_values(value: object) -> np.ndarray | None:
    """`as_array`, or None for a tensor whose values cannot be read, as in a graph."""
    library = library_of(value)
    if library is None:
        return np.asarray(value)
    return library.known_values(value)


def needs_gradient(value: object) -> bool:
    """Whether ``value`` is a tensor for which a gradient is being recorded."""
    library = library_of(value)
    return library is not None and library.needs_gradient(value)
