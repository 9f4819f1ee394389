"""Small scenarios for the maps, and channels traced without the studies' help."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.cli import main
from sionna_ris_bf.runtime.backends import load_rt
from tests.propagation.cases import build_scene

FREQUENCY, POWER, NOISE = 3.5e9, 1.0, 1e-12
STATION, MOUNT, USER = [-20, 0, 10], [31.45, -10, 6], [24, -26, 1.5]
TRACING = {"max_depth": 2, "refraction": False, "samples_per_src": 20_000}


def canyon(**changes):
    keys = {
        "scene": {"name": "simple_street_canyon", **TRACING},
        "band": {"frequency_hz": FREQUENCY, "bandwidth_hz": 20e6, "num_subbands": 1},
        "bs": {"position_m": STATION, "num_rows": 1, "num_cols": 1, "power_dbm": 30},
        "ris": {"position_m": MOUNT, "orientation_deg": [180, 0, 0], "num_rows": 8, "num_cols": 8},
        "users": {"positions_m": [USER], "noise_dbm": -90},
    }
    keys["band"]["points_per_subband"] = 1
    return rb.load_scenario(keys).replace({k.replace("__", "."): v for k, v in changes.items()})


def traced(scenario, users, ris=None):
    """The channels of users at these points, through the public `trace`."""
    keys = scenario.ris[0]
    scene = build_scene(
        scenario.scene.name,
        frequency=FREQUENCY,
        bs_position=scenario.bs.position_m,
        user_positions=users,
        bs_array={"num_cols": scenario.bs.num_cols},
        user_array={"num_cols": scenario.num_rx_ant},
    )
    ris = ris or rb.RIS(keys.position_m, keys.num_rows, keys.num_cols, keys.orientation)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.RisWarning)
        return scene, rb.trace(scene, ris, **TRACING).channels(scenario.band.truth_frequencies)


def buildings():
    """The lowest and the highest corner of each of the canyon's boxes, ``[N, 2, 3]``."""
    rt = load_rt()
    scene = rt.load_scene(rt.scene.simple_street_canyon, merge_shapes=False)
    boxes = [item.mi_mesh.bbox() for item in scene.objects.values()]
    return np.array([[list(box.min), list(box.max)] for box in boxes])


def focused(channels):
    """A solution with every cell in phase with the direct path, for the first antennas."""
    g, u, d = channels.G[0, :, 0], channels.U[0, 0, 0], channels.D[0, 0, 0, 0]
    theta = np.exp(1j * (np.angle(d) - np.angle(u * g)))
    precoders = np.zeros((*channels.D.shape[:2], channels.num_tx_ant, 1), complex)
    precoders[:, 0, 0] = np.sqrt(POWER / len(precoders))
    return rb.Solution(
        theta=theta,
        precoders=precoders,
        rates=channels.rates(theta, precoders, NOISE),
        history=np.zeros(1),
        iterations=np.array(0),
        converged=np.array(True),
        power=POWER,
        noise_power=np.full(channels.num_users, NOISE),
        weights=np.full(channels.num_users, 1 / channels.num_users),
        method="fixed",
        frequencies=channels.frequencies,
    )


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def run_command(command, scenario, folder, *flags):
    """Writes to ``folder / "out"``, and checks that the keys of format 1 are all still there."""
    text = "".join(f"{key} = {_toml(value)}\n" for key, value in scenario.resolved().items())
    (folder / "s.toml").write_text(text)
    with pytest.raises(SystemExit) as end:
        main([command, str(folder / "s.toml"), "--out", str(folder / "out"), *flags])
    assert not end.value.code
    sample = Path(__file__).parents[1] / "data" / f"{command}_format1.json"
    old, new = (json.loads(path.read_text()) for path in (sample, folder / "out" / "results.json"))
    assert set(old) <= set(new)
    assert rb.load_scenario(old["scenario"]).ris[0].num_rows == 8
