"""One label, colour, marker and line for each method and channel model, the same in every plot.

The colours are Okabe and Ito's palette and Paul Tol's wine, which readers with any common colour
blindness can tell apart. Markers and lines repeat the distinction for print in grey.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Style:
    """How one method or channel model is drawn."""

    label: str
    color: str
    marker: str
    linestyle: Any = "-"

    def line(self, **changes: Any) -> dict[str, Any]:
        """The keyword arguments for ``Axes.plot``, with some of them changed."""
        return vars(self) | changes


METHOD_STYLES = {
    "spgm": Style("SPGM (the paper's)", "#0072B2", "o"),
    "lbfgs": Style("L-BFGS", "#D55E00", "s"),
    "pg-armijo": Style("PG-Armijo (BLS1)", "#009E73", "^", "--"),
    "spgm-reduced": Style("Reduced SPGM (BLS2)", "#CC79A7", "v", "-."),
    "bcd": Style("BCD", "#56B4E9", "D", (0, (5, 1, 1, 1, 1, 1))),
    "wmmse-mm": Style("WMMSE-MM", "#882255", "P", (0, (6, 2))),
    "random": Style("Random phases", "#E69F00", "X", ":"),
    "no-ris": Style("No RIS", "#777777", "*", (0, (3, 3))),
    "fixed": Style("Fixed phases", "#000000", "h", (0, (1, 3))),
}

TRAINING_STYLES = {
    "lmmse": Style("LMMSE, with a prior", "#D55E00", "s"),
    "omp": Style("Matching pursuit", "#0072B2", "o", "--"),
    "beam-sweep": Style("Beam sweep", "#009E73", "^", "-."),
    "ls": Style("Least squares", "#CC79A7", "D"),
    "perfect": Style("Perfect knowledge, free", "#56B4E9", "v", ":"),
}

CHANNEL_MODEL_STYLES = {
    "ray-traced": Style("Ray-traced", "#000000", "o"),
    "rician": Style("Rician", "#E69F00", "s", "--"),
    "rician-fitted": Style("Rician, fitted", "#009E73", "^", "-."),
    "tr38901-umi": Style("TR 38.901 UMi", "#56B4E9", "D", ":"),
    "tr38901-uma": Style("TR 38.901 UMa", "#CC79A7", "v", (0, (6, 2))),
}


def method_style(method: str) -> Style:
    """The style of a method or an estimator. One with no entry is drawn under its own name."""
    return (METHOD_STYLES | TRAINING_STYLES).get(method) or _plain_style(method)


def channel_model_style(channel_model: str) -> Style:
    """The style of a channel model. One with no entry is drawn under its own name."""
    return CHANNEL_MODEL_STYLES.get(channel_model) or _plain_style(channel_model)


def _plain_style(name: str) -> Style:
    return Style(name, "#332288", "p")
