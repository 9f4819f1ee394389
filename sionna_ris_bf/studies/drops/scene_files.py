"""A user's scene with its meshes as one value, for workers that share no disk with the client."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.propagation.scenes.scene_file import find_file

# The name of the scene's own file among the others, which are numbered.
_MAIN = "scene.xml"


@dataclass(frozen=True)
class SceneFiles:
    """The content of a scene's files, renamed so that they lie side by side.

    Attributes:
        files: Each file's bytes by its new name. The XML files name the others by those.
    """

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
        hash_of_all = hashlib.sha256()
        for name in sorted(self.files):
            hash_of_all.update(hashlib.sha256(self.files[name]).digest())
        return hash_of_all.hexdigest()

    def write(self, folder: Path) -> Path:
        """Write the files into ``folder``, and return the scene's."""
        for name, content in self.files.items():
            (folder / name).write_bytes(content)
        return folder / _MAIN


class _Packer:
    """Gathers a scene's files as Mitsuba would find them.

    It follows Mitsuba's ``filename`` (a mesh or a texture), ``include`` (more XML), ``path`` (a
    further folder to search) and ``default`` (a value for ``$name``).
    """

    def __init__(self, main: Path) -> None:
        self.files: dict[str, bytes] = {}
        self._new_names: dict[Path, str] = {main.resolve(): _MAIN}
        self._search_folders = [main.parent]
        self._defaults: dict[str, str] = {}

    def add_xml(self, path: Path, new_name: str) -> None:
        """Add an XML file and all that it names, and make it use their new names."""
        try:
            root = ElementTree.parse(path).getroot()
        except ElementTree.ParseError as error:
            raise InputError(f"The scene {path} is not valid XML: {error}") from None
        meshes = set(root.iterfind(".//shape/string"))
        for element in root.iter():
            value = element.get("value", "")
            if element.tag == "default":
                self._defaults.setdefault(element.get("name", ""), value)
            elif element.tag == "path":
                self._search_folders.insert(0, path.parent / self._with_defaults(value))
                element.set("value", ".")
            elif element.tag == "include":
                included = element.get("filename", "")
                element.set("filename", self._add(included, named_in=path, is_xml=True))
            elif element.tag == "string" and element.get("name") == "filename":
                is_missing_texture = element not in meshes and not self._find(value, named_in=path)
                if not is_missing_texture:  # That is allowed, but a missing mesh is refused.
                    element.set("value", self._add(value, named_in=path, is_xml=False))
        self.files[new_name] = ElementTree.tostring(root)

    def _with_defaults(self, text: str) -> str:
        """``text`` with each ``$name`` that has a default replaced by it."""
        return re.sub(r"\$(\w+)", lambda match: self._defaults.get(match[1], match[0]), text)

    def _find(self, filename: str, *, named_in: Path) -> Path | None:
        """The file that an XML file means by ``filename``, if it exists."""
        return find_file(self._with_defaults(filename), [*self._search_folders, named_in.parent])

    def _add(self, filename: str, *, named_in: Path, is_xml: bool) -> str:
        """Add a file unless it is there already, and return its new name."""
        path = self._find(filename, named_in=named_in)
        if path is None:
            raise InputError(
                f"The scene {named_in} names the file {filename!r}, which does not exist; "
                "a relative path starts at the scene file's folder"
            )
        path = path.resolve()
        if path in self._new_names:
            return self._new_names[path]

        new_name = f"{len(self._new_names)}{path.suffix}"
        self._new_names[path] = new_name
        if is_xml:
            self.add_xml(path, new_name)
        else:
            self.files[new_name] = path.read_bytes()
        return new_name
