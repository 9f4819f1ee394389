# STAND-IN: this whole file, for model/links.py and model/matrices.py.
from typing import TypeAlias

import numpy as np

from sionna_ris_bf.model import links
from sionna_ris_bf.model.links import DenseLink, on_one_basis
from sionna_ris_bf.model.links import FactoredLink as Factors
from sionna_ris_bf.model.matrices import blocks, gram
from sionna_ris_bf.types import Numbers

__all__ = ["Factors", "Held", "blocks", "gram", "on_one_basis"]

Held: TypeAlias = np.ndarray | Factors


def _link(link: Held, axis: int) -> links.LinkArray:
    return DenseLink(link, axis) if isinstance(link, np.ndarray) else link


def _held(link: links.LinkArray) -> Held:
    return link.array if isinstance(link, DenseLink) else link


def of_cells(link: Held, cells: slice, axis: int) -> Held:
    return _held(_link(link, axis).of_cells(cells))


def with_leading_axes(link: Held, shape: tuple[int, ...], rank: int) -> Held:
    return _held(_link(link, -1).with_leading_axes(shape, rank))


def energy(link: Held, axis: int, weights: np.ndarray | None = None) -> np.ndarray:
    return _link(link, axis).energy(weights)


def cascaded(g: Held, u: Held, d: Numbers, theta: Numbers) -> Numbers:
    return links.cascaded(_link(g, -2), _link(u, -1), d, theta)
