"""The few operations that TensorFlow and PyTorch spell differently.

Either library's tensors work beside either Sionna. Neither library is imported here: whoever
holds a tensor has done that.
"""

import sys
from types import ModuleType

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.types import Numbers, Tensor


class TensorFlow:
    """Also inside a graph, where sizes may be unknown.

    Attributes:
        module: For what both libraries spell alike: ``cos``, ``complex``, ``tile``, ``stack``...
    """

    def __init__(self, module: ModuleType) -> None:
        self.module = module

    def tensor(self, value: Numbers, dtype: str | None = None) -> Tensor:
        """An array or a tensor as a tensor, of the type of that name if one is given."""
        tf = self.module
        if not tf.is_tensor(value):
            return tf.constant(np.asarray(value, dtype))
        return value if dtype is None else tf.cast(value, dtype)

    def array(self, tensor: Tensor) -> np.ndarray:
        return np.array(tensor)

    def is_double(self, value: Numbers) -> bool:
        return self.module.is_tensor(value) and value.dtype.real_dtype == self.module.float64

    def needs_gradient(self, tensor: Tensor) -> bool:
        if isinstance(tensor, self.module.Variable):
            return True
        try:
            from tensorflow.python.eager.record import should_record_backprop
        except ImportError:  # It is private. Without it, only variables are recognised.
            return False
        return bool(should_record_backprop([tensor]))

    def arange(self, count: Numbers) -> Tensor:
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
        self.module, self._device = module, device

    def tensor(self, value: Numbers, dtype: str | None = None) -> Tensor:
        torch = self.module
        if not torch.is_tensor(value):
            # A copy, since PyTorch takes neither read-only arrays nor negative strides.
            value = torch.from_numpy(np.array(value, dtype, order="C"))
        return value.to(self._device, dtype and getattr(torch, dtype))

    def array(self, tensor: Tensor) -> np.ndarray:
        return tensor.numpy(force=True)

    def is_double(self, value: Numbers) -> bool:
        torch = self.module
        return torch.is_tensor(value) and value.dtype in (torch.float64, torch.complex128)

    def needs_gradient(self, tensor: Tensor) -> bool:
        return tensor.requires_grad and self.module.is_grad_enabled()

    def arange(self, count: Numbers) -> Tensor:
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
    others = [value for value in values if not isinstance(value, np.ndarray)]
    found: list[Library] = []
    # Another thread may be half-way through importing either, and then made no tensor yet.
    if torch_tensor := getattr(torch := sys.modules.get("torch"), "Tensor", None):
        assert torch
        found += [Torch(torch, v.device) for v in others if isinstance(v, torch_tensor)][:1]
    if is_tensor := getattr(tf := sys.modules.get("tensorflow"), "is_tensor", None):
        assert tf
        found += [TensorFlow(tf)] * any(map(is_tensor, others))
    if len(found) > 1:
        raise InputError(
            "TensorFlow's and PyTorch's tensors cannot be mixed, since no gradient passes between "
            "them; give those of one of the two as NumPy arrays"
        )
    return found[0] if found else None


def as_array(value: object) -> np.ndarray:
    """``np.asarray``, also of a tensor that is on a GPU or has a gradient."""
    library = library_of(value)
    return library.array(value) if library else np.asarray(value)


def needs_gradient(value: object) -> bool:
    """Whether ``value`` is a tensor for which a gradient is being recorded."""
    library = library_of(value)
    return library is not None and library.needs_gradient(value)
