"""A Mitsuba XML file as exporters write it, brought into the form that Sionna loads.

Only a copy in memory changes, never the user's files.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from sionna_ris_bf.propagation.scenes.materials import material_of

_FOR_RENDERING = ("integrator", "sensor", "emitter", "texture")
_UNNAMED = "unnamed"
_MOST_FILES_NAMED = 5


def find_file(written: str, folders: Sequence[Path]) -> Path | None:
    """The file that a scene names, in the first folder that has it; a backslash may separate."""
    spellings = (written, written.replace("\\", "/"))
    places = (folder / name for name in spellings for folder in folders)
    return next((place.absolute() for place in places if place.is_file()), None)


class SceneFile:
    """The shapes of a scene's file and of the files that it includes, and their materials.

    Attributes:
        bsdfs: The ``<bsdf>`` of each material that a shape uses, with an id.
        meshes: The ``<string name="filename">`` of each mesh, with an absolute path.
    """

    def __init__(self, path: Path) -> None:
        self._folders = [path.parent]
        self._defaults: dict[str, str] = {}
        self._root = Element("scene", version="2.1.0")
        self._root[:] = list(self._elements(path, ()))
        self.bsdfs = self._used_bsdfs()
        self.meshes = self._root.findall(".//shape/string[@name='filename']")
        self._find_meshes()
        # Sionna has one name space for shapes and materials, which exporters name alike.
        names = {material_of(bsdf).name for bsdf in self.bsdfs}
        for shape in self._root.iter("shape"):
            if shape.get("id", "").removeprefix("mesh-") in names:
                shape.set("id", f"{shape.get('id')}-shape")

    def text(self) -> str:
        """The scene as XML that names no relative path."""
        return ElementTree.tostring(self._root, encoding="unicode")

    def _elements(self, path: Path, including: tuple[Path, ...]) -> Iterator[Element]:
        """The file's elements, with ``include``, ``path`` and ``default`` carried out."""
        if path.resolve() in including:
            raise ValueError(f"{path.name} includes itself")
        root = ElementTree.parse(path).getroot()
        if root.tag != "scene":
            raise ValueError(f"{path.name} starts with <{root.tag}>, not with <scene>")
        if not including:
            self._root.attrib.update(root.attrib)
        self._folders.append(path.parent)
        for element in root:
            for part in element.iter():
                part.attrib.update({key: self._expanded(text) for key, text in part.items()})
            if element.tag == "default":
                self._defaults.setdefault(element.get("name", ""), element.get("value", ""))
            elif element.tag == "path":
                self._folders.insert(0, path.parent / element.get("value", ""))
            elif element.tag == "include":
                name = element.get("filename", "")
                inner = find_file(name, self._folders) or path.parent / name
                yield from self._elements(inner, (*including, path.resolve()))
            elif element.tag not in _FOR_RENDERING:
                element[:] = [child for child in element if child.tag not in _FOR_RENDERING]
                yield element

    def _expanded(self, text: str) -> str:
        return re.sub(r"\$(\w+)", lambda name: self._defaults.get(name[1], name[0]), text)

    def _find_meshes(self) -> None:
        missing = []
        for mesh in self.meshes:
            if path := find_file(mesh.get("value", ""), self._folders):
                mesh.set("value", str(path))
            else:
                missing.append(repr(mesh.get("value")))
        if missing := list(dict.fromkeys(missing)):
            more = len(missing) - _MOST_FILES_NAMED
            raise ValueError(
                f"it names mesh files that do not exist: {', '.join(missing[:_MOST_FILES_NAMED])}"
                f"{f' and {more} more' if more > 0 else ''}. A relative path starts at the scene "
                "file's folder, so copy the exporter's folder of meshes along with the file"
            )

    def _used_bsdfs(self) -> list[Element]:
        """Drops the unused ones. Shapes without a named material share one called "unnamed"."""
        declared = {bsdf.get("id"): bsdf for bsdf in self._root.iter("bsdf")}
        unnamed = Element("bsdf", type="diffuse", id=f"mat-{_UNNAMED}")
        used: dict[Element, None] = {}
        for number, shape in enumerate(self._root.iter("shape")):
            if shape.find("shape") is not None:
                continue
            own = shape.find("bsdf")
            if own is not None and not own.get("id"):
                if "radio-material" in own.get("type", ""):
                    own.set("id", f"{_UNNAMED}-{number}")
                else:
                    shape.remove(own)
                    own = None
            references = [declared.get(ref.get("id")) for ref in shape.findall("ref")]
            found = [bsdf for bsdf in (own, *references) if bsdf is not None]
            if not found and not references:
                SubElement(shape, "ref", id=unnamed.attrib["id"], name="bsdf")
                found = [unnamed]
            used |= dict.fromkeys(found[:1])
        self._root[:] = [e for e in (unnamed, *self._root) if e.tag != "bsdf" or e in used]
        return list(used)
