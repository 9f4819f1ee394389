"""Gathering a study's stored records into tables, with all that their reader should be told."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.notices import Notice, warn_of_each
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.solvers.options import PROPORTIONAL_FAIR
from sionna_ris_bf.studies.monte_carlo.rows import Row, add_fairness
from sionna_ris_bf.studies.monte_carlo.store import Store
from sionna_ris_bf.studies.monte_carlo.study import Study
from sionna_ris_bf.studies.monte_carlo.tally import Tally

# More kinds of failure than this have a common cause, which the first few show.
_FAILURES_SHOWN = 8


class Failure(NamedTuple):
    """Why a record is missing: one line, and a kind that is equal for failures of one cause."""

    error: str
    kind: str


_VANISHED = Failure("Its file was removed or replaced meanwhile", "vanished")


class _Correction(NamedTuple):
    """A wrong result that stored records may still hold.

    Attributes:
        format: The first format whose records are right.
        affects: Whether it concerns a scenario, with or without the throughput.
        results: Those results, as the rest of "the results that".
        sentence: What was corrected.
    """

    format: int
    affects: Callable[[Scenario, bool], bool]
    results: str
    sentence: str


_CORRECTIONS = (
    _Correction(
        format=2,
        affects=lambda scenario, _: bool(scenario.scene) or not scenario.propagation.flat,
        results="rest on a scene or on TR 38.901",
        sentence="The surface's footprint, shading, polarisation, diffuse paths, diffraction and "
        "the choice of users' positions have been corrected since.",
    ),
    _Correction(
        format=3,
        affects=lambda scenario, throughput: throughput and scenario.bs.evm > 0,
        results="decode a link with bs.evm_percent",
        sentence="Their throughput leaves out the EVM, and is too high.",
    ),
    _Correction(
        format=3,
        affects=lambda scenario, _: (
            not (scenario.has_direct_link or scenario.propagation.needs_scene)
        ),
        results="have a statistical model with scene.direct = false",
        sentence="They still have the direct link.",
    ),
)


@dataclass(frozen=True)
class Findings:
    """A study's tables by name, the records that failed, and what the reader should be told."""

    tables: dict[str, pd.DataFrame]
    failures: list[Row]
    notices: list[Notice]

    def results(self) -> pd.DataFrame:
        """The main table, once the warnings have been issued."""
        warn_of_each(self.notices)
        self.tables["results"].attrs["failures"] = self.failures
        return self.tables["results"]


def gather(
    study: Study, store: Store, drops: int, failed: Mapping[tuple[int, int], Failure]
) -> Findings:
    """The first ``drops`` drops of every point. ``failed`` explains those that are missing."""
    objectives = {point.scenario.optimizer.objective for point in study.points}
    rows: dict[str, list[Row]] = defaultdict(list)
    tally = Tally(drops, [str(point) for point in study.points])
    formats_by_point = [Counter[int]() for _ in study.points]
    failures = []
    cases_by_kind: dict[str, list[tuple[str, str]]] = defaultdict(list)

    for index, point in enumerate(study.points):
        for drop in range(drops):
            labels = point.labels | {"drop": drop}
            record = store.load(index, drop)
            if record is None:
                failure = failed.get((index, drop), _VANISHED)
                failures.append(labels | {"error": failure.error})
                cases_by_kind[failure.kind].append((f"Drop {drop} at {point}", failure.error))
                continue
            if PROPORTIONAL_FAIR in objectives:
                add_fairness(record.tables["results"], point.scenario)
            for name, table in record.tables.items():
                rows[name] += [labels | row for row in table]
            tally.add(index, drop, record.notices)
            formats_by_point[index][record.format] += 1
    if not rows:
        raise InputError(f"Every drop failed: {failures[0]['error']}")

    notices = [
        *_failure_notices(list(cases_by_kind.values())),
        *_correction_notices(study, formats_by_point),
        *_version_notices(store),
        *tally.notices(),
    ]
    tables = {name: pd.DataFrame(table) for name, table in rows.items()}
    return Findings(tables, failures, notices)


def _failure_notices(kinds: list[list[tuple[str, str]]]) -> Iterator[Notice]:
    """A notice for each kind of failure, given as the places and the errors of its cases."""
    for cases in kinds[:_FAILURES_SHOWN]:
        place, error = cases[0]
        lacking = f"{place} failed, and the results lack it"
        if len(cases) > 1:
            lacking = f"{place} and {len(cases) - 1} more failed, and the results lack them"
        yield Notice("drops-failed", f"{lacking}; the same command tries again. {error}")
    if len(kinds) > _FAILURES_SHOWN:
        yield Notice("drops-failed", f"Drops failed in {len(kinds) - _FAILURES_SHOWN} more ways.")


def _correction_notices(study: Study, formats_by_point: list[Counter[int]]) -> Iterator[Notice]:
    """A notice for each correction that some records lack. The counters count them by format."""
    for correction in _CORRECTIONS:
        formats = Counter[int]()
        for point, own_formats in zip(study.points, formats_by_point, strict=True):
            if correction.affects(point.scenario, study.throughput):
                formats += own_formats
        total = formats.total()
        old = sum(count for number, count in formats.items() if number < correction.format)
        if not old:
            continue
        effect = "The results lack those corrections"
        if old < total:
            effect = f"The means mix them with {total - old:,} that have the corrections"
        text = (
            f"{old:,} of the {total:,} results (one for each drop and point) that "
            f"{correction.results} were stored by an earlier release. {correction.sentence} "
            f"{effect}. To compute them all afresh, repeat the command with --overwrite "
            "(overwrite=True in Python), or with another --out."
        )
        yield Notice("stored-before-correction", text)


def _version_notices(store: Store) -> Iterator[Notice]:
    if store.older_versions:
        versions = ", ".join(f"{name} {old}" for name, old in store.older_versions.items())
        text = f"The study began with {versions}; drops computed since use other versions."
        yield Notice("versions-changed", text)
