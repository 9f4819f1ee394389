"""A user's scene with its meshes as one value, for workers that share no disk with the client."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.propagation.scenes.scene_file import find_file

_MAIN = "scene.xml"


@dataclass(frozen=True)
class SceneFiles:
    """The content of a scene's files, renamed so that they lie side by side."""

    files: dict[str, bytes]

    @classmethod
    def read(cls, scene_file: str) -> "SceneFiles":
        """The XML file, and every file that it names, wherever that is."""
        packer = _Packer(Path(scene_file))
        packer.add_xml(Path(scene_file), _MAIN)
        return cls(packer.files)

    @property
    def digest(self) -> str:
        """Changes with any file's content, but not with its place or the XML's comments."""
        hashes = (hashlib.sha256(self.files[name]).digest() for name in sorted(self.files))
        return hashlib.sha256(b"".join(hashes)).hexdigest()

    def write(self, folder: Path) -> Path:
        """Write the files into ``folder``, and return the scene's."""
        for name, content in self.files.items():
            (folder / name).write_bytes(content)
        return folder / _MAIN


class _Packer:
    """Follows Mitsuba's ``filename``, ``include``, ``path`` and ``default``."""

    def __init__(self, main: Path) -> None:
        self.files: dict[str, bytes] = {}
        self._names: dict[Path, str] = {main.resolve(): _MAIN}
        self._folders = [main.parent]
        self._defaults: dict[str, str] = {}

    def add_xml(self, path: Path, name: str) -> None:
        try:
            root = ElementTree.parse(path).getroot()
        except ElementTree.ParseError as error:
            raise InputError(f"The scene {path} is not valid XML: {error}") from None
        meshes = set(root.iterfind(".//shape/string"))
        for element in root.iter():
            if element.tag == "default":
                self._defaults.setdefault(element.get("name", ""), element.get("value", ""))
            elif element.tag == "path":
                self._folders.insert(0, path.parent / self._expanded(element.get("value", "")))
                element.set("value", ".")
            elif element.tag == "include":
                element.set("filename", self._add(path, element.get("filename", ""), xml=True))
            elif element.tag == "string" and element.get("name") == "filename":
                written = element.get("value", "")
                if element in meshes or self._found(path, written):  # A texture may be missing.
                    element.set("value", self._add(path, written, xml=False))
        self.files[name] = ElementTree.tostring(root)

    def _expanded(self, text: str) -> str:
        return re.sub(r"\$(\w+)", lambda name: self._defaults.get(name[1], name[0]), text)

    def _found(self, holder: Path, written: str) -> Path | None:
        return find_file(self._expanded(written), [*self._folders, holder.parent])

    def _add(self, holder: Path, written: str, *, xml: bool) -> str:
        path = self._found(holder, written)
        if path is None:
            raise InputError(
                f"The scene {holder} names the file {written!r}, which does not exist; "
                "a relative path starts at the scene file's folder"
            )
        path = path.resolve()
        if path not in self._names:
            name = self._names[path] = f"{len(self._names)}{path.suffix}"
            if xml:
                self.add_xml(path, name)
            else:
                self.files[name] = path.read_bytes()
        return self._names[path]
