"""Names for the types that signatures share. Importing them loads neither Sionna nor TensorFlow."""

import os
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from drjit import ArrayBase as JitArray
    from mitsuba import Scene as MitsubaScene
    from sionna.rt import Scene
    from tensorflow import Tensor
else:
    JitArray = MitsubaScene = Scene = Tensor = Any

__all__ = ["FilePath", "JitArray", "Keywords", "MitsubaScene", "Numbers", "Row", "Scene", "Tensor"]

FilePath: TypeAlias = str | os.PathLike[str]
# Keyword arguments, and one row of a table or one object of a JSON file.
Keywords: TypeAlias = dict[str, Any]
Row: TypeAlias = dict[str, Any]
# A number, a NumPy array or a tensor. What a function returns follows what it is given.
Numbers: TypeAlias = Any
