"""Finding a scenario and reading it as editors really save it."""

import codecs
import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.checks import suggestion
from sionna_ris_bf.scenario.schema import Scenario
from sionna_ris_bf.scenario.unit_slips import warn_of_unit_slips
from sionna_ris_bf.type_aliases import FilePath

ScenarioLike = Scenario | FilePath | Mapping[str, object]

MAX_SCENARIO_BYTES = 4 * 2**20
_TABLE_FILE_KEYS = ("cell_file", "fixed_states_file")

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_QUOTED_PATH = re.compile(r'(")([^"\n]*)"')
_PATH_KEY = re.compile(r'(?:\b|_)file[ \t]*=[ \t]*(?:"[^"\n]*"|\[(?:"[^"\n]*"|[^\]"])*\])')
_SYNTAX_CURES = (
    (r"[“”‘’„]", "use straight quotes"),
    (r"[−–—]", "use the keyboard's minus sign"),
    (r"\\", "use / or put the text in 'single quotes'"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*-?\d+,\d", "use a decimal point, and square brackets around a list"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "write a digit on both sides of a decimal point"),
    (r"=\s*-?[\d.]+(e\d+)?\s*[A-DF-Za-df-z°]", "give the number alone: the unit is in the key"),
    (r"=\s*[A-Za-z]", 'put text in "quotes"'),
    (r"^\s*\w+\s*:", "write key = value"),
)


def scenes_folder() -> Path:
    """Where the shipped scenarios are: in the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "scenes" if (package / "scenes").is_dir() else package.parent / "scenes"


def shipped_scenarios() -> dict[str, Path]:
    """The file of each shipped scenario, by name."""
    return {path.stem: path for path in sorted(scenes_folder().glob("*.toml"))}


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: A TOML file, the name of a shipped scenario, the ``results.json`` of an earlier
            run, or a mapping with a file's keys. A scene file is relative to the scenario file.

    Example:
        >>> load_scenario("street-canyon").replace({"ris.num_bits": 2}).ris[0].num_bits
        2
    """
    loaded = read_scenario(scenario)
    require_usable_options(loaded)
    warn_of_unit_slips([loaded])
    return loaded


def read_scenario(scenario: ScenarioLike) -> Scenario:
    """`load_scenario` without its last checks, for a caller that goes on to change some values."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Mapping):
        return Scenario.parse(scenario)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario is {scenario!r:.80}, but it must be a name, a path or a dict")
    path = find_scenario(scenario)
    text = _decode(path)
    keys = _from_results(path, text) if path.suffix == ".json" else _from_toml(path, text)
    keys = _with_located_tables(keys, path.parent)
    loaded = Scenario.parse({"name": path.stem} | keys, origin=str(path), text=text)
    if loaded.scene and loaded.scene.file:
        return loaded.replace({"scene.file": _scene_file(path, loaded.scene.file)})
    return loaded


def require_usable_options(scenario: Scenario) -> None:
    """Refuse what `optimize` or `simulate_link` would refuse only after the work before them."""
    most_states = max(len(ris.states or ()) for ris in scenario.ris)
    for key, value, most in (
        ("optimizer.num_starts", scenario.optimizer.num_starts, limits.MAX_STARTS),
        ("optimizer.max_iterations", scenario.optimizer.max_iterations, limits.MAX_ITERATIONS),
        ("link.num_blocks", scenario.link.num_blocks, limits.MAX_BLOCKS),
        ("The number of ris.states", most_states, 2**limits.MAX_BITS),
    ):
        if value:
            checks.integer(key, value, maximum=most)


def find_scenario(name: FilePath) -> Path:
    """The file of that name if there is one, otherwise the shipped scenario."""
    path, shipped = Path(os.path.expanduser(name)), shipped_scenarios()
    for candidate in (path, f"{path}.toml", shipped.get(os.fspath(name), "")):
        if os.path.isfile(candidate):
            return Path(candidate)
    nearby = (
        [str(file) for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []
    )
    what = "is a folder, not a scenario file" if os.path.isdir(path) else "does not exist"
    raise InputError(
        f"The scenario {path} {what}. Give a TOML file or one of {', '.join(shipped)}."
        f"{suggestion(path, [*shipped, *nearby])}"
    )


def _decode(path: Path) -> str:
    if path.stat().st_size > MAX_SCENARIO_BYTES:
        raise InputError(
            f"{path} is larger than the {MAX_SCENARIO_BYTES // 2**20} MB that a scenario may have; "
            "for a file of channels, use: sionna-ris-bf optimize"
        )
    data = path.read_bytes()
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(b"\0"), "utf-8")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding.upper()} text. A scenario is a TOML "
            "file; save it with the encoding UTF-8"
        ) from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _forward_slashes(path: re.Match[str]) -> str:
    # In "C:\new\town.xml" TOML would read a line end and a tab, without complaint.
    share = "/" if re.match(r"\\\\[^\\]", path[2]) and "\\\\" not in path[2][2:] else ""
    return path[1] + share + re.sub(r"\\\\?", "/", path[2]) + '"'


def _from_toml(path: Path, text: str) -> dict[str, object]:
    try:
        return tomllib.loads(
            _PATH_KEY.sub(lambda m: _QUOTED_PATH.sub(_forward_slashes, m[0]), text)
        )
    except (ValueError, RecursionError) as error:
        place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if not place:
            raise InputError(f"{path} is not valid TOML: {error}") from None
        line = text.split("\n")[int(place[2]) - 1].strip()
        cures = [cure for slip, cure in _SYNTAX_CURES if re.search(slip, line.split("#")[0])]
        if re.search("overwrite|twice", place[1]):
            cures = ["give each key and [heading] once; several surfaces each start with [[ris]]"]
        elif "\xa0" in line:
            cures = ["replace the no-break space with a plain one"]
        raise InputError(
            f"{path}, line {place[2]}: {line[:80]!r} is not valid TOML ({place[1]})"
            + "".join(f"; {cure}" for cure in cures[:1])
        ) from None


def _from_results(path: Path, text: str) -> dict[str, object]:
    try:
        return dict(json.loads(text)["scenario"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path} holds no scenario; give a TOML file, or the results.json of a run"
        ) from None


def _located(folder: Path, written: str) -> str:
    """The absolute path that a scenario in ``folder`` means, whether or not a file is there."""
    path = os.path.join(folder, os.path.expanduser(written.replace("\\", "/")))
    # macOS stores an accent apart from its letter, and editors do not.
    spellings = (path, *(unicodedata.normalize(form, path) for form in ("NFC", "NFD")))
    return os.path.abspath(next(filter(os.path.isfile, spellings), path))


def _with_located_tables(keys: Mapping[str, object], folder: Path) -> dict[str, object]:
    """A scenario's keys with absolute paths for the surfaces' tables, in a sweep's values too."""

    def visit(value: object, is_path: bool) -> object:
        if isinstance(value, Mapping):
            return _with_located_tables(value, folder)
        if isinstance(value, list):
            return [visit(item, is_path) for item in value]
        if is_path and isinstance(value, str):
            return _located(folder, value)
        return value

    return {key: visit(value, key.endswith(_TABLE_FILE_KEYS)) for key, value in keys.items()}


def _scene_file(scenario: Path, written: str) -> str:
    path = _located(scenario.parent, written)
    if os.path.isfile(path):
        return path
    raise InputError(
        f"{scenario}: scene.file is {written!r}, but there is no file {path}; "
        "a relative path starts at the scenario file's folder"
    )
