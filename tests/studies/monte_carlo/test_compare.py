import numpy as np
import pandas as pd
import pytest

from sionna_ris_bf import InputError, RisWarning, compare, sweep
from sionna_ris_bf.cli import main
from sionna_ris_bf.notices import collected_notices
from sionna_ris_bf.propagation.scenes import geometry
from sionna_ris_bf.studies.drops.sources import ChannelSource
from sionna_ris_bf.studies.outputs.folder import write_json
from tests.studies.monte_carlo.cases import canyon, own_scene, rician

pytestmark = pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("compare")
    write_json(out / ".scenario.json", {"scenario": canyon().resolved()})
    with pytest.raises(SystemExit, match="0"):
        main(["compare", str(out / ".scenario.json"), "--drops", "2", "--out", str(out)])
    return out


@pytest.fixture
def links(folder):
    return pd.read_csv(folder / "links.csv").set_index("channel_model")


def test_every_model_has_the_same_users_outside_the_buildings(links):
    places = [group[["x_m", "y_m"]].dropna().to_numpy() for _, group in links.groupby(level=0)]
    assert len(places) == 4
    assert all(np.array_equal(each, places[0]) for each in places)
    scene = ChannelSource(canyon()).scene
    region = canyon().users.region.sample(np.random.default_rng(0), 100)
    assert not geometry.is_free(scene, np.insert(region, 2, 1.5, axis=1)).all()
    assert geometry.is_free(scene, np.insert(places[0], 2, 1.5, axis=1)).all()


def test_the_models_are_those_that_a_scenario_names(folder):
    models = ["ray-traced", "rician", "tr38901-umi"]
    alone = sweep(canyon(), drops=1, parameters={"channel_model": models})
    table = pd.read_csv(folder / "results.csv").query("drop == 0 and channel_model in @models")
    np.testing.assert_allclose(table.weighted_sum_rate, alone.weighted_sum_rate, rtol=1e-9)


def test_the_fitted_model_has_the_traced_link_budget(links):
    traced, fitted, paper = (links.loc[m] for m in ("ray-traced", "rician-fitted", "rician"))
    np.testing.assert_array_equal(fitted.k_factor_db, traced.k_factor_db)
    hops = (traced.link != "D").to_numpy()
    np.testing.assert_allclose(fitted.gain_db[hops], traced.gain_db[hops], atol=2)
    assert paper.k_factor_db.tolist() == [10 if hop else -np.inf for hop in hops]
    assert not paper.delay_spread_ns.any()


def test_the_report_has_the_figures_and_the_assumptions(folder):
    report = (folder / "report.html").read_text()
    assert report.count("data:image/png") == 2
    assert "35.6 + 22 log10(m) dB" in report
    assert "://" not in report


def test_line_of_sight_follows_the_scene_and_the_band_may_be_wide():
    in_the_main_street = {"users.region": {"x_m": [0, 15], "y_m": [-3, 3]}}
    keys = {"channel_models": ["tr38901-uma"], "methods": ["no-ris"]}
    band = {"band.points_per_subband": 3, "compare": keys | {"wideband": True}}
    seen = compare(canyon(in_the_main_street | band), drops=1)
    blind = compare(
        canyon(in_the_main_street | {"compare": keys | {"los_from_scene": False}}), drops=1
    )
    assert seen.channel_model.tolist() == ["ray-traced", "tr38901-uma"]
    # Without a line of sight the strongest ray is one of twenty in its cluster.
    assert seen.D_k_factor_db[1] > -5 > -12 > blind.D_k_factor_db[1]
    assert seen.weighted_sum_rate[0] != blind.weighted_sum_rate[0]


def test_throughput_is_decoded_on_request(tmp_path):
    link = {"link": {"mcs": 4, "num_blocks": 2}, "bs.power_dbm": 60}
    scenario = canyon(link | {"compare": {"channel_models": "rician", "methods": "no-ris"}})
    table = compare(scenario, tmp_path, drops=1, throughput=True)
    shannon = 20 * (table.rate_1 + table.rate_2)
    assert (table.throughput_mbps <= shannon).all()
    assert table.throughput_mbps[1] > 0
    assert "Decoded throughput" in (tmp_path / "report.html").read_text()


def test_an_outdoor_model_in_an_indoor_scene_is_flagged(tmp_path):
    keys = {"channel_models": "tr38901-umi", "methods": "no-ris"}
    with pytest.warns(RisWarning, match="In 1 of 1 drops: The base station is indoors"):
        compare(own_scene(tmp_path / "scene").replace({"compare": keys}), drops=1)


def test_what_cannot_be_compared_is_refused():
    fixed = {"users.region": None, "users.positions_m": [[21, -30, 1.5], [24, -31, 1.5]]}
    for scenario, message in [
        (rician(), r"no \[scene\]"),
        (canyon(fixed), r"no \[users.region\]"),
        (canyon({"ris.polarization": "VH"}), "no polarisation"),
        (canyon({"optimizer.shared_over": "user-positions"}), "drop by drop"),
    ]:
        with pytest.raises(InputError, match=message):
            compare(scenario)


def test_without_the_direct_link_no_model_has_one():
    table = compare(canyon({"scene.direct": False}), drops=1)
    assert table.channel_model.nunique() == 4
    assert (table.D_gain_db == -np.inf).all()
    assert table.D_k_factor_db.isna().all()
    assert not table.query("method == 'no-ris'").weighted_sum_rate.any()
    assert table.query("method == 'lbfgs'").weighted_sum_rate.all()


def test_a_sweep_takes_the_scenes_lines_of_sight_by_a_key_and_warns_without_it():
    scenario = canyon({"users.region": {"x_m": [0, 15], "y_m": [-3, 3]}})

    def standard_rates(scenario, models):
        with collected_notices(pass_on=False) as notices:
            table = sweep(scenario, drops=1, parameters={"channel_model": models})
        named = [notice for notice in notices if "tr38901.los_from_scene" in notice.text]
        return table.query("channel_model == 'tr38901-umi'").weighted_sum_rate.tolist(), named

    both = ["ray-traced", "tr38901-umi"]
    blind, warned = standard_rates(scenario, both)
    seen, not_warned = standard_rates(scenario.replace({"tr38901.los_from_scene": True}), both)
    # In the main street every user sees both the base station and the surface.
    stated, alone = standard_rates(scenario.replace({"tr38901.direct_los": True}), both[1:])
    assert seen == stated != blind
    assert (len(warned), not_warned, alone) == (1, [], [])
