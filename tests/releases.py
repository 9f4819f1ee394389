"""For tests that run beside both releases of Sionna."""

import importlib.metadata

import pytest

from sionna_ris_bf.runtime.backends import load_phy

SIONNA_2 = importlib.metadata.version("sionna").startswith("2.")
only_sionna_1 = pytest.mark.skipif(SIONNA_2, reason="It concerns Sionna 1.2")
only_sionna_2 = pytest.mark.skipif(not SIONNA_2, reason="It concerns Sionna 2")


def generator_state():
    """That of the generator from which Sionna's PHY draws its tensors."""
    config = load_phy().config
    return (config.torch_rng().get_state() if SIONNA_2 else config.tf_rng.state).numpy().tolist()
