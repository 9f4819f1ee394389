"""Loading a Sionna scene at a frequency, with errors that name the cause."""

import os
from pathlib import Path

from sionna_ris_bf.model import checks
from sionna_ris_bf.model.backends import load_rt
from sionna_ris_bf.model.errors import InputError
from sionna_ris_bf.model.types import FilePath, Scene


def builtin_scenes() -> dict[str, str]:
    """The files of the scenes that come with Sionna, by name."""
    items = vars(load_rt().scene).items()
    return {name: path for name, path in items if isinstance(path, str) and path.endswith(".xml")}


def load_scene(source: FilePath, frequency: float) -> Scene:
    """A scene without devices, from a built-in scene's name, ``"empty"`` or a Mitsuba XML file."""
    rt, known = load_rt(), builtin_scenes()
    frequency = checks.positive_number("frequency", frequency, "; it is in Hz")
    path = known.get(str(source), os.fspath(source))
    if source != "empty" and not Path(path).is_file():
        raise InputError(
            f"The scene {str(source)!r} is neither a file nor one of Sionna's scenes "
            f"({', '.join(sorted(known))}).{checks.suggestion(source, known)}"
        )
    try:
        scene = rt.load_scene(None if source == "empty" else os.path.abspath(path))
    except Exception as error:  # The XML parser, Mitsuba and Sionna each raise their own kinds.
        raise InputError(
            f"The scene {str(source)!r} did not load: {_one_line(error)}. It must be a Mitsuba XML "
            "file with triangle meshes and radio materials, and its mesh files must be in place"
        ) from error
    set_frequency(scene, frequency)
    return scene


def set_frequency(scene: Scene, frequency: float) -> None:
    """Set the carrier in Hz, or name the material that is not defined there and change nothing."""
    table = load_rt().radio_materials.itu.ITU_MATERIALS_PROPERTIES
    for material in scene.radio_materials.values():
        ranges = table.get(getattr(material, "itu_type", None), ())
        if ranges and not any(low <= frequency / 1e9 <= high for low, high in ranges):
            defined = " and ".join(f"from {low:g} to {high:g} GHz" for low, high in ranges)
            raise InputError(
                f"The frequency is {frequency / 1e9:g} GHz, but the scene's material "
                f"{material.itu_type!r} is defined only {defined}; choose a frequency in that "
                "range, in Hz, or another material"
            )
    scene.frequency = frequency


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:400] or type(error).__name__
