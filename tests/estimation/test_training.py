"""`Training` against closed forms, explicit matrices and the channels' own equation."""

import pickle
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.estimation.estimators import ESTIMATORS, PilotCountError, checked_count
from sionna_ris_bf.estimation.training import training_for
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.links import FactoredLink

METHODS = ("ls", "lmmse", "omp", "beam-sweep")
pytestmark = pytest.mark.filterwarnings("error::sionna_ris_bf.RisWarning")


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def rayleigh(batch, cells=12, tx=3, users=2, rx=2, seed=0, frequencies=None):
    rng = np.random.default_rng(seed)
    lead = (*batch, len(frequencies)) if frequencies is not None else batch
    links = [(cells, tx), (users, rx, cells), (users, rx, tx)]
    return rb.Channels(*(gaussian(rng, *lead, *shape) for shape in links), frequencies)


def waves(sines, count):
    return np.exp(1j * np.pi * np.multiply.outer(sines, np.arange(count)))


def site(users, seed, sector=(0.1, 0.4), cells=128):
    """Two paths to a line of cells, with phases that differ by seed, and users in a sector."""
    rng = np.random.default_rng(seed)
    gains = np.array([1, 0.5]) * np.exp(2j * np.pi * rng.random(2))
    g = (waves([-0.3, 0.5], cells).T * gains) @ waves([0.2, -0.4], 8)
    u = waves(rng.uniform(*sector, (users, 1)), cells) * np.exp(
        2j * np.pi * rng.random((users, 1, 1))
    )
    return rb.Channels(g, u, gaussian(rng, users, 1, 8))


def cascade(channels):
    return np.einsum("...krs,...st->...krts", channels.U, channels.G)


def nmse(estimate, truth):
    return np.sum(np.abs(estimate - truth) ** 2) / np.sum(np.abs(truth) ** 2)


def learned(training, channels, variance, seed=0):
    return training.estimate(training.sound(channels, variance, seed=seed), variance)


