import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from sionna_ris_bf.cli import main

LEVELS = "--power-dbm 30 --noise-dbm -90"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def best_rate(command):
    """Writes a single-antenna link under a paper's names, and gives its rate in closed form."""
    rng = np.random.default_rng(0)
    g, hr = 1e-3 * np.exp(2j * np.pi * rng.random((2, 6, 1)))
    savemat("my link.mat", {"H1": g, "hr": hr, "hd": 2e-6j, "N": 6})
    savemat("plain.mat", {"G": g, "U": hr.T, "D": 2e-6j})
    return np.log2(1 + (6 + 2) ** 2)


def test_the_offered_command_keeps_every_flag_and_needs_no_second_retry(command, best_rate):
    flags = f"{LEVELS} --out 'my results' --method lbfgs --method no-ris --no-link --seed 3"
    status, _, error = command(f"optimize 'my link.mat' {flags}")
    assert status == 1
    line = re.search(r"^ +sionna-ris-bf (.*)", error, re.MULTILINE)[1]
    assert line.startswith(f"optimize 'my link.mat' {flags} --name G=H1 --name U=hr --name D=hd")
    assert "--conjugate" in line
    status, text, error = command(line)
    assert status == 0
    assert "Warning" not in error
    assert text.startswith("Read 1 user with 1 antenna, 1 base station antenna, 6 cells")
    methods = json.loads(Path("my results/results.json").read_text())["methods"]
    assert methods["lbfgs"]["weighted_sum_rate"] == pytest.approx(best_rate, rel=1e-3)


def test_the_command_in_a_warning_is_not_stopped_by_the_doubtful_results(command):
    rng = np.random.default_rng(0)
    g, u = (1e-3 * np.exp(2j * np.pi * rng.random(shape)) for shape in ((6, 1), (2, 6)))
    np.savez("rows.npz", G=g, U=u, D=np.full((2, 1), 1e-6j))
    # The rows do not divide the cells, which ends the run between reading and solving.
    _, _, error = command(f"optimize rows.npz {LEVELS} --num-rows 4")
    line = re.findall(r"^ +sionna-ris-bf (.*)", error, re.MULTILINE)[1]
    Path("out/rows").mkdir(parents=True)
    Path("out/rows/results.json").write_text("{}")
    _, text, error = command(line)
    assert text.startswith("Read 1 user with 2 antennas")
    assert "Warning" not in error


@pytest.mark.usefixtures("best_rate")
def test_sizes_and_doubts_come_before_the_solve_and_reach_the_results(command):
    flags = "--power-dbm 0.1 --noise-dbm -120 --method lbfgs --no-link"
    status, _, error = command(f"optimize plain.mat {flags}")
    assert status == 0
    assert error.index("if you meant 0.1 W, write 20") < error.index("Optimising")
    (warning,) = json.loads(Path("out/plain/results.json").read_text())["warnings"]
    assert "0.1 W" in warning
    status, text, error = command(f"optimize plain.mat {LEVELS} --objective fair --out other")
    assert status == 1
    assert "(Ns=6, Nt=1, K=1, Nr=1)" in text
    assert "Optimising" not in error


@pytest.mark.parametrize(
    "flag",
    [
        "--num-bits 0",
        "--num-rows 0",
        "--num-streams 1,0",
        "--max-iterations 0",
        "--seed -1",
        "--weights nan",
        "--bandwidth-hz 20",
        "--method best",
        "--power-dbm 1e-6",
    ],
)
def test_a_bad_flag_is_named_before_the_file_is_opened(command, flag):
    status, _, error = command(f"optimize absent.mat {LEVELS} {flag}")
    assert status == 1
    assert error.splitlines()[-1].startswith(f"Error: {flag.split()[0]} ")
