"""Where a scenario's channels come from: the channel models, and the tables that they read."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sionna_ris_bf.model.registry import Registry
from sionna_ris_bf.scenario.values import (
    DOTTED_KEYS,
    Count,
    Index,
    Section,
    Share,
    one_of,
    written_as,
)


@dataclass(frozen=True)
class ChannelModel:
    """A value of ``channel_model``, with what checking a scenario must know of it.

    Attributes:
        home: Its subclass of `Draw`, as ``module.Class`` in ``studies/drops/channel_models/``.
        traced: Whether its channels are the scene's own paths, which maps and moving users need.
        needs_scene: Whether it traces the scene at all.
        flat: Whether its channels are the same across the band.
    """

    home: str
    traced: bool = False
    needs_scene: bool = False
    flat: bool = False


RAY_TRACED = "ray-traced"

CHANNEL_MODELS = Registry[ChannelModel]("channel model")
CHANNEL_MODELS.register(RAY_TRACED, ChannelModel("traced.Traced", traced=True, needs_scene=True))
CHANNEL_MODELS.register("rician", ChannelModel("rician.Rician", flat=True))
CHANNEL_MODELS.register(
    "rician-fitted", ChannelModel("rician.FittedRician", needs_scene=True, flat=True)
)
CHANNEL_MODELS.register("tr38901-umi", ChannelModel("tr38901.StreetCanyon"))
CHANNEL_MODELS.register("tr38901-uma", ChannelModel("tr38901.UrbanMacro"))

ChannelModelName = Annotated[str, one_of(CHANNEL_MODELS)]


class TracingKeys(Section):
    """The keys of ``[scene]`` that are options of `trace`. Each has the name of its argument."""

    max_depth: Annotated[Index, Field(le=20)] = 3
    refraction: bool = False
    diffraction: bool = False
    edge_diffraction: bool = False
    diffuse_reflection: bool = False
    shadow: bool = True
    direct: bool = True
    samples_per_src: Count | None = None
    max_num_paths_per_src: Count | None = None


class SceneKeys(TracingKeys):
    """``[scene]``: the geometry, and the options of `trace`."""

    name: str | None = None
    file: str | None = None
    scattering_coefficient: Share | None = None
    materials: Annotated[dict[str, str], DOTTED_KEYS] | None = None

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        if bool(self.name) == bool(self.file):
            raise ValueError("needs either name, for a built-in scene, or file, for your own")
        return self


Loss = Annotated[float, Field(ge=0, le=300)]
PathLoss = Annotated[tuple[Loss, Loss], written_as(2, "[a, b] for a + b log10(metres) dB")]
RicianFactor = Annotated[float, Field(ge=0)]


class RicianKeys(Section):
    """``[rician]``: `RicianModel`'s parameters, with the paper's values as defaults."""

    factor: RicianFactor = 10.0
    direct_factor: RicianFactor = 0.0
    path_loss_db: PathLoss = (35.6, 22.0)
    direct_path_loss_db: PathLoss = (32.6, 36.7)
    angles: Annotated[str, one_of(("random", "geometric"))] = "random"


def _line_of_sight(value: object) -> object:
    if not isinstance(value, bool) and value != "random":
        raise ValueError(f'is {value!r:.80}, but it must be true, false or "random"')
    return value


LineOfSight = Annotated[bool | Literal["random"], BeforeValidator(_line_of_sight)]


class TR38901Keys(Section):
    """``[tr38901]``: whether each link has a line of sight."""

    ris_los: LineOfSight = True
    user_los: LineOfSight = True
    direct_los: LineOfSight = False
    los_from_scene: bool = False
