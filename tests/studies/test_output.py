import csv
import json
import warnings

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.notices import collected_notices, texts
from sionna_ris_bf.studies.outputs.folder import output_folder, write_csv, write_json


def job(out, files, fail=False, **options):
    with output_folder(out, **options) as folder:
        for name, text in files.items():
            (folder / name).write_text(text)
        if fail:
            raise KeyboardInterrupt


def content(folder):
    return {p.name: p.read_text() for p in folder.iterdir() if p.name != ".sionna-ris-bf-files"}


def test_results_are_replaced_only_when_asked_and_only_by_complete_ones(tmp_path):
    job(tmp_path, {"a": "old", "b": "old"})
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(rb.InputError, match="--overwrite"):
        job(tmp_path, {"a": "new"})
    with pytest.raises(KeyboardInterrupt):
        job(tmp_path, {"a": "new"}, fail=True, overwrite=True)
    assert content(tmp_path) == {"a": "old", "b": "old", "notes": "mine"}
    job(tmp_path, {"a": "new"}, overwrite=True)
    assert content(tmp_path) == {"a": "new", "notes": "mine"}


def test_a_failed_job_leaves_no_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        job(tmp_path / "out", {"a": "new"}, fail=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("overwrite", [False, True])
def test_of_two_jobs_in_one_folder_the_second_is_refused(tmp_path, overwrite):
    with output_folder(tmp_path / "out") as folder:
        (folder / "a").write_text("slow")
        with pytest.raises(rb.InputError, match="Another job is writing"):
            job(tmp_path / "out", {"a": "quick"}, overwrite=overwrite)
    assert content(tmp_path / "out") == {"a": "slow"}


def test_files_that_appear_meanwhile_are_kept_and_so_are_the_results(tmp_path):
    def slow_job():
        with output_folder(tmp_path) as folder:
            (folder / "a").write_text("slow")
            (tmp_path / "a").write_text("quick")

    with pytest.raises(rb.InputError, match="This job's results are in"):
        slow_job()
    assert (tmp_path / "a").read_text() == "quick"
    assert [path.read_text() for path in tmp_path.glob("*/a")] == ["slow"]


def test_a_foreign_list_of_files_deletes_nothing_outside_the_folder(tmp_path):
    (tmp_path / "thesis").write_text("mine")
    job(tmp_path / "out", {"a": "old"})
    (tmp_path / "out/.sionna-ris-bf-files").write_text(f"../thesis\n{tmp_path}/thesis\n")
    job(tmp_path / "out", {"a": "new"}, overwrite=True)
    assert (tmp_path / "thesis").read_text() == "mine"


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_an_unwritable_folder_is_found_before_the_work(tmp_path, name):
    (tmp_path / "file").touch()
    steps = []
    with pytest.raises(rb.InputError, match="Cannot write"):
        rb.run("paper", tmp_path / name, progress=lambda *step: steps.append(step))
    assert not steps


def test_text_stays_text_in_csv_and_numbers_stay_numbers(tmp_path):
    row = ["=1+1", " @SUM(A1)", 'a,"b"\né', -1.5, np.float64(0.1), np.nan, None]
    write_csv(tmp_path / "t.csv", ["+name"], [row])
    with open(tmp_path / "t.csv", newline="", encoding="utf-8") as stream:
        assert list(csv.reader(stream)) == [
            ["'+name"],
            ["'=1+1", "' @SUM(A1)", 'a,"b"\né', "-1.5", "0.1", "", ""],
        ]


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "r.json", {"a": np.array([1, np.nan]), "b": (np.bool_(True), -np.inf)})
    assert json.loads((tmp_path / "r.json").read_text()) == {"a": [1, None], "b": [True, None]}


def test_a_report_gets_the_warnings_that_the_caller_ignores():
    with warnings.catch_warnings(action="ignore"), collected_notices() as noted:
        for _ in range(2):
            warnings.warn("doubt", rb.RisWarning, stacklevel=1)
    assert texts(noted) == ["doubt"]
