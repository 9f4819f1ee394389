import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.model import low_rank
from sionna_ris_bf.model.links import FactoredLink
from sionna_ris_bf.studies.drops.channel_models.user_arrays import with_own_antennas
from tests.solvers import cases


@pytest.mark.parametrize("counts", [[1, 3, 3], [2, 3, 1]])
def test_unlike_users_keep_their_middle_antennas_and_factors_stay_factors(counts):
    scenario = rb.load_scenario("ris-size").replace(
        {"users.count": 3, "users.num_antennas": counts}
    )
    g = cases.low_rank_links(0, batch=(4,))[0]
    links = {rx: cases.low_rank_links(rx, batch=(4,), rx=rx)[1:] for rx in (2, 3)}

    def make(length):
        u, d = links[length]
        return [rb.Channels(*low_rank.factored(g, u), d, np.arange(4.0))]

    (found,) = with_own_antennas(scenario, make)
    assert isinstance(found.reflected, FactoredLink)
    for user, count in enumerate(counts):
        whole = links[2 if count == 2 else 3]
        for link, rows in zip((found.U, found.D), whole, strict=True):
            own = rows[:, user, 1:2] if count == 1 else rows[:, user]
            np.testing.assert_allclose(link[:, user, :count], own, atol=2e-5)
            assert not link[:, user, count:].any()
