import dataclasses
import itertools
import pickle

import numpy as np
import pytest
import tensorflow as tf

import sionna_ris_bf as rb
from sionna_ris_bf.model import low_rank
from sionna_ris_bf.model.links import DenseLink, FactoredLink, users_from
from tests.solvers import cases

HERTZ = np.linspace(-2e8, 2e8, 6)


def error(found, expected, axes=None):
    squares = np.abs(np.asarray(found) - expected) ** 2
    return np.sqrt(squares.sum(axes) / (np.abs(expected) ** 2).sum(axes)).max()


def both_forms(seed, batch=()):
    dense = rb.Channels(*cases.low_rank_links(seed, batch=(*batch, len(HERTZ))), HERTZ)
    return dense, rb.Channels(*low_rank.factored(dense.G, dense.U), dense.D, HERTZ)


@pytest.mark.parametrize("seed", range(3))
def test_weak_users_and_weakly_lit_cells_are_as_exact_as_the_rest(seed):
    g, u, _ = cases.low_rank_links(seed, batch=(6,), cells=3000)
    g[:, 1000:] = 1e-4 * cases.low_rank_links(seed + 9, batch=(6,), cells=2000)[0]
    u[:, 1] *= 1e-4
    g[:, :5], u[:, 2] = 0, 0
    found_g, found_u = map(np.asarray, low_rank.factored(g, u))
    assert error(found_g[:, 1000:], g[:, 1000:]) < 1e-6
    assert error(found_u[:, :2], u[:, :2], (0, 2, 3)) < 1e-6
    assert not found_g[:, :5].any()
    assert not found_u[:, 2].any()


def test_a_direction_that_few_cells_have_is_found():
    g, u, _ = cases.low_rank_links(0, batch=(6,), cells=3000)
    g[:, 1234] = cases.gaussian(np.random.default_rng(1), *g[:, 0].shape)
    factors = low_rank.factored(g, u)[0]
    assert error(factors, g, (0, 2)) < 1e-5
    columns = g.transpose(1, 0, 2)
    refit = low_rank.fitted(factors.basis, columns.__getitem__)
    assert error(np.tensordot(factors.basis, refit, 1), columns, (1, 2)) < 1e-5
    others = cases.low_rank_links(5, batch=(6,), cells=3000)[0].transpose(1, 0, 2)
    assert low_rank.fitted(factors.basis, others.__getitem__) is None


def test_channels_of_full_rank_stay_dense():
    channels = rb.RicianModel().sample(1, seed=0)[0]
    assert low_rank.factored(channels.G, channels.U) is None


@pytest.mark.parametrize("batch", [(), (2,)])
def test_factored_channels_act_like_dense_ones_without_being_expanded(batch):
    dense, factored = both_forms(0, batch)
    theta = np.exp(2j * np.pi * np.random.default_rng(0).random((*batch, dense.num_elements)))
    for change in (lambda x: x, lambda x: x[...], lambda x: x.without_surface()):
        changed = pickle.loads(pickle.dumps(change(factored)))
        assert isinstance(changed.incident, FactoredLink)
        assert error(changed.composite(theta), change(dense).composite(theta)) < 1e-6
    assert "G" not in vars(factored)
    weights = np.arange(dense.num_elements)
    np.testing.assert_allclose(
        factored.incident.energy(weights), dense.incident.energy(weights), rtol=1e-5
    )
    assert error(factored.U, dense.U) < 1e-6
    assert factored.G.dtype == complex
    assert not factored.G.flags.writeable


def test_gradients_flow_through_factors():
    gradients = []
    for channels in both_forms(1):
        angles = tf.Variable(np.arange(channels.num_elements, dtype=float))
        with tf.GradientTape() as tape:
            power = tf.norm(channels.composite(tf.exp(1j * tf.cast(angles, tf.complex128))))
        gradients.append(tape.gradient(power, angles).numpy())
    assert error(gradients[1], gradients[0]) < 1e-5


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_only_a_compact_file_holds_factors(tmp_path, suffix):
    rng, hertz = np.random.default_rng(2), np.linspace(-2e8, 2e8, 70)
    waves = np.exp(2j * np.pi * hertz[:, None] * rng.uniform(0, 1e-8, 3))
    links = cases.low_rank_links(2, batch=(3,), cells=200)
    dense = rb.Channels(*(np.tensordot(waves, link, 1) for link in links), hertz)
    factored = rb.Channels(*low_rank.factored(dense.G, dense.U), dense.D, hertz)
    files = [tmp_path / f"{name}{suffix}" for name in ("plain", "compact", "found")]
    factored.save(files[0])
    factored.save(files[1], compact=True)
    dense.save(files[2], compact=True)
    assert files[0].stat().st_size > 10 * max(file.stat().st_size for file in files[1:])
    np.testing.assert_array_equal(rb.load_channels(files[0]).G, factored.G)
    for file, name in itertools.product(files[1:], "GUD"):
        assert error(getattr(rb.load_channels(file), name), getattr(dense, name)) < 2e-6
    if suffix == ".npz":
        assert {"G", "U", "D"} <= set(np.load(files[0]))
        assert "G_spectra" in np.load(files[1])


