"""Finding the links among a file's variables, also inside structs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files.options import NONE, OptionsNeeded, name_option
from sionna_ris_bf.files.stacking import Stack
from sionna_ris_bf.files.variables import PART_NAMES, Variable, cell_of, complex_of, other

_MEANINGS = {
    "G": "the channel from the base station to the surface",
    "U": "the channel from the surface to the users",
    "D": "the direct channel",
    "frequencies": "the frequencies",
}
_MOST_LISTED = 30


def _pairs(variables: Mapping[str, Variable]) -> Iterator[tuple[str, str, str]]:
    """A name such as G with those that its parts may have: G_real and G_imag, or reG and imG."""
    for real, imaginary in PART_NAMES:
        for case in (str.lower, str.title, str.upper):
            ours = case(real)
            theirs = case(imaginary)
            for name in variables:
                if name.endswith(ours):
                    stem = name.removesuffix(ours)
                    yield stem.rstrip("_"), name, stem + theirs
                if name.startswith(ours) and len(ours) > 1:
                    stem = name.removeprefix(ours)
                    yield stem.lstrip("_"), name, theirs + stem


def _complex(real: Variable, imaginary: Variable | None) -> Variable | None:
    """The complex variable with these parts, if they are real arrays of one shape."""
    if imaginary is None or real.shape != imaginary.shape:
        return None
    if any(part.kind != "numbers" or part.is_complex for part in (real, imaginary)):
        return None
    return replace(real, read=lambda: complex_of(real.read(), imaginary.read()), is_complex=True)


def _with_pairs_joined(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """The variables, and a complex one for each pair of parts, nameless for bare parts."""
    pairs = {
        (name, real): both
        for name, real, imaginary in _pairs(variables)
        if (both := _complex(variables[real], variables.get(imaginary)))
    }
    # One pair such as dr and di may be anything, but a file of parts has a pair for each link.
    sure = {
        name: both
        for (name, real), both in pairs.items()
        if len(pairs) > 1 or not name or "re" in real.lower()
    }
    return sure | dict(variables)


def _fields(variable: Variable) -> Mapping[str, Variable]:
    """A struct's fields. Those of a cell array of structs come as cell arrays."""
    if variable.kind == "struct":
        return variable.read()
    entries = variable.read() if variable.kind == "cell" else []
    if not entries or any(entry.kind != "struct" for entry in entries):
        return {}
    structs = [entry.read() for entry in entries]
    shared = [name for name in structs[0] if all(name in struct for struct in structs)]
    return {name: cell_of(variable.shape, [s[name] for s in structs]) for name in shared}


def _walk(variables: Mapping[str, Variable], prefix: str) -> Iterator[tuple[str, Variable]]:
    for name, variable in variables.items():
        try:
            fields = _with_pairs_joined(_fields(variable))
        except InputError:  # It may well be unrelated.
            variable = other("a cell or struct array with too many entries")
            fields = {}
        yield prefix + name, fields.pop("", variable)
        yield from _walk(fields, f"{prefix}{name}.")


class Catalogue:
    """A file's variables by their dotted names. Structs are opened only when needed."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._top = _with_pairs_joined(variables)
        self._top.pop("", None)
        self._stacks: dict[tuple[str, bool], Stack | None] = {}

    @cached_property
    def everything(self) -> dict[str, Variable]:
        """The variables and all their fields."""
        return dict(_walk(self._top, ""))

    def __getitem__(self, path: str) -> Variable:
        if path in self._top and self._top[path].kind != "struct":
            return self._top[path]
        return self.everything[path]  # Where a struct of two parts is an array.

    def stack(self, link: str, path: str) -> Stack | None:
        """The variable as this link, if it exists and holds numbers."""
        key = path, link != "G"
        if key not in self._stacks:
            try:
                self._stacks[key] = Stack.of(path, self[path], per_user=link != "G")
            except (InputError, KeyError):
                self._stacks[key] = None
        return self._stacks[key]

    def stacks(self, link: str) -> list[Stack]:
        """Every variable that could be this link: all but real numbers and what is not numeric."""
        found = (self.stack(link, path) for path in self.everything)
        return [s for s in found if s and (s.is_complex or math.prod(s.shape) > 1)]

    def paths(self, names: Mapping[str, str]) -> dict[str, str]:
        """The variable for each role that the file has."""
        paths = {role: self.find(role, names.get(role, role)) for role in ("G", "U")}
        for role in ("D", "frequencies"):
            if role not in names:
                path = self._beside(role, paths["U"], paths["G"], "")
                # With other names given, a variable called D may well be one of those.
                if path and path not in paths.values():
                    paths[role] = path
            elif names[role].lower() != NONE:
                paths[role] = self.find(role, names[role])
        if len(set(paths.values())) < len(paths):
            raise OptionsNeeded(f"One variable cannot serve twice, as in {paths}", "Name each link")
        return paths

    def _beside(self, role: str, *neighbours: str) -> str | None:
        """The variable called ``role``, in either case, in the same struct as a neighbour."""
        for neighbour in neighbours:
            wanted = neighbour[: neighbour.rfind(".") + 1] + role
            paths = self.everything if "." in wanted else self._top
            if matches := [path for path in paths if path.lower() == wanted.lower()]:
                return wanted if wanted in matches else self._only(role, matches)
        return None

    def find(self, role: str, name: str) -> str:
        """The variable called ``name``, in either case, at the top or else in a struct."""
        if name not in self._top:
            name = name.strip("/").replace("/", ".")  # As HDF5 writes a path.
        for pool in (lambda: self._top, lambda: self.everything):
            matches = [p for p in pool() if f".{p}".lower().endswith(f".{name}".lower())]
            # A saved workspace is full of counters and constants called g, u and d.
            if arrays := [p for p in matches if self[p].kind == "cell" or self[p].size > 1]:
                matches = arrays
                break
        if not matches:
            raise OptionsNeeded(
                f"It has no variable {name} for {_MEANINGS[role]}; it holds {self._listing()}",
                f"Say which it is with {name_option(role, 'NAME')}",
            )
        if name in matches:
            return name
        exact = [path for path in matches if path.endswith(name)]
        same_struct = len({path.lower() for path in matches}) == 1
        return self._only(role, exact if exact and same_struct else matches)

    def _only(self, role: str, paths: list[str]) -> str:
        if len(paths) > 1:
            options = " or ".join(name_option(role, path) for path in paths[:_MOST_LISTED])
            raise OptionsNeeded(f"Several variables could be {role}", f"Choose with {options}")
        return paths[0]

    def _listing(self) -> str:
        # The arrays matter, and a saved workspace may hold hundreds of numbers beside them.
        ranked = sorted(self.everything.items(), key=lambda item: item[1].size <= 1)
        listed = [f"{path}: {variable}" for path, variable in ranked[:_MOST_LISTED]]
        if len(ranked) > _MOST_LISTED:
            listed.append("...")
        return ", ".join(listed) or "nothing"
