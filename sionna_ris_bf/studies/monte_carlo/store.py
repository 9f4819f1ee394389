"""A study's folder: what is being studied, and one small file for each finished record."""

import json
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.notices import Notice, uncoded
from sionna_ris_bf.runtime.atomic import write_text
from sionna_ris_bf.runtime.signals import uninterrupted
from sionna_ris_bf.scenario import Scenario, dotted
from sionna_ris_bf.scenario.study_keys import STUDY_TABLES
from sionna_ris_bf.studies.monte_carlo.rows import Row
from sionna_ris_bf.studies.outputs.folder import package_versions, write_json
from sionna_ris_bf.type_aliases import JsonObject

# Format 2 has the keys of format 1, and marks records that have the corrected physics.
# Format 3 stores each warning with its code and subjects, and the checksums of further scenes.
FORMAT = 3

Tables = dict[str, list[Row]]

_MANIFEST = "study.json"
_RESULTS = ("results.csv", "summary.csv", "links.csv", "report.html", "rates.png")
_CURE = (
    "Choose another folder with --out, or start afresh with --overwrite (overwrite=True in Python)"
)
# These keys change no record. A scene file may move, since its checksum stands for it.
_IMMATERIAL_KEYS = ("format", "name", "allow_unused", "sweep.drops", "compare.drops", "scene.file")
# Enough of a checksum to tell two apart, and short enough for a message.
_DIGEST_DIGITS = 12


class Identity(NamedTuple):
    """All that a study's records depend on. The manifest has these keys.

    Attributes:
        command: ``"sweep"`` or ``"compare"``.
        throughput: Whether the link is decoded.
        scenario: Every key, as `Scenario.resolved` gives them.
        scene_digests: The checksums of each ``scene.file``, and then of the surfaces' tables.
        further_digests: Those of the other scenes that it reads, such as a twin's. None if the
            study began in a format that lacks them.
    """

    command: str
    throughput: bool
    scenario: JsonObject
    scene_digests: list[str]
    further_digests: list[str] | None

    @classmethod
    def stored_in(cls, manifest: JsonObject) -> "Identity":
        return cls(
            command=manifest["command"],
            throughput=manifest["throughput"],
            scenario=manifest["scenario"],
            scene_digests=manifest["scene_digests"],
            further_digests=manifest.get("further_digests"),
        )

    def difference_from(self, stored: "Identity") -> str:
        """The first thing that has changed since ``stored``, in words, or nothing."""
        if stored.further_digests is None:
            stored = stored._replace(further_digests=self.further_digests)
        was = stored._facts()
        now = self._facts()

        def shown(facts: dict[str, object], name: str) -> str:
            return f"{facts[name]!r:.80}" if name in facts else "unset"

        for name in now | was:
            if was.get(name) != now.get(name):
                return f"{name} was {shown(was, name)} and is now {shown(now, name)}"
        return ""

    def _facts(self) -> dict[str, object]:
        """What matters of the study, by the names that a message gives it."""
        # Parsing again gives keys that a later release has added their defaults on both sides.
        scenario = Scenario.parse(self.scenario)
        immaterial = {*_IMMATERIAL_KEYS, *STUDY_TABLES} - {self.command}
        if not self.throughput:
            immaterial.add("link")

        facts: dict[str, object] = {
            "the command": self.command,
            "the throughput option": self.throughput,
        }
        for key, value in dotted.flattened(scenario.resolved()):
            table = key.partition(".")[0]
            if key not in immaterial and table not in immaterial:
                facts[key] = value
        if self.command == "sweep":
            facts["the order of sweep.parameters"] = list(scenario.sweep.parameters)
        digests = [*self.scene_digests, *(self.further_digests or ())]
        facts["the checksum of the scene's files"] = [each[:_DIGEST_DIGITS] for each in digests]
        return facts


class Record(NamedTuple):
    """One drop at one point: its rows by table, its notices, and the format it was stored in."""

    tables: Tables
    notices: list[Notice]
    format: int


