import re

import matplotlib as mpl
import numpy as np

from sionna_ris_bf.report.figures import literal, new_figure
from sionna_ris_bf.report.page import Page
from sionna_ris_bf.report.run_tables import method_table, user_table
from sionna_ris_bf.report.style import CHANNEL_MODEL_STYLES, METHOD_STYLES
from sionna_ris_bf.solvers.methods import METHODS

HOSTILE = '"><i>$\\bad{$'


def test_text_stays_text_in_every_block_and_nothing_is_fetched():
    settings = dict(mpl.rcParams)
    figure, axes = new_figure(size=(2, 1))
    axes.set_title(literal(HOSTILE))
    page = Page(HOSTILE, HOSTILE)
    page.heading(HOSTILE)
    page.text(HOSTILE)
    page.warnings([HOSTILE])
    page.facts({HOSTILE: HOSTILE})
    page.table([HOSTILE, "n"], [[HOSTILE, np.float64(1 / 3)], [None, np.nan]], HOSTILE)
    page.figure(figure, HOSTILE)
    page.details(HOSTILE, {HOSTILE: 1})
    html = page.html()
    assert "<i>" not in html
    assert html.count("&lt;i&gt;") == 15
    assert ">0.3333<" in html
    assert re.findall(r'(?:src|href)="(.{5})', html) == ["data:"]
    assert dict(mpl.rcParams) == settings


def test_each_method_and_model_has_a_look_of_its_own():
    assert METHOD_STYLES.keys() == METHODS.keys()
    for styles in (METHOD_STYLES, CHANNEL_MODEL_STYLES):
        for trait in ("label", "color", "marker"):
            assert len({getattr(style, trait) for style in styles.values()}) == len(styles)


def test_a_user_who_is_off_has_no_error_rate_and_a_dark_baseline_no_gain():
    def figures(rate):
        link = {"ber": [0.5], "bler": [1], "throughput_mbps": [rate], "served": [rate > 0]}
        totals = {"weighted_sum_rate": rate, "total_throughput_mbps": rate}
        return {"rates": [rate], "iterations": 3, "converged": True} | link | totals

    summary = {"users": ["a"], "methods": {"spgm": figures(3.0), "no-ris": figures(0.0)}}
    assert user_table(summary)[1][1] == ["no-ris", "a", "0.000", "–", "–", "0 (off)"]
    assert method_table(summary)[1][0] == ["spgm", "3.000", "–", "3.000", "–", "3"]
    for baseline, gain in ((2.0, "+50.0 %"), (0.1, "30.0 ×"), (1e-9, "> 1000 ×")):
        summary["methods"]["no-ris"] = figures(baseline)
        assert method_table(summary)[1][0][2] == gain
