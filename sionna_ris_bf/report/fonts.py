"""Finding a font for names that Matplotlib's own cannot draw, such as Chinese ones."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def _covered(characters: frozenset[str], path: str) -> frozenset[str]:
    font = font_manager.get_font(path)
    return frozenset(c for c in characters if font.get_char_index(ord(c)))


@cache
def _installed() -> list[tuple[str, str]]:
    """The family and the file of each font, the plain styles first."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and so misses those that were installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(Exception):  # Bitmap and damaged fonts fail in many ways.
            manager.addfont(path)
    fonts = sorted(manager.ttflist, key=lambda f: (f.style != "normal", f.weight != 400, f.name))
    # The font of last resort has every character, as a box.
    return [(f.name, f.fname) for f in fonts if "lastresort" not in f.name.lower().replace(" ", "")]


@cache
def _fallbacks(missing: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Families that have these characters, and the characters that none has."""
    families = []
    for family, path in _installed():
        with suppress(OSError, RuntimeError):
            if missing and (found := _covered(missing, path)):
                families.append(family)
                missing -= found
    return families, missing


def supply_fonts(figure: Figure) -> list[str]:
    """Give the figure's texts the fonts that they need. Returns those that no font can draw."""
    undrawable = []
    for text in figure.findobj(Text):
        wanted = frozenset(c for c in text.get_text() if not c.isascii() and c.isprintable())
        if wanted and (
            missing := wanted - _covered(wanted, font_manager.findfont(text.get_fontproperties()))
        ):
            families, lacking = _fallbacks(missing)
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
            undrawable += [text.get_text()] if lacking else []
    return list(dict.fromkeys(undrawable))
