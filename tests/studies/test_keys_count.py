"""A law: every key changes a job's result, or the job names it. The cases come from the schema.

By default each job and each channel model gets the keys that it may treat in a way of its own.
``SIONNA_RIS_BF_ALL_KEYS=1`` tries every key with every pair of them.
"""

import json
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.notices import collected_notices
from sionna_ris_bf.scenario.channel_keys import CHANNEL_MODELS, RAY_TRACED
from sionna_ris_bf.scenario.hardware_keys import HardwareKeys
from sionna_ris_bf.scenario.study_keys import STUDY_TABLES
from sionna_ris_bf.studies.drops import sources
from sionna_ris_bf.studies.drops.scenes import Scenes, scene_key
from sionna_ris_bf.studies.monte_carlo import study
from tests.studies.key_probes import WITHOUT_FIGURES, base, probes, schema_keys, write_tables

KEYS = [key for key in schema_keys() if key not in WITHOUT_FIGURES]
EXEMPT = {
    # The carrier is required, so a warning would come with every Rician scenario.
    ("rician", "band.frequency_hz"),
    # The probe's value is this model.
    ("tr38901-uma", "channel_model"),
}
AFTER_THE_CHANNELS = (
    *("optimizer.", "training.", "link."),
    *(f"ris.{key}" for key in HardwareKeys.model_fields),
)
OF_MOVING_USERS = ("training.speed_m_s", "training.heading_deg", "training.num_instants")
# Each job chooses its own methods, band and link. All else it leaves to the shared road.
CHOSEN_BY_JOBS = (
    "channel_model",
    "band.num",
    "band.points",
    "optimizer.methods",
    "bs.evm",
    "link.enabled",
    "link.ber",
)


class Outcome(NamedTuple):
    """Every number of a result that is no copy of the input, its rows' names, and its notices."""

    figures: np.ndarray
    names: tuple
    notices: list

    def equals(self, other):
        if self.names != other.names or self.figures.shape != other.figures.shape:
            return False
        return np.allclose(self.figures, other.figures, rtol=1e-10, atol=0, equal_nan=True)


def figures_of_run(scenario):
    result = rb.run(scenario)
    parts = []
    for method, solution in result.solutions.items():
        parts += [solution.rates, solution.weighted_sum_rate]
        parts.append(result.summary["methods"][method].get("ber_curve", {}).get("num_bits", []))
    for link in result.links.values():
        parts += [link.throughput, link.ber, link.sinr]
    return np.concatenate(parts, axis=None), ()


def figures_of(job, scenario, decode):
    method = scenario.optimizer.methods[0]
    if job == "run":
        return figures_of_run(scenario)
    if job == "coverage":
        table = rb.coverage(scenario, method=method)
        return np.array([*table.snr_db, *(user["rate"] for user in table.attrs["users"])]), ()
    options = {"method": method} if job == "place" else {}
    table = getattr(rb, job)(scenario, throughput=decode, **options)
    figures = table.filter(regex="rate|throughput").to_numpy(float).ravel()
    return figures, tuple(table.get("name", ()))


@cache
def outcome_of_keys(job, keys, decode):
    with collected_notices(pass_on=False) as notices:
        try:
            return Outcome(*figures_of(job, rb.load_scenario(json.loads(keys)), decode), notices)
        except rb.InputError as error:
            return rb.InputError(str(error))  # Its traceback would keep the job's scene alive.


def outcome(job, scenario, decode):
    """An `Outcome`, or the job's refusal. Most cases start from the same few scenarios."""
    return outcome_of_keys(job, json.dumps(scenario.resolved()), decode)


def applies(job, model, key):
    """A table that belongs to another command is exempt, and two jobs take only traced scenes."""
    table = key.partition(".")[0]
    if (table in STUDY_TABLES and table != job) or (job, table) == ("coverage", "link"):
        return False
    if job in ("compare", "coverage") and model != RAY_TRACED:
        return False
    return (model, key) not in EXEMPT


def is_usual(job, model, key):
    """A trace takes seconds, so what no channel model affects is tried on the Rician one."""
    if job != "run":
        quickest_model = RAY_TRACED if job in ("compare", "coverage") else "rician"
        return model == quickest_model and key.startswith((f"{job}.", *CHOSEN_BY_JOBS))
    if model in ("rician-fitted", "tr38901-uma"):  # They are made of the others.
        return key.startswith(("rician.", "tr38901.", "scene.direct", "scene.shadow"))
    if key.startswith(AFTER_THE_CHANNELS):
        return model == (RAY_TRACED if key in OF_MOVING_USERS else "rician")
    return True


def cases():
    for job in ("run", *STUDY_TABLES):
        for model in CHANNEL_MODELS:
            for key in KEYS:
                is_wanted = os.environ.get("SIONNA_RIS_BF_ALL_KEYS") or is_usual(job, model, key)
                if is_wanted and applies(job, model, key):
                    yield job, model, key


@pytest.fixture(scope="module")
def probe_of(tmp_path_factory):
    return probes(write_tables(tmp_path_factory.mktemp("tables")))


class LastScene(Scenes):
    """Keeps one scene with all its rays. Each further one in memory would slow every trace."""

    def get(self, scenario):
        if scene_key(scenario) not in self._loaded:
            self._loaded.clear()
        return super().get(scenario)

    def forget_unused_rays(self):
        pass


@pytest.fixture(scope="module", autouse=True)
def shared_scene():
    """The cases share their loaded scene and its rays, as the points of a sweep do."""
    scenes = LastScene()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "Scenes", lambda shipped=None: scenes)
        patch.setattr(study, "Scenes", lambda shipped=None: scenes)
        yield


def test_every_key_of_the_schema_has_a_probe():
    assert sorted(probes(Path())) == sorted(KEYS)


def refused_or(change, *arguments):
    try:
        return change(*arguments)
    except rb.InputError as error:
        return error


def shows_in_a_fallback(probe, context, job, model, key, decode):
    for keys in probe.fallbacks:
        before = probe.before(base(model), context | keys)
        new = outcome(job, probe.after(before, key), decode)
        if not new.equals(outcome(job, before, decode)):
            return True
    return False


@pytest.mark.parametrize(("job", "model", "key"), list(cases()))
def test_a_key_changes_the_result_or_is_named(probe_of, job, model, key):
    probe = probe_of[key]
    decode = key.startswith("link.")
    for context in ({}, *probe.contexts):
        before = refused_or(probe.before, base(model), context)
        if isinstance(before, rb.InputError):
            assert any(other in str(before) for other in context)
            continue
        after = refused_or(probe.after, before, key)
        new = after if isinstance(after, rb.InputError) else outcome(job, after, decode)
        if isinstance(new, rb.InputError):
            causes = [key, f"[{key.partition('.')[0]}]"]
            if job == "compare" and before.users.region is None:
                causes = ["users.region"]
            assert any(cause in str(new) for cause in causes)
            continue

        old = outcome(job, before, decode)
        naming = [notice for notice in new.notices if key in notice.subjects]
        if new.equals(old) and not shows_in_a_fallback(probe, context, job, model, key, decode):
            assert naming, f"It is ignored in silence with {context}"
            assert key in naming[0].text
        elif not probe.replaces:
            codes = [notice.code for notice in naming]
            assert "unused-keys" not in codes, f"It is said to have no effect with {context}"
