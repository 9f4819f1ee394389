"""The choice of rank and MCS, against decoding the alternatives."""

import numpy as np
import pytest

from sionna_ris_bf import simulate_link
from sionna_ris_bf.link import adaptation
from tests.link.cases import BANDWIDTH, centres, direct, parallel, solution_with


@pytest.mark.parametrize("snr_db", [[2.0], [12.0, 5.0]])
def test_the_chosen_mcs_meets_the_target_and_two_steps_higher_does_not(snr_db):
    case = parallel(snr_db)
    link = simulate_link(*case, bandwidth=BANDWIDTH, num_blocks=40)
    bolder = simulate_link(*case, bandwidth=BANDWIDTH, mcs=link.mcs + 2, num_blocks=10)
    assert link.rank[0] == len(snr_db)
    assert link.bler[0] <= 0.1 < bolder.bler[0]


def test_a_useless_stream_is_left_out_unless_the_rank_is_fixed():
    case = parallel([9.0, -12.0])
    adapted = simulate_link(*case, bandwidth=BANDWIDTH, num_blocks=20)
    forced = simulate_link(*case, bandwidth=BANDWIDTH, rank=2, num_blocks=20)
    assert (adapted.rank[0], forced.rank[0]) == (1, 2)
    assert adapted.throughput[0] > forced.throughput[0] > 0


def test_a_user_is_sent_data_only_on_the_subbands_where_it_has_power():
    channels = direct(np.full((4, 1, 1, 1), 2.0), centres(4))
    whole = solution_with(channels, np.full((4, 1, 1, 1), 0.5), 1.0)
    quarter = solution_with(channels, np.reshape([0, 0.5, 0, 1e-5], (4, 1, 1, 1)), 1.0)
    full, part = (
        simulate_link(channels, solution, bandwidth=BANDWIDTH, num_blocks=20)
        for solution in (whole, quarter)
    )
    assert (part.mcs[0], part.mean_rank[0]) == (full.mcs[0], 0.25)
    assert part.throughput[0] == pytest.approx(full.throughput[0] / 4)


def test_decoded_trials_correct_a_prediction_that_is_far_too_hopeful(monkeypatch):
    case = parallel(2.0)
    sound = simulate_link(*case, bandwidth=BANDWIDTH, num_blocks=30)
    monkeypatch.setattr(adaptation, "_GAP_DB", -2.0)
    corrected = simulate_link(*case, bandwidth=BANDWIDTH, num_blocks=30)
    assert next(adaptation.grants(np.array([[10**0.2]]), 0.1, None)).mcs > sound.mcs[0]
    assert corrected.mcs[0] == sound.mcs[0]


def test_the_figures_come_from_fresh_blocks_and_not_from_the_trial():
    """They equal those of a run at the same MCS that holds no trial."""
    case, options = parallel(0.8), {"bandwidth": BANDWIDTH, "num_blocks": 30}
    adapted = simulate_link(*case, bler_target=0.6, **options)
    assert adapted.ber[0] > 0
    assert adapted.to_dict() == simulate_link(*case, mcs=adapted.mcs, **options).to_dict()


def test_a_stricter_target_asks_for_more_information():
    assert np.all(adaptation.required_information(0.001) > adaptation.required_information(0.1))
