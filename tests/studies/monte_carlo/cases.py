"""Small scenarios of one shape, so that the solvers compile once for all these tests."""

import shutil

from sionna_ris_bf import load_scenario
from sionna_ris_bf.scenario.reading import scenes_folder

RICIAN = {
    "name": "small",
    "channel_model": "rician",
    "allow_unused": ["band", "ris.orientation_deg"],  # The traced variants use them.
    "band": {
        "frequency_hz": 3.5e9,
        "bandwidth_hz": 20e6,
        "num_subbands": 1,
        "points_per_subband": 1,
    },
    "bs": {"position_m": [-20, 0, 10], "num_rows": 1, "num_cols": 4, "power_dbm": 30},
    "ris": {
        "position_m": [31.45, -10, 6],
        "orientation_deg": [180, 0, 0],
        "num_rows": 2,
        "num_cols": 4,
    },
    "users": {"count": 2, "noise_dbm": -90, "region": {"x_m": [5, 29], "y_m": [-36, -24]}},
    "optimizer": {"methods": ["lbfgs", "no-ris"]},
    "sweep": {"parameters": {"bs.power_dbm": [20, 30]}},
}


def rician(changes=None):
    return load_scenario(RICIAN).replace(changes or {})


def canyon(changes=None):
    scene = {"name": "simple_street_canyon", "max_depth": 2, "samples_per_src": 20_000}
    return rician({"channel_model": "ray-traced", "scene": scene} | (changes or {}))


def own_scene(folder):
    """The corridor as a user's own files in ``folder``."""
    shutil.copytree(scenes_folder() / "corridor", folder)
    shipped = load_scenario("corridor")
    return rician(
        {
            "channel_model": "ray-traced",
            "scene": {"file": folder / "corridor.xml", "max_depth": 2, "samples_per_src": 5000},
            "bs.position_m": shipped.bs.position_m,
            "ris.position_m": shipped.ris[0].position_m,
            "ris.orientation_deg": [57.3 * angle for angle in shipped.ris[0].orientation],
            "users.region": shipped.users.region.model_dump(exclude_none=True),
        }
    )
