"""Which axis of a stored array is which.

Every way of naming the axes of G, U and D is tried, and those whose sizes agree are kept. Each has
an oddness: 0 for the documented layouts, 1 more for a transposed link or a single user without a
users' axis, and 2 more for each rarer habit. The least odd reading must be the only one so plain.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sionna_ris_bf.errors import InputError

Axes = tuple[str, ...]
Shape = tuple[int | None, ...]

# Each link's receiving and transmitting axis.
ENDS = {"G": ("Ns", "Nt"), "U": ("Nr", "Ns"), "D": ("Nr", "Nt")}
# The axis of a real array that holds the real and the imaginary part.
PARTS = "C"
_MAX_LEADING_AXES = 6


@dataclass(frozen=True)
class Stored:
    """A link's shape, whose first ``cell_axes`` are those of cell arrays. None is a ragged axis."""

    shape: Shape
    cell_axes: int = 0

    def __str__(self) -> str:
        sizes = ["varying" if size is None else str(size) for size in self.shape]
        cells = f"{{{', '.join(sizes[: self.cell_axes])}}} of " if self.cell_axes else ""
        return f"{cells}[{', '.join(sizes[self.cell_axes :])}]"


@dataclass(frozen=True)
class Reading:
    """A name for each stored axis of each link. Realisation axes are B0, B1 and so on."""

    axes: Mapping[str, Axes]
    sizes: Mapping[str, int | None]
    leading: Axes
    oddness: int

    def is_transposed(self, link: str) -> bool:
        """Whether the link has its transmitting axis before its receiving one."""
        return _precedes(self.axes[link], *ENDS[link][::-1])

    def has_user_columns(self, link: str) -> bool:
        """Whether the link is a matrix with one column for each single-antenna user."""
        return "Nr" not in self.axes[link] and _precedes(self.axes[link], ENDS[link][1], "K")

    def meaning(self, link: str) -> Axes:
        """The link's axes without those of size 1, whose place changes no value."""
        return tuple(axis for axis in self.axes[link] if self.sizes[axis] != 1)


_SIZES = ("Ns", "Nt", "K", "Nr")


def _precedes(axes: Axes, first: str, second: str) -> bool:
    return first in axes and second in axes[axes.index(first) :]


def _own_axes(link: str) -> Axes:
    return ENDS[link] if link == "G" else ("K", *ENDS[link])


def parse_axes(link: str, text: str) -> Axes:
    """The axes in a text such as ``"Nr,Ns,K"``."""
    known = {axis.lower(): axis for axis in (*_own_axes(link), "B", "F", PARTS)}
    words = re.findall(r"[^\s,\[\]()]+", text.lower())
    numbers = itertools.count()
    axes = tuple(f"B{next(numbers)}" if word == "b" else known.get(word, "") for word in words)
    if not axes or "" in axes or len(set(axes)) < len(axes):
        raise InputError(
            f"The layout of {link} is {text!r}, but it must name the stored axes in order, each "
            f"once, out of {', '.join(_own_axes(link))}, F (frequency), B (realisations, which "
            f"may repeat) and C (real and imaginary part), such as {','.join(_own_axes(link))!r}"
        )
    return axes


def _leading_axes(count: int) -> Iterator[Axes]:
    batch = tuple(f"B{i}" for i in range(count))
    yield batch
    for place in range(count):
        yield (*batch[:place], "F", *batch[place:-1])


def _orders(link: str, stored: Stored, leading: Axes) -> Iterator[Axes]:
    """The orders in which people store a link, before any axis is dropped."""
    for ends in (ENDS[link], ENDS[link][::-1]):
        orders = [ends] if link == "G" else [("K", *ends), (*ends, "K")]
        for own in orders:
            yield from ((*leading, *own), (*own, *leading))
        if link == "G":
            yield ends
        elif stored.cell_axes:
            yield ("K", *leading, *ends)


def _candidates(link: str, stored: Stored, leading: Axes, given: Mapping[str, Axes]) -> list[Axes]:
    if link in given:
        return [given[link]]
    orders = list(_orders(link, stored, leading))
    twin = {"U": "D", "D": "U"}.get(link, "")
    if twin in given:
        orders.append(tuple(ENDS[link][1] if a == ENDS[twin][1] else a for a in given[twin]))
    found: dict[Axes, None] = {}
    for order in orders:
        surplus = len(order) - len(stored.shape)
        droppable = itertools.combinations(_own_axes(link), surplus) if surplus >= 0 else ()
        for dropped in droppable:
            axes = tuple(axis for axis in order if axis not in dropped)
            if len(axes) == len(stored.shape) and not {*axes[: stored.cell_axes]} & {*ENDS[link]}:
                found[axes] = None
    return list(found)


def _sizes(link: str, axes: Axes, stored: Stored) -> dict[str, int | None]:
    return dict.fromkeys(_own_axes(link), 1) | dict(zip(axes, stored.shape, strict=True))


