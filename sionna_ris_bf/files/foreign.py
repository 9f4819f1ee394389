"""Channels as other programs save them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sionna_ris_bf.files import layout
from sionna_ris_bf.files.layout import ENDS, Reading
from sionna_ris_bf.files.naming import ROLES, Catalogue, name_option
from sionna_ris_bf.files.stacking import Stack
from sionna_ris_bf.files.variables import Variable, require_room
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.errors import InputError

_NONE = "none"


@dataclass(frozen=True)
class ReadOptions:
    """The options of `load_channels`, checked, as values that JSON can hold."""

    names: dict[str, str]
    layout: dict[str, str]
    conjugate: list[str] | None

    @classmethod
    def checked(cls, names: object, layouts: object, conjugate: object) -> "ReadOptions":
        """Refuses a bad option before any file is opened."""
        axes = _texts_by_role("layout", layouts, tuple(ENDS))
        for link, text in axes.items():
            layout.parse_axes(link, text)
        links = None
        if conjugate is not None:
            words = conjugate.replace(",", " ").split() if isinstance(conjugate, str) else conjugate
            words = words if isinstance(words, list | tuple | set) else [words]
            links = [_role("A link in conjugate", word, (*ENDS, _NONE)) for word in words]
        return cls(_texts_by_role("names", names, ROLES), axes, links)

    def __bool__(self) -> bool:
        return bool(self.names or self.layout or set(self.conjugate or ()) - {_NONE})


def _role(what: str, word: object, roles: tuple[str, ...]) -> str:
    spelt = {role.lower(): role for role in roles}.get(str(word).lower(), word)
    return checks.choice(what, spelt, roles)


def _texts_by_role(option: str, value: object, roles: tuple[str, ...]) -> dict[str, str]:
    value = {} if value is None else value
    if not isinstance(value, Mapping) or not all(isinstance(v, str | None) for v in value.values()):
        raise InputError(f"{option} must map {', '.join(roles)} to text, but it is {value!r}")
    return {_role(f"A key of {option}", key, roles): text or _NONE for key, text in value.items()}


def read_channels(
    variables: Mapping[str, Variable], options: ReadOptions, *, matlab: bool
) -> tuple[Channels, list[str]]:
    """The channels among ``variables``, and warnings about what was assumed."""
    catalogue = Catalogue(variables)
    paths = _paths(catalogue, options.names)
    stacks = {
        link: Stack.of(paths[link], catalogue[paths[link]], per_user=link != "G")
        for link in ENDS
        if link in paths and not (link == "D" and _is_nothing(catalogue[paths[link]]))
    }
    stored_as = ", ".join(f"{stack.name} {stack.stored}" for stack in stacks.values())
    require_room((stack.shape for stack in stacks.values()), stored_as)
    frequencies = _frequencies(catalogue, paths, required="frequencies" in options.names)
    given = {k: layout.parse_axes(k, text) for k, text in options.layout.items() if k in stacks}
    if frequencies is None and any("F" in axes for axes in given.values()):
        raise InputError(
            "The layout has an axis F, but there is no vector of frequencies; name it with "
            + name_option("frequencies", "NAME")
        )
    count = None if frequencies is None else len(frequencies)
    links = {link: stack.stored for link, stack in stacks.items()}
    reading, notes = layout.choose(layout.readings(links, given, count), stored_as, matlab=matlab)
    if "D" not in stacks and "D" not in options.names:
        _refuse_unnamed_direct_link(catalogue, paths, links, given, count)
        if "D" not in paths:
            cure = name_option("D", _NONE)
            notes.append(f"It has no variable D, so there is no direct link; confirm with {cure}")
    frequencies = _offsets(frequencies, reading, "frequencies" in options.names, notes)
    arrays = _arrays(stacks, reading)
    if options.conjugate is None:
        notes += _question_conjugates(arrays, stacks, reading)
    g, u, d = (x.conj() if k in (options.conjugate or ()) else x for k, x in arrays.items())
    return Channels(g, u, d, frequencies), notes


def _paths(catalogue: Catalogue, names: Mapping[str, str]) -> dict[str, str]:
    """The variable for each role that the file has."""
    paths = {role: catalogue.find(role, names.get(role, role)) for role in ("G", "U")}
    for role in ("D", "frequencies"):
        if role not in names:
            path = catalogue.beside(role, paths["U"], paths["G"], "")
            # With other names given, a variable called D may well be one of those.
            if path and path not in paths.values():
                paths[role] = path
        elif names[role].lower() != _NONE:
            paths[role] = catalogue.find(role, names[role])
    if len(set(paths.values())) < len(paths):
        raise InputError(f"One variable cannot serve twice, as in {paths}; name each link")
    return paths


def _is_nothing(variable: Variable) -> bool:
    """Whether it is ``[]`` or ``0``, as people write a link that is not there."""
    return variable.kind == "numbers" and variable.size <= 1 and not np.any(variable.read())


def _refuse_unnamed_direct_link(
    catalogue: Catalogue,
    paths: Mapping[str, str],
    links: Mapping[str, layout.Stored],
    given: Mapping[str, layout.Axes],
    count: int | None,
) -> None:
    """Raises if some other variable has the sizes that D would have."""
    plainest = layout.readings(links, given, count)[0].oddness
    for path, variable in catalogue.everything.items():
        if path in paths.values() or (variable.kind == "numbers" and variable.size <= 1):
            continue
        try:
            stored = Stack.of(path, variable, per_user=True).stored
        except InputError:
            continue
        fits = layout.readings({**links, "D": stored}, given, count)
        if fits and fits[0].oddness <= plainest + 1:
            raise InputError(
                f"It has no array D, but {path} {stored} has the sizes of a direct channel. "
                f"Choose {name_option('D', path)} or, for no direct link, {name_option('D', _NONE)}"
            )


def _frequencies(
    catalogue: Catalogue, paths: Mapping[str, str], required: bool
) -> np.ndarray | None:
    if "frequencies" not in paths:
        return None
    path = paths["frequencies"]
    variable = catalogue[path]
    if variable.kind == "numbers" and 0 < variable.size == max(variable.shape, default=1):
        limits.require_sizes(frequencies=variable.size)
        return checks.finite_array(path, variable.read()).ravel()
    if required:
        raise InputError(f"{path} must be a vector of frequencies in Hz, but it is {variable}")
    return None


def _offsets(
    frequencies: np.ndarray | None, reading: Reading, required: bool, notes: list[str]
) -> np.ndarray | None:
    """The frequencies as offsets from the carrier, if they belong to an axis."""
    if frequencies is None:
        return None
    if "F" not in reading.leading:
        unused = f"No axis of the channels stands for the {len(frequencies)} frequencies"
        if required:
            raise InputError(f"{unused}; with F frequencies, G must be [F, Ns, Nt] or [Ns, Nt, F]")
        if reading.leading and len(frequencies) > 1:
            notes.append(f"{unused}, so the further axes are read as realisations")
        return None
    if frequencies.min() > np.ptp(frequencies):
        carrier = (frequencies.min() + frequencies.max()) / 2
        notes.append(
            f"The frequencies lie around {carrier:.6g} Hz, which is taken as the carrier and "
            "subtracted; store offsets from the carrier to avoid this"
        )
        return frequencies - carrier
    return frequencies


def _arrays(stacks: Mapping[str, Stack], reading: Reading) -> dict[str, np.ndarray]:
    """G, U and D in the order of axes that `Channels` has."""
    sizes = dict.fromkeys(("K", "Nr", "Ns", "Nt"), 1)
    for link, stack in stacks.items():
        sizes.update(zip(reading.axes[link], stack.shape, strict=True))
    limits.require_sizes(
        cells=sizes["Ns"], tx_antennas=sizes["Nt"], rx_antennas=sizes["Nr"], users=sizes["K"]
    )
    if reading.sizes["Nr"] is None and "D" in stacks:
        in_u, in_d = (np.array(stacks[link].entry_sizes) for link in "UD")
        if not np.array_equal(in_u * sizes["Nt"], in_d * sizes["Ns"]):
            raise InputError(
                f"The users' numbers of antennas in {stacks['U'].name} and {stacks['D'].name} "
                "differ; list the same users in the same order"
            )
    leading = sorted(reading.leading)  # B0, B1, ..., F
    orders = {link: [*leading, *["K"] * (link != "G"), *ends] for link, ends in ENDS.items()}
    shapes = {link: tuple(sizes[axis] for axis in order) for link, order in orders.items()}
    require_room(shapes.values(), ", ".join(f"{k} {list(shape)}" for k, shape in shapes.items()))
    arrays = {}
    for link, order in orders.items():
        if link in stacks:
            axes = [*reading.axes[link], *(a for a in order if a not in reading.axes[link])]
            array = stacks[link].read()
            array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))
            array = array.transpose([axes.index(axis) for axis in order])
        else:
            array = np.zeros((), complex)
        arrays[link] = np.broadcast_to(array, shapes[link])
    return arrays


def _question_conjugates(
    arrays: Mapping[str, np.ndarray], stacks: Mapping[str, Stack], reading: Reading
) -> list[str]:
    """No size tells a transpose from a conjugate transpose, and papers write h^H for a channel."""
    complex_links = [link for link in stacks if np.any(arrays[link].imag)]
    turned = [link for link in complex_links if reading.is_transposed(link)]
    columns = [link for link in complex_links if reading.has_user_columns(link)]
    links = ",".join(link for link in stacks if link in turned + columns)
    listed = ", ".join(f"{stacks[k].name} {stacks[k].stored}" for k in turned + columns)
    options = (
        f"If the channel is the conjugate transpose (h^H, or h' in MATLAB), pass "
        f"conjugate='{links}' (--conjugate {links}); if it is the plain transpose, "
        "conjugate='none' (--conjugate none)"
    )
    if turned:
        raise InputError(f"It stores {listed} with the transmitter's axis first. {options}")
    if columns:
        return [f"It stores {listed} with a column for each user, read unconjugated. {options}"]
    return []
