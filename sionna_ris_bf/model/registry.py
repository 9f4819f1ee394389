"""Named choices that can be added to: the methods, the estimators and the channel models."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks

Entry = TypeVar("Entry")


class Registry(Mapping[str, Entry]):
    """Entries by name, in the order in which they were registered.

    An entry says what its method or model can do. Other code asks the entry, and never compares
    names, so that a new entry works wherever the old ones do.
    """

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._entries: dict[str, Entry] = {}

    def register(self, name: str, entry: Entry) -> None:
        """Add an entry under a name that is still free."""
        if name in self._entries:
            raise InputError(f"There is already a {self._kind} {name!r}; choose another name")
        self._entries[name] = entry

    def checked(self, argument: str, name: object) -> Entry:
        """The entry that a user's ``argument`` names, or an error that lists the choices."""
        return self._entries[checks.choice(argument, name, self._entries)]

    def __getitem__(self, name: str) -> Entry:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)
