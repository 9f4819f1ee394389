"""Channels as other programs save them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files.advice import choices, maybe_conjugated
from sionna_ris_bf.files.fitting import Fit, Fitter
from sionna_ris_bf.files.guessing import guessed_fits, simris_fit
from sionna_ris_bf.files.layout import ENDS, Reading, has_too_many_users, parse_axes
from sionna_ris_bf.files.naming import Catalogue
from sionna_ris_bf.files.options import NONE, OptionsNeeded, ReadOptions, name_option
from sionna_ris_bf.files.stacking import Stack
from sionna_ris_bf.files.variables import Variable, require_room
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.notices import Notice


def read_channels(
    variables: Mapping[str, Variable], options: ReadOptions, path: str, *, matlab: bool
) -> tuple[Channels, list[Notice]]:
    """The channels among ``variables``, and warnings about what was assumed."""
    catalogue = Catalogue(variables)
    given = {link: parse_axes(link, text) for link, text in options.layout.items()}
    fitter = Fitter(given, None, matlab)
    try:
        try:
            paths = catalogue.paths(options.names)
        except OptionsNeeded:
            if options.names or given or not (fit := simris_fit(catalogue, fitter)):
                raise
            paths = {link: stack.name for link, stack in fit.stacks.items()}
            frequencies = None
            fits = [fit, *_proposals(catalogue, fitter, paths)]
            assumptions = ["It has the names and sizes that SimRIS writes, and is read as such"]
        else:
            frequencies = _frequencies(catalogue, paths, required="frequencies" in options.names)
            if frequencies is not None:
                fitter = replace(fitter, num_frequencies=len(frequencies))
            fits, assumptions = _fits(catalogue, fitter, paths, "D" in options.names)
            if (
                "G" not in options.names
                and paths["U"] in ("H", "h")
                and (fit := simris_fit(catalogue, fitter))
            ):
                fits.append(fit)
                assumptions.append("It has the names and sizes that SimRIS writes, with G as our U")
        arrays = _arrays(fits[0].stacks, fits[0].reading)
        if options.conjugate is None:
            assumptions += _question_conjugates(arrays, fits[0])
    except OptionsNeeded as error:
        if not (fits := _proposals(catalogue, fitter, options.names)):
            raise InputError(f"{error}. {error.cure}") from None
        listed = choices(fits, options, path, first_is_read=False)
        raise InputError(f"{error}. Copy the reading that is meant:{listed}") from None
    notices = []
    if assumptions:
        listed = choices(fits, options, path, first_is_read=True)
        text = f"{'. '.join(assumptions)}. To settle it, copy the reading that is meant:{listed}"
        notices.append(Notice("assumed-reading", text))
    frequencies = _offsets(frequencies, fits[0].reading, "frequencies" in options.names, notices)
    g, u, d = (x.conj() if k in (options.conjugate or ()) else x for k, x in arrays.items())
    return Channels(g, u, d, frequencies), notices


def _fits(
    catalogue: Catalogue, fitter: Fitter, paths: Mapping[str, str], direct_is_named: bool
) -> tuple[list[Fit], list[str]]:
    """The fit to read followed by the other plausible ones, and what is in doubt."""
    stacks = {
        link: Stack.of(paths[link], catalogue[paths[link]], per_user=link != "G")
        for link in ENDS
        if link in paths and not (link == "D" and catalogue[paths[link]].is_nothing())
    }
    stored_as = ", ".join(map(str, stacks.values()))
    require_room((stack.shape for stack in stacks.values()), stored_as)
    if fitter.num_frequencies is None and any("F" in fitter.given.get(k, ()) for k in stacks):
        raise InputError(
            "The layout has an axis F, but there is no vector of frequencies; name it with "
            + name_option("frequencies", "NAME")
        )
    if not (fits := fitter.fits(stacks)):
        raise OptionsNeeded(
            f"The sizes of {stored_as} fit no layout",
            "G must be [Ns, Nt], U [K, Nr, Ns] or [Nr, Ns, K], and D [K, Nr, Nt] or [Nr, Nt, K], "
            "with the same realisations before or after each. Name other axes with "
            "layout={'U': 'Nr,K,Ns'} (--layout U=Nr,K,Ns), and other variables with "
            "names={'D': 'Hd'} (--name D=Hd; --name D=none for no direct link)",
        )
    best = fits[0]
    assumptions = []
    if best.excess:
        raise OptionsNeeded(best.excess, f"It stores {stored_as}")
    fits = [fit for fit in fits if not fit.excess]
    others = [fit for fit in fits[1:] if fit.joins_parts == best.joins_parts]
    if any(fit.reading.oddness == best.reading.oddness for fit in others):
        raise OptionsNeeded(f"The sizes of {stored_as} fit more than one layout")
    if len(others) < len(fits) - 1:
        assumptions.append(
            "Its real arrays have an axis of size 2, read as real and imaginary part"
        )
    if others:
        assumptions.append(f"The sizes of {stored_as} fit more than one layout")
    if "D" not in stacks and not direct_is_named:
        _refuse_unnamed_direct_link(catalogue, fitter, stacks, paths, best.reading.oddness)
        if "D" not in paths:
            assumptions.append("It has no variable D, so there is no direct link")
    return fits, assumptions


def _refuse_unnamed_direct_link(
    catalogue: Catalogue,
    fitter: Fitter,
    stacks: Mapping[str, Stack],
    paths: Mapping[str, str],
    oddness: int,
) -> None:
    """Raises if some other variable has the sizes that D would have."""
    for stack in catalogue.stacks("D"):
        if stack.name not in paths.values() and stack.shape.count(1) < len(stack.shape):
            fits = fitter.fits({**stacks, "D": stack})
            if fits and fits[0].reading.oddness <= oddness + 1:
                raise OptionsNeeded(
                    f"It has no array D, but {stack} has the sizes of a direct channel "
                    f"(--name D={stack.name}; for no direct link, --name D={NONE})"
                )


def _proposals(catalogue: Catalogue, fitter: Fitter, names: Mapping[str, str]) -> list[Fit]:
    """The fits to offer for a refused file. They keep as much as fits of what the user has said."""
    named: dict[str, str | None] = {}
    for link in ENDS.keys() & names.keys():
        with suppress(OptionsNeeded):
            is_absent = link == "D" and names[link].lower() == NONE
            named[link] = None if is_absent else catalogue.find(link, names[link])
    found = named
    with suppress(OptionsNeeded):
        paths = catalogue.paths(names)
        found = named | {k: path for k, path in paths.items() if not catalogue[path].is_nothing()}
    fits = (
        guessed_fits(catalogue, fitter, found)
        or guessed_fits(catalogue, fitter, named)
        or guessed_fits(catalogue, replace(fitter, given={}), named)
    )
    # Its G is our U, so names given by halves would otherwise lead to the reverse link.
    simris = simris_fit(catalogue, fitter)
    fits.sort(key=lambda fit: has_too_many_users(fit.reading))
    return [fit for fit in (simris, *fits) if fit and not fit.excess]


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
    frequencies: np.ndarray | None, reading: Reading, required: bool, notices: list[Notice]
) -> np.ndarray | None:
    """The frequencies as offsets from the carrier, if they belong to an axis."""
    if frequencies is None:
        return None
    if "F" not in reading.leading:
        unused = f"No axis of the channels stands for the {len(frequencies)} frequencies"
        if required:
            raise InputError(f"{unused}; with F frequencies, G must be [F, Ns, Nt] or [Ns, Nt, F]")
        if reading.leading and len(frequencies) > 1:
            text = f"{unused}, so the further axes are read as realisations"
            notices.append(Notice("unused-frequencies", text))
        return None
    if frequencies.min() > np.ptp(frequencies):
        carrier = (frequencies.min() + frequencies.max()) / 2
        text = (
            f"The frequencies lie around {carrier:.6g} Hz, which is taken as the carrier and "
            "subtracted; store offsets from the carrier to avoid this"
        )
        notices.append(Notice("assumed-carrier", text))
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
    orders = {}
    for link, ends in ENDS.items():
        users = [] if link == "G" else ["K"]
        orders[link] = [*leading, *users, *ends]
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


def _question_conjugates(arrays: Mapping[str, np.ndarray], fit: Fit) -> list[str]:
    """Papers write h^H for a channel, so a transposed link may well be conjugated too."""
    links = [link for link in maybe_conjugated(fit) if np.any(arrays[link].imag)]
    listed = ", ".join(str(fit.stacks[link]) for link in links)
    if any(map(fit.reading.is_transposed, links)):
        raise OptionsNeeded(f"It stores {listed} with the transmitter's axis first")
    return [f"It stores {listed} with a column for each user, read unconjugated"] if links else []
