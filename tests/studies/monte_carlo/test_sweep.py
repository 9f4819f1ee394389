import numpy as np
import pandas as pd
import pytest

from sionna_ris_bf import InputError, RisWarning, sweep
from sionna_ris_bf.cli import main
from sionna_ris_bf.cli.monte_carlo import _parameters
from sionna_ris_bf.propagation.raytracing import rays
from sionna_ris_bf.propagation.scenes import loading
from sionna_ris_bf.studies.drops import sources
from sionna_ris_bf.studies.drops.solve import solve
from sionna_ris_bf.studies.monte_carlo.statistics import mean_interval, summarise
from sionna_ris_bf.studies.outputs.folder import write_json
from sionna_ris_bf.studies.sweep import _points
from tests.studies.monte_carlo.cases import RICIAN, canyon, rician


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or original(*a, **k))
    return calls


def test_one_user_without_the_surface_gets_the_matched_filters_rate():
    scenario = rician({"users.weights": [1, 0]})
    table = sweep(scenario, drops=3).query("method == 'no-ris'")
    source = sources.ChannelSource(scenario)
    gains = np.array([np.linalg.norm(source.drop(n).truth.D[0]) ** 2 for n in range(3)])
    expected = np.log2(1 + np.outer([0.1, 1], gains) / 1e-12).ravel()
    np.testing.assert_allclose(table.weighted_sum_rate, expected, rtol=1e-4)
    assert table["bs.power_dbm"].tolist() == [20] * 3 + [30] * 3


@pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")
def test_points_share_one_scene_and_its_rays_and_equal_separate_runs(monkeypatch):
    grid = {
        "bs.power_dbm": [20, 30],
        "ris.spacing_wavelengths": [0.5, 4.0],
        "bs.polarization, users.polarization": ["V", "H"],
    }
    loads = counted(monkeypatch, loading, "load_scene")
    shots = counted(monkeypatch, rays, "reusing_solver")
    traces = counted(monkeypatch, rays.RayFinder, "find")
    drawn = counted(monkeypatch, sources.ChannelSource, "new_draw")
    table = sweep(canyon(), drops=3, parameters=grid)
    # Rays are shot from the base station and from the surface. G is traced for each size of the
    # surface, U for each size and drop, and D for each drop. The powers share their channels.
    assert (len(loads), len(shots), len(traces), len(drawn)) == (1, 2, 2 + 2 * 3 + 3, 4 * 3)
    last = canyon(
        {"ris.spacing_wavelengths": 4.0, "bs.polarization": "H", "users.polarization": "H"}
    )
    alone = solve(last, sources.ChannelSource(last).drop(2), "lbfgs").solution
    assert table.iloc[-2].weighted_sum_rate == alone.weighted_sum_rate > 0


def test_the_command_writes_its_tables_and_an_escaped_report(tmp_path, capsys):
    file, out = tmp_path / "s.json", tmp_path / "out"
    write_json(file, {"scenario": RICIAN | {"name": "<b>mine</b>"}})
    vary = ["--vary", "optimizer.csi_error_db=-5,none", "--vary", "bs.power_dbm=20,30"]
    with pytest.raises(SystemExit, match="0"):
        main(["sweep", str(file), "--drops", "3", "--out", str(out), *vary])
    table = pd.read_csv(out / "results.csv")
    assert len(table) == 4 * 3 * 2
    rates = table.set_index(["optimizer.csi_error_db", "bs.power_dbm", "drop"])
    optimised, plain = (rates.query(f"method == {m!r}") for m in ("lbfgs", "no-ris"))
    np.testing.assert_allclose(
        optimised.ris_gain, optimised.weighted_sum_rate - plain.weighted_sum_rate, atol=1e-12
    )
    assert (plain.loc["-5"].weighted_sum_rate < plain.loc["none"].weighted_sum_rate).all()
    summary = pd.read_csv(out / "summary.csv")
    assert summary["mean"][0] == pytest.approx(optimised.weighted_sum_rate.iloc[:3].mean())
    report = (out / "report.html").read_text()
    assert "&lt;b&gt;mine" in report
    assert report.count("data:image/png") == 2
    assert "±" in capsys.readouterr().out


def test_a_key_that_the_model_ignores_is_flagged():
    with pytest.warns(RisWarning, match="Every value of band.frequency_hz gave exactly the same"):
        sweep(rician(), drops=2, parameters={"band.frequency_hz": [3.5e9, 28e9]})


def test_an_optimised_surface_that_loses_rate_is_flagged():
    # The estimate is all error, and the surface is the stronger path.
    blind = {"optimizer.csi_error_db": 30, "rician.path_loss_db": [17, 20], "sweep.parameters": {}}
    with pytest.warns(RisWarning, match="of 8 drops: lbfgs ended below no-ris"):
        table = sweep(rician(blind), drops=8)
    assert table.ris_gain.min() < 0


def test_keys_may_be_unquoted_joined_or_unset():
    grid = {"ris": {"num_bits": [1, "none"]}, "ris.num_rows, ris.num_cols": [2, 3]}
    surfaces = [p.scenario.ris[0] for p in _points(rician({"sweep.parameters": grid}), False)]
    assert [(s.num_bits, s.size) for s in surfaces] == [(1, 4), (1, 9), (None, 4), (None, 9)]


def test_values_on_the_command_line_read_like_a_files():
    options = ["a=28e9, 1", "b = V,VH", "c=[1,2],[3,4]", "d=2,none", "e=true"]
    assert list(_parameters(options).values()) == [
        *([28e9, 1], ["V", "VH"], [[1, 2], [3, 4]], [2, "none"], [True])
    ]
    with pytest.raises(InputError, match="must be like"):
        _parameters(["bs.power_dbm"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"ris.num_row": [2]}}, "num_rows"),
        ({"parameters": {"ris.num_rows": [2, 0]}}, "ris.num_rows = 0"),
        ({"parameters": {"ris.num_rows": [2, 2]}}, "twice"),
        ({"parameters": {"seed": [1], "seed, bs.num_rows": [2]}}, "seed twice"),
        ({"parameters": {"ris.num_rows": []}}, "ris.num_rows"),
        ({"parameters": ["ris.num_rows"]}, "must map keys"),
        ({"parameters": {"link.csi": ["estimated"]}}, "--throughput"),
        ({"parameters": {"compare.drops": [2]}}, "no effect"),
        ({"parameters": {"seed": range(200), "bs.power_dbm": range(60)}}, "12,000 combinations"),
        ({"drops": 0}, "drops"),
        ({"drops": 10**12}, "GB"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        sweep(rician(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_interval_holds_the_true_mean_19_times_in_20():
    samples = np.random.default_rng(0).normal(3, 2, (1000, 4))
    _, low, high = np.transpose([mean_interval(sample) for sample in samples])
    assert np.mean((low < 3) & (high > 3)) == pytest.approx(0.95, abs=0.02)
    assert np.isnan(mean_interval(samples[0, :1])[1:]).all()


def test_differences_pair_the_drops_that_both_models_have():
    rows = [("a", 0, 100.0), ("a", 1, 10.0), ("a", 2, 20.0), ("b", 2, 23.0), ("b", 1, 11.0)]
    table = pd.DataFrame(rows, columns=["channel_model", "drop", "weighted_sum_rate"])
    row = summarise(table.assign(method="m"), ["channel_model"], reference="a").iloc[1]
    # With one degree of freedom Student's law is Cauchy's.
    assert (row.difference, row.difference_high) == pytest.approx((2, 2 + np.tan(0.475 * np.pi)))