HARDWARE = {
    "ideal": {},
    "one bit": {"num_bits": 1},
    "lossy states": {"states": [0.9, 0.7j, -0.6, -0.8j]},
    "groups and dead": {"groups": np.arange(12) // 2, "dead": np.arange(12) % 5 == 0},
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hardware", HARDWARE.values(), ids=HARDWARE)
def test_pilots_are_the_channel_under_patterns_that_the_hardware_can_show(method, hardware):
    truth = rayleigh((2,), frequencies=[-1e6, 0, 1e6])
    training = rb.Training(method, 17, prior=rayleigh((40,), seed=1), **hardware)
    patterns, live = training.patterns, ~hardware.get("dead", np.zeros(12, bool))
    expected = np.stack([truth.composite(pattern) for pattern in patterns], 1)
    np.testing.assert_allclose(training.sound(truth, 0), expected, atol=1e-10)
    noise = training.sound(truth, 0.3) - expected
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.3, rel=0.1)

    assert not patterns[:, ~live].any()
    if states := hardware.get("states", [1, -1] * ("num_bits" in hardware)):
        assert np.abs(patterns[..., None] - states).min(-1).max() < 1e-12
    else:
        np.testing.assert_allclose(np.abs(patterns[:, live]), 1)
    if "groups" in hardware:
        np.testing.assert_array_equal(patterns[:, 2], patterns[:, 3])
    estimate = learned(training, truth, 0.3)
    assert (estimate.batch_shape, estimate.U.shape) == ((2,), truth.U.shape)
    np.testing.assert_array_equal(estimate.frequencies, truth.frequencies)


@pytest.mark.parametrize("method", METHODS)
def test_the_estimate_depends_on_the_pilots_alone(method):
    def training():
        return rb.Training(method, 130, prior=site(100, 1))

    sounder, first, second = training(), site(2, 2), site(2, 3)
    numbers = np.array(sounder.sound(first, 1.0).tolist())
    sounder.sound(second, 1.0)
    ours, strangers = sounder.estimate(numbers, 1.0), training().estimate(numbers, 1.0)
    for name in "GUD":
        np.testing.assert_array_equal(getattr(ours, name), getattr(strangers, name))
    assert nmse(cascade(learned(sounder, second, 1.0)), cascade(ours)) > 0.5


@pytest.mark.parametrize("hardware", HARDWARE.values(), ids=HARDWARE)
@pytest.mark.parametrize("num_pilots", [None, 23])
def test_least_squares_is_exact_without_noise(hardware, num_pilots):
    truth = rayleigh(())
    estimate = learned(rb.Training("ls", num_pilots, num_elements=12, **hardware), truth, 0)
    theta = np.exp(1j * hardware.get("groups", np.arange(12))) * ~hardware.get("dead", np.False_)
    np.testing.assert_allclose(estimate.composite(theta), truth.composite(theta), atol=1e-9)


@pytest.mark.parametrize(("hardware", "count"), [({}, 13), ({}, 40), ({"num_bits": 1}, 20)])
def test_the_error_of_least_squares_is_the_variance_over_the_pilots(hardware, count):
    truth = rayleigh((150,), users=1, rx=1)
    estimate = learned(rb.Training("ls", count, num_elements=12, **hardware), truth, 0.5)
    for ours, true in ((cascade(estimate), cascade(truth)), (estimate.D, truth.D)):
        tolerance = 4 / np.sqrt(true.size)
        assert np.mean(np.abs(ours - true) ** 2) == pytest.approx(0.5 / count, rel=tolerance)


@pytest.mark.parametrize("variance", [1.0, 13.0, 100.0])
def test_lmmse_has_the_closed_form_error_on_rayleigh_channels(variance):
    sizes = {"users": 1, "rx": 1, "tx": 4}
    truth = rayleigh((200,), **sizes)
    training = rb.Training("lmmse", 13, prior=rayleigh((1000,), seed=1, **sizes))
    error = nmse(cascade(learned(training, truth, variance)), cascade(truth))
    assert error == pytest.approx(1 / (1 + 13 / variance), rel=0.05)


@pytest.mark.parametrize("count", [8, 33])
def test_lmmse_is_near_the_explicit_wiener_filter_on_rician_channels(count):
    model = rb.RicianModel(4, 32, 1, 1, angles="geometric", user_positions=[[200, 30]])
    prior, truth = model.sample(500, seed=1), model.sample(60, seed=2)
    training = rb.Training("lmmse", count, prior=prior)
    samples = np.concatenate([cascade(prior), prior.D[..., None]], -1).reshape(-1, 33)
    variance = 10 * np.mean(np.abs(cascade(prior)) ** 2)
    received = training.sound(truth, variance)

    moment = samples.T @ samples.conj() / len(samples)
    seen = np.column_stack([training.patterns, np.ones(count)])
    wiener = (
        moment
        @ seen.conj().T
        @ np.linalg.inv(seen @ moment @ seen.conj().T + variance * np.eye(count))
    )
    explicit = np.einsum("st,btkrn->bkrns", wiener[:32], received)
    ours = cascade(training.estimate(received, variance))
    assert nmse(ours, cascade(truth)) < 1.05 * nmse(explicit, cascade(truth))


def test_a_site_needs_far_fewer_pilots_than_cells_and_none_of_its_phases():
    truth = site(3, 2)
    errors = {
        method: nmse(
            cascade(learned(rb.Training(method, 32, prior=site(200, 1)), truth, 10)), cascade(truth)
        )
        for method in ("lmmse", "omp")
    }
    assert max(errors.values()) < 0.02


def test_matching_pursuit_recovers_plane_waves_on_two_surfaces():
    first = np.kron(waves(0.25, 8), waves(-0.5, 4))
    u = np.concatenate([first, 0.5j * waves(0.125, 16)])[None, None]
    truth = rb.Channels(np.ones((48, 2)), u, np.ones((1, 1, 2)))
    estimate = learned(rb.Training("omp", 24, num_elements=[(4, 8), (1, 16)]), truth, 1e-6)
    assert nmse(cascade(estimate), cascade(truth)) < 1e-6


@pytest.mark.parametrize("source", [{"prior": site(200, 1)}, {"num_elements": 128}], ids=list)
def test_the_optimum_of_a_beam_sweep_is_its_best_beam(source):
    truth, training = site(1, 2), rb.Training("beam-sweep", 128, **source)
    gains = [np.linalg.norm(truth.composite(pattern)) for pattern in training.patterns]
    estimate, best = learned(training, truth, 1e-6), training.patterns[np.argmax(gains)]
    assert max(gains) > 0.6 * 128 * np.sqrt(8)
    np.testing.assert_allclose(estimate.composite(best), truth.composite(best), atol=0.01)
    rng = np.random.default_rng(0)
    others = best * np.exp(0.3j * rng.standard_normal((50, 128)))
    assert np.linalg.norm(estimate.composite(others), axis=-1).max() < max(gains)


def test_pilots_that_do_not_fit_the_prior_are_warned_of():
    training = rb.Training("lmmse", 48, prior=site(200, 1))
    for seed in range(2, 12):
        for variance in (0, 1, 1e3, 1e6):
            learned(training, site(3, seed), variance, seed)
    with pytest.warns(rb.RisWarning, match="do not fit the prior.*users 1, 2 far more weakly"):
        learned(training, site(2, 2, sector=(-0.25, -0.15)), 1)
    truth = site(2, 2)
    with pytest.warns(rb.RisWarning, match="dB more with the pattern"):
        learned(training, replace(truth, U=100 * truth.U), 1)
    with pytest.warns(rb.RisWarning, match="no channel of its kind"):
        training.estimate(training.sound(truth, 3e3), 1)


def test_a_user_with_fewer_antennas_gains_none():
    full = rayleigh(())
    truth = rb.Channels(full.G, [full.U[0], full.U[1, :1]], [full.D[0], full.D[1, :1]])
    for method in METHODS:
        estimate = learned(rb.Training(method, 16, prior=rayleigh((40,), seed=1)), truth, 0.1)
        assert estimate.composite(np.ones(12)).any(-1).tolist() == [[True, True], [True, False]]


def test_factors_are_sounded_as_their_product():
    rng = np.random.default_rng(0)
    g = FactoredLink(gaussian(rng, 12, 2), gaussian(rng, 3, 2, 4), -2)
    u = FactoredLink(gaussian(rng, 12, 3), gaussian(rng, 3, 2, 1, 3), -1)
    factored = rb.Channels(g, u, gaussian(rng, 3, 2, 1, 4), [-1, 0, 1])
    dense = replace(factored, G=factored.G, U=factored.U)
    for method in ("ls", "omp"):
        training = rb.Training(method, 16, num_elements=12)
        np.testing.assert_allclose(training.sound(factored, 0), training.sound(dense, 0))


def test_cells_that_depend_on_frequency_are_sounded_and_learned_with_their_response():
    cell = Cell([[0.9, 0.8j], [-0.7, 0.5 - 0.5j]], [3.4e9, 3.6e9])
    truth = replace(rayleigh((), frequencies=[-1e8, 1e8]), cells=cell, carrier_frequency=3.5e9)
    training, flat = rb.Training("ls", prior=truth), cell.at(3.5e9)[:, 0]
    states = np.abs(training.patterns[..., None] - flat).argmin(-1)
    expected = truth.D + np.einsum("fkrns,tsf->tfkrn", cascade(truth), cell.coefficients[states])
    np.testing.assert_allclose(training.sound(truth, 0), expected, atol=1e-10)
    estimate, setting = learned(training, truth, 0), np.arange(12) % 3 % 2
    np.testing.assert_allclose(
        estimate.composite(states=setting), truth.composite(states=setting), atol=1e-9
    )
    with pytest.raises(rb.InputError, match="Cell that cannot show"):
        rb.Training("ls", num_elements=12).sound(truth, 0)
    with pytest.raises(rb.InputError, match="same Cell on every surface"):
        rb.Training("ls", prior=replace(truth, cells=[(cell, 6), (None, 6)]))


@pytest.mark.parametrize("method", METHODS)
def test_no_matrix_has_cells_on_both_sides(method):
    cells, count = 8192, None if method == "ls" else 16
    prior, truth = site(20, 1, cells=cells), site(1, 2, cells=cells)
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore"):
        learned(rb.Training(method, count, prior=prior), truth, 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * cells**2 / 10


def test_stored_pilots_are_told_their_frequencies():
    truth = rayleigh((), frequencies=[-1e6, 1e6])
    training = pickle.loads(pickle.dumps(rb.Training("ls", num_elements=12)))
    plain = np.array(training.sound(truth, 0))
    with pytest.raises(rb.InputError, match="give frequencies"):
        training.estimate(plain, 0)
    estimate = training.estimate(plain, 0, frequencies=truth.frequencies)
    assert nmse(cascade(estimate), cascade(truth)) < 1e-20


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rb.Training("ls", 64, num_elements=(64, 64)), "at least 4097 pilots"),
        (lambda: rb.Training("ls", 13, num_elements=12, num_bits=1), "at least 16 pilots"),
        (lambda: rb.Training("omp", 4, num_elements=64), "at least 7 pilots"),
        (lambda: rb.Training("lmmse", 1, prior=site(5, 0)), "at least 2 pilots"),
        (lambda: rb.Training("lmmse", num_elements=4), "needs a prior"),
        (lambda: rb.Training("lmmse", prior=site(5, 0).without_surface()), "prior's U is zero"),
        (lambda: rb.Training("omp"), "size is unknown"),
        (lambda: rb.Training("omp", prior=site(5, 0), num_elements=4), "same surfaces"),
        (lambda: rb.Training("ls", num_elements=4, states=[0, 90]), "not angles or dB"),
        (lambda: rb.Training("ls", num_elements=4).sound(rayleigh(()), 1), "have 12 cells"),
        (lambda: rb.Training("ls", num_elements=12).sound(rayleigh(()), -90), "not dB"),
        (lambda: rb.Training("ls", num_elements=4).estimate(np.ones((4, 1, 1, 2)), 1), "5 pilots"),
    ],
)
def test_bad_input_is_refused_with_its_cure(call, message):
    with pytest.raises(rb.InputError, match=message):
        call()


