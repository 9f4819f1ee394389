"""Giving a scenario's values to the check of the unit that ends each key."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from pydantic import BaseModel

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import unit_checks
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.scenario.schema import Scenario


def _values(section: BaseModel, above: str = "") -> Iterator[tuple[str, object]]:
    """Each dotted key below ``section`` that has a value."""
    for name, value in section:
        items = value if isinstance(value, tuple) else (value,)
        if items and isinstance(items[0], BaseModel):
            for index, table in enumerate(items):
                yield from _values(table, f"{above}{name}{f'[{index}]' if items[1:] else ''}.")
        elif items and value is not None:
            yield above + name, value


def warn_of_unit_slips(scenarios: Sequence[Scenario]) -> None:
    """Warn of values that are valid, but more often a slip of the unit.

    ``scenarios`` is one scenario, or the points of a sweep, whose values are judged together.
    """
    by_key: dict[str, dict[object, None]] = defaultdict(dict)
    for scenario in scenarios:
        for key, value in _values(scenario):
            if key.endswith(("_deg", "_dbm", ".states")):
                by_key[key][value] = None
    narrowest = min(scenario.band.bandwidth_hz for scenario in scenarios)
    for key, distinct in by_key.items():
        arrays = [np.array(value) for value in distinct]
        values = np.concatenate(arrays, axis=None)
        if key.endswith(".states"):
            for table in arrays:
                unit_checks.state_degrees(key, *table.T)
        elif key.endswith("_deg"):
            unit_checks.degrees(key, values)
        elif key.endswith("noise_dbm"):
            _only_warning(unit_checks.noise_dbm, key, values, narrowest)
        elif key.endswith("power_dbm"):
            _only_warning(unit_checks.transmit_dbm, key, values)


def _only_warning(check: Callable[..., object], key: str, *arguments: object) -> None:
    """What a flag would refuse, a stored scenario may hold, and must keep opening."""
    try:
        check(key, *arguments)
    except InputError as error:
        warn(Notice("value-outside-unit", str(error), (key,)))