@pytest.mark.parametrize("form", [0, 1])
def test_states_have_their_cells_response_at_each_frequency(tmp_path, form):
    dense, links = both_forms(3)[0], both_forms(3)[form]
    rng, half = np.random.default_rng(0), dense.num_elements // 2
    table = np.exp(2j * np.pi * rng.random((3, 6))) * rng.uniform(0.5, 1, (3, 6))
    cells = [(rb.Cell(table, 3e9 + HERTZ), half), (rb.Cell([0.5, -0.5j]), half)]
    g, u = links.incident, links.reflected
    rb.Channels(g, u, dense.D, HERTZ, carrier_frequency=3e9, cells=cells).save(tmp_path / "c.mat")
    channels = rb.Channels(g, u, dense.D, HERTZ, carrier_frequency=3e9, cells=cells)
    states = np.concatenate([rng.integers(-1, 3, half), rng.integers(-1, 2, half)])
    flat = np.where(states[half:] == 0, 0.5, -0.5j)
    theta = np.concatenate([table[states[:half]].T, np.tile(flat, (6, 1))], 1) * (states >= 0)
    expected = dense.D + np.einsum("fkrn,fn,fnt->fkrt", dense.U, theta, dense.G)
    for each in (channels, rb.load_channels(tmp_path / "c.mat")):
        assert error(each.composite(states=states), expected) < 1e-6
    with pytest.warns(rb.RisWarning, match="same across the band"):
        channels.composite(theta[0])
    with pytest.raises(rb.InputError, match="from 0 to 1"):
        channels.composite(states=np.full(2 * half, 2))
    with pytest.raises(rb.InputError, match="outside its table"):
        rb.Channels(g, u, dense.D, HERTZ, carrier_frequency=3.1e9, cells=cells)


@pytest.mark.parametrize("tensor", [np.asarray, tf.constant])
@pytest.mark.parametrize("antennas", [1, 4])
def test_the_transmitters_evm_caps_the_sinr(tensor, antennas):
    """The signal adds coherently over the antennas, and their distortion does not."""
    h = np.exp(1j * np.arange(antennas)).reshape(1, 1, -1)
    w = h.conj().reshape(1, -1, 1) / np.sqrt(antennas)
    for noise in (1.0, 1e-12):
        sinr = antennas / (0.05**2 + noise)
        rate = float(rb.user_rates(tensor(h), w, noise, evm=0.05)[0])
        assert rate == pytest.approx(np.log2(1 + sinr))
    with pytest.raises(rb.InputError, match="fraction"):
        rb.user_rates(h, w, 1, evm=3.5)


def test_the_hundreds_of_directions_of_a_city_with_diffraction_are_still_factors():
    rng, rank = np.random.default_rng(0), 350
    g = rng.standard_normal((4096, rank)) @ rng.standard_normal((10, rank, 64)) + 0j
    links = low_rank.factored(g, g.swapaxes(1, 2)[:, None])
    assert [link.rank for link in links] == [rank, rank]


def test_replace_keeps_factors_as_factors():
    dense, factored = both_forms(0)
    replaced = dataclasses.replace(factored, D=2 * dense.D, carrier_frequency=3e9)
    assert replaced.incident is factored.incident
    assert replaced.reflected is factored.reflected
    assert not {"G", "U"} & set(vars(factored))
    np.testing.assert_array_equal(dataclasses.replace(factored, U=dense.U).U, dense.U)


@pytest.mark.parametrize("form", [0, 1], ids=["dense", "factored"])
def test_the_methods_of_a_link_do_what_numpy_does_to_its_array(form):
    dense, channels = both_forms(0, (2,))[0], both_forms(0, (2,))[form]
    g, u = channels.incident, channels.reflected
    factors = cases.gaussian(np.random.default_rng(0), 2, dense.num_elements)
    assert error(g.of_cells(slice(3, 9))[1], dense.G[1, :, 3:9]) < 1e-6
    assert error(u.of_cells(slice(3, 9))[1], dense.U[1, ..., 3:9]) < 1e-6
    assert error(g.with_leading_axes((-1,), 2), np.concatenate(dense.G)) < 1e-6
    assert error(g.energy(), (np.abs(dense.G) ** 2).sum(-2)) < 1e-5
    assert error(u.energy(), (np.abs(dense.U) ** 2).sum(-1)) < 1e-5
    assert error(g.with_cell_factors(factors[0]), dense.G * factors[0, :, None]) < 1e-6
    assert error(u.with_cell_factors(factors), dense.U * factors[:, None, None, None]) < 1e-6
    assert error(g.passed_through(lambda columns: factors @ columns), factors @ dense.G) < 1e-6


@pytest.mark.parametrize("forms", [(0, 0), (0, 1), (1, 1)])
def test_users_take_their_antennas_from_their_own_links(forms):
    shapes = (2, 2, 2, 3), (2, 2, 4, 5)
    rng, links = np.random.default_rng(0), []
    for shape, is_factored in zip(shapes, forms, strict=True):
        link = FactoredLink(cases.gaussian(rng, 9, shape[-1]), cases.gaussian(rng, *shape), -1)
        links.append(link if is_factored else DenseLink(np.asarray(link), -1))
    found = users_from(links, [np.array([1]), np.array([0, 3])])
    expected = np.zeros((2, 2, 2, 9), complex)
    expected[:, 0, 0] = np.asarray(links[0])[:, 0, 1]
    expected[:, 1] = np.asarray(links[1])[:, 1, [0, 3]]
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert (found.rank is not None) == all(forms)
