import json
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy.io import savemat

import sionna_ris_bf as rb
from sionna_ris_bf.cli import main
from sionna_ris_bf.cli.terminal import plain_messages
from sionna_ris_bf.scenario import shipped_scenarios

# Runs a command, and then lists the heavy packages that it loaded.
WATCHED = """
import atexit, sys
heavy = {"tensorflow", "mitsuba", "pandas", "matplotlib", "numpy"}
atexit.register(lambda: print("loaded:", *sorted(heavy & set(sys.modules))))
from sionna_ris_bf.cli import main
main()
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    def call(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return call


def in_new_process(line, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("TF_")} | variables
    arguments = [sys.executable, "-c", WATCHED, *line.split()]
    return subprocess.run(arguments, capture_output=True, text=True, env=environment)


def edit(path, old, new):
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


def test_help_loads_nothing_heavy():
    done = in_new_process("--help")
    assert "doctor" in done.stdout
    assert done.stdout.endswith("loaded:\n")


def test_the_street_canyon_runs_quietly_and_the_surface_gains_30_percent(command, tmp_path):
    command("init demo")
    edit(tmp_path / "demo.toml", '"lbfgs", "random", ', "")
    edit(tmp_path / "demo.toml", "num_blocks = 100", "num_blocks = 10")
    edit(tmp_path / "demo.toml", "bandwidth_hz = 100e6", "bandwidth_hz = 20e6")
    edit(tmp_path / "demo.toml", "num_subbands = 35", "num_subbands = 7")
    edit(tmp_path / "demo.toml", '"auto"', "2")
    done = in_new_process("run demo.toml")
    assert done.returncode == 0, done.stderr
    assert all(line.startswith("[") for line in done.stderr.splitlines()), done.stderr
    methods = json.loads((tmp_path / "out/demo/results.json").read_text())["methods"]
    assert sum(methods["spgm"]["throughput_mbps"]) > 1.3 * sum(methods["no-ris"]["throughput_mbps"])
    phases = np.loadtxt(tmp_path / "out/demo/phases-deg-spgm.csv", delimiter=",")
    assert phases.shape == (64, 64)


def test_old_tensorflow_notices_are_dropped_but_the_last_words_of_a_crash_are_not():
    script = r"""
import os
from sionna_ris_bf.cli.quiet import filter_native_stderr
filter_native_stderr()
os.write(2, b"WARNING: All log messages before absl::InitializeLog() is called\n")
os.write(2, b"I0000 00:00:17.4 18405 device_compiler.h:196] Compiled cluster using XLA!\n")
os.write(2, b"F0000 00:00:17.5 fatal")
os._exit(1)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr == "F0000 00:00:17.5 fatal"


def test_a_scenario_too_large_for_memory_is_refused_before_anything_loads(command, tmp_path):
    command("init big")
    edit(tmp_path / "big.toml", "= 64", "= 2000")
    edit(tmp_path / "big.toml", "= 8", "= 100")
    done = in_new_process("run big.toml")
    assert done.returncode == 1
    assert "GB of memory" in done.stderr
    assert "tensorflow" not in done.stdout
    assert "mitsuba" not in done.stdout
    assert not (tmp_path / "out").exists()


def test_without_llvm_one_line_gives_the_cure(tmp_path):
    done = in_new_process(
        "run street-canyon", DRJIT_LIBLLVM_PATH=str(tmp_path / "none"), CUDA_VISIBLE_DEVICES=""
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].startswith("Error: The ray tracer needs libLLVM")


@pytest.mark.parametrize("template", shipped_scenarios())
def test_init_writes_the_shipped_scenario_under_a_new_name_and_only_once(command, template):
    assert command(f"init new/é --from {template}")[0] == 0
    assert rb.load_scenario("new/é.toml") == rb.load_scenario(template).replace({"name": "é"})
    status, _, error = command("init new/é.toml")
    assert status == 1
    assert "--overwrite" in error


def test_doctor_finds_every_part(command):
    status, text, _ = command("doctor")
    assert status == 0
    assert text.count(" ok ") == 5


@pytest.fixture
def matlab_file():
    """Two realisations of one single-antenna user without a direct link, under other names."""
    rng = np.random.default_rng(0)
    g, u = 1e-3 * np.exp(2j * np.pi * rng.random((2, 6, 2)))
    savemat("mine.mat", {"feed": g[:, None], "reflected": u})
    return (
        "mine.mat --name G=feed --name U=reflected --name D=none --layout G=Ns,Nt,B --layout U=Ns,B"
    )


def test_optimize_reaches_the_closed_form_and_answers_matlab_in_kind(
    command, matlab_file, tmp_path
):
    flags = "--power-dbm 30 --noise-dbm -90 --method lbfgs --num-rows 2 --bandwidth-hz 1e6 --out r"
    status, text, error = command(f"optimize {matlab_file} {flags}")
    assert status == 0, error
    figures = json.loads((tmp_path / "r/results.json").read_text())["methods"]["lbfgs"]
    assert figures["weighted_sum_rate"] == pytest.approx(np.log2(1 + 6**2), rel=1e-3)
    assert 0.5 < figures["throughput_mbps"][0] / figures["weighted_sum_rate"] < 1
    assert rb.load_solution("r/solution-lbfgs.mat").theta.shape == (2, 6)
    phases = np.loadtxt("r/phases-deg-lbfgs-first-realization.csv", delimiter=",")
    assert phases.shape == (2, 3)
    assert "Ns=6" in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--noise-dbm 1e-12", "not in watts"),
        ("--noise-dbm -90,-80", "there are 1 users"),
        ("--noise-dbm nan", "NaN"),
        ("--noise-dbm low", "must be a number"),
        ("--noise-dbm -90 --method spmg", "Did you mean 'spgm'"),
        ("--noise-dbm -90 --num-rows 4", "does not divide"),
        ("--noise-dbm -90 --bandwidth-hz 20", "write 20e6"),
        ("--noise-dbm -90 --name G", "as in --name G=H1"),
    ],
)
def test_a_bad_flag_gets_one_message(command, matlab_file, flags, message):
    status, _, error = command(f"optimize {matlab_file} --power-dbm 30 {flags}")
    assert status == 1
    assert error.splitlines()[-1].startswith("Error: ")
    assert message in error


@pytest.mark.parametrize("line", ["run none.toml", "optimize none.npz --power-dbm 0 --noise-dbm 0"])
def test_a_missing_file_gets_one_message(command, line):
    status, _, error = command(line)
    assert status == 1
    assert error.splitlines()[-1].startswith("Error: ")
    assert "none." in error.splitlines()[-1]


@pytest.mark.parametrize(
    ("fault", "status", "text"),
    [
        (KeyboardInterrupt(), 130, "Interrupted."),
        (MemoryError(), 1, "Error: The memory ran out"),
        (OSError(28, "No space left on device", "a"), 1, "Error: a: No space left on device"),
        (rb.InputError("[bold] \x1b[2J"), 1, "Error: [bold] ?[2J"),
    ],
)
def test_a_fault_ends_with_one_line(capsys, fault, status, text):
    with pytest.raises(SystemExit) as stop, plain_messages():
        raise fault
    assert stop.value.code == status
    assert capsys.readouterr().err.startswith(text)


def test_a_warning_is_one_line_and_shown_once(capsys):
    with plain_messages():
        for _ in range(2):
            warnings.warn("Doubt.", rb.RisWarning, stacklevel=1)
    assert capsys.readouterr().err == "Warning: Doubt.\n"