def test_a_registered_estimator_works_wherever_a_name_does(monkeypatch):
    entry = replace(ESTIMATORS["ls"], default_pilots=26)
    monkeypatch.setitem(ESTIMATORS._entries, "twice", entry)
    training, truth = rb.Training("twice", num_elements=12), rayleigh(())
    assert training.num_pilots == 26
    assert nmse(cascade(learned(training, truth, 0)), cascade(truth)) < 1e-20
    with pytest.raises(PilotCountError, match="'twice' needs at least 13") as refusal:
        rb.Training("twice", 12, num_elements=12)
    assert pickle.loads(pickle.dumps(refusal.value)).code == "too-few-pilots"


def test_a_training_for_hardware_keeps_to_its_states_groups_and_dead_cells():
    cell = Cell([[0.9, 0.8j], [-0.7, 0.5 - 0.5j]], [3.4e9, 3.6e9])
    hardware = Hardware.checked(
        12, cells=cell, groups=np.arange(12) // 2, dead=np.arange(12) < 2, carrier=3.4e9
    )
    assert checked_count("ls", None, hardware) == 8  # Five live groups and D, rounded up.
    training = training_for("ls", None, prior=None, grids=[(3, 4)], hardware=hardware, seed=0)
    patterns = training.patterns
    assert not patterns[:, :2].any()
    np.testing.assert_array_equal(patterns[:, ::2], patterns[:, 1::2])
    assert set(patterns[:, 2:].ravel()) == {0.9, -0.7}
