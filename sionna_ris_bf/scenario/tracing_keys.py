"""The keys of ``[scene]`` that are options of `trace`."""

from typing import Annotated

from pydantic import Field

from sionna_ris_bf.scenario.values import (
    Count,
    Index,
    Section,
)


class TracingKeys(Section):
    """Each has the name of its argument."""

    max_depth: Annotated[Index, Field(le=20)] = 3
    refraction: bool = False
    diffraction: bool = False
    edge_diffraction: bool = False
    diffuse_reflection: bool = False
    shadow: bool = True
    direct: bool = True
    samples_per_src: Count | None = None
    max_num_paths_per_src: Count | None = None
