"""Finding the links among a file's variables, also inside structs."""

from collections.abc import Iterator, Mapping
from functools import cached_property

from sionna_ris_bf.files.variables import Variable, cell_of, other
from sionna_ris_bf.model.errors import InputError

_MEANINGS = {
    "G": "the channel from the base station to the surface",
    "U": "the channel from the surface to the users",
    "D": "the direct channel",
    "frequencies": "the frequencies",
}
ROLES = tuple(_MEANINGS)
_MOST_LISTED = 30


def name_option(role: str, name: str) -> str:
    """How to say, in Python and on the command line, that ``name`` holds ``role``."""
    return f"names={ {role: name} } (--name {role}={name})"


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
            fields = _fields(variable)
        except InputError:  # It may well be unrelated.
            variable, fields = other("a cell or struct array with too many entries"), {}
        yield prefix + name, variable
        yield from _walk(fields, f"{prefix}{name}.")


class Catalogue:
    """A file's variables by their dotted names. Structs are opened only when needed."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._top = variables

    @cached_property
    def everything(self) -> dict[str, Variable]:
        """The variables and all their fields."""
        return dict(_walk(self._top, ""))

    def __getitem__(self, path: str) -> Variable:
        return self._top[path] if path in self._top else self.everything[path]

    def beside(self, role: str, *neighbours: str) -> str | None:
        """The variable called ``role``, in either case, in the same struct as a neighbour."""
        for neighbour in neighbours:
            wanted = neighbour[: neighbour.rfind(".") + 1] + role
            paths = self.everything if "." in wanted else self._top
            if matches := [path for path in paths if path.lower() == wanted.lower()]:
                return wanted if wanted in matches else self._only(role, matches)
        return None

    def find(self, role: str, name: str) -> str:
        """The variable called ``name``, in either case, at the top or else in a struct."""
        for pool in (lambda: self._top, lambda: self.everything):
            matches = [p for p in pool() if f".{p}".lower().endswith(f".{name}".lower())]
            # A saved workspace is full of counters and constants called g, u and d.
            if arrays := [p for p in matches if self[p].kind == "cell" or self[p].size > 1]:
                matches = arrays
                break
        if not matches:
            raise InputError(
                f"It has no variable {name} for {_MEANINGS[role]}; it holds {self._listing()}. "
                f"Say which it is with {name_option(role, 'NAME')}"
            )
        if name in matches:
            return name
        exact = [path for path in matches if path.endswith(name)]
        same_struct = len({path.lower() for path in matches}) == 1
        return self._only(role, exact if exact and same_struct else matches)

    def _only(self, role: str, paths: list[str]) -> str:
        if len(paths) > 1:
            options = " or ".join(name_option(role, path) for path in paths[:_MOST_LISTED])
            raise InputError(f"Several variables could be {role}; choose with {options}")
        return paths[0]

    def _listing(self) -> str:
        # The arrays matter, and a saved workspace may hold hundreds of numbers beside them.
        ranked = sorted(self.everything.items(), key=lambda item: item[1].size <= 1)
        listed = [f"{path}: {variable}" for path, variable in ranked[:_MOST_LISTED]]
        return ", ".join(listed + ["..."] * (len(ranked) > _MOST_LISTED)) or "nothing"
