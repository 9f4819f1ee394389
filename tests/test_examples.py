"""Every example, notebook and block of Python in the README runs, and prints sensible figures.

They run in this process, so that they share the imports and the compiled solvers.
"""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
SCRIPTS = sorted((ROOT / "examples").glob("*.py"))
NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))


def figures(output, label):
    """The numbers after ``label``, on the first line that holds it."""
    line = output.split(label, 1)[1].splitlines()[0]
    return np.array(re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", line), float)


def quickstart(output, names):
    without, with_surface = figures(output, "no-ris:"), figures(output, "spgm:")
    assert with_surface[1] > 1.3 * without[1]
    assert with_surface[1] < 4 * 100 * with_surface[0]


def ber_curve(output, names):
    uncoded, coded = figures(output, "uncoded: BER"), figures(output, "MCS 7: BER")
    assert np.all(np.diff(uncoded) < 0)
    assert coded[0] > 0 == coded[-1] < uncoded[-1]
    assert Path("ber_curve.png").stat().st_size > 0


def imperfect_csi(output, names):
    believed, achieved = figures(output, "-10 dB error:")
    assert achieved < min(believed, figures(output, "perfect knowledge:")[0])
    assert figures(output, "a set of eight:") > figures(output, "one noisy estimate:")


def own_channels(output, names):
    recomputed = figures(output, "Recomputed from the files:")
    np.testing.assert_allclose(recomputed, figures(output, "Rates in bit/s/Hz:"), atol=2e-4)


def diffraction(output, names):
    plain = figures(output, "reflection")[0]
    assert plain < figures(output, "+ diffraction")[0]
    assert plain + 10 < figures(output, "+ refraction")[0]


def drop_in_channel(output, names):
    assert figures(output, "with the surface:") < figures(output, "without the surface:")
    assert np.load("ris_channel.npz").files


def real_hardware(output, names):
    for name in ("1 bit", "measured states", "driven by column", "a tenth dead"):
        assert figures(output, name) < figures(output, "ideal")
    assert np.loadtxt("states.csv", delimiter=",").shape == (20, 20)


def several_surfaces(output, names):
    for name in ("two surfaces", "one dual-polarised"):
        assert figures(output, name)[0] > figures(output, "one surface")[0]


def statistical_channels(output, names):
    for model in ("Rician        ", "TR 38.901 UMi "):
        assert figures(output, f"{model} lbfgs").sum() > figures(output, f"{model} no-ris").sum()


def train_through_the_channel(output, names):
    assert names["rates"][-1] > names["rates"][0] + 0.5


def unequal_users(output, names):
    greedy, fair = figures(output, "sum rate"), figures(output, "proportional fair")
    assert greedy.sum() > max(fair.sum(), figures(output, "equal power").sum())
    assert fair.min() > greedy.min()


def surface_in_a_scene(output, names):
    without = figures(output, "no-ris:")[0]
    coarse, fine = figures(output, "2 bits:")
    assert 1.3 * without < coarse < fine
    assert np.all(figures(output, "in phase (dB):") > figures(output, "Direct gain (dB):"))


def end_to_end_link(output, names):
    perfect, estimated = figures(output, "Total:")
    assert perfect < 0.8 * names["shannon"].sum()
    assert 0.8 * perfect < estimated < names["link"].total_throughput_interval[1] / 1e6
    assert names["piloted"].sinr.sum() < names["link"].sinr.sum()
    measured, theory = figures(output, "dBm: BER")
    assert measured == pytest.approx(theory, rel=0.06)
    coded = names["coded"].ber[:, names["user"]]
    assert coded[0] > 0 == coded[-1]


def statistical_against_geometric(output, names):
    rates, table = names["rates"], names["table"]
    assert np.all(rates["lbfgs"] >= rates["no-ris"])
    correlation = table.groupby("channel_model").D_user_correlation.median()
    assert correlation["ray-traced"] > correlation["rician"]


def learning_from_pilots(output, names):
    perfect, learned = figures(output, "perfect knowledge:"), figures(output, "with 32 pilots:")
    assert 0.7 * perfect[0] < learned[0] <= perfect[0]
    assert max(names["net"]["lmmse"]) > max(*names["net"]["ls"], names["net"]["lmmse"][-1])
    assert "do not fit the prior" in output


def fit_to_measurements(output, names):
    assert names["constant"] == pytest.approx(-0.2 + 0.15j, abs=0.03)
    assert names["loss_db"] == pytest.approx(2.5, abs=0.3)


def from_touchstone_to_states(output, names):
    assert figures(output, "optimised:")[0] > 5 * figures(output, "all off:")[0]
    np.testing.assert_array_equal(names["loaded"], names["solution"].states)
    towards_user = np.degrees(np.arctan2(4, 5))
    assert figures(output, "Peak at the carrier:")[1] == pytest.approx(towards_user, abs=1)


CHECKS = {
    "quickstart": quickstart,
    "ber_curve": ber_curve,
    "imperfect_csi": imperfect_csi,
    "own_channels": own_channels,
    "diffraction": diffraction,
    "drop_in_channel": drop_in_channel,
    "real_hardware": real_hardware,
    "several_surfaces": several_surfaces,
    "statistical_channels": statistical_channels,
    "train_through_the_channel": train_through_the_channel,
    "unequal_users": unequal_users,
    "tutorial_1_surface_in_a_scene": surface_in_a_scene,
    "tutorial_2_end_to_end_link": end_to_end_link,
    "tutorial_3_statistical_against_geometric": statistical_against_geometric,
    "fit_to_measurements": fit_to_measurements,
    "tutorial_4_real_hardware": from_touchstone_to_states,
    "tutorial_5_learning_from_pilots": learning_from_pilots,
}


@pytest.fixture(autouse=True)
def _empty_folder_and_no_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: plt.gcf().canvas.draw())
    yield
    plt.close("all")


def run_blocks(path, blocks):
    names = {"__name__": "__main__"}
    for number, block in enumerate(blocks, 1):
        exec(compile(block, f"{path.name}, block {number}", "exec"), names)
    return names


def check(path, output, names):
    assert re.search(r"\d", output), "It prints no figure"
    assert not re.search(r"\b(nan|inf)\b", output, re.IGNORECASE)
    if path.stem in CHECKS:
        CHECKS[path.stem](output, names)


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_script(path, capsys):
    names = runpy.run_path(str(path), run_name="__main__")
    check(path, capsys.readouterr().out, names)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, capsys):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    names = run_blocks(path, [cell.source for cell in notebook.cells if cell.cell_type == "code"])
    check(path, capsys.readouterr().out, names)


def test_readme(capsys):
    path = ROOT / "README.md"
    blocks = re.findall(r"^```python\n(.*?)^```", path.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    assert blocks, "The README shows no Python"
    names = run_blocks(path, blocks)
    check(path, capsys.readouterr().out, names)


def test_no_check_has_lost_its_example():
    assert set(CHECKS) <= {path.stem for path in SCRIPTS + NOTEBOOKS}
