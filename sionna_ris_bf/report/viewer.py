"""``scene.html``: a scene in three dimensions, as one file that needs no server and no network."""

import base64
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.image import imsave

from sionna_ris_bf.errors import SetupError
from sionna_ris_bf.report.scene import RAY_COLORS, TopView, phase_colors
from sionna_ris_bf.runtime.atomic import write_text
from sionna_ris_bf.type_aliases import JsonObject

FILE_NAME = "scene.html"


@dataclass(frozen=True)
class Shape:
    """All that is made of one material: points ``[V, 3]`` and the triangles' indices ``[T, 3]``."""

    material: str
    points: np.ndarray
    faces: np.ndarray


@dataclass(frozen=True)
class SurfaceFace:
    """A surface from the front.

    Attributes:
        corners: Top left, top right, bottom left and bottom right, ``[4, 3]``.
        phases_deg: ``[rows, columns]``, NaN for a dead cell; None before any is chosen.
    """

    corners: np.ndarray
    phases_deg: np.ndarray | None = None


def write_viewer(
    folder: Path,
    title: str,
    shapes: Sequence[Shape],
    *,
    room: tuple[float, float] | None = None,
    view: TopView | None = None,
    faces: Sequence[SurfaceFace] = (),
    caption: str = "",
) -> None:
    """Write the page into ``folder``.

    Args:
        folder: Where it goes.
        title: The heading.
        shapes: The scene.
        room: Indoors, the z of the floor and of the ceiling, which the view starts without.
        view: The devices and the paths, if there are any.
        faces: One for each of the view's surfaces.
        caption: What the phases and the paths belong to.
    """
    data = {
        "shapes": [
            {
                "material": shape.material,
                "points": _base64(shape.points.astype("<f4").tobytes()),
                "faces": _base64(shape.faces.astype("<u4").tobytes()),
            }
            for shape in shapes
        ],
        "room": room,
        "devices": _devices(view, faces) if view else [],
        "links": [
            {"label": label, "color": color, "paths": [np.round(ray, 3).tolist() for ray in rays]}
            for (label, rays), color in zip(view.rays.items(), RAY_COLORS, strict=False)
            if len(rays)
        ]
        if view
        else [],
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sionna_ris_bf.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    coloured = any(face.phases_deg is not None for face in faces)
    page = environment.get_template("viewer.html").render(
        title=title,
        caption=caption,
        scale=_png(np.arange(360.0)[None]) if coloured else "",
        data=data,
        library=_three_js(),
    )
    write_text(folder / FILE_NAME, page)


def _devices(view: TopView, faces: Sequence[SurfaceFace]) -> list[JsonObject]:
    devices: list[JsonObject] = [
        {"kind": "bs", "name": "Base station", "position": view.bs.tolist()}
    ]
    for number, ((centre, normal), face) in enumerate(zip(view.surfaces, faces, strict=True), 1):
        devices.append(
            {
                "kind": "ris",
                "name": f"Surface {number}" if faces[1:] else "Surface",
                "position": centre.tolist(),
                "normal": normal.tolist(),
                "corners": face.corners.tolist(),
                "phases": None if face.phases_deg is None else _png(face.phases_deg),
            }
        )
    for name, position in zip(view.user_names, view.users.tolist(), strict=False):
        label = f"User {name}" if name.isdecimal() else name
        devices.append({"kind": "user", "name": label, "position": position})
    return devices


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _png(phases_deg: np.ndarray) -> str:
    """An address that holds an image with a pixel for each phase."""
    image = io.BytesIO()
    imsave(image, phases_deg, 0, 360, phase_colors(), "png")
    return f"data:image/png;base64,{_base64(image.getvalue())}"


def _three_js() -> str:
    """three.js and its TrackballControls, from the page that trimesh writes for a scene."""
    import trimesh
    from trimesh.viewer.notebook import scene_to_html

    page = scene_to_html(trimesh.Scene(trimesh.creation.box()))
    # The script's last call would start trimesh's own viewer.
    script = re.search(r"<script>(.*THREE\.TrackballControls.*)init\(\);\s*</script>", page, re.S)
    if not script:
        raise SetupError(
            f"The 3D view cannot use trimesh {trimesh.__version__}. Install a release that it can "
            "use with: pip install 'trimesh>=5.2,<5.3'"
        )
    return script[1]
