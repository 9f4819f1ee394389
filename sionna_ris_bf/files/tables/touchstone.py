"""One state of a cell from a Touchstone file.

scikit-rf reads the format. It names no line when it fails, and it runs the numbers of a short line
together with the next, so each line is checked and tidied first.
"""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files.tables import text
from sionna_ris_bf.files.tables.curves import Curve, checked_curve, require_linear
from sionna_ris_bf.files.tables.text import LineError

_SUFFIX = re.compile(r"\.s(\d+)p|\.ts", re.IGNORECASE)
# The choices of the option line, in scikit-rf's order, each with its default first.
_OPTIONS = (("ghz", "mhz", "khz", "hz"), ("s",), ("ma", "db", "ri"))
_EXAMPLE = "'# GHz S DB R 50'"


def is_touchstone(path: Path) -> bool:
    return _SUFFIX.fullmatch(path.suffix) is not None


def read_curve(path: Path, lines: Sequence[str]) -> Curve:
    """S11 against frequency."""
    from skrf.io.touchstone import Touchstone  # It takes half a second to load.

    options, tidy, rows = _tidy(lines)
    ports = _require_whole_rows(path, tidy, rows)
    # Only the first line of a frequency has an odd number of entries.
    rows = [row for row in rows if len(row.fields) % 2]
    numbers = np.array([row.line for row in rows])
    if "ma" in options:
        require_linear(np.array([float(row.fields[1]) for row in rows]), numbers)
    file = io.StringIO("\n".join(tidy))
    file.name = f"cell.s{ports}p"
    try:
        with np.errstate(all="ignore"):
            hertz, s = Touchstone(file).get_sparameter_arrays()
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"it is not valid Touchstone ({error}); export it again") from error
    if len(hertz) != len(rows):
        raise LineError(
            numbers[min(len(hertz), len(rows) - 1)],
            "the table of S-parameters breaks "
            "off here; list the frequencies in rising order, with no noise data",
        )
    typical = np.median(np.abs(s[:, :, 0]), axis=0)
    if ports > 1 and (typical[0] < 0.3 or typical.argmax() != 0):
        raise LineError(
            numbers[0],
            f"S11 of this {ports}-port is too weak to be the cell's reflection; "
            "save the entry that is as a one-port, for example with "
            "skrf.Network(path).s21.write_touchstone(name)",
        )
    return checked_curve(s[:, 0, 0], np.round(hertz, 3), numbers)


def _tidy(lines: Sequence[str]) -> tuple[list[str], list[str], list[text.Row]]:
    """The options, the lines for scikit-rf, and the rows of numbers among them."""
    contents = [line.partition("!")[0].strip() for line in lines]
    start = next((i for i, content in enumerate(contents) if content.startswith("#")), None)
    if start is None:
        raise LineError(
            1, f"no option line gives the unit and the format; add one such as {_EXAMPLE}"
        )
    options = _options(contents[start], start + 1)
    tidy = []
    rows = []
    in_data = True
    for index, content in enumerate(contents):
        fields = content.replace(";", " ").split()
        if index == start:
            tidy.append(f"# {' '.join(options)} r 50")
        elif content.startswith("#"):
            if _options(content, index + 1) != options:
                raise LineError(index + 1, "a second option line differs; keep one")
        elif content.startswith("["):
            keyword = content.lower().partition("]")[0]
            in_data = keyword == "[network data"
            # The reference impedance does not change S, and its values may run over lines.
            if keyword in ("[version", "[number of ports", "[matrix format"):
                tidy.append(content)
        elif fields and in_data and not content.startswith("```"):
            if index < start and not all(map(text.is_number, fields)):
                continue  # A title.
            fields = [repr(text.number(field, index + 1, "an entry")) for field in fields]
            rows.append(text.Row(index + 1, fields, False))
            tidy.append(" ".join(fields))
    if not rows:
        raise LineError(start + 1, "no numbers follow the option line; export it again")
    return options, tidy, rows


def _options(content: str, line: int) -> list[str]:
    """The unit, the parameter and the format, which the standard allows in any order."""
    given = re.sub(r"\br\s*[\d.,e+\s]+", " ", content[1:].lower()).split()
    options = [next((word for word in given if word in kind), kind[0]) for kind in _OPTIONS]
    if unknown := [word for word in given if word not in options]:
        raise LineError(
            line,
            f"the option line holds {unknown[0]!r}; it must give one unit (Hz to "
            f"GHz), S-parameters and one format (DB, MA or RI), as in {_EXAMPLE}",
        )
    return options


def _require_whole_rows(path: Path, tidy: Sequence[str], rows: Sequence[text.Row]) -> int:
    """The number of ports, if every frequency has the entries that they need."""
    keywords = "\n".join(line.lower() for line in tidy if line.startswith("["))
    stated = re.search(r"ports\]\s*(\d+)", keywords) or re.search(r"(\d+)", path.suffix)
    ports = max(int(stated[1]), 1) if stated else 1
    half = re.search(r"format\]\s*(lower|upper)", keywords)
    needed = 1 + (ports * (ports + 1) if half else 2 * ports**2)
    count = 0
    for row in rows:
        # A frequency and whole pairs, then whole pairs alone.
        broken = len(row.fields) % 2 != (count == 0)
        count += len(row.fields)
        if broken or count > needed or (count < needed and (row is rows[-1] or count == 1)):
            raise LineError(
                row.line,
                f"there are {len(row.fields)} numbers, but each frequency of a "
                f"{ports}-port has {needed}; mend the line, or the file's suffix",
            )
        count %= needed
    return ports
