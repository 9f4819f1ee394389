"""Which parts of the product work in this installation."""

import importlib.util
import os
from collections.abc import Iterator

from sionna_ris_bf.model.backends import load_phy, load_rt
from sionna_ris_bf.model.errors import SetupError
from sionna_ris_bf.model.limits import available_memory


def _ray_tracer() -> str:
    on_gpu = load_rt().mi.variant().startswith("cuda")
    return f"Sionna RT on {'a GPU, through CUDA' if on_gpu else 'the CPU, through LLVM'}"


def _optimizer() -> str:
    try:
        import tensorflow as tf
    except ImportError as error:
        raise SetupError(
            f"TensorFlow did not load ({str(error).strip().splitlines()[0]}). "
            "Install it with: pip install 'tensorflow>=2.19,<2.23'"
        ) from error
    gpus = len(tf.config.list_physical_devices("GPU"))
    return f"TensorFlow on {f'{gpus} GPU(s)' if gpus else 'the CPU; it finds no GPU'}"


def _link() -> str:
    load_phy()
    return "Sionna PHY, for the link and the TR 38.901 channels"


def checkup() -> Iterator[tuple[str, bool, str]]:
    """For each part: its name, whether it works, and what it runs on or else the cure."""
    yield (
        "machine",
        True,
        f"{os.cpu_count()} CPUs, {available_memory() / 1e9:.1f} GB of memory free",
    )
    for part, check in (("ray tracer", _ray_tracer), ("optimiser", _optimizer), ("link", _link)):
        try:
            yield part, True, check()
        except ImportError as error:
            yield part, False, str(error)
    if importlib.util.find_spec("distributed"):
        yield "cluster", True, "Dask, for --workers and --scheduler"
    else:
        yield (
            "cluster",
            True,
            "not installed; --workers needs: pip install 'sionna-ris-bf[cluster]'",
        )
