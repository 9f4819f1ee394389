"""A user's first scenario file: a shipped one under a name of their own."""

import json
import re
from pathlib import Path

from sionna_ris_bf.model import checks
from sionna_ris_bf.model.atomic import write_text
from sionna_ris_bf.model.errors import InputError
from sionna_ris_bf.scenario.reading import shipped_scenarios


def write_template(name: Path, template: str, *, overwrite: bool = False) -> Path:
    """Write ``name``, with the suffix ``.toml``, and return its path."""
    shipped = shipped_scenarios()
    source = shipped[checks.choice("--from", template, shipped)]
    path = name if name.suffix.lower() == ".toml" else Path(f"{name}.toml")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite")
    title = f"name = {json.dumps(path.stem, ensure_ascii=False)}"
    text = re.sub(
        r"(?m)^name = .*|^(?=\[)",
        lambda old: title + "\n" * (not old[0]),
        source.read_text("utf-8"),
        count=1,
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text)
    return path