class Store:
    """The records of one study. A folder that holds anything else is refused.

    Attributes:
        older_versions: The packages that have changed since the study began, as they were then.
    """

    def __init__(self, folder: Path, identity: Identity, *, overwrite: bool) -> None:
        self._folder = folder
        self._records = folder / "pieces"
        self._overwrite = overwrite
        self._found_on_disk = self._manifest_on_disk()
        versions = package_versions()
        stored = None if overwrite else self._resumable(identity)
        self._is_new = stored is None
        self._manifest = stored or {
            "format": FORMAT,
            # Records carry this name, so that none that another study has left counts.
            "id": uuid.uuid4().hex,
            **identity._asdict(),
            "versions": versions,
        }
        self._manifest.setdefault("further_digests", identity.further_digests)
        self.older_versions = dict(sorted(self._manifest["versions"].items() - versions.items()))

    def _manifest_on_disk(self) -> bytes | None:
        manifest = self._folder / _MANIFEST
        return manifest.read_bytes() if manifest.is_file() else None

    def _resumable(self, identity: Identity) -> JsonObject | None:
        """The stored manifest if it is this study's; None if the folder has nothing to lose."""
        manifest = self._folder / _MANIFEST
        if self._found_on_disk is None:
            others = sorted(p.name for p in self._folder.iterdir() if not p.name.startswith("."))
            if others:
                raise InputError(
                    f"The output folder {self._folder} already holds {others[0]}, and no study "
                    f"to resume. {_CURE}"
                )
            return None
        try:
            stored = json.loads(self._found_on_disk)
            is_newer = stored["format"] > FORMAT
            if not is_newer:
                difference = identity.difference_from(Identity.stored_in(stored))
                stored |= {"id": str(stored["id"]), "versions": dict(stored["versions"])}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{manifest} is damaged, or is not a study's. {_CURE}") from None
        if is_newer:
            raise InputError(
                f"{manifest} has format {stored['format']}, but this release reads formats up to "
                f"{FORMAT}. Open it after an upgrade of sionna-ris-bf"
            )
        if not difference:
            return stored
        if any(self._all_records()):
            raise InputError(
                f"The folder {self._folder} holds drops of a different study: {difference}. "
                f"{_CURE}. To go on with the stored study, give {manifest} as the scenario"
            )
        return None

    def _all_records(self) -> Iterator[Path]:
        return self._records.glob("point-*-drop-*.json")

    def _path(self, point: int, drop: int) -> Path:
        return self._records / f"point-{point}-drop-{drop}.json"

    def load(self, point: int, drop: int) -> Record | None:
        """A stored record, or None if it has to be computed."""
        try:
            content = json.loads(self._path(point, drop).read_bytes())
            belongs_to = (content["study"], content["point"], content["drop"])
            notices = [_notice(warning) for warning in content["warnings"]]
            record = Record(dict(content["tables"]), notices, content["format"])
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        is_ours = belongs_to == (self._manifest["id"], point, drop)
        return record if is_ours and record.format in range(1, FORMAT + 1) else None

    def save(self, point: int, drop: int, tables: Tables, notices: Sequence[Notice]) -> None:
        """Store a record, whole or not at all. Numbers keep every digit, and may be infinite."""
        content = {
            "format": FORMAT,
            "study": self._manifest["id"],
            "point": point,
            "drop": drop,
            "tables": tables,
            "warnings": [asdict(notice) for notice in notices],
        }
        text = json.dumps(content)
        if self._is_new or self._manifest["format"] != FORMAT:
            with uninterrupted():
                self._take_over()
        self._records.mkdir(exist_ok=True)
        write_text(self._path(point, drop), text + "\n")

    def _take_over(self) -> None:
        """Make the folder this study's. Until the first record is ready, it stays as it was."""
        # The folder's lock does not reach other machines, and some systems have no such locks.
        if not self._overwrite and self._manifest_on_disk() != self._found_on_disk:
            raise InputError(f"Another job has begun a study in {self._folder} meanwhile. {_CURE}")
        self._manifest["format"] = FORMAT
        write_json(self._folder / _MANIFEST, self._manifest)
        if self._is_new:
            results = [self._folder / name for name in _RESULTS]
            for stale in (*self._all_records(), *results):
                stale.unlink(missing_ok=True)
        self._is_new = False


def _notice(stored: str | JsonObject) -> Notice:
    """Formats 1 and 2 hold a warning's text alone."""
    if isinstance(stored, str):
        return uncoded(stored)
    return Notice(stored["code"], stored["text"], tuple(stored["subjects"]))
