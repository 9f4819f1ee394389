"""A study's folder: what is being studied, and one small file for each finished record."""

import json
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.runtime.atomic import write_text
from sionna_ris_bf.runtime.signals import uninterrupted
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.outputs.folder import package_versions, write_json
from sionna_ris_bf.types import Row

# Format 2 has the keys of format 1. It marks the records whose traced and TR 38.901 channels have
# the corrected physics, and keeps a release without the corrections from adding to the study.
FORMAT = 2

_MANIFEST = "study.json"
_RESULTS = ("results.csv", "summary.csv", "links.csv", "report.html", "rates.png")
_CURE = (
    "Choose another folder with --out, or start afresh with --overwrite (overwrite=True in Python)"
)


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    else:
        yield key, value


def _essence(study: Mapping[str, Any]) -> Row:
    """The values that the records depend on."""
    # Parsing again gives keys that a later release has added their defaults on both sides.
    scenario = Scenario.parse(study["scenario"])
    unused = {"format", "name", "coverage", "place", "sweep.drops", "compare.drops", "scene.file"}
    unused |= {"sweep", "compare"} - {study["command"]}
    unused |= set() if study["throughput"] else {"link"}
    keys = {
        key: value
        for key, value in _flat(scenario.resolved())
        if not unused & {key, key.partition(".")[0]}
    }
    order = list(scenario.sweep.parameters) if study["command"] == "sweep" else None
    return {
        "the command": study["command"],
        "the throughput option": study["throughput"],
        **keys,
        "the order of sweep.parameters": order,
        "the checksum of the scene's files": [digest[:12] for digest in study["scene_digests"]],
    }


def _difference(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str:
    was, now = _essence(stored), _essence(wanted)
    for key in {**now, **was}:
        if was.get(key) != now.get(key):
            before, after = (
                f"{side[key]!r:.80}" if key in side else "unset" for side in (was, now)
            )
            return f"{key} was {before} and is now {after}"
    return ""


class Store:
    """The records of one study. A record is one drop at one point, with all its methods.

    ``study`` holds the ``command``, the resolved ``scenario``, the ``scene_digests`` and whether
    the ``throughput`` is measured. A folder that holds anything else is refused.

    Attributes:
        older_versions: The packages that have changed since the study began, as they were then.
    """

    def __init__(self, folder: Path, study: Mapping[str, Any], *, overwrite: bool) -> None:
        self._folder, self._records = folder, folder / "pieces"
        versions = package_versions()
        stored = None if overwrite else self._resumable(study)
        self._is_new = stored is None
        # Records carry this name, so that none left or still written by another study counts.
        new = {"format": FORMAT, "id": uuid.uuid4().hex, **study, "versions": versions}
        self._manifest, self._id = stored or new, (stored or new)["id"]
        self.older_versions = dict(sorted(self._manifest["versions"].items() - versions.items()))

    def _begin(self) -> None:
        """Take the folder over. Until the first record is ready, it stays as it was."""
        self._manifest["format"] = FORMAT
        write_json(self._folder / _MANIFEST, self._manifest)
        results = (self._folder / name for name in _RESULTS)
        for stale in (*self._all_records(), *results) if self._is_new else ():
            stale.unlink(missing_ok=True)
        self._is_new = False

    def _all_records(self) -> Iterator[Path]:
        return self._records.glob("point-*-drop-*.json")

    def _resumable(self, study: Mapping[str, Any]) -> Row | None:
        manifest = self._folder / _MANIFEST
        if not manifest.is_file():
            others = sorted(p.name for p in self._folder.iterdir() if not p.name.startswith("."))
            if others:
                raise InputError(
                    f"The output folder {self._folder} already holds {others[0]}, and no study "
                    f"to resume. {_CURE}"
                )
            return None
        try:
            stored = json.loads(manifest.read_bytes())
            newer = stored["format"] > FORMAT
            if not newer:
                difference = _difference(stored, study)
                stored |= {"id": str(stored["id"]), "versions": dict(stored["versions"])}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{manifest} is damaged, or is not a study's. {_CURE}") from None
        if newer:
            raise InputError(
                f"{manifest} has format {stored['format']}, but this release reads formats up to "
                f"{FORMAT}. Open it after an upgrade of sionna-ris-bf"
            )
        if difference and any(self._all_records()):
            raise InputError(
                f"The folder {self._folder} holds drops of a different study: {difference}. "
                f"{_CURE}. To go on with the stored study, give {manifest} as the scenario"
            )
        return None if difference else stored

    def _path(self, point: int, drop: int) -> Path:
        return self._records / f"point-{point}-drop-{drop}.json"

    def load(self, point: int, drop: int) -> Row | None:
        """A record's ``format``, ``tables`` and ``warnings``, or None if it has to be computed."""
        try:
            record = json.loads(self._path(point, drop).read_bytes())
            number, ours = record["format"], (record["study"], record["point"], record["drop"])
            content = {"tables": dict(record["tables"]), "warnings": list(record["warnings"])}
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        usable = number in (1, FORMAT) and ours == (self._id, point, drop)
        return content | {"format": number} if usable else None

    def save(
        self, point: int, drop: int, tables: Mapping[str, Any], warnings: Sequence[str]
    ) -> None:
        """Store a record, whole or not at all. Numbers keep every digit, and may be infinite."""
        record = {"format": FORMAT, "study": self._id, "point": point, "drop": drop}
        text = json.dumps(record | {"tables": tables, "warnings": warnings})
        if self._is_new or self._manifest["format"] != FORMAT:
            with uninterrupted():
                self._begin()
        self._records.mkdir(exist_ok=True)
        write_text(self._path(point, drop), text + "\n")
