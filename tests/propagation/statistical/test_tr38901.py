from types import SimpleNamespace

import numpy as np
import pytest

from sionna_ris_bf import RIS, InputError, RisWarning, TR38901Model, trace
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation.statistical.tr38901 import model as model_module
from sionna_ris_bf.propagation.statistical.tr38901 import panel, rays
from sionna_ris_bf.runtime.backends import adapter, load_phy
from tests.propagation.cases import build_scene
from tests.releases import generator_state

CARRIER = 3.5e9
SURFACE = RIS([60, 10, 6], 2, 3, look_at=[40, -5, 6])
USERS = [[50, -20, 1.5], [40, -25, 1.5]]


def small(ris=SURFACE, **options):
    defaults = {"frequency": CARRIER, "tx_position": [0, 0, 10], "user_positions": USERS}
    return TR38901Model(ris, **defaults | options)


def test_the_sum_over_rays_equals_sionnas_own():
    tr38901, tensor = load_phy().channel.tr38901, adapter().library.tensor
    source, target = np.array([0.0, 0, 10]), np.array([50.0, -20, 1.5])
    turned = np.array([[0.3, 0.2, 0.1]]), np.array([[2.0, -0.4, 0.5]])
    drawn = rays._clusters(rays._scenario("umi", CARRIER), source, target[None], False)
    # Sionna would keep the weakest clusters, which step 6 removes.
    drawn["powers"] = np.maximum(
        drawn["powers"], drawn["powers"].max() / 100 * (1 - np.arange(19) / 99)
    )
    given = {name: tensor(value[None, None]) for name, value in drawn.items()}
    zero = tensor(np.zeros([1, 1, 1]))
    arrays = [
        tr38901.PanelArray(2, 3, "dual", "cross", "38.901", CARRIER, precision="double"),
        tr38901.PanelArray(1, 2, "dual", "VH", "omni", CARRIER, precision="double"),
    ]
    topology = tr38901.Topology(
        tensor(np.zeros([1, 1, 3])),
        "rx",
        *[zero] * 4,
        zero > 0,
        zero,
        *(tensor(angles[None]) for angles in turned),
    )
    theirs = tr38901.Rays(*(given[n] for n in "delays powers aoa aod zoa zod xpr".split()))  # noqa: SIM905
    h, delays, phases, _ = tr38901.ChannelCoefficientsGenerator(CARRIER, *arrays, True, "double")(
        1, 1.0, zero, theirs, topology, given["cluster_spread"], debug=True
    )
    offsets = np.array([-20e6, 0, 7e6])
    delays = delays.numpy()[0, 0, 0] + np.linalg.norm(target - source) / SPEED_OF_LIGHT
    taps = np.sqrt(drawn["gain"][0]) * h.numpy()[0, 0, 0, ..., 0]
    expected = np.tensordot(np.exp(-2j * np.pi * np.outer(offsets, delays)), taps, 1)

    same_phases = SimpleNamespace(random=lambda shape: phases.numpy().reshape(shape) / (2 * np.pi))
    link = {name: value[0] for name, value in drawn.items()}
    station = {"num_rows": 2, "num_cols": 3, "polarization": "cross", "pattern": "tr38901"}
    ours = panel.response(
        rays._rays(same_phases, link, target - source, CARRIER),
        panel.devices("tx", station, turned[0], CARRIER),
        panel.devices("rx", {"num_cols": 2, "polarization": "VH"}, turned[1], CARRIER),
        CARRIER,
        offsets,
    )
    np.testing.assert_allclose(ours, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("pattern", "polarization"), [("tr38901", "cross"), ("dipole", "V"), ("hw_dipole", "VH")]
)
def test_free_space_rays_give_the_traced_channels(monkeypatch, pattern, polarization):
    """Scale, phase, cell gain, polarisation and element order are those of `trace`."""

    def friis(scenario, source, targets, los):
        gain = (SPEED_OF_LIGHT / CARRIER / (4 * np.pi)) ** 2 / np.sum((targets - source) ** 2, -1)
        clusters, each_ray = np.ones((len(targets), 2)), np.ones((len(targets), 2, 20))
        return dict.fromkeys(("aoa", "aod", "zoa", "zod", "xpr"), each_ray) | {
            "delays": clusters,
            "powers": clusters,
            "gain": gain,
            "k_factor": np.full(len(targets), 1e20),
            "cluster_spread": 0 * gain,
        }

    monkeypatch.setattr(rays, "_clusters", friis)
    surfaces = [
        RIS([300, 50, 20], 2, 3, orientation=[3.6, 0.2, 0.4], polarization="VH", spacing=0.4),
        RIS([280, 90, 15], 2, 1, look_at=[0, -100, 0], cell_model="sionna-0.19"),
    ]
    users, turns = [[150, -200, 1.5], [100, -150, 2]], [[0.5, 0.3, 0.2], [2, 0, 0]]
    station = {"num_rows": 2, "num_cols": 2, "pattern": pattern, "polarization": polarization}
    scene = build_scene(
        "empty",
        frequency=CARRIER,
        bs_position=[0, 0, 10],
        bs_orientation=[-0.3, 0.1, 0.2],
        user_positions=users,
        user_orientations=turns,
        bs_array=station,
        user_array={"num_cols": 2},
    )
    offsets = [-1e6, 2e6]
    traced = trace(scene, surfaces, max_depth=0, samples_per_src=100).channels(offsets)
    ours = small(
        surfaces,
        tx_array=station,
        rx_array={"num_cols": 2},
        tx_orientation=[-0.3, 0.1, 0.2],
        rx_orientation=turns,
        user_positions=users,
    ).sample(1, frequencies=offsets)[0]
    for link in "GUD":
        expected = getattr(traced, link)
        np.testing.assert_allclose(getattr(ours, link), expected, atol=5e-3 * abs(expected).max())


