"""A cell's states from a CSV table: side by side, or below one another with a column of states."""

from collections.abc import Sequence

import numpy as np

from sionna_ris_bf.files.tables import text
from sionna_ris_bf.files.tables.curves import Curve, checked_curve, require_linear
from sionna_ris_bf.files.tables.header import HERTZ, Column, Header, find_header, state_order, words
from sionna_ris_bf.files.tables.text import LineError

# No table in radians, even unwrapped, is likely to reach this; nearly all in degrees do.
_SURELY_DEGREES = 45


def read_curves(lines: Sequence[str]) -> list[Curve]:
    """The table's states, in the order of their labels."""
    header = find_header(text.read_rows(lines))
    used = [column for pair in header.pairs for column in pair]
    used += [header.frequency] if header.frequency else []
    text.require_one_decimal_mark(header.rows, [column.position for column in used])
    hertz = _frequencies(header, header.frequency) if header.frequency else None
    values = _coefficients(header)
    return [
        checked_curve(state[rows], None if hertz is None else hertz[rows], _lines(header)[rows])
        for rows in _rows_of_each_state(header)
        for state in values
    ]


def _lines(header: Header) -> np.ndarray:
    return np.array([row.line for row in header.rows])


def _numbers(header: Header, column: Column) -> np.ndarray:
    what = f"column {column.name!r}"
    return np.array([text.number(r.field(column.position), r.line, what) for r in header.rows])


def _frequencies(header: Header, column: Column) -> np.ndarray:
    values = _numbers(header, column)
    # The units lie so far apart that a wrong guess leaves the carrier outside the table.
    guess = "ghz" if values.max() < 400 else "mhz" if values.max() < 1e6 else "hz"
    return np.round(values * HERTZ[column.unit or guess], 3)


def _coefficients(header: Header) -> list[np.ndarray]:
    numbers = {column: _numbers(header, column) for pair in header.pairs for column in pair}
    phases = [column for column in numbers if column.quantity == "phase"]
    largest = max((np.abs(numbers[column]).max() for column in phases), default=0)
    for column in phases:
        if column.unit is None and 0 < largest < _SURELY_DEGREES:
            raise LineError(
                header.line,
                f"{column.name!r} could be in degrees or in radians; add "
                "'deg' or 'rad' to its name",
            )
    values = []
    for first, second in header.pairs:
        if first.quantity == "real":
            values.append(numbers[first] + 1j * numbers[second])
        else:
            phase = numbers[second] if second.unit == "rad" else np.radians(numbers[second])
            values.append(_amplitudes(header, first, numbers) * np.exp(1j * phase))
    return values


def _amplitudes(header: Header, column: Column, numbers: dict[Column, np.ndarray]) -> np.ndarray:
    values = numbers[column]
    together = np.concatenate([numbers[c] for c in numbers if c.quantity == "magnitude"])
    negative = np.median(together) < 0 or together.max() <= 0
    if {"loss", "attenuation"} & set(words(column.name)):
        if column.unit != "db":
            raise LineError(
                header.line,
                f"{column.name!r} is a loss that is not said to be in dB; "
                "add 'dB' to its name, or give the magnitude",
            )
        # Labs write a return loss with either sign.
        values = values if negative else -values
    if column.unit == "db" or (column.unit is None and negative):
        return 10 ** (np.minimum(values, 1000) / 20)
    require_linear(values, _lines(header))
    return values


def _rows_of_each_state(header: Header) -> list[list[int]]:
    if header.state is None:
        return [list(range(len(header.rows)))]
    rows: dict[tuple[tuple[float, str], ...], list[int]] = {}
    for index, row in enumerate(header.rows):
        label = row.field(header.state.position)
        key = tuple(state_order([label] if text.is_number(label) else words(label)))
        if not key:
            raise LineError(
                row.line, f"column {header.state.name!r} is empty; name the state on every line"
            )
        rows.setdefault(key, []).append(index)
    if header.frequency and max(map(len, rows.values())) > 2:
        for lone in (header.rows[found[0]] for found in rows.values() if len(found) == 1):
            raise LineError(
                lone.line,
                f"the state {lone.field(header.state.position)!r} is on no "
                "other line; correct its name, or delete the line",
            )
    return [rows[key] for key in sorted(rows)]
