"""PLY meshes whose faces have more than three corners, which Mitsuba refuses."""

import io
import struct
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

_CODES = {
    **dict.fromkeys(("char", "int8"), "b"),
    **dict.fromkeys(("uchar", "uint8"), "B"),
    **dict.fromkeys(("short", "int16"), "h"),
    **dict.fromkeys(("ushort", "uint16"), "H"),
    **dict.fromkeys(("int", "int32"), "i"),
    **dict.fromkeys(("uint", "uint32"), "I"),
    **dict.fromkeys(("float", "float32"), "f"),
    **dict.fromkeys(("double", "float64"), "d"),
}


def triangulated_ply(path: Path) -> bytes:
    """The content of a PLY file with the same shape in triangles."""
    points, polygons = _read(path)
    triangles = [corners for polygon in polygons for corners in _triangles(points, polygon)]
    faces = np.zeros(len(triangles), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"] = 3
    faces["corners"] = triangles
    header = (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n"
        "property float x\nproperty float y\nproperty float z\n"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    return header.encode() + points.astype("<f4").tobytes() + faces.tobytes()


def _read(path: Path) -> tuple[np.ndarray, list[list[int]]]:
    """The points ``[V, 3]`` and each face's corners.

    trimesh cannot read a binary file whose faces differ in their numbers of corners.
    """
    head, _, body = path.read_bytes().partition(b"end_header")
    lines = [line.split() for line in head.decode("latin-1").splitlines() if line.strip()]
    encoding = next(words[1] for words in lines if words[0] == "format")
    number = _number_reader(encoding, body.partition(b"\n")[2])
    elements: dict[str, tuple[int, list[list[str]]]] = {}
    for keyword, *words in lines:
        if keyword == "element":
            properties: list[list[str]] = []
            elements[words[0]] = int(words[1]), properties
        elif keyword == "property":
            properties.append(words)

    def values(words: list[str]) -> list[float]:
        return [number(words[-2]) for _ in range(int(number(words[1])) if words[2:] else 1)]

    rows = {
        name: [{words[-1]: values(words) for words in properties} for _ in range(count)]
        for name, (count, properties) in elements.items()
    }
    points = np.array([row["x"] + row["y"] + row["z"] for row in rows["vertex"]])
    corners = (row.get("vertex_indices") or row["vertex_index"] for row in rows["face"])
    return points, [list(map(int, face)) for face in corners]


def _number_reader(encoding: str, body: bytes) -> Callable[[str], float]:
    """A function that gives the next number, which has the PLY type that it is told."""
    if encoding == "ascii":
        words = body.split()[::-1]
        return lambda _: float(words.pop())
    stream = io.BytesIO(body)
    order = ">" if encoding == "binary_big_endian" else "<"
    formats = {name: struct.Struct(order + code) for name, code in _CODES.items()}
    return lambda kind: formats[kind].unpack(stream.read(formats[kind].size))[0]


def _triangles(points: np.ndarray, polygon: list[int]) -> Iterator[list[int]]:
    """Ear clipping. A fan, as mesh libraries make it, would roof over the yard of an L."""
    left = list(polygon)
    if len(left) > 3:
        offsets = points[left] - points[left[0]]
        normal = np.cross(offsets, np.roll(offsets, -1, axis=0)).sum(axis=0)
    while len(left) > 3:
        ear = next((i for i in range(len(left)) if _is_ear(points[left], i, normal)), 0)
        yield [left[ear - 1], left[ear], left[(ear + 1) % len(left)]]
        del left[ear]
    if len(left) == 3:
        yield left


def _is_ear(corners: np.ndarray, index: int, normal: np.ndarray) -> bool:
    """Whether a polygon's corner is convex, and its triangle holds no other corner."""
    triangle = corners[[index - 1, index, (index + 1) % len(corners)]]
    sides = np.roll(triangle, -1, axis=0) - triangle
    others = corners[(corners[:, None] != triangle).any(axis=-1).all(axis=-1)]
    inside = (np.cross(sides, others[:, None] - triangle) @ normal >= 0).all(axis=-1)
    return bool(np.cross(sides[0], sides[1]) @ normal > 0 and not inside.any())
