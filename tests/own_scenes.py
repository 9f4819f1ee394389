"""Small scenes in the form that Blender's exporter writes, with every face known."""

from xml.sax.saxutils import quoteattr

import numpy as np

SLOPE = 0.1
YAW_DEG = 25.0


def ground_height(x):
    return 40 + SLOPE * x


def level(x0, x1, y0, y1, z):
    return [[(x0, y0, z), (x1, y0, z), (x1, y1, z), (x0, y1, z)]]


def block(x0, x1, y0, y1, bottom, top):
    """Four walls and a roof."""
    ring = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
    pairs = zip(ring, ring[1:] + ring[:1], strict=True)
    walls = [[(*a, bottom), (*b, bottom), (*b, top), (*a, top)] for a, b in pairs]
    return walls + level(x0, x1, y0, y1, top)


def turned(points):
    """From the frame of the hillside's houses to the scene's."""
    c, s = np.cos(np.radians(YAW_DEG)), np.sin(np.radians(YAW_DEG))
    return np.asarray(points, float) @ np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])


def write_ply(path, polygons):
    points = [point for polygon in polygons for point in polygon]
    ends = np.cumsum([len(polygon) for polygon in polygons])
    lines = [
        *("ply", "format ascii 1.0", f"element vertex {len(points)}"),
        *(f"property float {axis}" for axis in "xyz"),
        *(f"element face {len(polygons)}", "property list uchar int vertex_indices", "end_header"),
        *(" ".join(map(str, point)) for point in points),
        *(
            " ".join(map(str, [len(polygon), *range(end - len(polygon), end)]))
            for polygon, end in zip(polygons, ends, strict=True)
        ),
    ]
    path.write_text("\n".join(lines) + "\n")


def write_scene(folder, polygons_by_material):
    """The path of a scene with a mesh of polygons for each material's id."""
    (folder / "meshes").mkdir(parents=True, exist_ok=True)
    parts = ['<scene version="2.1.0">', '<integrator type="path"/>', '<emitter type="constant"/>']
    for number, (material, polygons) in enumerate(polygons_by_material.items()):
        write_ply(folder / "meshes" / f"{number}.ply", polygons)
        name = quoteattr(f"mat-{material}")
        parts += [
            f'<bsdf type="twosided" id={name}><bsdf type="diffuse"/></bsdf>',
            f'<shape type="ply" id="mesh-{number}">',
            f'<string name="filename" value="meshes/{number}.ply"/>',
            f'<boolean name="face_normals" value="true"/><ref id={name} name="bsdf"/></shape>',
        ]
    (folder / "scene.xml").write_text("\n".join([*parts, "</scene>"]), "utf-8")
    return folder / "scene.xml"


def hillside(folder, wall="wall"):
    """Three houses, turned by `YAW_DEG`, on a slope that is far above z = 0."""
    terrain = [[(x, y, ground_height(x)) for x, y, _ in level(-60, 60, -60, 60, 0)[0]]]
    return write_scene(
        folder,
        {
            "terrain": terrain,
            "itu_concrete.001": turned(block(20, 35, -30, 30, 35, 58)),
            wall: turned(block(-30, 0, -35, -5, 33, 52)),
            "itu_brick": turned(block(-30, -5, 15, 35, 33, 50)),
        },
    )


def on_hillside(x, y, height):
    """A point that is given in the houses' frame and above the ground, in the scene's."""
    x, y, _ = turned([x, y, 0])
    return [float(x), float(y), float(ground_height(x) + height)]


def hillside_keys(file, wall="wall"):
    """A scenario with the surface a little in front of the long house, whose wall is at x = 20."""
    return {
        "scene": {
            "file": str(file),
            "materials": {"terrain": "concrete", wall: "brick"},
            "max_depth": 0,
            "samples_per_src": 1000,
        },
        "band": {"frequency_hz": 28e9, "bandwidth_hz": 1e6, "num_subbands": 1},
        "bs": {"position_m": on_hillside(-20, 5, 8), "num_rows": 1, "num_cols": 1, "power_dbm": 20},
        "ris": {"position_m": on_hillside(19, 2, 5), "mount": "wall", "num_rows": 8, "num_cols": 8},
        "users": {"positions_m": [on_hillside(8, -20, 1.5)], "noise_figure_db": 7},
        "optimizer": {"methods": ["fixed"]},
        "link": {"enabled": False},
    }
