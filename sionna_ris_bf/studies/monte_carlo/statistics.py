"""Means over drops, with their confidence intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from sionna_ris_bf.model.solution import NO_RIS
from sionna_ris_bf.report.summaries import QUANTITIES

# A 95 % interval leaves 2.5 % on each side.
_UPPER_QUANTILE = 0.975
_QUANTILES = {"p10": 0.1, "median": 0.5, "p90": 0.9}


class Interval(NamedTuple):
    """A mean and the ends of its 95 % confidence interval."""

    mean: float
    low: float
    high: float

    def columns(self, name: str) -> dict[str, float]:
        """The three values as the columns ``name``, ``name_low`` and ``name_high``."""
        return {name: self.mean, f"{name}_low": self.low, f"{name}_high": self.high}


def mean_interval(values: np.ndarray) -> Interval:
    """The mean of independent values with Student's interval, which is NaN from one value."""
    if len(values) == 0:
        return Interval(np.nan, np.nan, np.nan)
    if len(values) == 1:
        return Interval(float(values[0]), np.nan, np.nan)
    mean = np.mean(values)
    margin = stats.t.ppf(_UPPER_QUANTILE, len(values) - 1) * stats.sem(values)
    return Interval(float(mean), float(mean - margin), float(mean + margin))


def summarise(results: pd.DataFrame, by: Sequence[str], reference: str = "") -> pd.DataFrame:
    """One row for each value of ``by``, method and quantity, with its statistics over the drops.

    With ``reference``, a channel model, each row also has its difference from that model. Both
    have the same users in a drop, so the difference is taken drop by drop.
    """
    columns = [*by, "method"]
    rows = []
    for names, group in results.groupby(columns, sort=False):
        labels = dict(zip(columns, names, strict=True))
        quantities = [quantity for quantity in QUANTITIES if quantity in group]
        if labels["method"] == NO_RIS and "ris_gain" in quantities:
            quantities.remove("ris_gain")  # Its gain over itself.
        for quantity in quantities:
            values = group.set_index("drop")[quantity]
            row = labels | {"quantity": quantity, "drops": len(values)}
            row |= mean_interval(values.to_numpy())._asdict()
            row |= {name: values.quantile(share) for name, share in _QUANTILES.items()}
            if reference and labels["channel_model"] != reference:
                is_reference = results.channel_model == reference
                theirs = results[is_reference & (results.method == labels["method"])]
                differences = (values - theirs.set_index("drop")[quantity]).dropna()
                row |= mean_interval(differences.to_numpy()).columns("difference")
            rows.append(row)
    return pd.DataFrame(rows)


def summarise_links(links: pd.DataFrame) -> pd.DataFrame:
    """Each measure's quantiles by channel model and link, over the links that have a path.

    They are values that occurred, not interpolated ones, since a K-factor may be infinite.
    """
    measures = links.loc[:, "gain_db":].columns
    rows = []
    for (model, link), group in links.groupby(["channel_model", "link"], sort=False):
        with_path = group[group.gain_db > -np.inf]
        for measure in measures:
            values = with_path[measure].dropna().to_numpy()
            row = {"channel_model": model, "link": link, "measure": measure}
            row["without_path"] = 1 - len(with_path) / len(group)
            for name, share in _QUANTILES.items():
                row[name] = np.nan
                if len(values):
                    row[name] = np.quantile(values, share, method="inverted_cdf")
            rows.append(row)
    return pd.DataFrame(rows)
