import errno
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from sionna_ris_bf import InputError, RisWarning, run, sweep
from sionna_ris_bf.cli import main
from sionna_ris_bf.studies import sweep as module
from sionna_ris_bf.studies.drops.scene_files import SceneFiles
from sionna_ris_bf.studies.monte_carlo.study import GridPoint, Study
from sionna_ris_bf.studies.outputs.folder import write_json
from tests.studies.monte_carlo.cases import RICIAN, own_scene, rician

ROOT = Path(__file__).parents[3]

HELD_AT_FIVE = """
import sys
from sionna_ris_bf import sweep
from tests.studies.monte_carlo.cases import rician

def hold(activity, done, total):
    if done == 5:
        print("held", flush=True)
        sys.stdin.read()

sweep(rician(), sys.argv[1], drops=6, progress=hold)
"""


@pytest.fixture(scope="module")
def whole():
    return sweep(rician(), drops=6)


@pytest.fixture
def computed(monkeypatch):
    """The drops computed, of which those in ``computed.broken`` fail."""

    class Log(list):
        broken = ()

    log, measure = Log(), module._measure

    def watched(scenario, drop, throughput):
        log.append(drop.number)
        if drop.number in log.broken:
            raise RuntimeError("a cosmic ray")
        return measure(scenario, drop, throughput)

    monkeypatch.setattr(module, "_measure", watched)
    return log


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than these sweeps."""
    monkeypatch.setattr(module, "write_report", lambda *_, **__: None)


pytestmark = pytest.mark.usefixtures("no_report")


def test_a_killed_sweep_resumes_to_the_same_table(tmp_path, whole, computed):
    command = [sys.executable, "-c", HELD_AT_FIVE, tmp_path]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        try:
            assert job.stdout.readline().strip() == b"held"
        finally:
            job.kill()
    assert not (tmp_path / "results.csv").exists()
    torn = tmp_path / "pieces" / "point-0-drop-0.json"
    torn.write_bytes(torn.read_bytes()[:50])
    assert_frame_equal(sweep(rician(), tmp_path, drops=6), whole, check_exact=True)
    assert len(computed) == 12 - 5 + 1


def test_a_full_disk_loses_only_the_record_being_written(tmp_path, whole, computed, monkeypatch):
    def full(_):
        if len(computed) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        sweep(rician(), tmp_path, drops=6)
    assert len(list((tmp_path / "pieces").iterdir())) == 3
    assert_frame_equal(sweep(rician(), tmp_path, drops=6), whole, check_exact=True)


def test_more_drops_extend_a_folder_and_fewer_lose_nothing(tmp_path, whole, computed):
    sweep(rician(), tmp_path, drops=4)
    assert sweep(rician({"name": "renamed"}), tmp_path, drops=2)["drop"].max() == 1
    table = sweep(rician({"sweep.drops": 6}), tmp_path)
    assert_frame_equal(table, whole, check_exact=True)
    assert len(computed) == 12


def test_a_failed_drop_is_reported_and_tried_again(tmp_path, whole, computed, capsys):
    computed.broken = (0,)
    with pytest.warns(RisWarning, match="Drop 0 at bs.power_dbm = 20.* and 1 more .* cosmic ray"):
        table = sweep(rician(), tmp_path / "out", drops=6)
    assert [failure["drop"] for failure in table.attrs["failures"]] == [0, 0]
    assert_frame_equal(table, whole[whole["drop"] > 0].reset_index(drop=True), check_exact=True)

    write_json(tmp_path / "s.json", {"scenario": RICIAN})
    with pytest.raises(SystemExit, match="1"):
        main(["sweep", str(tmp_path / "s.json"), "--drops", "6", "--out", str(tmp_path / "out")])
    assert "cosmic ray" in capsys.readouterr().err

    computed.broken = ()
    assert_frame_equal(sweep(rician(), tmp_path / "out", drops=6), whole, check_exact=True)
    assert computed[12:] == [0] * 4


def test_a_hopeless_sweep_stops_early_and_may_be_corrected_in_place(tmp_path, computed):
    computed.broken = range(1000)
    with pytest.raises(InputError, match="Every drop failed: RuntimeError: a cosmic ray"):
        sweep(rician(), tmp_path, drops=1000)
    assert len(computed) == 6
    computed.broken = ()
    assert len(sweep(rician({"seed": 1}), tmp_path, drops=1)) == 4


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"seed": 1}, {}, "seed was 0 and is now 1"),
        ({"ris.num_bits": 2}, {}, "ris.num_bits was unset and is now 2"),
        ({}, {"parameters": {"bs.power_dbm": [30, 20]}}, r"was \[20, 30\] and is now \[30, 20\]"),
        ({}, {"throughput": True}, "throughput option was False"),
    ],
)
def test_a_changed_study_is_refused(tmp_path, changes, options, message):
    sweep(rician(), tmp_path, drops=1)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(InputError, match=message):
        sweep(rician(changes), tmp_path, drops=2, **options)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_overwriting_starts_afresh_and_spares_other_files(tmp_path, whole):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"already holds notes\.txt"):
        sweep(rician(), tmp_path, drops=1)
    sweep(rician({"seed": 1}), tmp_path, drops=2, overwrite=True)
    stray = (tmp_path / "pieces" / "point-0-drop-1.json").read_bytes()
    sweep(rician(), tmp_path, drops=1, overwrite=True)
    (tmp_path / "pieces" / "point-0-drop-1.json").write_bytes(stray)
    assert_frame_equal(sweep(rician(), tmp_path, drops=6), whole, check_exact=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")
def test_a_scene_may_move_but_not_change(tmp_path, computed):
    sweep(own_scene(tmp_path / "here"), tmp_path / "out", drops=1)
    moved = own_scene(tmp_path / "there")
    sweep(moved, tmp_path / "out", drops=1)
    assert len(computed) == 2
    meshes = tmp_path / "there" / "meshes"
    shutil.copy(meshes / "floor.ply", meshes / "walls.ply")
    with pytest.raises(InputError, match="scene's files"):
        sweep(moved, tmp_path / "out", drops=1)


def test_a_scenes_includes_defaults_and_outside_meshes_are_packed(tmp_path):
    (tmp_path / "scene").mkdir()
    (tmp_path / "wall é.ply").write_bytes(b"mesh")
    main_file = tmp_path / "scene" / "main.xml"
    main_file.write_text(
        '<scene><default name="up" value=".."/><include filename="a.xml"/></scene>'
    )
    (tmp_path / "scene" / "a.xml").write_text(
        '<scene><shape><string name="filename" value="$up/wall é.ply"/></shape></scene>', "utf-8"
    )
    files = SceneFiles.read(main_file).files
    assert b'filename="1.xml"' in files["scene.xml"]
    assert b'value="2.ply"' in files["1.xml"]
    assert files["2.ply"] == b"mesh"
    (tmp_path / "wall é.ply").unlink()
    with pytest.raises(InputError, match="which does not exist"):
        SceneFiles.read(main_file)


@pytest.mark.parametrize(("text", "message"), [("{", "damaged"), ('{"format": 99}', "format 99")])
def test_an_unreadable_study_is_refused(tmp_path, text, message):
    (tmp_path / "study.json").write_text(text)
    with pytest.raises(InputError, match=message):
        sweep(rician(), tmp_path, drops=1)


@pytest.mark.filterwarnings("ignore:The study began with")
def test_a_study_of_format_1_still_resumes(tmp_path, computed):
    shutil.copytree(ROOT / "tests" / "data" / "study-format-1", tmp_path, dirs_exist_ok=True)
    table = sweep(tmp_path / "study.json", tmp_path, drops=2)
    assert computed == [1, 1]
    stored = json.loads((tmp_path / "pieces" / "point-0-drop-0.json").read_text())
    assert table.weighted_sum_rate[0] == stored["tables"]["results"][0]["weighted_sum_rate"]


def test_a_second_job_in_the_folder_is_refused_and_a_killed_one_leaves_no_lock(tmp_path, whole):
    command = [sys.executable, "-c", HELD_AT_FIVE, tmp_path]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        try:
            assert job.stdout.readline().strip() == b"held"
            for second, options in (
                (sweep, {}),
                (sweep, {"overwrite": True}),
                (run, {"overwrite": True}),
            ):
                with pytest.raises(InputError, match="Another job is writing"):
                    second(rician(), tmp_path, **options)
        finally:
            job.kill()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["pieces", "study.json"]
    assert len(list((tmp_path / "pieces").iterdir())) == 5
    assert_frame_equal(sweep(rician(), tmp_path, drops=6), whole, check_exact=True)


def test_without_locks_the_job_that_stores_second_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)

    def meanwhile(activity, done, total):
        if not done:
            sweep(rician(), tmp_path, drops=3)

    with pytest.raises(InputError, match="Another job has begun"):
        sweep(rician({"seed": 1}), tmp_path, drops=1, progress=meanwhile)
    assert len(list((tmp_path / "pieces").iterdir())) == 6


def with_own_twin(folder, key):
    """Rician channels, whose prior is traced in a copy of the corridor."""
    scenario = own_scene(folder)
    twin = {"channel_model": "ray-traced", key: scenario.scene.file, "scene.samples_per_src": 5000}
    training = {"num_pilots": 8, "num_prior_points": 16, "twin": twin}
    changes = {"channel_model": "rician", "scene": None, "sweep.parameters": {}}
    return scenario.replace(changes | {"training": training})


@pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")
@pytest.mark.parametrize("key", ["scene.file", "scene.name"])
def test_the_twins_scene_may_not_change_either(tmp_path, key):
    scenario = with_own_twin(tmp_path / "twin", key)
    sweep(scenario, tmp_path / "out", drops=1)
    meshes = tmp_path / "twin" / "meshes"
    shutil.copy(meshes / "floor.ply", meshes / "walls.ply")
    with pytest.raises(InputError, match="scene's files"):
        sweep(scenario, tmp_path / "out", drops=2)


@pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")
def test_a_study_carries_the_twins_scene_to_a_machine_without_the_files(tmp_path):
    scenario = with_own_twin(tmp_path / "twin", "scene.file")
    study = Study("sweep", scenario, [GridPoint({}, scenario)], module._measure, False)
    here = study.record(0, 0)
    study.shipped = study.read_scenes()
    sent = pickle.dumps(study)
    shutil.rmtree(tmp_path / "twin")
    assert pickle.loads(sent).record(0, 0) == here


def as_format_2(folder):
    """Rewrite a study as the release of format 2 stored it."""
    for path in [folder / "study.json", *folder.glob("pieces/*")]:
        content = json.loads(path.read_text()) | {"format": 2}
        content.pop("further_digests", None)
        if "warnings" in content:
            content["warnings"] = ["Stored words."]
        for row in content.get("tables", {}).get("results", ()):
            row["ris_gain"] = -1.0
        path.write_text(json.dumps(content))


@pytest.mark.parametrize(
    ("changes", "throughput", "message"),
    [
        ({"bs.evm_percent": 10, "link.mcs": 4, "link.num_blocks": 2}, True, "leaves out the EVM"),
        ({"scene": {"name": "empty", "direct": False}}, False, "still have the direct link"),
    ],
)
def test_stored_results_that_lack_a_correction_are_counted(tmp_path, changes, throughput, message):
    sweep(rician(changes), tmp_path, drops=1, throughput=throughput)
    as_format_2(tmp_path)
    with pytest.warns(RisWarning) as caught:
        sweep(rician(changes), tmp_path, drops=2, throughput=throughput)
    correction, stored = (str(warning.message) for warning in caught)
    assert correction.startswith("2 of the 4 results")
    assert message in correction
    assert stored == "In 1 of 2 drops: Stored words."


@pytest.mark.filterwarnings("ignore:.*Stored words")
def test_a_stored_fair_study_gets_the_gain_of_its_objective(tmp_path):
    scenario = rician({"optimizer.objective": "proportional-fair"})
    fresh = sweep(scenario, tmp_path, drops=1)
    as_format_2(tmp_path)
    assert_frame_equal(sweep(scenario, tmp_path, drops=1), fresh, check_exact=True)