@pytest.mark.parametrize(
    ("environment", "los", "loss_db", "shadowing_db"),
    [
        ("umi", True, 32.4 + 21 * np.log10(200) + 20 * np.log10(3.5), 4.0),
        ("umi", False, 22.4 + 35.3 * np.log10(200) + 21.3 * np.log10(3.5), 7.82),
        ("uma", False, 13.54 + 39.08 * np.log10(200) + 20 * np.log10(3.5), 6.0),
    ],
)
def test_path_loss_and_shadowing_follow_the_standards_table(
    environment, los, loss_db, shadowing_db
):
    turn = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    ring = np.stack([200 * np.cos(turn), 200 * np.sin(turn), np.full(40, 1.5)], -1)
    rng, source = np.random.default_rng(0), np.array([0, 0, 10.0])
    gains = [
        10 * np.log10(np.sum(np.abs(link.coupling[:, 0, 0]) ** 2))
        for _ in range(3)
        for link in rays.draw_rays(rng, environment, CARRIER, source, ring, [los] * 40)
    ]
    assert np.mean(gains) == pytest.approx(-loss_db, abs=0.4 * shadowing_db)
    assert np.std(gains) == pytest.approx(shadowing_db, rel=0.25)


def test_line_of_sight_is_per_user_and_clusters_gather_around_it():
    source, targets = np.array([0, 0, 10.0]), np.array([[12, 5, 1.5]] * 3)
    clear, blocked, drawn = rays.draw_rays(
        np.random.default_rng(1), "umi", CARRIER, source, targets, [True, False, None]
    )
    # Within 18 m the standard's probability of a line of sight is 1.
    assert [link.coupling[0].any() for link in (clear, blocked, drawn)] == [True, False, True]
    assert (clear.arrival[1:21] @ clear.arrival[0]).min() > 0.7
    assert (clear.departure[1:21] @ clear.departure[0]).min() > 0.7


def test_each_user_draws_its_own_cluster_signs_and_rays_follow_the_standards_offsets():
    source, users = np.array([0, 0, 10.0]), np.linspace([100, 0, 1.5], [200, 0, 1.5], 60)
    load_phy().config.seed = 3
    drawn = rays._clusters(rays._scenario("umi", CARRIER), source, users, False)
    azimuths = np.exp(1j * drawn["aod"])
    centres = azimuths.mean(axis=-1)
    sides = np.angle(centres) > 0
    assert np.mean(sides[::2] == sides[1::2]) == pytest.approx(0.5, abs=0.07)
    # Table 7.5-3, times the cluster's spread of 10 degrees from table 7.5-6.
    table = [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551]
    offsets = np.sort(np.angle(azimuths / centres[..., None], deg=True)) / 10
    assert np.abs(offsets - np.sort([*table, *np.negative(table)])).max() < 1e-4


def test_clusters_more_than_25_db_down_are_removed():
    source, target = np.array([0, 0, 10.0]), np.array([80, 5, 1.5])
    drawn = rays._clusters(rays._scenario("umi", CARRIER), source, target[None], False)
    link = {name: value[0] for name, value in drawn.items()}
    link["powers"] = 10 ** (-0.2 * np.arange(19))  # 0, -2, ... -36 dB.
    kept = rays._rays(np.random.default_rng(0), link, target - source, CARRIER)
    assert len(kept.delays) == 1 + 13 * 20


def test_seeding_is_by_realisation_and_leaves_sionnas_generator_alone():
    before = generator_state()
    model = small(user_positions=None, user_center=[50, -30, 1.5], num_users=2)
    wide = model.sample(2, seed=3, frequencies=[0, 30e6])
    alone, links = model_module.sample_with_links(model, 1, 3, 1, None)
    assert generator_state() == before
    for link in "GUD":
        np.testing.assert_array_equal(getattr(wide, link)[1, 0], getattr(alone, link)[0])
    assert not np.allclose(wide.D[0], wide.D[1], atol=0)
    assert not np.allclose(wide.D[:, 0], wide.D[:, 1], atol=0)
    assert [(link.name, link.line_of_sight.any()) for link in links] == [
        *[("G", True), ("U", True), ("U", True)],
        *[("D", False), ("D", False)],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency": 3.5}, "0.5e9 to 100e9"),
        ({"user_positions": [[50, -20]]}, "0 m high"),
        ({"user_positions": None}, "user_center"),
        ({"tx_array": {"num_row": 2}}, "Did you mean 'num_rows'"),
        ({"direct_los": [True] * 3}, "direct_los"),
        ({"user_los": "yes"}, "user_los"),
        ({"environment": "rma"}, "'umi', 'uma'"),
        ({"user_positions": [[60, 10, 1.5]]}, "same x and y"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(InputError, match=message):
        small(**options)


def test_a_link_shorter_than_the_standard_covers_is_flagged():
    with pytest.warns(RisWarning, match="within 10 m"):
        small(user_positions=[[58, 5, 1.5]])
