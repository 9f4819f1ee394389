# STAND-IN: this whole file, for model/setting.py.
from collections.abc import Sequence

from sionna_ris_bf.model import setting
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.propagation.surface import RIS, cells_of


class Setting(setting.Setting):
    @classmethod
    def of(cls, surfaces: Sequence[RIS], carrier: float, theta: Solution) -> "Setting":  # type: ignore[override]
        count = sum(ris.num_elements for ris in surfaces)
        return super().of(theta, cells=cells_of(surfaces), carrier=carrier, num_elements=count)  # type: ignore[return-value]
