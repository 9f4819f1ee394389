"""What `coverage` and `place` have in common."""

from pathlib import Path

import pandas as pd

from sionna_ris_bf.model import checks
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.outputs.folder import write_csv, write_json


def chosen_method(scenario: Scenario, method: str | None) -> str:
    """``method``, or the scenario's first that optimises the surface, or the default one."""
    if method is not None:
        return checks.choice("method", method, [name for name in METHODS if name != "no-ris"])
    listed = (name for name in scenario.optimizer.methods if METHODS[name].optimises_surface)
    return next(listed, "spgm")


def write_table_and_summary(folder: Path, table: pd.DataFrame) -> None:
    """Write the table as ``results.csv``, and its ``attrs`` as ``results.json``."""
    rows = table.astype(object).where(table.notna(), None).itertuples(index=False)
    write_csv(folder / "results.csv", table.columns, rows)
    write_json(folder / "results.json", table.attrs)
