"""Joint optimisation of the phases and the precoders, in TensorFlow."""
