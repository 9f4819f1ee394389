"""Names for the types that signatures share. Importing them loads neither Sionna nor TensorFlow."""

import os
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from drjit import ArrayBase as JitArray
    from mitsuba import Scene as MitsubaScene
    from sionna.rt import Scene
    from tensorflow import Tensor
else:
    JitArray = MitsubaScene = Scene = Tensor = object

__all__ = ["FilePath", "JitArray", "JsonObject", "MitsubaScene", "Scene", "Tensor"]

FilePath: TypeAlias = str | os.PathLike[str]
# A parsed JSON or TOML document, whose values' types only its reader knows.
JsonObject: TypeAlias = dict[str, Any]
