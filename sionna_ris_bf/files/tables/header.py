"""What each column of a cell's table holds, from the words in its name."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sionna_ris_bf.files.tables.text import LineError, Row, is_number, is_numeric

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
EXAMPLE = "frequency_ghz, state0_db, state0_deg, state1_db, state1_deg"

# A unit's spellings, and the quantity that it implies.
_UNITS = {
    **{unit: ("frequency", unit) for unit in HERTZ},
    **dict.fromkeys(["db", "logmag"], ("magnitude", "db")),
    **dict.fromkeys(["lin", "linear", "linmag"], ("magnitude", "linear")),
    **dict.fromkeys(["deg", "degree", "degrees", "grad", "°"], ("phase", "deg")),
    **dict.fromkeys(["rad", "radian", "radians"], ("phase", "rad")),
}
_QUANTITIES = {
    **dict.fromkeys(["freq", "frequency", "frequencies", "frequenz", "stimulus"], "frequency"),
    **dict.fromkeys(["mag", "magnitude", "amp", "ampl", "amplitude", "abs"], "magnitude"),
    **dict.fromkeys(["modulus", "betrag", "gain", "loss", "attenuation"], "magnitude"),
    **dict.fromkeys(["phase", "pha", "ph", "ang", "cang", "angle", "arg"], "phase"),
    **dict.fromkeys(["re", "real"], "real"),
    **dict.fromkeys(["im", "imag", "imaginary"], "imaginary"),
}
_STATE_WORDS = {"state", "bias", "voltage", "vbias", "code", "bit", "bits", "capacitance"}
_STATE_WORDS |= {"zustand", "v", "mv", "ma", "pf"}
_FILLERS = {"in", "of", "part", "log", "unwrapped", "reflection", "return", "coefficient", "shift"}


class Column(NamedTuple):
    """A column. Its ``label``, the rest of its name, tells which state it belongs to."""

    position: int
    name: str
    quantity: str | None
    unit: str | None
    label: tuple[str, ...]


class Header(NamedTuple):
    """The columns that matter, and the rows below them."""

    line: int
    frequency: Column | None
    state: Column | None
    pairs: list[tuple[Column, Column]]
    rows: list[Row]


def words(name: str) -> list[str]:
    """The words and the numbers in ``name``, in lower case."""
    name = re.sub(r"dB|[kMGT]?Hz|pF|mV|mA|L(og|in)Mag", lambda m: f" {m[0].lower()} ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"(?<![^\W_])-\d+(?:[.,]\d+)?|\d+(?:[.,]\d+)?|[^\W\d_]+|°", name.lower())


def state_order(label: Sequence[str]) -> list[tuple[float, str]]:
    """A key that sorts labels by their numbers, and otherwise by the alphabet."""
    return [(float(w.replace(",", ".")), "") if is_number(w) else (float("inf"), w) for w in label]


def find_header(rows: Sequence[Row]) -> Header:
    """The row that names the columns, with a row of units below it or of states above it."""
    for index, row in enumerate(rows):
        names = row.fields
        below = index + 1
        if is_numeric(row) or _is_units(row):
            continue
        if below < len(rows) and _is_units(rows[below]):
            names = [f"{name} {rows[below].field(i)}".strip() for i, name in enumerate(names)]
            below += 1
        if len(_parts(names)) < 2:
            continue
        # A title may speak of magnitude and phase too, but the header comes after it.
        following = rows[below : below + 1]
        if following and len(_parts(following[0].fields)) >= 2:
            continue
        if index and _repeats(_parts(names)):
            above = [rows[index - 1].field(0)]
            for position in range(1, len(names)):  # A merged cell spans the empty ones after it.
                above.append(rows[index - 1].field(position) or above[-1])
            names = [f"{group} {name}".strip() for group, name in zip(above, names, strict=True)]
        return _header(row.line, names, rows[below:])
    first = next((i for i, row in enumerate(rows) if is_numeric(row)), 0)
    line = rows[max(first - 1, 0)].line if rows else 1
    raise LineError(
        line,
        f"no row names a magnitude and a phase, or a real and an imaginary part; "
        f"put a row such as '{EXAMPLE}' above the numbers",
    )


def _is_units(row: Row) -> bool:
    found = [word for field in row.fields for word in words(field)]
    return bool(found) and all(word in _UNITS or word in ("v", "pf") for word in found)


def _column(position: int, name: str) -> Column:
    found = words(name)
    if found[:1] == ["f"] and all(word in HERTZ for word in found[1:]):
        found[0] = "frequency"
    units = {_UNITS[word] for word in found if word in _UNITS}
    quantities = {_QUANTITIES[word] for word in found if word in _QUANTITIES}
    quantities |= {quantity for quantity, _ in units}
    label = tuple(w for w in found if w not in _UNITS and w not in _QUANTITIES.keys() | _FILLERS)
    if len(quantities) > 1 or len(units) > 1:
        return Column(position, name, "unclear", None, label)
    if not quantities and _STATE_WORDS & set(found):
        quantities = {"state"}
    unit = units.pop()[1] if units else None
    return Column(position, name, quantities.pop() if quantities else None, unit, label)


def _parts(names: Sequence[str]) -> list[Column]:
    columns = (_column(*entry) for entry in enumerate(names))
    return [column for column in columns if column.quantity not in (None, "frequency", "state")]


def _repeats(parts: Sequence[Column]) -> bool:
    return len({(part.label, part.quantity, part.unit) for part in parts}) < len(parts)


def _header(line: int, names: Sequence[str], below: Sequence[Row]) -> Header:
    columns = [_column(*entry) for entry in enumerate(names)]
    rows = [row for row in below if not row.comment]
    if rows and rows[-1].fields == ["END"]:  # Keysight's analysers close a table so.
        rows.pop()
    if not rows:
        raise LineError(line, "no numbers follow the header; export the table again")
    for row in rows:
        if len(row.fields) > len(names):
            raise LineError(
                row.line,
                f"there are {len(row.fields)} entries, but line {line} names "
                f"{len(names)} columns; name every column, and separate them with semicolons "
                "if the numbers have decimal commas",
            )
    frequency, state = (_only(line, columns, quantity) for quantity in ("frequency", "state"))
    return Header(line, frequency, state, _pairs(line, _parts(names)), rows)


def _only(line: int, columns: Sequence[Column], quantity: str) -> Column | None:
    found = [column for column in columns if column.quantity == quantity]
    if quantity == "state":  # A state's number decides, and its bias is then a remark.
        found = [column for column in found if column.label == ("state",)] or found
    if len(found) > 1:
        raise LineError(
            line,
            f"both {found[0].name!r} and {found[1].name!r} give the {quantity}; "
            "keep one such column, or save one file for each state",
        )
    return found[0] if found else None


def _pairs(line: int, parts: Sequence[Column]) -> list[tuple[Column, Column]]:
    """Each state's two columns, in the order of the states."""
    states: dict[tuple[str, ...], dict[str | None, Column]] = {}
    for part in parts:
        if part.quantity == "unclear":
            raise LineError(
                line,
                f"{part.name!r} names two quantities or units; name the columns like '{EXAMPLE}'",
            )
        other = states.setdefault(part.label, {}).setdefault(part.quantity, part)
        if other is not part and other.unit == part.unit:
            raise LineError(
                line,
                f"{other.name!r} and {part.name!r} hold the same {part.quantity}; "
                f"put the state into each name, as in '{EXAMPLE}'",
            )
    ports = {m for label in states for m in re.findall(r"\bs ([12]) ?,?([12])\b", " ".join(label))}
    if len(ports) > 1:
        raise LineError(
            line,
            "the columns hold several S-parameters, which are not states; keep "
            "only the one that is the cell's reflection",
        )
    return [_pair(line, states[label]) for label in sorted(states, key=state_order)]


def _pair(line: int, columns: dict[str | None, Column]) -> tuple[Column, Column]:
    for first, second in (("real", "imaginary"), ("magnitude", "phase")):
        if first in columns and second in columns:
            return columns[first], columns[second]
    raise LineError(
        line,
        f"{next(iter(columns.values())).name!r} has no partner; each state needs a "
        f"magnitude and a phase, or a real and an imaginary part, named alike, as in '{EXAMPLE}'",
    )
