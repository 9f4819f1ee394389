"""Which variables could be the links, in a file that does not call them G, U and D."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files.fitting import Fit, Fitter
from sionna_ris_bf.files.layout import ENDS, parse_axes
from sionna_ris_bf.files.naming import Catalogue
from sionna_ris_bf.files.stacking import Stack

# Versions 2 and 1 of SimRIS: each link's name and axes. Neither conjugates a link.
_SIMRIS = (
    {"G": ("H", "Ns,Nt,B"), "U": ("G", "Nr,Ns,B"), "D": ("D", "Nr,Nt,B")},
    {"G": ("h", "Ns,B"), "U": ("g", "Ns,B"), "D": ("h_SISO", "Nr,B")},
)
_BS = "(bs|b|tx|t|ap|a|s)"
_RIS = "(ris|irs|r|i)"
_USER = "(ue|users?|u|rx|r|d|k)"
# In lower case and without underscores. A bare G serves for either link of the surface.
_USUAL_NAMES = {
    "G": rf"[hg]1.*|ht|[hg]?{_BS}(2|to)?{_RIS}",
    "U": rf"u|[hg]2.*|hr|[hg]?{_RIS}(2|to)?{_USER}",
    "D": rf"d|h0|hd.*|h?direct|[hg]?{_BS}(2|to)?(ue|users?|u|rx|d|k)",
}
# A workspace may hold hundreds of arrays, and each trial takes milliseconds.
_MOST_ARRAYS = 12
_MOST_TRIALS = 200
_COST_OF_NO_DIRECT_LINK = 5

Naming = Mapping[str, Stack | None]


def simris_fit(catalogue: Catalogue, fitter: Fitter) -> Fit | None:
    """The file as SimRIS writes it, if it has those very names and sizes."""
    for links in _SIMRIS:
        stacks = {link: catalogue.stack(link, name) for link, (name, _) in links.items()}
        given = {link: parse_axes(link, axes) for link, (_, axes) in links.items()}
        if None not in stacks.values() and (found := _fits(replace(fitter, given=given), stacks)):
            return found[0]
    return None


def guessed_fits(
    catalogue: Catalogue, fitter: Fitter, known: Mapping[str, str | None]
) -> list[Fit]:
    """The likeliest fits, by names and sizes, with the ``known`` variable for some links."""
    namings = sorted(_namings(catalogue, known), key=_cost)

    @cache
    def pair_fits(g: str, u: str) -> bool:
        return bool(_fits(fitter, {"G": catalogue.stack("G", g), "U": catalogue.stack("U", u)}))

    ranked: list[tuple[int, int, list[Fit]]] = []
    possible = (n for n in namings if n["G"] and n["U"] and pair_fits(n["G"].name, n["U"].name))
    for naming in itertools.islice(possible, _MOST_TRIALS):
        if ranked and _cost(naming) > ranked[0][0] + 1:
            break
        if found := _fits(fitter, naming):
            oddness = found[0].reading.oddness
            ranked.append((_cost(naming) + oddness, oddness, found))
            ranked.sort(key=lambda entry: entry[:2])
    if not ranked:
        return _with_any_order_of_axes(fitter, namings[0]) if namings else []
    (score, oddness, best), *others = ranked
    # A second naming is offered only if it is about as likely.
    return best + [f[0] for s, o, f in others[:1] if s <= score + (o <= oddness)]


def _fits(fitter: Fitter, naming: Naming) -> list[Fit]:
    try:
        return fitter.fits({link: stack for link, stack in naming.items() if stack})
    except InputError:  # The user's layout is for other variables.
        return []


def _with_any_order_of_axes(fitter: Fitter, naming: Naming) -> list[Fit]:
    """The fits in which U and D have their axes in an unusual order."""
    rank = len(naming["U"].shape) if naming["U"] else 0
    if fitter.given or not 3 <= rank <= 5:
        return []
    orders = dict.fromkeys(itertools.permutations(["K", *ENDS["U"], *"B" * (rank - 3)]))
    fitters = (replace(fitter, given={"U": parse_axes("U", ",".join(order))}) for order in orders)
    found = [fit for each in fitters for fit in _fits(each, naming)[:1]]
    least = min((fit.reading.oddness for fit in found), default=0)
    return [fit for fit in found if fit.reading.oddness == least]


def _namings(catalogue: Catalogue, known: Mapping[str, str | None]) -> Iterator[Naming]:
    def candidates(link: str) -> list[Stack | None]:
        if link in known:
            path = known[link]
            return [catalogue.stack(link, path) if path else None]
        # Whatever else is unknown, a U or a D is no other link.
        arrays = [s for s in catalogue.stacks(link) if _word(s) not in {"u", "d"} - {link.lower()}]
        arrays.sort(key=lambda stack: _cost_of_name(link, stack))
        has_direct_link = any(_cost_of_name(link, stack) == 0 for stack in arrays)
        if link == "D" and not has_direct_link:
            return [*arrays[:_MOST_ARRAYS], None]
        return [*arrays[:_MOST_ARRAYS]]

    for stacks in itertools.product(*map(candidates, ENDS)):
        names = [stack.name for stack in stacks if stack]
        if len(set(names)) == len(names) and all(stacks[:2]):
            yield dict(zip(ENDS, stacks, strict=True))


def _word(stack: Stack) -> str:
    return stack.name.rpartition(".")[2].lower().replace("_", "")


def _cost_of_name(link: str, stack: Stack) -> int:
    word = _word(stack)
    usual_for = [other for other, usual in _USUAL_NAMES.items() if re.fullmatch(usual, word)]
    cost = 0 if link in usual_for else 4 if usual_for else 1 if (link, word) == ("G", "g") else 2
    return cost + 2 * (not stack.is_complex)


def _cost(naming: Naming) -> int:
    """How unusual the names are, on the scale of a reading's oddness."""
    structs = {stack.name.rpartition(".")[0] for stack in naming.values() if stack}
    return 2 * (len(structs) - 1) + sum(
        _cost_of_name(link, stack) if stack else _COST_OF_NO_DIRECT_LINK
        for link, stack in naming.items()
    )
