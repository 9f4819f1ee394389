"""The HTML page of every report: one file that needs no network, in which text stays text."""

import base64
import json
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.report.figures import image_bytes
from sionna_ris_bf.report.fonts import supply_fonts
from sionna_ris_bf.runtime.atomic import write_text

_DPI = 130


def _cell(value: object) -> tuple[str, bool]:
    """A table cell's text, and whether it is aligned as a number."""
    if value is None:
        return "–", True
    if isinstance(value, bool):
        return ("yes" if value else "no"), False
    if isinstance(value, numbers.Integral):
        return f"{value:,}", True
    if isinstance(value, numbers.Real):
        number = float(value)
        if math.isnan(number):
            return "–", True
        return (f"{number:,.0f}" if 1e4 <= abs(number) < 1e7 else f"{number:.4g}"), True
    text = str(value)
    return text, text == "–" or text.lstrip("+-−<>≤ ")[:1].isdigit()


class Page:
    """A report under construction. Each method appends one block; all text is escaped."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._blocks: list[dict[str, object]] = []
        self._told_of_fonts = False

    def _add(self, kind: str, **content: object) -> None:
        self._blocks.append({"kind": kind, **content})

    def heading(self, text: str) -> None:
        """The start of a section."""
        self._add("heading", text=text)

    def text(self, text: str) -> None:
        """A paragraph."""
        self._add("text", text=text)

    def warnings(self, messages: Iterable[str]) -> None:
        """A box that stands out, if there is any message."""
        if unique := list(dict.fromkeys(messages)):
            self._add("warnings", messages=unique)

    def facts(self, facts: Mapping[str, object]) -> None:
        """Names and their values, in two columns."""
        self._add("facts", facts={name: _cell(value)[0] for name, value in facts.items()})

    def table(
        self, header: Iterable[str], rows: Iterable[Sequence[object]], caption: str = ""
    ) -> None:
        """A table. Numbers get four digits, None and NaN a dash; text is shown as it is.

        For a DataFrame, pass ``frame.columns`` and ``frame.itertuples(index=False)``.
        """
        cells = [[_cell(value) for value in row] for row in rows]
        columns = [(name, all(row[i][1] for row in cells)) for i, name in enumerate(header)]
        self._add("table", columns=columns, rows=cells, caption=caption)

    def figure(self, figure: Figure, caption: str) -> None:
        """A figure, embedded as PNG."""
        if (names := supply_fonts(figure)) and not self._told_of_fonts:
            self._told_of_fonts = True
            message = (
                f"No installed font has all the characters of {', '.join(map(repr, names[:3]))}, "
                "so the figures show boxes; the tables are not affected. Install one, such as Noto "
                "(Debian: sudo apt-get install fonts-noto-cjk fonts-noto-core), and run again."
            )
            self.warnings([message])
            warn(Notice("missing-font", message))
        png = image_bytes(figure, dpi=_DPI)
        width = int.from_bytes(png[16:20]) * 100 // _DPI  # A PNG's header holds its width here.
        self._add("figure", data=base64.b64encode(png).decode(), caption=caption, width=width)

    def details(self, summary: str, content: object) -> None:
        """A folded block of text, or of anything else as JSON."""
        if not isinstance(content, str):
            content = json.dumps(content, indent=2, ensure_ascii=False)
        self._add("details", summary=summary, text=content)

    def html(self) -> str:
        """The whole page."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("sionna_ris_bf.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        return environment.get_template("page.html").render(
            title=self._title, subtitle=self._subtitle, blocks=self._blocks
        )

    def write(self, path: Path) -> None:
        """Write the page atomically."""
        write_text(path, self.html())
