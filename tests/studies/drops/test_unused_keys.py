"""The warning about unused keys: its words, and that ordinary input does not raise it."""

import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.notices import collected_notices
from sionna_ris_bf.scenario import shipped_scenarios
from tests.studies.key_probes import base


class StoppedError(Exception):
    """Ends a job when its work begins, by which time it has judged its keys."""


def unused_keys(job, scenario, **options):
    def stop(*_):
        raise StoppedError

    with collected_notices(pass_on=False) as notices, pytest.raises(StoppedError):
        job(scenario, progress=stop, **options)
    return [notice for notice in notices if notice.code == "unused-keys"]


@pytest.mark.parametrize("name", shipped_scenarios())
def test_no_shipped_scenario_has_an_unused_key_in_a_job_that_takes_it(name):
    scenario = rb.load_scenario(name)
    jobs = [rb.run, rb.sweep]
    if scenario.scene:
        jobs.append(rb.coverage)
    if scenario.scene and not scenario.training:
        jobs += [rb.compare, rb.place]
    for job in jobs:
        assert not unused_keys(job, scenario)


def test_one_warning_names_all_the_keys_with_their_reasons():
    scenario = base("rician").replace({"bs.pattern": "dipole", "allow_unused": ["band", "ris"]})
    (notice,) = unused_keys(rb.run, scenario)
    assert notice.text == (
        "bs.pattern has no effect here, since the Rician model's elements are isotropic, "
        "unpolarised and half a wavelength apart. scene.max_depth and scene.samples_per_src have "
        "no effect here, since only other channel models read that. Remove such a key, or "
        "list it in allow_unused to keep it."
    )


def test_a_key_that_any_point_uses_is_no_cause_for_a_warning():
    models = {"channel_model": ["ray-traced", "rician"]}
    assert not unused_keys(
        rb.sweep, base("rician").replace({"rician.factor": 3}), parameters=models
    )


def test_the_twin_may_use_a_key_that_the_truth_does_not_and_may_ignore_its_own():
    twin = {"channel_model": "rician", "scene.max_depth": 1}
    changes = {"optimizer.methods": "lbfgs", "rician.factor": 3, "training.twin": twin}
    (notice,) = unused_keys(rb.run, base("ray-traced").replace(changes))
    assert notice.subjects == ("training.twin.scene.max_depth",)


def test_the_reason_is_that_of_the_model_that_the_key_belongs_to():
    changes = {"compare.channel_models": ["tr38901-umi"], "tr38901.user_los": False}
    (notice,) = unused_keys(rb.compare, base("ray-traced").replace(changes))
    assert "tr38901.user_los has no effect here, since los_from_scene takes" in notice.text


def test_a_misspelt_allowed_key_is_refused():
    with pytest.raises(rb.InputError, match=r"allow_unused holds .* mean 'scene\.max_depth'"):
        base("rician").replace({"allow_unused": ["scene.maxdepth"]})
