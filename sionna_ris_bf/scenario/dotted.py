"""Nested tables of plain values, addressed by dotted keys such as ``ris.num_rows``."""

import os
from collections.abc import Iterator, Mapping

import numpy as np

from sionna_ris_bf.errors import InputError

# TOML has no None, so a sweep's values and a twin's keys write this word for it.
UNSET = "none"


def with_unset(changes: Mapping[str, object]) -> dict[str, object]:
    """``changes`` with None in place of the word that stands for it."""
    return {key: None if value == UNSET else value for key, value in changes.items()}


def with_tuples(value: object) -> object:
    """A copy in which every list is a tuple and every number Python's own."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: with_tuples(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(with_tuples(item) for item in value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def flattened(table: Mapping[str, object], _above: str = "") -> Iterator[tuple[str, object]]:
    """Each value of nested tables, with its dotted key."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{_above}{key}.")
        else:
            yield f"{_above}{key}", value


def assign(table: object, key: str, value: object, _above: str = "") -> None:
    """Set ``key`` in place. In a list of tables a number picks one, a name all."""
    head, _, rest = key.partition(".")
    if isinstance(table, list) and all(isinstance(item, dict) for item in table):
        if not head.isdecimal():
            for item in table:
                assign(item, key, value, _above)
        elif int(head) >= len(table) or not rest:
            raise InputError(
                f"{_above}{key} names no key: there are {len(table)} of {_above[:-1]}, counted "
                f"from 0, and a key follows the number"
            )
        else:
            assign(table[int(head)], rest, value, f"{_above}{head}.")
    elif not isinstance(table, dict):
        raise InputError(f"{_above}{key} names no key: {_above[:-1]} is a value; set it as a whole")
    elif rest and key not in table:  # A material's name may hold a dot.
        assign(table.setdefault(head, {}), rest, value, f"{_above}{head}.")
    else:
        table[key] = value
