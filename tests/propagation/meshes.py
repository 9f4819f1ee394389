"""Scenes of flat four-cornered faces, and Kirchhoff's integral summed point by point."""

import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import sionna.rt as rt

from tests.propagation.cases import C


def level(x0, x1, y0, y1, z):
    """A face that looks up."""
    return [[(x0, y0, z), (x1, y0, z), (x1, y1, z), (x0, y1, z)]]


def walls(corners, bottom, top):
    """Upright faces along a line of ``(x, y)``, which look to its right."""
    return [[(*a, bottom), (*b, bottom), (*b, top), (*a, top)] for a, b in pairwise(corners)]


def building(x0, x1, y0, y1, top, bottom=0):
    """Four walls, from the south one on, and a roof."""
    ring = [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]
    return walls(ring, bottom, top) + level(x0, x1, y0, y1, top)


def scene_of(concrete, metal=()):
    """A scene of these faces. The tracer compiles its kernels anew for each, so share them."""
    xml = ""
    with tempfile.TemporaryDirectory() as folder:
        for name, faces in (("concrete", concrete), ("metal", metal))[: 1 + bool(metal)]:
            # Two faces make a wedge only if they share its corners.
            points, index = np.unique(np.reshape(faces, (-1, 3)), axis=0, return_inverse=True)
            lines = [f"v {x} {y} {z}" for x, y, z in points]
            lines += [f"f {a} {b} {c}\nf {a} {c} {d}" for a, b, c, d in index.reshape(-1, 4) + 1]
            Path(folder, f"{name}.obj").write_text("\n".join(lines) + "\n")
            xml += (
                f'<bsdf type="itu-radio-material" id="{name}"><string name="type" value="{name}"/>'
                f'<float name="thickness" value="0.2"/></bsdf><shape type="obj" id="of-{name}">'
                f'<string name="filename" value="{name}.obj"/><ref id="{name}" name="bsdf"/>'
                '<boolean name="face_normals" value="true"/></shape>'
            )
        Path(folder, "scene.xml").write_text(f'<scene version="2.1.0">{xml}</scene>')
        return rt.load_scene(f"{folder}/scene.xml")


def through_opening(ris, frequency, source, target, offset=0.0):
    """The field through an opening of the surface's shape over the free field, cell by cell."""
    cells = ris.cell_positions(frequency)[: ris.num_rows * ris.num_cols]
    come, go = cells - source, target - cells
    r, s, d = (np.linalg.norm(x, axis=-1) for x in (come, go, np.subtract(target, source)))
    obliquity = np.abs(come @ ris.normal / r + go @ ris.normal / s) / 2
    wavelength, area = C / (frequency + offset), (ris.spacing * C / frequency) ** 2
    waves = np.exp(-2j * np.pi * (r + s - d) / wavelength) * d / (r * s)
    return 1j / wavelength * area * np.sum(obliquity * waves)
