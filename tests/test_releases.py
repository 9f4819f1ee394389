"""Both releases of Sionna give the same results, and what does not fit is met with a message.

After an intended change of the channels, store them anew beside Sionna 1.2.2:
``python -m tests.test_releases``.
"""

import functools
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import sionna.rt as rt

import sionna_ris_bf as rb
from sionna_ris_bf.link.coding import TransportBlock
from sionna_ris_bf.runtime.backends import adapter, loading
from sionna_ris_bf.studies.first_steps import doctor
from tests.link.cases import gaussian
from tests.propagation.cases import OUTDOORS, array, canyon, corner_surface, error_db
from tests.releases import SIONNA_2, only_sionna_2

ROOT = Path(__file__).parent.parent
STORED = ROOT / "tests/data/canyon-sionna-1.2.2.npz"
BAND = np.array([-10e6, 10e6])


def scene():
    return canyon(tx=array(1, 2, "tr38901"), rx=array(1, 1, "dipole", "cross"))


def traced(scene):
    return rb.trace(scene, corner_surface(16, 16), **OUTDOORS).channels(BAND)


def throughput(channels):
    solution = rb.optimize(channels, power=1.0, noise_power=1e-12)
    return rb.simulate_link(channels, solution, bandwidth=40e6, num_blocks=20).throughput


@pytest.fixture(scope="module")
def channels():
    return traced(scene())


def assert_as_stored(channels):
    with np.load(STORED) as stored:
        for link in "GUD":
            assert error_db(getattr(channels, link), stored[link]) < -100


def test_the_street_canyon_has_the_channels_that_sionna_1_gave(channels):
    assert_as_stored(channels)


def test_its_link_decodes_what_sionna_1_did(channels):
    with np.load(STORED) as stored:
        assert stored["throughput"].sum() > 40e6
        np.testing.assert_allclose(throughput(channels), stored["throughput"], rtol=0.05)


@pytest.mark.parametrize("change", ["gone", "other arguments"])
def test_without_the_solvers_private_parts_its_public_call_gives_the_channels(monkeypatch, change):
    real = rt.PathSolver

    class Rebuilt:
        if change == "other arguments":
            _candidate_generator = real()._candidate_generator

        @functools.wraps(real.__call__)
        def __call__(self, scene, **options):
            if "_candidate_generator" in vars(self):
                self._candidate_generator(scene=scene)
            return real()(scene, **options)

    monkeypatch.setattr(rt, "PathSolver", Rebuilt)
    own = scene()
    before = own.transmitters, list(own.receivers.items()), own.tx_array, own.rx_array
    with pytest.warns(rb.RisWarning, match="its public call is used"):
        assert_as_stored(traced(own))
    assert before == (own.transmitters, list(own.receivers.items()), own.tx_array, own.rx_array)


def test_a_decoder_that_calls_its_rules_differently_gets_sionnas_own(monkeypatch):
    monkeypatch.setattr(adapter(), "update_checks", lambda: None)
    code = TransportBlock(3)
    bits = np.random.default_rng(0).integers(2, size=(2, code.block_size), dtype=bool)
    sent = code.encode(bits)
    received = sent + gaussian(0, *sent.shape) / np.sqrt(2)
    np.testing.assert_array_equal(code.decode(received, np.array(2.0)), bits)


def test_an_untested_release_gets_one_warning(monkeypatch, recwarn):
    def load_both_twice():
        for function in (loading.load_rt, loading.load_phy, loading._warn_if_untested):
            function.cache_clear()
        for _ in range(2):
            loading.load_rt(), loading.load_phy()
        return [str(w.message) for w in recwarn if w.category is rb.RisWarning]

    assert load_both_twice() == []
    monkeypatch.setattr(
        loading, "installed_versions", lambda: {"sionna": "2.3.0", "sionna-rt": "3.0rc1"}
    )
    (message,) = load_both_twice()
    assert "not with sionna 2.3.0 and sionna-rt 3.0rc1" in message


def test_the_recipe_for_sionna_2_lists_every_other_dependency():
    def others(lines):
        return {line for line in lines if not re.match(r"#|sionna\b|tensorflow\b", line)}

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    recipe = (ROOT / "requirements-sionna2.txt").read_text("utf-8").splitlines()
    assert others(recipe) == others(project["dependencies"])


@pytest.mark.parametrize(
    ("last_words", "cure"),
    [("LLVM ERROR: Cannot select fmaximum", "libLLVM"), ("Illegal", "fresh environment")],
)
def test_doctor_outlives_a_part_that_aborts(monkeypatch, last_words, cure):
    aborting = f"import os; os.write(2, b'{last_words}'); os.abort()"
    monkeypatch.setattr(doctor, "_START", aborting)
    _, works, finding = doctor._try_apart("ray tracer")
    assert not works
    assert last_words in finding
    assert cure in finding


@only_sionna_2
def test_with_an_old_llvm_a_job_ends_with_the_cure(tmp_path):
    old = sorted(Path("/usr/lib/x86_64-linux-gnu").glob("libLLVM-1[56].so.1"))
    if not old:
        pytest.skip("Neither libLLVM 15 nor 16 is installed")
    done = subprocess.run(
        [sys.executable, "-m", "sionna_ris_bf", "run", "street-canyon", "--out", tmp_path / "out"],
        capture_output=True,
        text=True,
        env=os.environ | {"DRJIT_LIBLLVM_PATH": str(old[0]), "CUDA_VISIBLE_DEVICES": ""},
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "apt-get install libllvm19" in done.stderr


@pytest.mark.parametrize("package", ["solvers.api", "link.api"])
def test_triton_loads_before_tensorflow_after_which_it_would_crash(tmp_path, package):
    (tmp_path / "triton.py").write_text(
        "import os, sys; print('tensorflow' in sys.modules, flush=True); os._exit(0)"
    )
    script = f"import sys; sys.path.insert(0, sys.argv[1]); import sionna_ris_bf.{package}"
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert done.stdout == "False\n"


def test_the_decoder_takes_our_faster_rules(monkeypatch):
    used = set()
    for name in ("update_checks", "update_variables"):
        rule = getattr(adapter(), name)
        monkeypatch.setattr(adapter(), name, lambda *a, n=name, r=rule: used.add(n) or r(*a))
    TransportBlock(3)
    assert used == {"update_checks", "update_variables"}


if __name__ == "__main__":
    assert not SIONNA_2, "The reference is Sionna 1.2.2"
    made = traced(scene())
    np.savez(STORED, G=made.G, U=made.U, D=made.D, throughput=throughput(made))
