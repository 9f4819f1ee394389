"""What is wrong with a scenario, said with the key, the line and the cure."""

import re
import typing
from collections.abc import Iterator, Mapping

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sionna_ris_bf.model.checks import suggestion
from sionna_ris_bf.scenario.values import BadKeyError

Location = tuple[str | int, ...]

_MOST_FAULTS = 5
_UNIT = re.compile(r"_(m|km|cm|deg|rad|[kmg]?hz|dbm|dbw|db|m?w|watts|wavelengths)$")
_HEADER = re.compile(r"\s*(\[\[?)([\w\s.\"'-]+)\]\]?\s*(#.*)?$")
_ASSIGNMENT = re.compile(r"\s*([\w\s.\"'-]+)=")
_EXPECTED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "tuple_type": "a list in square brackets",
    "model_type": "a table of keys under a [heading]",
    "dict_type": "a table of keys under a [heading]",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:,.10g}",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
}


def _sections_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)


def known_keys(section: type[BaseModel]) -> Iterator[tuple[str, ...]]:
    """The path of every key and table below ``section``."""
    for name, field in section.model_fields.items():
        yield (name,)
        for inner in _sections_in(field.annotation):
            yield from ((name, *path) for path in known_keys(inner))


def _names(location: Location) -> tuple[str, ...]:
    return tuple(part for part in location if isinstance(part, str))


def _split(key: str) -> Location:
    return tuple(part.strip(" \t\"'") for part in key.split("."))


def line_of(location: Location, text: str) -> int | None:
    """The line of a key in TOML ``text``, or else of the nearest table that holds it."""
    lines: dict[Location, int] = {}
    repeats: dict[Location, int] = {}
    table: Location = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            table = _split(header[2])
            if header[1] == "[[":
                repeats[table] = repeats.get(table, -1) + 1
                lines.setdefault(table, number)
                table = (*table, repeats[table])
            lines.setdefault(table, number)
        elif assignment := _ASSIGNMENT.match(line):
            lines.setdefault((*table, *_split(assignment[1])), number)
    for length in range(len(location), 0, -1):
        for candidate in (location[:length], _names(location[:length])):
            if candidate in lines:
                return lines[candidate]
    return None


def _as_written(location: Location, keys: object) -> tuple[str, Location]:
    """A key's name for the user, and its location without the index of a lone value or table."""
    name, kept = "", []
    for part in location:
        if isinstance(part, str):
            keys = keys.get(part) if isinstance(keys, Mapping) else None
            name += f".{part}" if name else part
        elif isinstance(keys, list | tuple) and part < len(keys):
            lone_table = len(keys) == 1 and isinstance(keys[0], Mapping)
            keys, name = keys[part], name if lone_table else f"{name}[{part}]"
        else:
            continue
        kept.append(part)
    return name, tuple(kept)


def _unknown_key(root: type[BaseModel], location: Location) -> str:
    *table, key = _names(location)
    paths = list(known_keys(root))
    siblings = [path[-1] for path in paths if list(path[:-1]) == table]
    stem = _UNIT.sub("", key.lower())
    alike = [path for path in paths if _UNIT.sub("", path[-1]) == stem]
    for path in alike:
        if list(path[:-1]) == table:
            unit = " The value is in the unit that ends the key." if path[-1] != stem else ""
            return f"is not a key. Did you mean {path[-1]!r}?{unit}"
    if alike and (alike[0][-1] == key or not suggestion(key, siblings)):
        homes = [
            f"{path[-1]!r} " + (f"under [{'.'.join(path[:-1])}]" if path[:-1] else "at the top")
            for path in alike[:3]
        ]
        return f"is not a key here. Did you mean {' or '.join(homes)}?"
    return "is not a key." + (suggestion(key, siblings) or f" Known here: {', '.join(siblings)}")


def _problem(root: type[BaseModel], fault: ErrorDetails) -> str:
    kind, context, given = fault["type"], fault.get("ctx", {}), fault["input"]
    if kind == "extra_forbidden":
        return _unknown_key(root, fault["loc"])
    if kind == "missing":
        return "is missing; add it (sionna-ris-bf init writes a complete file)"
    if kind == "value_error":
        return str(context["error"]).lstrip()
    expected = _EXPECTED[kind].format(**context) if kind in _EXPECTED else f"valid: {fault['msg']}"
    if kind in ("int_type", "float_type", "bool_type") and isinstance(given, str):
        expected += ", without quotes or a unit"
    shown = list(given) if isinstance(given, tuple) else given
    return f"is {shown!r:.80}, but it must be {expected}"


def explain(
    error: ValidationError,
    root: type[BaseModel],
    keys: Mapping[str, object],
    origin: str,
    text: str,
) -> str:
    """One line for each fault that pydantic found in ``keys``, which came from ``text``."""
    faults = error.errors()
    misspelt = {fault["loc"][:-1] for fault in faults if fault["type"] == "extra_forbidden"}
    lines = []
    for fault in faults:
        location: Location = fault["loc"]
        inside = any(other["loc"][: len(location)] == location != other["loc"] for other in faults)
        # A misspelt key is also missing, and a list of faulty entries is also too short.
        if inside or (fault["type"] == "missing" and location[:-1] in misspelt):
            continue
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, BadKeyError):
            location += tuple(int(p) if p.isdecimal() else p for p in cause.key.split("."))
        name, location = _as_written(location, keys)
        line = line_of(location, text)
        where = ", ".join(filter(None, [origin, f"line {line}" if line else ""]))
        lines.append(f"{where and f'{where}: '}{name or 'The scenario'} {_problem(root, fault)}")
    if len(lines) > _MOST_FAULTS:
        lines[_MOST_FAULTS:] = [f"and {len(lines) - _MOST_FAULTS} more"]
    return "\n".join(lines)
