"""A user's first scenario file, under a name of their own."""

import json
import re
from pathlib import Path

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.runtime.atomic import write_text
from sionna_ris_bf.scenario.reading import shipped_scenarios


def new_file(name: Path, *, overwrite: bool) -> Path:
    """``name`` with the suffix ``.toml``, if that may be written."""
    path = name if name.suffix.lower() == ".toml" else Path(f"{name}.toml")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite")
    return path


def quoted(text: str) -> str:
    """``text`` as a TOML string."""
    return json.dumps(text, ensure_ascii=False)


def write_titled(path: Path, text: str) -> None:
    """Write a scenario's ``text``, with the file's name as its title."""
    title = f"name = {quoted(path.stem)}"
    text = re.sub(r"(?m)^name = .*|^(?=\[)", lambda old: title + "\n" * (not old[0]), text, count=1)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text)


def write_template(name: Path, template: str, *, overwrite: bool = False) -> Path:
    """Write a shipped scenario as ``name``, and return its path."""
    shipped = shipped_scenarios()
    source = shipped[checks.choice("--from", template, shipped)]
    path = new_file(name, overwrite=overwrite)
    write_titled(path, source.read_text("utf-8"))
    return path
