"""What Sionna's PHY does differently in its two series."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Protocol, TypeAlias

import numpy as np

from sionna_ris_bf.runtime.backends.loading import load_phy
from sionna_ris_bf.runtime.backends.tensors import TensorFlow, Torch, library_of
from sionna_ris_bf.type_aliases import Tensor

# A tensor's shape, with None for any size, and the name of its type.
Spec: TypeAlias = tuple[list[int | None], str]
# A block or a function of Sionna's PHY.
Block: TypeAlias = Callable[..., Tensor]

# Punctured bits send exact zeros, which could not be divided out of a check's product again.
_NOT_ZERO = 1e-12
# This factor keeps a check's logarithm within 16, so that nothing needs clipping.
_BELOW_ONE = 1 - 2**-22


class Scenario(Protocol):
    """What the adapters use of a TR 38.901 scenario: Sionna 1's attribute, and Sionna 2's call."""

    _requested_los: bool | None

    def reset_topology(self) -> None: ...


class Sionna1:
    """The series on TensorFlow."""

    def __init__(self) -> None:
        self._tf = import_module("tensorflow")
        self.library = TensorFlow(self._tf)

    @contextmanager
    def seeded(self, seed: int) -> Iterator[None]:
        """Seed Sionna's generator for the block, and leave it as it was found."""
        generator = load_phy().config.tf_rng
        before = generator.state.numpy()
        try:
            generator.reset_from_seed(seed)
            yield
        finally:
            generator.reset(before)

    def forget_topology(self, scenario: Scenario) -> None:
        """Make a TR 38.901 scenario take any number of users, and ``los=None`` as "at random"."""
        scenario._requested_los = None

    def compiled(self, function: Block, *signature: Spec) -> Block:
        """``function`` for tensors of those shapes and types, ready for threads to share."""
        specs = [self._tf.TensorSpec(*spec) for spec in signature]
        return self._tf.function(function, autograph=False).get_concrete_function(*specs)

    def update_checks(self, messages: Tensor, _clipping: Tensor) -> Tensor:
        """The sum-product rule, ``2 atanh`` of the product of ``tanh(m / 2)`` over the other edges.

        It equals that of Sionna's LDPC decoder, in a third of the passes over the edges.
        """
        tf = self._tf
        nodes = messages.value_rowids()
        own = tf.tanh(0.5 * messages.flat_values) + _NOT_ZERO
        product = tf.gather(_BELOW_ONE * tf.math.segment_prod(own, nodes), nodes)
        # The others' product is x = product / own, and 2 atanh(x) = log((1 + x) / (1 - x)).
        return messages.with_flat_values(tf.math.log((own + product) / (own - product)))

    def update_variables(
        self, messages: Tensor, llrs: Tensor, _clipping: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The sum of a node's channel LLR and its other edges, and the whole sum."""
        tf = self._tf
        nodes = messages.value_rowids()
        totals = tf.math.segment_sum(messages.flat_values, nodes) + llrs
        return messages.with_flat_values(tf.gather(totals, nodes) - messages.flat_values), totals


class Sionna2:
    """The same for the series on PyTorch. Its decoder pads every node's edges with zeros."""

    @property
    def library(self) -> Torch:
        return Torch(import_module("torch"), load_phy().config.device)

    @contextmanager
    def seeded(self, seed: int) -> Iterator[None]:
        generator = load_phy().config.torch_rng()
        before = generator.get_state()
        try:
            generator.manual_seed(seed)
            yield
        finally:
            generator.set_state(before)

    def forget_topology(self, scenario: Scenario) -> None:
        scenario.reset_topology()

    def compiled(self, function: Block, *signature: Spec) -> Block:
        return function  # torch.compile needs a C++ compiler, and longer than most links take.

    def update_checks(self, messages: Tensor, used: Tensor, _clipping: float) -> Tensor:
        # The padding gets a factor of 1, which leaves the product as it is.
        own = (0.5 * messages).tanh_().add_(_NOT_ZERO + (1 - used))
        product = _BELOW_ONE * own.prod(-1, keepdim=True)
        return (own + product).div_(own.sub_(product)).log_()

    def update_variables(
        self, messages: Tensor, _used: Tensor, llrs: Tensor, _clipping: float
    ) -> tuple[Tensor, Tensor]:
        totals = messages.sum(-1) + llrs
        return totals[..., None] - messages, totals


@cache
def adapter() -> Sionna1 | Sionna2:
    """The adapter for the installed Sionna."""
    if hasattr(load_phy().config, "torch_rng"):
        return Sionna2()
    return Sionna1()


def on_arrays(function: Block, *arguments: object, **keywords: object) -> Tensor:
    """Call a block or a function of Sionna's PHY on NumPy arrays, and get such arrays back.

    The result has the structure of the function's own: one array, or a tuple of them.
    """
    library = adapter().library

    def to_tensor(value: object) -> object:
        return library.tensor(value) if isinstance(value, np.ndarray) else value

    def to_array(value: object) -> object:
        return library.array(value) if library_of(value) else value

    tensor_keywords = {name: to_tensor(value) for name, value in keywords.items()}
    result = function(*map(to_tensor, arguments), **tensor_keywords)
    if isinstance(result, tuple | list):
        return tuple(map(to_array, result))
    return to_array(result)


def accepted(function: Callable[..., object], **keywords: object) -> dict[str, object]:
    """Those ``keywords`` that ``function`` has in the installed release."""
    parameters = inspect.signature(function).parameters
    return {name: value for name, value in keywords.items() if name in parameters}
