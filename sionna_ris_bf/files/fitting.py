"""The ways in which given variables make up G, U and D, judged from their headers alone."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files import layout
from sionna_ris_bf.files.layout import PARTS, Axes, Reading
from sionna_ris_bf.files.stacking import Stack
from sionna_ris_bf.model import limits

# Real and imaginary parts lie on the last axis, the first, or after PyTorch's batch axis.
_PLACES_OF_PARTS = (-1, 0, 1)


@dataclass(frozen=True)
class Fit:
    """A stack for each link that the file has, and a meaning for each of their axes."""

    stacks: Mapping[str, Stack]
    reading: Reading

    @property
    def joins_parts(self) -> bool:
        """Whether an axis is taken for real and imaginary parts."""
        return any(stack.parts_axis is not None for stack in self.stacks.values())

    @property
    def layout(self) -> dict[str, str]:
        """The ``layout`` option that leaves no other fit."""
        texts = {}
        for link, stack in self.stacks.items():
            axes = list(self.reading.axes[link])
            if stack.parts_axis is not None:
                axes.insert(stack.parts_axis, PARTS)
            if axes:
                texts[link] = re.sub(r"\d", "", ",".join(axes))
        return texts

    @property
    def excess(self) -> str | None:
        """The complaint about a size that is above its limit, if there is one."""
        ns, nt, nr, k = (self.reading.sizes[axis] or 1 for axis in ("Ns", "Nt", "Nr", "K"))
        try:
            limits.require_sizes(cells=ns, tx_antennas=nt, rx_antennas=nr, users=k)
        except InputError as error:
            return str(error)
        return None

    def __str__(self) -> str:
        sizes = self.reading.sizes
        count = math.prod(sizes[axis] or 1 for axis in self.reading.leading if axis != "F")
        return sizes_in_words(sizes, count)


def sizes_in_words(sizes: Mapping[str, int | None], num_realisations: int) -> str:
    """K, Nr, Nt, Ns and any F as a phrase. An Nr of None differs between the users."""

    def counted(count: int | None, noun: str) -> str:
        if count == 1:
            return f"1 {noun}"
        return f"{count or 'different numbers of'} {noun}s"

    each = " each" if sizes["K"] != 1 and sizes["Nr"] else ""
    phrases = [
        f"{counted(sizes['K'], 'user')} with {counted(sizes['Nr'], 'antenna')}{each}",
        counted(sizes["Nt"], "base station antenna"),
        counted(sizes["Ns"], "cell"),
        counted(num_realisations, "realisation"),
    ]
    if "F" in sizes:
        phrases.append(f"{sizes['F']} frequenc{'y' if sizes['F'] == 1 else 'ies'}")
    symbols = ", ".join(f"{axis}={sizes[axis] or 'varying'}" for axis in ("Ns", "Nt", "K", "Nr"))
    return f"{', '.join(phrases)} ({symbols})"


@dataclass(frozen=True)
class Fitter:
    """What is known of a file's axes before its variables are looked at.

    Attributes:
        given: The axes that the user has named.
        num_frequencies: The length of the file's vector of frequencies, if it has one.
        matlab: Whether MATLAB's habits are to be expected.
    """

    given: Mapping[str, Axes]
    num_frequencies: int | None
    matlab: bool

    def fits(self, stacks: Mapping[str, Stack]) -> list[Fit]:
        """The plainest fit, and after it those that are too plausible to pass over in silence."""
        given = {link: axes for link, axes in self.given.items() if link in stacks}
        layout.require_all_axes({link: stack.stored for link, stack in stacks.items()}, given)
        stated = {link: axes.index(PARTS) for link, axes in given.items() if PARTS in axes}
        stacks = {k: s.with_parts_on(stated[k]) if k in stated else s for k, s in stacks.items()}
        given = {link: tuple(a for a in axes if a != PARTS) for link, axes in given.items()}
        plain = self._fits(stacks, given)
        if given and not stated:
            return plain
        for joined in _with_parts_joined(stacks, given):
            if (found := self._fits(joined, given)) and (stated or _is_likelier(found, plain)):
                return found if stated else found + plain[:1]
        return plain

    def _fits(self, stacks: Mapping[str, Stack], given: Mapping[str, Axes]) -> list[Fit]:
        links = {link: stack.stored for link, stack in stacks.items()}
        found = layout.readings(links, given, self.num_frequencies)
        return [Fit(stacks, reading) for reading in layout.plausible(found, matlab=self.matlab)]


def _with_parts_joined(
    stacks: Mapping[str, Stack], given: Mapping[str, Axes]
) -> Iterator[dict[str, Stack]]:
    """The links as complex ones, for each place at which real ones have an axis of size 2."""
    for place in _PLACES_OF_PARTS:
        axes = {k: stack.pair_axis(place) for k, stack in stacks.items() if k not in given}
        lacks_batch_axis = place == 1 and len(stacks["G"].shape) < 4
        if not given and (None in (axes["G"], axes["U"]) or lacks_batch_axis):
            continue
        if joined := {k: stacks[k].with_parts_on(a) for k, a in axes.items() if a is not None}:
            yield {**stacks, **joined}


def _is_likelier(joined: list[Fit], plain: list[Fit]) -> bool:
    """Channels are complex, so two parts are likelier than exactly two real realisations."""
    if not plain:
        return True
    ours = joined[0].reading
    theirs = plain[0].reading
    if "F" in theirs.leading and "F" not in ours.leading:
        return False
    return ours.oddness < theirs.oddness or (
        ours.oddness == theirs.oddness and len(ours.axes["G"]) > 1
    )
