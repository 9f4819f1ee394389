"""The report of a comparison of channel models."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sionna_ris_bf.report.figures import new_figure, save_figure
from sionna_ris_bf.report.page import Page
from sionna_ris_bf.report.style import channel_model_style, method_style
from sionna_ris_bf.report.summaries import FAIR_RATE_IN_WORDS, interval, quantity_label
from sionna_ris_bf.type_aliases import JsonObject

_LINKS = {"G": "BS to surface", "U": "Surface to user", "D": "BS to user"}
_MEASURES = {
    "gain_db": "Gain (dB)",
    "k_factor_db": "K-factor (dB)",
    "effective_rank": "Effective rank",
    "delay_spread_ns": "Delay spread (ns)",
    "user_correlation": "User correlation",
}
_K_FACTOR_SHOWN_DB = 40
_DEFINITIONS = (
    "Gain is the mean power gain between two single elements, patterns included. The K-factor is "
    "the strongest path's power over all the others'. Effective rank is the exponential of the "
    "entropy of the modes' shares of the power. Delay spread is the RMS value, weighted by power. "
    "User correlation is the cosine between two users' HᴴH: 0 if they are orthogonal, 1 if the "
    "transmitter cannot tell them apart."
)


def _distributions(
    results: pd.DataFrame, summary: pd.DataFrame, panels: Sequence[tuple[str, str]]
) -> Figure:
    """For each (method, quantity): the distributions above, the means' intervals below."""
    figure, grid = new_figure(
        2, len(panels), size=(3.5, 2.2), sharex="col", height_ratios=[3.5, 1], squeeze=False
    )
    models = list(dict.fromkeys(results.channel_model))
    for (method, quantity), (top, bottom) in zip(panels, grid.T, strict=True):
        for place, model in enumerate(models):
            style = channel_model_style(model)
            mine = f"channel_model == {model!r} and method == {method!r}"
            top.ecdf(results.query(mine)[quantity], **style.line(marker=""))
            row = summary[summary.quantity == quantity].query(mine).iloc[0]
            margin = row["high"] - row["mean"]
            bottom.errorbar(row["mean"], place, xerr=margin, capsize=3, ms=4, **style.line())
        top.set_title(method_style(method).label, fontsize=10)
        bottom.set(
            xlabel=quantity_label(quantity, summary), yticks=[], ylim=(len(models) - 0.3, -0.7)
        )
    grid[0, 0].set_ylabel("Share of drops at or below")
    grid[1, 0].set_ylabel("Mean")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=len(models),
        frameon=False,
    )
    return figure


def _causes(links: pd.DataFrame) -> Figure:
    figure, grid = new_figure(1, len(_MEASURES), size=(2.1, 4.0), sharey=True)
    models = list(dict.fromkeys(links.channel_model))
    for axes, (measure, label) in zip(grid, _MEASURES.items(), strict=True):
        limit = _K_FACTOR_SHOWN_DB if measure == "k_factor_db" else np.inf
        for row in links[links.measure == measure].itertuples():
            slot = (models.index(row.channel_model) - (len(models) - 1) / 2) / (len(models) + 1)
            place, style = (
                list(_LINKS).index(row.link) + slot,
                channel_model_style(row.channel_model),
            )
            low, median, high = np.clip([row.p10, row.median, row.p90], -limit, limit)
            axes.plot([low, high], [place] * 2, color=style.color)
            axes.plot(median, place, **style.line(linestyle="", markersize=5))
        axes.set_xlabel(label)
        axes.grid(False, axis="y")
        for border in (0.5, 1.5):
            axes.axhline(border, color="#999999", linewidth=0.6)
    grid[0].set_yticks(
        range(len(_LINKS)), [name.replace(" to", "\nto") for name in _LINKS.values()]
    )
    grid[0].set_ylim(len(_LINKS) - 0.5, -0.5)
    handles = dict(zip(*grid[0].get_legend_handles_labels()[::-1], strict=True))
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=len(models), frameon=False
    )
    return figure


def _statistics_table(page: Page, summary: pd.DataFrame, quantity: str) -> None:
    rows = summary[summary.quantity == quantity].reindex(
        columns=list(dict.fromkeys([*summary, "difference", "difference_high"]))
    )
    page.table(
        ["Method", "Channel model", "Drops", "Mean", "Minus ray-traced", "10 %", "Median", "90 %"],
        [
            [
                method_style(row.method).label,
                channel_model_style(row.channel_model).label,
                row.drops,
                interval(row.mean, row.high),
                interval(row.difference, row.difference_high, "+"),
                *(f"{value:z.2f}" for value in (row.p10, row.median, row.p90)),
            ]
            for _, group in rows.groupby("method", sort=False)
            for row in group.itertuples()
        ],
        f"{quantity_label(quantity, summary)}, with 95 % confidence intervals.",
    )


