"""A new channel model needs only its class and its entry, as docs/architecture.md says."""

import sys

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.scenario.channel_keys import CHANNEL_MODELS, ChannelModel
from sionna_ris_bf.studies.drops import channel_models
from sionna_ris_bf.studies.drops.channel_models.rician import Rician
from tests.studies.monte_carlo.cases import canyon

GAIN = 1e-10


class Keyhole(channel_models.Draw):
    """Only the first user has a channel, from the first antenna."""

    _links = Rician._links

    def _channels(self, grids):
        d = np.zeros((2, 1, 4))
        d[0, 0, 0] = np.sqrt(GAIN)
        return [rb.Channels(np.zeros((8, 4)), np.zeros((2, 1, 8)), d)] * len(grids)

    @classmethod
    def assumptions(cls, scenario):
        return "One keyhole."


@pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")
def test_a_registered_model_works_in_every_job(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, f"{channel_models.__name__}.mine", sys.modules[__name__])
    monkeypatch.setattr(CHANNEL_MODELS, "_entries", dict(CHANNEL_MODELS))
    CHANNEL_MODELS.register("keyhole", ChannelModel("mine.Keyhole", flat=True))
    changes = {"channel_model": "keyhole", "compare.channel_models": "keyhole"}
    scenario = canyon(changes | {"sweep.parameters": {}, "link.enabled": False})
    rates = [
        rb.run(scenario, tmp_path / "run").solutions["lbfgs"].weighted_sum_rate,
        rb.sweep(scenario, drops=1).weighted_sum_rate[0],
        rb.compare(scenario, tmp_path / "compare", drops=1).weighted_sum_rate.iloc[-1],
        rb.place(scenario, drops=1).weighted_sum_rate[0],
    ]
    np.testing.assert_allclose(rates, np.log2(1 + GAIN / 1e-12) / 2, rtol=1e-4)
    assert "One keyhole." in (tmp_path / "compare/report.html").read_text("utf-8")
