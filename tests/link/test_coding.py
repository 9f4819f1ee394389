"""The fast transport-block chain against Sionna's plain blocks."""

import numpy as np
import pytest
import tensorflow as tf

from sionna_ris_bf.link.coding import SYMBOLS_PER_BLOCK, mcs_table, transport_block
from sionna_ris_bf.link.modulation import demodulate, information, modulate, sinr_for
from sionna_ris_bf.runtime.backends import load_phy
from tests.link.cases import gaussian
from tests.releases import only_sionna_1

phy = load_phy()


def random_bits(*shape):
    return np.random.default_rng(0).integers(2, size=shape, dtype=bool)


def sionna_encoder(mcs):
    order, rate = (x.numpy().item() for x in phy.nr.utils.decode_mcs_index(mcs, 2, is_pusch=False))
    size = phy.nr.utils.calculate_tb_size(order, rate, num_coded_bits=order * 1024)[0]
    return phy.nr.TBEncoder(int(size), order * 1024, rate, order, channel_type="PDSCH"), order


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_demapping_the_axes_apart_gives_the_llrs_of_the_whole_constellation(order):
    sinr = 10 ** np.linspace(-3, 3, 200)
    symbols = modulate(random_bits(2, 200 * order), order) + gaussian(1, 2, 200) / np.sqrt(sinr)
    expected = phy.mapping.Demapper("app", "qam", order, precision="double")(symbols, 1 / sinr)
    np.testing.assert_allclose(demodulate(symbols, sinr, order), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("order", "snr_db"), [(2, -3), (4, 6), (6, 12), (8, 20)])
def test_mutual_information_matches_a_simulation(order, snr_db):
    snr, bits = 10 ** (snr_db / 10), random_bits(1, 50_000 * order)
    symbols = modulate(bits, order) + gaussian(2, 1, 50_000) / np.sqrt(snr)
    llrs = demodulate(symbols, np.array(snr), order)
    simulated = order * (1 - np.mean(np.logaddexp(0, np.where(bits, -llrs, llrs))) / np.log(2))
    assert information(snr, order) == pytest.approx(simulated, abs=0.02)
    assert sinr_for(information(snr, order), order) == pytest.approx(snr)


@pytest.mark.parametrize(("mcs", "snr_db"), [(3, 0.5), (12, 10.5), (27, 24.75)])
def test_symbols_and_decisions_are_those_of_sionnas_plain_chain(mcs, snr_db):
    """At an SNR where about half the blocks fail, so that stopping early could do harm."""
    code, (encoder, order) = transport_block(mcs), sionna_encoder(mcs)
    bits, snr = random_bits(16, code.block_size), 10 ** (snr_db / 10)
    sent = code.encode(bits)
    expected = phy.mapping.Mapper("qam", order)(encoder(bits.astype(np.float32)))
    np.testing.assert_allclose(sent, expected, atol=1e-6)

    received = sent + gaussian(mcs, *sent.shape) / np.sqrt(snr)
    llrs = phy.mapping.Demapper("app", "qam", order)(received, np.array(1 / snr))
    plain, passed = (x.numpy() for x in phy.nr.TBDecoder(encoder)(llrs))
    ours = code.decode(received, np.array(snr))
    assert 0 < passed.sum() < len(bits)
    np.testing.assert_array_equal(ours[passed], plain[passed])
    np.testing.assert_array_equal((ours == bits).all(1), passed)
    assert np.mean(ours != plain) < 0.05 * np.mean(plain != bits)


@pytest.mark.parametrize("mcs", range(28))
def test_every_mcs_decodes_above_its_capacity_limit_and_not_below(mcs, capsys):
    code = transport_block(mcs)
    limit = sinr_for(mcs_table().size_with_crc[mcs] / SYMBOLS_PER_BLOCK, code.bits_per_symbol)
    sinr = limit * 10 ** (np.array([[-1.0], [2.0], [100.0]]) / 10)
    bits = random_bits(3, code.block_size)
    received = code.encode(bits) + gaussian(mcs, 3, SYMBOLS_PER_BLOCK) / np.sqrt(sinr)
    assert (code.decode(received, sinr) == bits).all(1).tolist() == [False, True, True]
    assert capsys.readouterr().out == ""


@only_sionna_1
def test_a_code_is_built_and_traced_once_for_all_batch_sizes():
    for count in (1, 5):
        code = transport_block(3)
        bits = code.decode(gaussian(0, count, SYMBOLS_PER_BLOCK), np.array(1.0))
        assert bits.shape == (count, code.block_size)
    assert code is transport_block(3)
    # A concrete function cannot be traced again.
    assert isinstance(code._decoder._resume, tf.types.experimental.ConcreteFunction)
