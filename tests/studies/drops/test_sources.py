from pathlib import Path

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.runtime.backends import load_rt
from sionna_ris_bf.studies.drops.hardware import hardware_of
from sionna_ris_bf.studies.drops.sources import ChannelSource, trace_options

SAMPLE = rb.load_scenario(Path(__file__).parents[2] / "data/scenario_format1.toml")


@pytest.fixture(scope="module")
def source():
    return ChannelSource(SAMPLE)


def test_a_scenario_gives_the_channels_of_the_same_scene_built_by_hand(source):
    rt = load_rt()
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 3.5e9
    scene.tx_array = rt.PlanarArray(num_rows=2, num_cols=2, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("bs", [-20, 0, 10]))
    scene.add(rt.Receiver("a", [21, -30, 1.5]))
    scene.add(rt.Receiver("b", [27, -27, 1.5]))
    ris = [
        rb.RIS([31.45, -10, 6], 4, 6, orientation=[np.pi, 0, 0], polarization="VH"),
        rb.RIS([30, -14, 6], 2, 4, look_at=[20, -10, 6]),
    ]
    drop = source.drop()
    for user, count in enumerate((2, 1)):
        scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=count, pattern="iso", polarization="V")
        paths = rb.trace(scene, ris, max_depth=3, refraction=False, samples_per_src=20_000)
        expected = paths.channels(np.arange(-5, 6, 2) * 1e6 / 12)
        for link in ("G", "U", "D", "D_without_surface"):
            own = np.s_[:] if link == "G" else np.s_[:, user, :count]
            ours, theirs = getattr(drop.truth, link)[own], getattr(expected, link)[own]
            assert np.linalg.norm(ours - theirs) < 1e-6 * np.linalg.norm(theirs)
            assert np.allclose(getattr(drop.subbands, link)[own], ours[[1, 4]], atol=0)
    assert not drop.truth.U[:, 1, 1].any()


@pytest.mark.parametrize("model", ["ray-traced", "tr38901-umi"])
def test_a_users_array_is_centred_on_it_whatever_the_others_have(model):
    keys = {"channel_model": model, "users.polarization": "VH", "users.num_streams": 1}
    keys |= {"ris": [SAMPLE.resolved()["ris"][0]], "ris.subcells": 2}

    def channels(counts):
        return ChannelSource(SAMPLE.replace(keys | {"users.num_antennas": counts})).drop().truth

    alone = channels(2)
    for others in (4, 5):
        mixed = channels([2, others])
        for ours, theirs in ((mixed.U, alone.U), (mixed.D, alone.D)):
            assert np.linalg.norm(ours[:, 0, :4] - theirs[:, 0]) < 1e-4 * np.linalg.norm(
                theirs[:, 0]
            )
        assert len(set(mixed.groups)) == 48 < len(mixed.groups)


def test_the_rician_models_refuse_subcells_by_name():
    wide = SAMPLE.replace({"ris.polarization": "V", "ris.subcells": 2})
    with pytest.raises(rb.InputError, match=r"ris\.subcells"):
        ChannelSource(wide.replace({"channel_model": "rician"})).drop()
    with pytest.raises(rb.InputError, match=r"ris\.subcells"):
        rb.compare(wide)


def test_look_at_turns_an_array_as_sionna_does():
    keys = SAMPLE.replace({"bs.look_at_m": [3, -7, 1]}).bs
    device = load_rt().Transmitter("bs", keys.position_m, look_at=[3, -7, 1])
    assert keys.orientation == pytest.approx(np.ravel(device.orientation), abs=1e-6)


def test_users_are_dropped_in_the_region_but_never_in_the_building_that_covers_half_of_it(source):
    x, y, z = np.concatenate([source.positions(number) for number in range(40)]).T
    assert 16 < x.min() < 17 < 28 < x.max() < 29
    assert -36 < y.min() < -35 < -25 < y.max() < -24
    assert set(z) == {1.5}


def test_a_region_inside_a_building_is_refused():
    with pytest.raises(rb.InputError, match="move the region"):
        ChannelSource(SAMPLE.replace({"users.region.x_m": [0, 5]})).positions(0)


def test_a_drop_depends_on_its_number_alone(source):
    rician = ChannelSource(SAMPLE.replace({"channel_model": "rician", "ris.polarization": "V"}))
    first, other, again = (rician.drop(number) for number in (2, 5, 2))
    assert np.array_equal(first.truth.U, again.truth.U)
    assert not np.any(first.truth.G == other.truth.G)
    assert np.array_equal(source.positions(2), first.positions)


def test_the_paper_scenario_has_the_link_gains_of_the_paper():
    source = ChannelSource(rb.load_scenario("paper"))
    drops = [source.drop(number) for number in range(100)]
    radii = np.array([np.hypot(*(drop.positions[:, :2] - [200, 30]).T) for drop in drops])
    assert radii.max() < 10
    assert np.mean(radii**2) == pytest.approx(50, rel=0.1)
    for link, origin, a, b in (("U", [200, 0, 0], 35.6, 22), ("D", [0, 0, 0], 32.6, 36.7)):
        gains = [np.mean(np.abs(getattr(drop.truth, link)) ** 2, (1, 2)) for drop in drops]
        metres = [np.linalg.norm(drop.positions - origin, axis=1) for drop in drops]
        assert np.mean(gains * 10 ** ((a + b * np.log10(metres)) / 10)) == pytest.approx(
            1, abs=0.02
        )


def test_tr38901_gives_both_grids_from_one_draw():
    drop = ChannelSource(SAMPLE.replace({"channel_model": "tr38901-umi"})).drop()
    assert drop.truth.G.shape == (6, 56, 4)
    assert np.allclose(drop.subbands.U, drop.truth.U[[1, 4]], atol=0)
    assert drop.truth.D[:, 1, 0].all()
    assert not drop.truth.D[:, 1, 1].any()


def test_a_frequency_outside_a_material_range_names_the_material():
    with pytest.raises(rb.InputError, match=r"material .* is defined only"):
        ChannelSource(SAMPLE.replace({"band.frequency_hz": 105e9})).drop()


def test_diffuse_reflection_warns_unless_something_scatters():
    diffuse = SAMPLE.replace({"scene.diffuse_reflection": True})
    with pytest.warns(rb.RisWarning, match="scattering_coefficient"):
        assert ChannelSource(diffuse).scene
    rough = diffuse.replace({"scene.scattering_coefficient": 0.5, "scene.diffraction": True})
    materials = ChannelSource(rough).scene.radio_materials.values()
    assert {material.scattering_coefficient[0] for material in materials} == {0.5}
    assert {key for key, on in trace_options(rough).items() if on is True} == {
        "diffraction",
        "diffuse_reflection",
        "direct",
        "shadow",
    }


def test_dead_cells_and_groups_are_where_the_file_says():
    hardware = hardware_of(SAMPLE)
    assert np.flatnonzero(~hardware.live).tolist() == [4 * 4 + 1, 24 + 4 * 4 + 1]
    assert hardware.groups.tolist() == [*range(48), 48, 48, 49, 49, 50, 50, 51, 51]
    broken = ~hardware_of(SAMPLE.replace({"ris.1.dead_fraction": 0.5})).live
    assert broken[48:].sum() == 4
