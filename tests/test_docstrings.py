"""The examples in the docstrings run, and print what they say."""

import doctest
import importlib
from pathlib import Path

import numpy as np
import pytest

import sionna_ris_bf as rb
from tests.propagation import cases

ROOT = Path(rb.__file__).parent
MODULES = sorted(
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    for path in ROOT.rglob("*.py")
    if ">>> " in path.read_text("utf-8")
)
# What the examples of whole jobs call "site.toml".
SITE = """
scene = {name = "simple_street_canyon", max_depth = 2, refraction = false, samples_per_src = 20_000}
band = {frequency_hz = 3.5e9, bandwidth_hz = 1e5, num_subbands = 1, points_per_subband = 1}
bs = {position_m = [-20, 0, 10], num_rows = 1, num_cols = 1, power_dbm = 30}
ris = {position_m = [31.45, -10, 6], orientation_deg = [180, 0, 0], num_rows = 8, num_cols = 8}
optimizer = {methods = ["lbfgs", "no-ris"]}
link = {num_blocks = 4, mcs = 10}
compare = {channel_models = ["ray-traced", "rician"]}
coverage = {x_m = [20, 24], y_m = [-30, -26], num_points = 3}
place = {candidates = [{name = "higher", position_m = [31.45, -10, 8]}]}
[users]
positions_m = [[24, -26, 1.5]]
noise_dbm = -90
region = {x_m = [20, 28], y_m = [-30, -24]}
"""


class Names(dict):
    """What an example may take for granted."""

    def __init__(self, source):
        super().__init__({name: getattr(rb, name) for name in rb.__all__}, np=np)
        if "(scene" in source:
            self["scene"] = cases.canyon(tx=cases.array(2, 2))
        if "channels, solution" in source:
            self["channels"] = channels = rb.Channels([[1e-3]], [[[1e-3]]], [[[1e-6]]])
            self["solution"] = rb.optimize(channels, power=1, noise_power=1e-13, method="no-ris")


@pytest.mark.parametrize("name", MODULES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SITE)
    found = [t for t in doctest.DocTestFinder().find(importlib.import_module(name)) if t.examples]
    assert found
    for test in found:
        test.globs.update(Names("".join(example.source for example in test.examples)))
        assert (
            not doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test).failed
        )
