"""Loading a Sionna scene at a frequency, with errors that name the cause."""

import gc
import os
import re
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.propagation.scenes import materials
from sionna_ris_bf.propagation.scenes.materials import Material
from sionna_ris_bf.propagation.scenes.polygons import triangulated_ply
from sionna_ris_bf.propagation.scenes.scene_file import SceneFile
from sionna_ris_bf.runtime.backends import load_rt
from sionna_ris_bf.type_aliases import FilePath, Scene

_STAND_IN = "concrete"

# The scenes that were loaded here and have not been freed yet.
_in_memory: weakref.WeakSet[Scene] = weakref.WeakSet()


def builtin_scenes() -> dict[str, str]:
    """The files of the scenes that come with Sionna, by name."""
    items = vars(load_rt().scene).items()
    return {name: path for name, path in items if isinstance(path, str) and path.endswith(".xml")}


def load_scene(
    source: FilePath, frequency: float, assigned: Mapping[str, str] | None = None
) -> Scene:
    """A scene without devices, from a built-in scene's name, ``"empty"`` or a Mitsuba XML file.

    ``assigned`` gives materials of the file other ITU types, by name.
    """
    rt = load_rt()
    frequency = checks.positive_number("frequency", frequency, "; it is in Hz")
    file, found = _read(source, assigned)
    if refusal := materials.refusal(found, frequency):
        raise InputError(refusal)
    # Sionna loads every scene at its default carrier, where floorboard is not defined.
    late = [m for m in found if not m.supports(rt.constants.DEFAULT_FREQUENCY)]
    scene = _load(source, file, [_STAND_IN if m in late else m.itu_type for m in found])
    scene.frequency = frequency
    for material in late:
        constants = partial(rt.radio_materials.itu.itu_material, material.itu_type)
        scene.radio_materials[material.name].frequency_update_callback = constants
    return scene


def load_shapes(
    source: FilePath, assigned: Mapping[str, str] | None = None
) -> tuple[Scene, list[Material]]:
    """A scene to look at or to measure, whatever its materials are, and those materials.

    Every shape is made of one stand-in, so the scene is not for tracing.
    """
    file, found = _read(source, assigned)
    return _load(source, file, [_STAND_IN] * len(found)), found


def scene_materials(source: FilePath) -> list[Material]:
    """The materials that a scene's shapes use, read without loading its meshes."""
    return _read(source, None)[1]


def _read(
    source: FilePath, assigned: Mapping[str, str] | None
) -> tuple[SceneFile | None, list[Material]]:
    known = builtin_scenes()
    file = None
    if source != "empty":
        path = Path(known.get(str(source), source))
        if not os.path.isfile(path):
            raise InputError(
                f"The scene {str(source)!r} is neither a file nor one of Sionna's scenes "
                f"({', '.join(sorted(known))}).{checks.suggestion(source, known)}"
            )
        with _naming_the_cause(source):
            file = SceneFile(path)
    found = [materials.material_of(bsdf) for bsdf in file.bsdfs] if file else []
    return file, materials.with_assigned(found, assigned or {})


def _load(source: FilePath, file: SceneFile | None, itu_types: list[str | None]) -> Scene:
    # Every kernel of the ray tracer calls every material and mesh in the process, whichever scene
    # it belongs to. Scenes that only wait for the garbage collector would make each one longer.
    if _in_memory:
        gc.collect()
    scene = _built(source, file, itu_types)
    _in_memory.add(scene)
    return scene


def _built(source: FilePath, file: SceneFile | None, itu_types: list[str | None]) -> Scene:
    rt = load_rt()
    if file is None:
        return rt.load_scene()
    for bsdf, itu_type in zip(file.bsdfs, itu_types, strict=True):
        if itu_type:
            materials.set_itu_type(bsdf, itu_type)
    with _naming_the_cause(source):
        try:
            return rt.load_scene_from_string(file.text())
        except RuntimeError as error:
            # What Mitsuba says of a face with four corners depends on the file's encoding.
            if "PLY file" not in str(error):
                raise
        with tempfile.TemporaryDirectory() as folder:
            _triangulate(file, Path(folder))
            return rt.load_scene_from_string(file.text())


def _triangulate(file: SceneFile, folder: Path) -> None:
    """Point the scene at copies in ``folder`` of its PLY files, made of triangles."""
    for number, mesh in enumerate(file.meshes):
        path = Path(mesh.attrib["value"])
        if path.suffix.lower() == ".ply":
            copy = folder / f"{number}-{path.name}"
            try:
                copy.write_bytes(triangulated_ply(path))
            except Exception as error:  # A damaged file can fail anywhere in its reading.
                raise ValueError(
                    f"{path} is damaged, or is no PLY mesh; export it again"
                ) from error
            mesh.set("value", str(copy))


@contextmanager
def _naming_the_cause(source: FilePath) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The XML parser, Mitsuba and Sionna each raise their own kinds.
        # Mitsuba quotes the whole traceback of an error in a Python plugin. Its last line counts.
        text = re.sub(r"Traceback \(most recent call last\):\n(\s.*\n)*", "", str(error))
        cause = " ".join(text.split()).rstrip(".") or type(error).__name__
        raise InputError(
            f"The scene {str(source)!r} did not load as a Mitsuba XML file of meshes: {cause}"
        ) from error
