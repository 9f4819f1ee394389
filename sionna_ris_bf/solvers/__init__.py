"""Joint optimisation of the phases and the precoders, in TensorFlow."""

from sionna_ris_bf.runtime.backends.loading import before_tensorflow

before_tensorflow()