def _causes_table(page: Page, links: pd.DataFrame) -> None:
    rows = []
    for link, name in _LINKS.items():
        for model, group in links[links.link == link].groupby("channel_model", sort=False):
            medians = group.set_index("measure")["median"][list(_MEASURES)]
            cells = [
                None if np.isnan(value) else f"{value:z.{digits}f}".replace("inf", "∞")
                for value, digits in zip(medians, (1, 1, 2, 1, 2), strict=True)
            ]
            dark = f"{100 * group.without_path.iloc[0]:.0f} %"
            rows.append(
                [
                    name.replace(" ", "\N{NO-BREAK SPACE}"),
                    channel_model_style(str(model)).label,
                    dark,
                    *cells,
                ]
            )
    page.table(
        ["Link", "Channel model", "No path", *_MEASURES.values()],
        rows,
        "Medians over the links that have a path. links.csv has every link of every drop.",
    )


def write_report(
    folder: Path,
    results: pd.DataFrame,
    summary: pd.DataFrame,
    links: pd.DataFrame,
    *,
    scenario: JsonObject,
    assumptions: Mapping[str, str],
    warnings: Sequence[str],
    versions: Mapping[str, str],
) -> None:
    """Write ``report.html``, and its first figure as ``rates.png``.

    ``assumptions`` says in words what each channel model assumes.
    """
    band, keys = scenario["band"], scenario["compare"]
    page = Page(scenario["name"], "Ray-traced against statistical channels")
    page.warnings(warnings)
    page.text(
        f"Every model sees the same {results['drop'].nunique():,} drops of users, array sizes, "
        f"power ({scenario['bs']['power_dbm']:g} dBm) and noise. The carrier is "
        f"{band['frequency_hz'] / 1e9:g} GHz, and "
        + (
            f"one set of phases serves {band['num_subbands']} subbands of the"
            if keys["wideband"]
            else "the channel there stands for the whole"
        )
        + f" {band['bandwidth_hz'] / 1e6:g} MHz band. Intervals are Student's, over the drops, and "
        "differences are taken drop by drop. They hold for this scene and region, and are only "
        "approximate for few drops or a skewed distribution."
    )
    methods = [method for method in dict.fromkeys(results.method) if method != "no-ris"]
    caption = "Distributions over the drops, and below them each mean with its 95 % interval."
    is_fair = "fair_rate" in results
    rate = "fair_rate" if is_fair else "weighted_sum_rate"
    gain = "ris_gain"
    throughput = "throughput_mbps"
    page.heading("Rates")
    if is_fair:
        page.text(f"{FAIR_RATE_IN_WORDS} The sides are the methods on one channel model.")
    for method in methods or ["no-ris"]:
        with_ris = [(method, rate), (method, gain)] if methods else []
        figure = _distributions(results, summary, [("no-ris", rate), *with_ris])
        page.figure(figure, caption)
        if method in (*methods[:1], "no-ris"):
            save_figure(figure, folder / "rates.png", dpi=100)
    _statistics_table(page, summary, rate)
    if is_fair:
        _statistics_table(page, summary, "users_served")
        _statistics_table(page, summary, "weighted_sum_rate")
    if methods:
        _statistics_table(page, summary, gain)
    if throughput in results:
        page.heading("Decoded throughput")
        panels = [(method, throughput) for method in ("no-ris", *methods)]
        page.figure(_distributions(results, summary, panels), caption)
        _statistics_table(page, summary, throughput)
    page.heading("Causes")
    page.text(_DEFINITIONS)
    page.figure(
        _causes(links),
        "Medians, with lines from the 10th to the 90th percentile, over the links that have a "
        f"path. K-factors beyond ±{_K_FACTOR_SHOWN_DB} dB are drawn at that value.",
    )
    _causes_table(page, links)
    page.heading("What each model assumes")
    page.facts({channel_model_style(model).label: text for model, text in assumptions.items()})
    page.details("Scenario", scenario)
    page.details("Versions", versions)
    page.write(folder / "report.html")
