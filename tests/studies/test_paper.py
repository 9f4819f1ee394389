import numpy as np
import pandas as pd
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.solvers.methods.lipschitz import lipschitz_estimates
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.paper import plan
from sionna_ris_bf.studies.paper.job import reproduce
from tests.solvers import cases, reference

# One small size, since each is compiled for every method.
GRID = plan.Grid(cells=(16,), antennas=(3, 4), base=(16, 4), variants=("miso",))
FIGURES = [
    "lipschitz",
    "convergence",
    "rate-vs-cells",
    "multiplications-vs-cells",
    "multiplications-vs-antennas",
    "time-vs-cells",
]


def solved_directly(antennas):
    """The rate and the iterations of each drop, whose seed draws the random starts."""
    channels = rb.RicianModel(antennas, 16, 4, 1).sample(3, seed=0)
    options = {"power": 1, "noise_power": 1e-12, "weights": plan.WEIGHTS, "method": "lbfgs"}
    ends = [rb.optimize(channels[i], seed=seed_for(0, "solver", i), **options) for i in range(3)]
    return np.transpose([(end.weighted_sum_rate, end.iterations) for end in ends])


def test_every_figure_is_written_with_the_means_of_its_drops(tmp_path):
    summary = reproduce(tmp_path, drops=3, grid=GRID).set_index("method")
    for name in FIGURES:
        assert (tmp_path / f"{name}-miso.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"{name}-miso.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "report.html").read_text().count("data:image/png") == len(FIGURES)

    direct, iterations = solved_directly(4)
    rates = pd.read_csv(tmp_path / "rate-vs-cells-miso.csv", index_col="method").weighted_sum_rate
    assert len(rates) == 8
    assert rates["lbfgs"] == pytest.approx(direct.mean())
    assert summary.iterations["lbfgs"] == pytest.approx(iterations.mean())
    ends = pd.read_csv(tmp_path / "convergence-miso.csv").groupby("method").weighted_sum_rate.last()
    np.testing.assert_allclose(ends, rates[ends.index], rtol=1e-5)
    padded = pd.read_csv(tmp_path / "results.csv").query("num_tx_ant == 3 and method == 'lbfgs'")
    np.testing.assert_allclose(padded.weighted_sum_rate, solved_directly(3)[0], rtol=1e-4)
    assert padded.seconds.isna().all()
    with pytest.raises(rb.InputError, match="--overwrite"):
        reproduce(tmp_path, drops=3, grid=GRID)


def test_the_default_plan_has_bcd_only_for_single_antennas_and_no_point_twice():
    points = list(plan.points(plan.Grid()))
    assert len(set(points)) == len(points)
    assert {point.variant for point in points if point.method == "bcd"} == {"miso"}


@pytest.mark.parametrize("most", [400, 800])
def test_the_dense_baselines_stop_where_asked_and_the_others_go_on(most):
    largest = pd.DataFrame(plan.points(plan.Grid(dense_cells=most))).groupby("method").num_elements
    assert largest.max()[["bcd", "wmmse-mm", "spgm"]].tolist() == [most, most, 800]


def test_multiplications_follow_the_papers_formula():
    per_iteration = 64 * 2 * 2 * 4**2 + 3 * (400 * 64 * 2 * 4) + 5 * (2**3 * 4**3)
    point = plan.Experiment("mimo", 400, 64, "spgm")
    assert plan.multiplications(point, 10, 5 * 10, 3 * 10) == 10 * per_iteration


def test_the_lipschitz_estimate_is_that_of_the_plain_gradient():
    """With one user and one antenna, the precoder that is fixed is maximum ratio."""
    g, u, d = cases.links(0, cells=6, tx=3, users=1, rx=1)
    samples = cases.phases(1, 20, 6)
    problem = cases.problem(rb.Channels(g, u, d), power=1, noise_power=1)
    h = reference.user_channels(g, u, d, samples[0])[0]
    w = [h.conj().T / np.linalg.norm(h)]
    gradients = [
        reference.gradient(g, u, reference.user_channels(g, u, d, theta), w, [1], 1)
        for theta in samples
    ]
    changes, distances = (np.linalg.norm(np.diff(x, axis=0), axis=1) for x in (gradients, samples))
    original, _ = lipschitz_estimates(problem, samples)
    assert original == pytest.approx(np.max(changes / distances), rel=1e-4)
