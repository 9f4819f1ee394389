"""The channel models of a scenario. Each is a subclass of `Draw`, in a file of this folder."""

from importlib import import_module

from sionna_ris_bf.scenario.channel_keys import CHANNEL_MODELS
from sionna_ris_bf.studies.drops.channel_models.draw import Draw


def draw_class(channel_model: str) -> type[Draw]:
    """The class that makes the channels of a registered model."""
    module, name = CHANNEL_MODELS[channel_model].home.split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)
