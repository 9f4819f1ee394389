from types import SimpleNamespace

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.studies.drops.resolution import delay_span, grid_doubts
from sionna_ris_bf.studies.drops.solve import MethodResult


def link(name, surface, user, gains, nanoseconds):
    return Link(name, surface, user, np.array(gains), np.array(nanoseconds) * 1e-9, None, [])


LINKS = [
    link("G", 0, None, [1, 0.01], [100, 5000]),
    link("G", 1, None, [], []),
    link("U", 0, 0, [1, 0.5], [50, 70]),
    link("U", 1, 0, [1], [9000]),
    link("D", None, 0, [1e-6], [605]),
    link("D", None, 1, [1], [3000]),
]


def test_the_span_leaves_out_weak_paths_dark_surfaces_and_other_users():
    assert delay_span(LINKS) == pytest.approx(455e-9)


def test_each_grid_is_doubted_only_where_it_is_too_coarse():
    scenario = rb.load_scenario("street-canyon")
    drop = SimpleNamespace(paths=SimpleNamespace(links=lambda: LINKS))
    lossy, fine = (MethodResult(SimpleNamespace(weighted_sum_rate=r), 4.0) for r in (2.0, 3.5))
    first, second = grid_doubts(scenario, drop, [fine, lossy])
    assert "lose up to 50 %" in first
    assert second.endswith("above 46.")
    assert not list(grid_doubts(scenario.replace({"band.num_subbands": 24}), drop, [fine]))
