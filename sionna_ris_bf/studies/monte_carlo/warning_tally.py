"""Telling of each doubt once, however many drops raise it, with the count of those that do."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

# A surface's number is its name: what is wrong with one must not hide what is wrong with another.
_NUMBERS = re.compile(
    r"(?<![Ss]urface )[-+]?\d(?:[\d.,]*\d)?(?:e[-+]?\d+)?(?:, [-+]?\d(?:[\d.]*\d)?)*"
)
_OPENING_WORDS = 10
_PLACES_NAMED = 3


def kind_of(message: str) -> str:
    """Equal for messages that differ only in their figures, or in the details after their gist."""
    return " ".join(_NUMBERS.sub("#", message).split()[:_OPENING_WORDS])


class Doubts:
    """The warnings of a job that repeats the same drops at several places: points or mountings."""

    def __init__(self, num_drops: int, places: Sequence[str]) -> None:
        self._num_drops, self._places = num_drops, places
        self._cases: dict[str, list[tuple[int, int, str]]] = defaultdict(list)

    def add(self, place: int, drop: int, messages: Iterable[str]) -> None:
        """Note the messages of one drop at the place with that index."""
        for message in messages:
            self._cases[kind_of(message)].append((place, drop, message))

    def messages(self) -> Iterator[str]:
        """One message for each kind, the one that affects the most drops first."""
        counted = [(len({case[1] for case in cases}), cases) for cases in self._cases.values()]
        for count, cases in sorted(counted, key=lambda item: -item[0]):
            places = [self._places[index] for index in sorted({case[0] for case in cases})]
            _, drop, first = cases[0]
            text = f"In {count} of {self._num_drops} drops: {first}"
            if any(message != first for *_, message in cases):
                text += f" (This is drop {drop}; the details vary.)"
            if len(places) < len(self._places):
                more = len(places) - _PLACES_NAMED
                text += f" Only at: {'; '.join(places[:_PLACES_NAMED])}"
                text += f" and {more} more." if more > 0 else "."
            yield text
