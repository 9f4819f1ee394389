import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_ris_bf import Channels, RicianModel
from sionna_ris_bf.model import low_rank
from sionna_ris_bf.model.links import FactoredLink
from sionna_ris_bf.propagation import measures
from sionna_ris_bf.propagation.links import Link
from tests.solvers import cases


def link(name, surface, user, gains, delays=None):
    gains = np.array(gains, float)
    delays = np.zeros(len(gains)) if delays is None else np.array(delays)
    return Link(name, surface, user, gains, delays, gains < 0, [])


def test_two_paths_have_their_textbook_spread_and_factor():
    gains, delays = np.array([1e-13, 3e-13]), np.array([1e-6, 1.1e-6])
    assert measures.k_factor(gains) == pytest.approx(3)
    assert 1e9 * measures.delay_spread(gains, delays) == pytest.approx(100 * math.sqrt(3) / 4)
    assert measures.k_factor(gains[:1]) == math.inf
    assert np.isnan([measures.k_factor(gains[:0]), measures.delay_spread(0 * gains, delays)]).all()


@given(st.integers(1, 6), st.integers(-12, 3))
def test_rank_and_correlation_count_shared_modes_at_any_scale(count, exponent):
    modes = np.fft.fft(np.eye(12)) * 10.0**exponent
    assert measures.effective_rank(modes[:count]) == pytest.approx(count)
    assert measures.correlation(modes[:6], 2j * modes[6 - count : 12 - count]) == pytest.approx(
        count / 6
    )


def test_each_link_is_measured_on_its_own_cells_and_antennas():
    g = np.repeat([[1.0], [10], [10]], 2, axis=1)
    u = [np.full((2, 3), 0.1), np.array([[0.0, 0.01, 0.01]])]
    d = [np.eye(2), np.zeros((1, 2))]
    links = [
        *(link("G", surface, None, [1]) for surface in (0, 1)),
        *(link("U", 1, user, [1]) for user in (0, 1)),
        *(link("D", None, 0, [1]), link("D", None, 1, [])),
    ]
    rows = measures.describe(Channels(g, u, d), links, [1, 2])
    gains = [row["gain_db"] for row in rows]
    np.testing.assert_allclose(gains, [0, 20, -20, -40, -3.0103, -np.inf], atol=1e-4)
    np.testing.assert_allclose(
        [row["user_correlation"] for row in rows], [np.nan, np.nan, 1, 1, np.nan, np.nan]
    )


def test_the_fitted_model_has_each_links_gain_and_rice_distribution():
    unit = {"path_loss": (0, 0), "direct_path_loss": (0, 0)}
    specular, scattered = (
        RicianModel(64, 4000, 2, 2, rician_factor=k, direct_rician_factor=k, **unit).sample(1)[0]
        for k in (math.inf, 0.0)
    )
    band = np.sqrt([0.5, 1.5])[:, None, None]
    traced = Channels(
        band * np.full((4000, 64), 1e-4),
        band[..., None] * np.ones((2, 2, 4000)) * np.array([1e-3, 1e-5])[:, None, None],
        np.zeros((2, 2, 2, 64)),
        frequencies=[-1, 1],
    )
    links = [
        link("G", 0, None, [2, 1, 1]),
        *(link("U", 0, 0, [5]), link("U", 0, 1, [4, 1])),
        *(link("D", None, user, []) for user in (0, 1)),
    ]
    fitted = measures.fitted_rician(traced, links, [4000], specular, scattered)
    for entries, gain, kurtosis in [
        (fitted.G, 1e-8, 7 / 4),
        (fitted.U[0], 1e-6, 1),
        (fitted.U[1], 1e-10, 34 / 25),
    ]:
        powers = np.abs(entries) ** 2 / gain
        assert (powers.mean(), np.mean(powers**2)) == pytest.approx((1, kurtosis), rel=0.04)
    assert not fitted.D.any()


def test_a_link_without_a_path_is_dark_also_in_factors_that_two_surfaces_share():
    g, u, d = cases.low_rank_links(0, batch=(6,), cells=3000)
    u[:, 0, :, :1500] = 0
    mixing = np.linalg.qr(cases.gaussian(np.random.default_rng(0), 36, 36)).Q
    basis = u.reshape(36, 3000).T @ mixing
    reflected = FactoredLink(basis, mixing.conj().reshape(6, 3, 2, 36), -1)
    factored = Channels(low_rank.factored(g, u)[0], reflected, d, np.arange(6.0))
    assert factored.U[:, 0, :, :1500].any()
    links = [link("U", 0, user, [1] if user else []) for user in range(3)]
    found = measures.describe(factored, links, [1500, 1500])
    expected = measures.describe(Channels(g, u, d, np.arange(6.0)), links, [1500, 1500])
    assert found[0]["gain_db"] == -np.inf
    for ours, theirs in zip(found, expected, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-4, nan_ok=True)
