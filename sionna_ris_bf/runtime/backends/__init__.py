"""All that differs between Sionna 1.2, on TensorFlow, and Sionna 2, on PyTorch.

No other module asks which one is installed. Importing this one loads neither.
"""

from sionna_ris_bf.runtime.backends.loading import load_phy, load_rt, slab_gets_wavenumber
from sionna_ris_bf.runtime.backends.phy import accepted, adapter, on_arrays

__all__ = ["accepted", "adapter", "load_phy", "load_rt", "on_arrays", "slab_gets_wavenumber"]
