"""A scene file's materials: which ITU type each is, and at which frequencies it is defined."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.runtime.backends import load_rt

_ITU_PLUGIN = "itu-radio-material"
_ITU_PREFIX = re.compile(r"^itu[_-]")
# Blender numbers the copies of a material, and some exporters turn the dot into an underscore.
_COPY_NUMBER = re.compile(r"([._]\d{3})+$")
_KEPT_PROPERTIES = ("thickness", "scattering_coefficient", "xpd_coefficient")
_WORDS = {
    "glass": "window",
    "metal": "steel|alumin|iron|copper|zinc",
    "wood": "timber|door|tree|forest",
    "plasterboard": "plaster|drywall|gypsum",
    "ceiling_board": "ceiling",
    "marble": "stone|granite",
    "medium_dry_ground": "ground|terrain|grass|soil|vegetation",
}


class Material(NamedTuple):
    """A material of a scene's file.

    Attributes:
        name: Its id, without the ``mat-`` that Blender's exporter puts in front.
        itu_type: Its type in ITU-R P.2040, or None.
        own_constants: Whether the file gives its permittivity and conductivity instead.
    """

    name: str
    itu_type: str | None
    own_constants: bool = False

    def supports(self, frequency: float) -> bool:
        """Whether Sionna can use it at a carrier in Hz."""
        ranges = itu_ranges().get(self.itu_type or "", [])
        return self.own_constants or any(low <= frequency / 1e9 <= high for low, high in ranges)

    @property
    def frequencies(self) -> str:
        """Where an ITU material is defined, in words."""
        ranges = itu_ranges()[self.itu_type or ""]
        return " and ".join(f"from {low:g} to {high:g} GHz" for low, high in ranges)


def itu_ranges() -> dict[str, list[tuple[float, float]]]:
    """The ranges in GHz over which each ITU type is defined."""
    rt = load_rt()
    table = rt.radio_materials.itu.ITU_MATERIALS_PROPERTIES
    # Sionna 2 lists "vacuum", but cannot load a type that has no colour.
    loadable = rt.ITURadioMaterial.ITU_MATERIAL_COLORS
    return {itu_type: list(ranges) for itu_type, ranges in table.items() if itu_type in loadable}


def material_of(bsdf: Element) -> Material:
    """The material that a ``<bsdf>`` with an id describes."""
    name = bsdf.get("id", "").removeprefix("mat-")
    plugin = bsdf.get("type", "")
    stated = bsdf.find("string[@name='type']")
    if plugin == _ITU_PLUGIN or _ITU_PREFIX.match(name):  # As in Sionna, the name wins.
        named = _COPY_NUMBER.sub("", _ITU_PREFIX.sub("", name))
        itu_type = named if stated is None else stated.get("value")
        return Material(name, itu_type if itu_type in itu_ranges() else None)
    return Material(name, None, own_constants="radio-material" in plugin)


def with_assigned(materials: Sequence[Material], assigned: Mapping[str, str]) -> list[Material]:
    """The materials with the types of ``[scene.materials]``. A name also covers its copies."""
    names = [material.name for material in materials]
    known = {*names, *(_COPY_NUMBER.sub("", name) for name in names)}
    types = {}
    for key, itu_type in assigned.items():
        name = key if key in known else key.removeprefix("mat-")
        if name not in known:
            raise InputError(
                f"scene.materials names {key!r}, but the scene's materials are "
                f"{', '.join(map(repr, names)) or 'none'}.{checks.suggestion(name, names)}"
            )
        itu_type = _ITU_PREFIX.sub("", itu_type.lower())
        types[name] = checks.choice(f"scene.materials.{key}", itu_type, itu_ranges())
    chosen = (types.get(name) or types.get(_COPY_NUMBER.sub("", name)) for name in names)
    return [
        Material(material.name, itu_type) if itu_type else material
        for material, itu_type in zip(materials, chosen, strict=True)
    ]


def set_itu_type(bsdf: Element, itu_type: str) -> None:
    """Make ``bsdf`` an ITU material, with the thickness and the scattering that it had."""
    bsdf[:] = [child for child in bsdf if child.get("name") in _KEPT_PROPERTIES]
    bsdf.set("type", _ITU_PLUGIN)
    SubElement(bsdf, "string", name="type", value=itu_type)


def types_at(frequency: float) -> list[str]:
    """The ITU types that are defined at a carrier in Hz."""
    return [name for name in itu_ranges() if Material(name, name).supports(frequency)]


def guesses(materials: Iterable[Material], frequency: float) -> dict[str, str]:
    """A type, guessed from its name, for each material that cannot be used at the carrier."""
    usable = types_at(frequency)

    def guess(name: str) -> str:
        # The longest first, since plywood holds wood.
        named = [word for word in sorted(usable, key=len, reverse=True) if word in name]
        hinted = [key for key, words in _WORDS.items() if key in usable and re.search(words, name)]
        return [*named, *hinted, *sorted(usable, key=lambda word: word != "concrete")][0]

    return {m.name: guess(m.name.lower()) for m in materials if not m.supports(frequency)}


def assignment_lines(types: Mapping[str, str]) -> list[str]:
    """The lines of ``[scene.materials]`` that give materials these types."""

    def key(name: str) -> str:
        return name if re.fullmatch(r"[\w-]+", name, re.A) else json.dumps(name, ensure_ascii=False)

    return [f'{key(name)} = "{itu_type}"' for name, itu_type in types.items()]


def refusal(materials: Sequence[Material], frequency: float) -> str:
    """What keeps the materials from being used at a carrier in Hz, and the cure; or nothing."""
    faults = [
        f"  the material {m.name!r} is defined only {m.frequencies}"
        if m.itu_type
        else f"  the material {m.name!r} has no type that Sionna knows"
        for m in materials
        if not m.supports(frequency)
    ]
    if not faults:
        return ""
    lines = [f"At {frequency / 1e9:g} GHz the scene has materials that cannot be used:", *faults]
    if not (usable := types_at(frequency)):
        return "\n".join([*lines, "No ITU material is defined there. The frequency is in Hz."])
    other = any(m.itu_type and not m.supports(frequency) for m in materials)
    return "\n".join(
        [
            *lines,
            f"{'Choose another frequency, or add' if other else 'Add'} these lines to the "
            f"scenario. Their types are guesses from the names; choose among {', '.join(usable)}.",
            "",
            "[scene.materials]",
            *assignment_lines(guesses(materials, frequency)),
        ]
    )
