import warnings

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.report.figures import image_bytes, new_figure
from sionna_ris_bf.report.fonts import supply_fonts
from sionna_ris_bf.report.page import Page
from sionna_ris_bf.report.run_tables import link_notes, method_table, user_table
from sionna_ris_bf.report.summaries import interval
from sionna_ris_bf.studies.drops.solve import MethodResult
from sionna_ris_bf.studies.run.results import collect


@pytest.mark.parametrize("batch", [(), (2,)])
def test_the_table_shows_the_band_in_use_and_the_bound_of_an_unseen_error(batch):
    """One of four frequencies has a channel, and so strong a one that no block fails."""
    d = np.broadcast_to(np.reshape([1e3, 0, 0, 0], (4, 1, 1, 1)), (*batch, 4, 1, 1, 1))
    channels = rb.Channels(0 * d[..., 0], 0 * d, d, np.linspace(-3e5, 3e5, 4))
    solution = rb.optimize(channels, power=1, noise_power=1, method="no-ris")
    link = rb.simulate_link(channels, solution, bandwidth=8e5, num_blocks=5)
    outcomes = {"no-ris": MethodResult(solution, np.mean(solution.weighted_sum_rate), link)}
    summary = collect(channels, outcomes, ["1"], [], {}).summary
    header, (row,) = user_table(summary)
    cells, blocks = dict(zip(header, row, strict=True)), 5 * np.prod(batch)
    assert cells["Band used"] == "25 %"
    assert cells["BER"] == cells["BLER"] == f"< {1 - 0.025 ** (1 / blocks):.2g}"
    assert "chosen on the true channel" in link_notes(summary)[0]


def test_no_zero_has_a_sign():
    figures = {"throughput_mbps": [], "converged": True, "iterations": 1}
    rates = {"random": 0.99999, "no-ris": 1.0}
    methods = {name: figures | {"weighted_sum_rate": rate} for name, rate in rates.items()}
    assert method_table({"methods": methods})[1][0][2] == "0.0 %"
    assert interval(-0.001, 0.5) == "0.00 ± 0.50"


def named(name):
    figure, axes = new_figure(size=(2, 1))
    axes.set_xticks([0], [name])
    return figure


def test_a_letter_that_only_another_font_has_is_drawn_with_it():
    figure = named("ᶁ")  # In Matplotlib's STIX fonts, but not in its DejaVu Sans.
    with warnings.catch_warnings(action="error"):
        assert not supply_fonts(figure)
        image_bytes(figure)
    assert len(figure.axes[0].get_xticklabels()[0].get_fontfamily()) > 1


def test_a_name_that_no_font_can_draw_is_told_of_once():
    page, name = Page("title"), "\U00018b00"  # Khitan, which hardly any system has.
    if not supply_fonts(named(name)):
        pytest.skip("This system has a Khitan font")
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(2):
            page.figure(named(name), "caption")
    assert [w.category for w in caught] == [rb.RisWarning]
    assert page.html().count("No installed font") == 1
