"""What `run` warns of, every other job warns of too: once, counted, and in its report."""

import html
import json
import shutil
import warnings
from pathlib import Path

import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.notices import Notice, texts
from sionna_ris_bf.studies.drops.sources import ChannelSource
from sionna_ris_bf.studies.monte_carlo.tally import Tally
from tests.studies.monte_carlo.cases import canyon, rician

DATA = Path(__file__).parents[1] / "data"
# One frequency cannot resolve the canyon's echoes, nor can a radian be meant as a degree.
DOUBTFUL = {
    "band.bandwidth_hz": 400e6,
    "optimizer.methods": ["random"],
    "optimizer.fixed_phase_deg": 3.14159,
    "scene.diffuse_reflection": True,
    "compare": {"channel_models": ["ray-traced"], "methods": ["random"], "wideband": True},
    "coverage.num_points": 2,
    "place.candidates": [{"position_m": [31.45, -12, 6]}],
}


def told(job, out):
    """The job's warnings, each of which must be in its report too."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        job(out)
    messages = [str(w.message) for w in caught if w.category is rb.RisWarning]
    page = html.unescape((out / "report.html").read_text("utf-8"))
    assert all(message in page for message in messages)
    return messages


@pytest.mark.parametrize(
    ("job", "options"),
    [
        (rb.sweep, {"drops": 2}),
        (rb.compare, {"drops": 2}),
        (rb.place, {"drops": 2, "method": "random"}),
        (rb.coverage, {"method": "random"}),
    ],
)
def test_each_doubt_comes_once_from_every_job(tmp_path, job, options):
    messages = told(lambda out: job(canyon(DOUBTFUL), out, **options), tmp_path)
    for doubt in ("looks like radians", "diffuse_reflection has no effect", "cannot resolve"):
        (message,) = [message for message in messages if doubt in message]
    assert message.startswith("In 2 of 2 drops" if "drops" in options else "A user's")


def test_doubts_are_counted_by_kind_and_name_the_points_affected():
    unreached = Notice("unreached", "Receiver 'user 1' has no path.")
    tally = Tally(5, ["a = 1", "a = 2"])
    tally.add(0, 0, [Notice("delays", "Paths are 51 ns apart."), unreached])
    tally.add(0, 3, [Notice("delays", "The echoes lie 1.2 µs apart.")])
    tally.add(1, 0, [unreached])
    assert texts(tally.notices()) == [
        "In 2 of 5 drops: Paths are 51 ns apart. (This is drop 0; the details vary.) "
        "Only at: a = 1.",
        "In 1 of 5 drops: Receiver 'user 1' has no path.",
    ]


def test_each_surface_has_its_own_doubts():
    tally = Tally(1, ["here"])
    tally.add(0, 0, [Notice("unlit", f"{name} has no path.", (name,)) for name in ("one", "two")])
    assert len(list(tally.notices())) == 2


def test_the_doubts_of_a_theta_that_serves_all_drops_count_for_each():
    keys = {"shared_over": "user-positions", "num_realizations": 2, "max_iterations": 1}
    scenario = rician({"optimizer": keys | {"methods": ["lbfgs"]}})
    with pytest.warns(rb.RisWarning) as caught:
        rb.sweep(scenario, drops=3, parameters={"bs.power_dbm": [30]})
    assert any(str(w.message).startswith("In 3 of 3 drops: 'lbfgs' reached") for w in caught)


def test_old_physics_is_never_mixed_in_without_a_word(tmp_path):
    def about_physics(drops, **options):
        stored = tmp_path / "study.json"
        messages = told(lambda out: rb.sweep(stored, out, drops=drops, **options), tmp_path)
        return [message for message in messages if "earlier release" in message]

    shutil.copytree(DATA / "study-traced-format-1", tmp_path, dirs_exist_ok=True)
    with pytest.raises(rb.InputError, match=r"max_depth was 2 .* give .*study.json as the"):
        rb.sweep(canyon({"optimizer.methods": ["random"], "scene.max_depth": 3}), tmp_path)
    assert "2 of the 2 results" in about_physics(1)[0]
    assert "0.0522433" in (tmp_path / "results.csv").read_text()
    (message,) = about_physics(3)
    assert all(part in message for part in ("2 of the 6", "mix them with 4", "--overwrite"))
    assert json.loads((tmp_path / "study.json").read_text())["format"] == 3
    assert not about_physics(1, overwrite=True)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_stored_rician_study_opens_whole_and_needs_no_such_word(tmp_path, number):
    shutil.copytree(DATA / f"study-format-{number}", tmp_path, dirs_exist_ok=True)
    steps = []
    messages = told(
        lambda out: rb.sweep(out / "study.json", out, drops=1, progress=lambda *s: steps.append(s)),
        tmp_path,
    )
    assert not steps
    assert not [message for message in messages if "earlier release" in message]


def test_a_study_interrupted_before_its_first_drop_leaves_the_folder_as_it_was(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    shutil.copytree(DATA / "study-format-1", tmp_path / "old")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    for out in ("old", "new/below"):
        with pytest.raises(KeyboardInterrupt):
            rb.sweep(rician(), tmp_path / out, overwrite=True, progress=interrupt)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


@pytest.mark.parametrize("job", [rb.run, rb.sweep, rb.compare, rb.coverage, rb.place])
@pytest.mark.parametrize(
    "key", ["optimizer.num_starts", "optimizer.max_iterations", "link.num_blocks"]
)
def test_an_option_out_of_bounds_is_refused_before_any_work(job, key):
    steps = []
    with pytest.raises(rb.InputError, match=f"{key} must be a whole number from 1 to"):
        job(canyon({key: 10**8}), progress=lambda *step: steps.append(step))
    assert not steps


@pytest.mark.parametrize("job", [rb.run, rb.sweep, rb.compare, rb.coverage, rb.place])
def test_a_solve_that_cannot_fit_is_refused_before_any_channel_is_made(job, monkeypatch):
    dense = {"optimizer.methods": ["wmmse-mm"], "compare.methods": ["wmmse-mm"]}
    monkeypatch.delattr(ChannelSource, "drop")
    with pytest.raises(rb.InputError, match=r"Solving with .* needs about"):
        job(canyon(dense | {"ris.num_rows": 512, "ris.num_cols": 512}))
