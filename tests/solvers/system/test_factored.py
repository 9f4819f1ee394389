"""Solving on factors, against solving on the dense channels in double precision."""

import re
from functools import partial

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.model import low_rank
from tests.solvers import cases

BUDGET = {"power": 1.0, "noise_power": [0.5, 1, 2]}
GROUPS, DEAD = np.arange(600) // 2, np.arange(600) % 7 == 0


def both_forms(seed):
    dense = rb.Channels(*cases.low_rank_links(seed, batch=(4,)), np.arange(4.0))
    return dense, rb.Channels(*low_rank.factored(dense.G, dense.U), dense.D, dense.frequencies)


def close(found, expected):
    assert np.linalg.norm(found - expected) < 1e-5 * np.linalg.norm(expected)


@pytest.mark.parametrize("seed", range(3))
def test_the_factored_cascade_is_the_dense_one(seed):
    dense, factored = (
        cases.problem(channels, groups=GROUPS, dead=DEAD, precision=precision, **BUDGET)
        for channels, precision in zip(both_forms(seed), ("double", None), strict=True)
    )
    rng, phases = np.random.default_rng(seed), cases.phases(seed, 300)
    h, w, slope = (
        dense.channel(phases),
        cases.gaussian(rng, 4, 16, 6),
        cases.gaussian(rng, 4, 6, 16),
    )
    close(factored.channel(phases), h)
    close(factored.cascade.channel(phases), h)
    close(factored.cascade.precoded(w).channel(phases), h @ w)
    close(factored.cascade.dense(slice(1, 3)).channel(phases), h[1:3])
    close(factored.cascade.pull_back(slope), dense.cascade.pull_back(slope))
    shrunk = factored.cascade_for_search.channel(phases).numpy()
    assert shrunk.shape[-1] < 16
    close(shrunk @ shrunk.conj().swapaxes(1, 2), h @ h.conj().swapaxes(1, 2))


def test_a_surface_that_is_weakly_lit_but_close_to_the_users_survives_the_cut():
    g, u, d = cases.low_rank_links(0, batch=(4,))
    rng = np.random.default_rng(1)
    g[:, :300] = cases.gaussian(rng, 300, 8) @ cases.gaussian(rng, 4, 8, 16) / 600
    g[:, 300:], u[..., 300:] = 1e-4 * g[:, 300:], 1e4 * u[..., 300:]
    channels = rb.Channels(*low_rank.factored(g, u), d, np.arange(4.0))
    problem, phases = cases.problem(channels, **BUDGET), cases.phases(0, 600)
    close(problem.cascade.channel(phases), problem.channel(phases))


def test_algorithm_2_takes_the_same_steps_on_factors():
    dense, factored = both_forms(0)
    with pytest.warns(rb.RisWarning, match="iteration limit"):
        ends = [rb.optimize(each, max_iterations=8, **BUDGET) for each in (dense, factored)]
    np.testing.assert_allclose(ends[1].history, ends[0].history, rtol=1e-4)
    np.testing.assert_allclose(ends[1].evaluate(dense), ends[1].rates, rtol=1e-5)


def test_the_race_ends_near_the_best_of_many_starts():
    dense, factored = both_forms(1)
    raced = rb.optimize(factored, method="lbfgs", **BUDGET)
    best = rb.optimize(factored, method="lbfgs", num_starts=12, **BUDGET)
    assert raced.weighted_sum_rate > 0.995 * best.weighted_sum_rate
    assert np.all(np.diff(raced.history) >= 0)
    assert raced.history[-1] == pytest.approx(raced.weighted_sum_rate)
    np.testing.assert_allclose(raced.evaluate(dense), raced.rates, rtol=1e-5)


def test_spgm_says_when_it_has_stalled():
    channels = both_forms(0)[1]
    with pytest.warns(rb.RisWarning, match="stalled.*'lbfgs'"):
        stalled = rb.optimize(channels, power=1.0, noise_power=1e-7, precision="single")
    better = rb.optimize(channels, power=1.0, noise_power=1e-7, method="lbfgs", precision="single")
    assert better.weighted_sum_rate > 1.03 * stalled.weighted_sum_rate


@pytest.mark.parametrize("seed", [6, 9])
def test_spgm_also_warns_where_no_precoders_would_improve_its_phases(seed):
    solve = partial(rb.optimize, both_forms(seed)[1], power=1.0, noise_power=100.0)
    with pytest.warns(rb.RisWarning, match="stalled") as caught:
        stalled = solve()
    fixed, better = solve(method="fixed", theta=stalled.theta), solve(method="lbfgs")
    assert fixed.weighted_sum_rate < 1.001 * stalled.weighted_sum_rate
    promised = int(re.search(r"at least (\d+) %", str(caught[0].message))[1])
    assert better.weighted_sum_rate > (1 + (promised - 0.5) / 100) * stalled.weighted_sum_rate


def test_fairness_leaves_out_a_user_who_sees_only_unlit_cells():
    g, u, d = (np.array(link) for link in cases.low_rank_links(0, batch=(4,)))
    half = g.shape[-2] // 2
    g[:, :half] = 0
    u[:, 0, :, half:] = 0
    d[:, 0] = 0
    factored = rb.Channels(*low_rank.factored(g, u), d, np.arange(4.0))
    fair = {"method": "lbfgs", "objective": "proportional-fair", "num_starts": 1, **BUDGET}
    others_alone = rb.optimize(factored, weights=np.arange(d.shape[1]) > 0, **fair)
    np.testing.assert_allclose(rb.optimize(factored, **fair).rates, others_alone.rates, atol=5e-3)
