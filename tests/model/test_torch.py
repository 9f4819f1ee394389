"""The system model on PyTorch's tensors, against NumPy and finite differences."""

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.model.links import FactoredLink
from tests.link.cases import gaussian

torch = pytest.importorskip("torch")

G, U, D = gaussian(0, 2, 5, 3), gaussian(1, 2, 2, 2, 5), gaussian(2, 2, 2, 2, 3)
THETA, W = gaussian(3, 5), gaussian(4, 2, 2, 3, 2)
NOISE = np.array([0.5, 2.0])


def leaf(array):
    return torch.tensor(array, requires_grad=True)


def rates(g, u, d, theta, w, noise, evm=0.1):
    return rb.user_rates(rb.composite(g, u, d, theta), w, noise, evm=evm)


@pytest.mark.parametrize("evm", [0, 0.1])
def test_values_are_numpys_and_gradients_reach_every_argument(evm):
    arrays = G, U, D, THETA, W, NOISE
    leaves = [leaf(x) for x in arrays]
    np.testing.assert_allclose(rates(*leaves, evm).detach(), rates(*arrays, evm), rtol=1e-10)
    assert torch.autograd.gradcheck(lambda *x: rates(*x, evm), leaves, fast_mode=True)


def test_single_precision_holds_at_a_real_noise_power():
    theta = torch.tensor(THETA, dtype=torch.complex64)
    found = rates(G * 1e-3, U[..., ::-1] * 1e-3, D * 1e-6, theta, W, 1e-20, 0)
    assert found.dtype == torch.float32
    expected = rates(G * 1e-3, U[..., ::-1] * 1e-3, D * 1e-6, THETA, W, 1e-20, 0)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factored", [False, True])
def test_channels_pass_gradients_over_a_band(factored):
    a, b = gaussian(5, 7, 5), gaussian(6, 7, 5)
    links = (FactoredLink(b, G, -2), FactoredLink(a, U, -1)) if factored else (b @ G, U @ a.T)
    channels = rb.Channels(*links, D, frequencies=[-1e6, 1e6])
    angles = np.linspace(0, 3, 7)

    def of(angles, w):
        return channels.rates(torch.exp(1j * angles), w, NOISE)

    expected = rb.user_rates(rb.composite(b @ G, U @ a.T, D, np.exp(1j * angles)), W, NOISE / 2)
    np.testing.assert_allclose(of(leaf(angles), leaf(W)).detach(), expected.mean(0), rtol=1e-5)
    assert torch.autograd.gradcheck(of, [leaf(angles), leaf(W)], fast_mode=True)


def test_where_arrays_are_wanted_a_tensors_values_serve():
    channels = rb.Channels(leaf(G).conj(), leaf(U), D)
    np.testing.assert_array_equal(channels.G, G.conj())


def test_the_two_libraries_tensors_are_not_mixed():
    import tensorflow as tf

    with pytest.raises(rb.InputError, match="cannot be mixed"):
        rb.composite(tf.constant(G), U, D, leaf(THETA))
    with pytest.raises(rb.InputError, match="cannot be mixed"):
        rb.user_rates(leaf(D), W, tf.constant(NOISE))
