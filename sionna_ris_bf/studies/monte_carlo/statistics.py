"""Means over drops, with their confidence intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from sionna_ris_bf.report.summaries import QUANTITIES


def mean_interval(values: np.ndarray) -> tuple[float, float, float]:
    """The mean of independent values and Student's 95 % interval for it, NaN from one value."""
    if len(values) < 2:
        return (float(values[0]) if len(values) else np.nan), np.nan, np.nan
    mean, margin = np.mean(values), stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return float(mean), float(mean - margin), float(mean + margin)


def summarise(results: pd.DataFrame, by: Sequence[str], reference: str = "") -> pd.DataFrame:
    """One row for each value of ``by``, method and quantity, with its statistics over the drops.

    With ``reference``, a channel model, each row also has its difference from that model. Both
    have the same users in a drop, so the difference is taken drop by drop.
    """
    rows = []
    for names, group in results.groupby([*by, "method"], sort=False):
        labels = dict(zip([*by, "method"], names, strict=True))
        for quantity in QUANTITIES:
            if quantity not in group or (quantity, labels["method"]) == ("ris_gain", "no-ris"):
                continue
            values = group.set_index("drop")[quantity]
            row = labels | {"quantity": quantity, "drops": len(values)}
            row |= zip(("mean", "low", "high"), mean_interval(values.to_numpy()), strict=True)
            row |= zip(("p10", "median", "p90"), values.quantile([0.1, 0.5, 0.9]), strict=True)
            if reference and labels["channel_model"] != reference:
                same = (results.channel_model == reference) & (results.method == labels["method"])
                paired = (values - results[same].set_index("drop")[quantity]).dropna()
                columns = ("difference", "difference_low", "difference_high")
                row |= zip(columns, mean_interval(paired.to_numpy()), strict=True)
            rows.append(row)
    return pd.DataFrame(rows)


def summarise_links(links: pd.DataFrame) -> pd.DataFrame:
    """Each measure's quantiles by channel model and link, over the links that have a path.

    They are values that occurred, not interpolated ones, since a K-factor may be infinite.
    """
    rows = []
    for (model, link), group in links.groupby(["channel_model", "link"], sort=False):
        lit = group[group.gain_db > -np.inf]
        for measure in links.loc[:, "gain_db":]:
            values = lit[measure].dropna().to_numpy()
            quantiles = np.full(3, np.nan)
            if len(values):
                quantiles = np.quantile(values, [0.1, 0.5, 0.9], method="inverted_cdf")
            row = {"channel_model": model, "link": link, "measure": measure}
            row |= {"without_path": 1 - len(lit) / len(group)}
            rows.append(row | dict(zip(("p10", "median", "p90"), quantiles, strict=True)))
    return pd.DataFrame(rows)
