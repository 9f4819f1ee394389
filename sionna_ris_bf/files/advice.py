"""The end of a message about a file: each way to read it, with every option that it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sionna_ris_bf.files.fitting import Fit
from sionna_ris_bf.files.layout import ENDS
from sionna_ris_bf.files.options import NONE, ReadOptions

_MOST_FITS = 4


def maybe_conjugated(fit: Fit) -> list[str]:
    """The links that may be stored as ``H^H``, which no size tells from a plain transpose."""
    reading = fit.reading
    return [
        link
        for link, stack in fit.stacks.items()
        if stack.is_complex and (reading.is_transposed(link) or reading.has_user_columns(link))
    ]


def choices(fits: Sequence[Fit], options: ReadOptions, path: str, *, first_is_read: bool) -> str:
    """A numbered list, in which each command reads the file without a further question."""
    if first_is_read and options.command and "--overwrite" not in options.command:
        # The run goes on, so its results will be in the way of those that are meant.
        options = replace(options, command=[*options.command, "--overwrite"])
    entries: dict[str, str] = {}
    for fit in fits:
        label = "As read: " if first_is_read and not entries else ""
        lines = "".join(f"\n     {line}" for line in _commands(fit, options, path))
        entries.setdefault(lines, f"{label}{_meaning(fit)}")
    listed = list(entries.items())[:_MOST_FITS]
    return "".join(f"\n  {n}. {words}{lines}" for n, (lines, words) in enumerate(listed, 1))


def _names(fit: Fit) -> dict[str, str]:
    """Each link's variable, unless all three have their own names."""
    names = {link: fit.stacks[link].name if link in fit.stacks else NONE for link in ENDS}
    return {} if all(link == name for link, name in names.items()) else names


def _meaning(fit: Fit) -> str:
    words = str(fit)
    if names := _names(fit):
        direct = f"{names['D']} is direct" if "D" in fit.stacks else "there is no direct link"
        words += f"; {names['G']} leads to the surface, {names['U']} from it, and {direct}"
    return words + "; the axis C holds the real and imaginary part" * fit.joins_parts


def _commands(fit: Fit, options: ReadOptions, path: str) -> Iterator[str]:
    names = _names(fit) | {role: name for role, name in options.names.items() if role not in ENDS}
    complete = replace(options, names=names, layout=fit.layout)
    if options.conjugate is not None or not (links := maybe_conjugated(fit)):
        yield from complete.spelt_out(path)
        return
    stored = ", ".join(fit.stacks[link].name for link in links)
    for conjugate, condition in (
        (links, f"If the channel is the conjugate transpose of {stored} (h^H, or h' in MATLAB):"),
        ([], "If it is the plain transpose (h.' in MATLAB):"),
    ):
        yield condition
        yield from (f"  {line}" for line in replace(complete, conjugate=conjugate).spelt_out(path))
