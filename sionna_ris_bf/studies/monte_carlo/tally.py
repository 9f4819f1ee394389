"""Telling of each kind of notice once, however many drops raise it, with the count of those."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sionna_ris_bf.notices import Notice

# A longer list of points or mountings would bury the message itself.
_PLACES_NAMED = 3


class _Case(NamedTuple):
    place: int
    drop: int
    notice: Notice


class Tally:
    """The notices of a job that repeats the same drops at several places: points or mountings."""

    def __init__(self, num_drops: int, places: Sequence[str]) -> None:
        self._num_drops = num_drops
        self._places = places
        self._cases_by_kind: dict[tuple[str, tuple[str, ...]], list[_Case]] = defaultdict(list)

    def add(self, place: int, drop: int, notices: Iterable[Notice]) -> None:
        """Note what one drop raised at the place with that index."""
        for notice in notices:
            self._cases_by_kind[notice.code, notice.subjects].append(_Case(place, drop, notice))

    def notices(self) -> Iterator[Notice]:
        """One notice for each kind, the one that affects the most drops first."""
        for cases in sorted(self._cases_by_kind.values(), key=_num_drops, reverse=True):
            first = cases[0]
            text = f"In {_num_drops(cases)} of {self._num_drops} drops: {first.notice.text}"
            text = text.removesuffix(".") + "."  # Further sentences may follow.
            if any(case.notice != first.notice for case in cases):
                text += f" (This is drop {first.drop}; the details vary.)"
            yield replace(first.notice, text=text + self._where(cases))

    def _where(self, cases: list[_Case]) -> str:
        indices = sorted({case.place for case in cases})
        if len(indices) == len(self._places):
            return ""
        named = "; ".join(self._places[index] for index in indices[:_PLACES_NAMED])
        if len(indices) > _PLACES_NAMED:
            named += f" and {len(indices) - _PLACES_NAMED} more"
        return f" Only at: {named}."


def _num_drops(cases: list[_Case]) -> int:
    return len({case.drop for case in cases})