def _order_of_roles(link: str, axes: Axes) -> set[tuple[str, ...]]:
    """Which kind of axis comes before which, in words that all three links share."""
    roles = dict(zip(ENDS[link], ("to", "from"), strict=True))
    pairs = set(itertools.combinations([roles.get(axis, axis) for axis in axes], 2))
    # G is often transposed on its own.
    return {pair for pair in pairs if link != "G" or set(pair) != {"to", "from"}}


def _oddness(reading: Reading, links: Mapping[str, Stored], given: Mapping[str, Axes]) -> int:
    axes = reading.axes
    sizes = reading.sizes
    free = [link for link in links if link not in given]
    orders = {link: _order_of_roles(link, axes[link][links[link].cell_axes :]) for link in links}
    # [Nr, Ns] may as well be K single-antenna users, and [Nr, Ns, 1] as well K columns.
    lone_user = sizes["K"] == 1 != sizes["Nr"] and "U" in free
    shared = any(set(reading.leading) - set(axes[link]) for link in links)
    slight = (
        any(reading.is_transposed(link) for link in free),
        lone_user and not _precedes(axes["U"], "K", "Ns"),
    )
    rare = (
        any((b, a) in orders[other] for link in free for a, b in orders[link] for other in links),
        shared,
        shared and "U" in free and not {"K", "Nr"} <= set(axes["U"]),
        any("Ns" not in axes[link] for link in free if link != "D"),
        "G" in free and "Nt" not in axes["G"] and len(axes["G"]) > 1,
    )
    return sum(slight) + 2 * sum(rare)


def require_all_axes(links: Mapping[str, Stored], given: Mapping[str, Axes]) -> None:
    """Refuse a layout that names more or fewer axes than its link has."""
    for link, axes in given.items():
        if len(axes) != len(links[link].shape):
            raise InputError(
                f"The layout of {link} names {len(axes)} axes, but it is stored as {links[link]}; "
                "name every stored axis, those of cell arrays first"
            )


def readings(
    links: Mapping[str, Stored], given: Mapping[str, Axes], num_frequencies: int | None
) -> list[Reading]:
    """The readings that fit and differ, the least odd first."""
    most = min(max(len(stored.shape) for stored in links.values()), _MAX_LEADING_AXES)
    found = []
    for leading in itertools.chain(*map(_leading_axes, range(most + 1))):
        if "F" in leading and num_frequencies is None:
            continue
        candidates = [_candidates(link, stored, leading, given) for link, stored in links.items()]
        for choice in itertools.product(*candidates):
            named = dict(zip(links, choice, strict=True))
            bound = [_sizes(link, named[link], links[link]) for link in links]
            sizes = {axis: size for own in bound for axis, size in own.items()}
            if (
                all(sizes[axis] == size for own in bound for axis, size in own.items())
                and set(sizes) == {*_SIZES, *leading}
                and all(size is not None for axis, size in sizes.items() if axis != "Nr")
                and sizes.get("F", num_frequencies) == num_frequencies
            ):
                oddness = _oddness(Reading(named, sizes, leading, 0), links, given)
                found.append(Reading(named, sizes, leading, oddness))
    found.sort(key=lambda reading: reading.oddness)
    # Frequencies claim an axis of their length, but never push the rest into an odder reading.
    if any("F" in r.leading and r.oddness == found[0].oddness for r in found):
        found = [reading for reading in found if "F" in reading.leading]
    distinct: dict[tuple[Axes, ...], Reading] = {}
    for reading in found:
        distinct.setdefault(tuple(map(reading.meaning, links)), reading)
    return list(distinct.values())


def plausible(found: list[Reading], *, matlab: bool) -> list[Reading]:
    """The first of ``found``, and those that are as plain or else nearly so."""
    if not found:
        return []
    best, *others = found
    if rivals := [r for r in others if r.oddness == best.oddness]:
        return [best, *rivals]
    doubts = [r for r in others if r.oddness == best.oddness + 1]
    if matlab:  # Users last is the rule there, and K and Nr show whether it was kept.
        doubts = [r for r in doubts if not r.is_transposed("U") or r.sizes == best.sizes]
    if has_too_many_users(best):
        doubts = [r for r in others if _has_realisations_for_users(r, best)] + doubts
    return [best, *doubts]


def has_too_many_users(reading: Reading) -> bool:
    """Whether K looks like a number of realisations: more than the base station would serve."""
    users, rx, tx = (reading.sizes[axis] or 1 for axis in ("K", "Nr", "Nt"))
    if users < 10:  # Few studies have so few realisations, and many have more users than antennas.
        return users > max(tx, 4) and rx > 1 and users * rx > 3 * tx
    return users * rx > tx or users > 32


def _has_realisations_for_users(reading: Reading, best: Reading) -> bool:
    """Whether ``reading`` is ``best`` with realisations, beside a fixed G, in the users' place."""
    as_in_best = {"B0": "K", "K": "Nr"}
    return reading.leading == ("B0",) and all(
        tuple(as_in_best.get(axis, axis) for axis in axes) == best.axes[link]
        for link, axes in reading.axes.items()
    )
