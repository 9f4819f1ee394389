"""A law: on the same drop, `sweep`, `compare` and `place` give the numbers of `run`.

The scenarios come from the schema. Every key gets another value than its default, in as few
scenarios as the keys that exclude each other allow.
"""

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.scenario.channel_keys import CHANNEL_MODELS, RAY_TRACED
from sionna_ris_bf.scenario.study_keys import STUDY_TABLES
from sionna_ris_bf.studies.drops.channel_models.traced import Traced
from sionna_ris_bf.studies.drops.feasibility import require_feasible
from sionna_ris_bf.studies.drops.hardware import hardware_of
from sionna_ris_bf.studies.drops.sources import ChannelSource
from tests.studies.key_probes import (
    WITHOUT_FIGURES,
    base,
    methods,
    probes,
    schema_keys,
    write_tables,
)

pytestmark = pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")

# These choose the case, or give `run` other users than the studies have.
NOT_PACKED = (
    *("channel_model", "scene.name", "scene.file", "optimizer.methods", "link.enabled"),
    "users.positions_m",
    *(f"{table}." for table in STUDY_TABLES),
)
KEYS = [
    key for key in schema_keys() if key not in WITHOUT_FIGURES and not key.startswith(NOT_PACKED)
]
# `compare` and `place` refuse these, so they go into a scenario of their own.
TRAINING_KEYS = [key for key in KEYS if key.startswith("training.")]
OTHER_KEYS = [key for key in KEYS if key not in TRAINING_KEYS]
NUM_PACKS = 6


def value_of(scenario, key):
    value = scenario.resolved()
    for name in key.split("."):
        value = value.get(name) if value else None
    return value


def with_probe(scenario, probe, key, taken):
    """The scenario with one more key, or None if that is refused or undoes one that is taken."""
    try:
        needs = {k: v for k, v in probe.needs.items() if k not in taken}
        packed = probe.after(scenario.replace(needs), key)
        ChannelSource(packed)
        hardware_of(packed)
        require_feasible(packed, packed.optimizer.methods)
    except rb.InputError:
        return None
    if any(value_of(packed, other) != value_of(scenario, other) for other in taken):
        return None
    return packed


def pack(model, probe_of, first_keys):
    """A scenario with as many keys as go together, ``first_keys`` first, and those keys."""
    scenario = base(model).replace(methods("lbfgs", "no-ris") | {"link.enabled": True})
    taken = []
    after_the_channels = ("bs.evm", "ris.phase_error", "ris.dead", "users.weights", "link.")
    for key in [*first_keys, *(key for key in KEYS if key.startswith(after_the_channels))]:
        packed = key not in taken and with_probe(scenario, probe_of[key], key, taken)
        if packed:
            scenario = packed
            taken.append(key)
    return scenario, taken


@pytest.fixture(scope="module")
def probe_of(tmp_path_factory):
    return probes(write_tables(tmp_path_factory.mktemp("tables")))


@pytest.fixture(scope="module")
def packs(probe_of):
    scenarios = []
    left = OTHER_KEYS
    while left and len(scenarios) < NUM_PACKS:
        scenario, taken = pack(RAY_TRACED, probe_of, left)
        scenarios.append(scenario)
        left = [key for key in left if key not in taken]
    assert not left, "These keys need more packs"
    return scenarios


def assert_agreement(scenario):
    scenario = scenario.replace(
        {
            "compare.channel_models": [scenario.channel_model],
            "compare.los_from_scene": scenario.tr38901.los_from_scene,
        }
    )
    summary = rb.run(scenario).summary["methods"]
    expected = [
        [each["weighted_sum_rate"], each["total_throughput_mbps"]] for each in summary.values()
    ]
    assert np.all(np.array(expected[0]) > 0)
    columns = ["weighted_sum_rate", "throughput_mbps"]

    swept = rb.sweep(scenario, throughput=True)
    np.testing.assert_allclose(swept[columns], expected, rtol=1e-9)
    if scenario.training:
        for job in (rb.compare, rb.place):
            with pytest.raises(rb.InputError, match=r"\[training\]"):
                job(scenario)
        return
    compared = rb.compare(scenario, throughput=True)
    own_model = compared[compared.channel_model == scenario.channel_model]
    np.testing.assert_allclose(own_model[columns], expected, rtol=1e-9)
    placed = rb.place(scenario, throughput=True).set_index("name")
    np.testing.assert_allclose(placed.loc[["scenario", "no surface"], columns], expected, rtol=1e-9)


@pytest.mark.parametrize("index", range(NUM_PACKS))
def test_the_jobs_agree_with_every_key_set(packs, index):
    assert_agreement(packs[index])


@pytest.mark.parametrize("model", [name for name in CHANNEL_MODELS if name != RAY_TRACED])
def test_the_jobs_agree_on_every_channel_model(probe_of, model):
    """The ray tracer's options are slow, and have been tried above."""
    keys = [key for key in OTHER_KEYS if key not in Traced.own_keys]
    assert_agreement(pack(model, probe_of, keys)[0])


def test_the_jobs_agree_on_pilots_and_moving_users(probe_of):
    scenario, taken = pack(RAY_TRACED, probe_of, [*TRAINING_KEYS, "ris.num_bits"])
    assert set(TRAINING_KEYS) <= set(taken)
    assert_agreement(scenario)
