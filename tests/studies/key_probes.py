"""Another value for every key of the schema, for the laws that all jobs and keys must keep.

A key that is added to the schema fails `test_keys_count.py` until it has a probe here.
"""

from typing import NamedTuple

import numpy as np

import sionna_ris_bf as rb
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.messages import known_keys
from sionna_ris_bf.scenario.reading import scenes_folder

# The surface hangs at the end of the main street. The users see both it and the base station.
BASE = {
    "scene": {"name": "simple_street_canyon", "max_depth": 2, "samples_per_src": 4000},
    "band": {"frequency_hz": 3.5e9, "bandwidth_hz": 2e6, "num_subbands": 2},
    "bs": {"position_m": [-20, 0, 10], "num_rows": 2, "num_cols": 2, "power_dbm": 30},
    "ris": {
        "position_m": [31.45, -10, 6],
        "orientation_deg": [180, 0, 0],
        "num_rows": 4,
        "num_cols": 4,
    },
    "users": {
        "count": 2,
        "num_antennas": 2,
        "noise_figure_db": 7,
        "region": {"x_m": [17, 29], "y_m": [-8, -4]},
    },
    "optimizer": {"methods": ["random"]},
    "link": {"enabled": False, "num_blocks": 2},
    "sweep": {"drops": 1},
    "compare": {"drops": 1, "channel_models": ["rician"], "methods": ["random"], "wideband": True},
    "coverage": {"num_points": 2, "x_m": [18, 28], "y_m": [-30, -20]},
    "place": {"drops": 1, "candidates": [{"position_m": [31.45, -12, 4]}]},
}

# These name or store the results, and no figure is meant to depend on them.
WITHOUT_FIGURES = {"format", "name", "compact_channels", "allow_unused", "users.names"}


class Probe(NamedTuple):
    """A value for a key, the keys that it ``needs`` to be valid, and those that it ``replaces``.

    ``contexts`` are further sets of keys, each of which it is also tried with. If its effect
    shows only now and then, it is enough that it shows with one of the ``fallbacks``.
    """

    value: object
    needs: dict = {}  # noqa: RUF012
    replaces: tuple = ()
    contexts: tuple = ()
    fallbacks: tuple = ()

    def before(self, scenario, context):
        return scenario.replace(self.needs | context)

    def after(self, scenario, key):
        return scenario.replace(dict.fromkeys(self.replaces) | {key: self.value})


def schema_keys():
    """The dotted keys that hold values, as opposed to tables."""
    paths = list(known_keys(Scenario))
    tables = {path[:-1] for path in paths}
    return [".".join(path) for path in paths if path not in tables]


def base(channel_model):
    return rb.load_scenario(BASE).replace({"channel_model": channel_model})


def methods(*names):
    return {"optimizer.methods": list(names), "compare.methods": list(names)}


SEARCH = methods("lbfgs")
# It ends so early, and the surface counts so much, that its start and its rounding still show.
SHORT_SEARCH = methods("spgm") | {
    "optimizer.max_iterations": 2,
    "scene.direct": False,
    "bs.power_dbm": 60,
}
SET = SEARCH | {"optimizer.csi_error_db": -10, "optimizer.shared_over": "csi-errors"}
# Where the precoders start at their optimum, no stopping rule shows. Other weights move it.
UNEQUAL = {"users.weights": [1, 3]}
GEOMETRIC = {"rician.angles": "geometric"}
NO_DIRECT = {"scene.direct": False}
STANDARD = {"compare.channel_models": ["tr38901-umi"]}
FROM_SCENE = {"tr38901.los_from_scene": True}
BUILT_UP = {"users.region": {"x_m": [0, 18], "y_m": [-36, -24]}}
IN_THE_WAY = {"ris.position_m": [0, -2.5, 6]}
DISC = {"users.region": {"center_m": [23, -30], "radius_m": 4}}
LISTED = {"users.region": None, "users.positions_m": [[21, -30, 1.5], [27, -27, 1.5]]}
VARACTOR = {"ris.resonant_cell.capacitances_pf": [0.3, 1.5]}
DIP = {"ris.phase_dependent_cell.num_states": 4}
LINK = {"link.enabled": True}
# The EVM holds the SINR between the lowest and the highest MCS, whatever the channel model.
MIDDLING_SINR = {"bs.evm_percent": 50, "bs.power_dbm": 60}
# A study gives only the throughput, which shows the receiver only if some of the blocks fail.
# That takes an SINR just at the edge of an MCS, so several are tried.
MARGINAL_LINK = LINK | MIDDLING_SINR | {"link.bler_target": 0.99, "link.num_blocks": 12}
OTHER_SINRS = tuple({"bs.evm_percent": percent} for percent in (45, 52, 48))
WALL = {"place.walls": [{"from_m": [31.45, -14, 5], "to_m": [31.45, -20, 5], "count": 1}]}

PILOTS = {"training.num_pilots": 8, "training.num_prior_points": 16}
OMP = {"training.method": "omp"}
PERFECT = {"training.method": "perfect"}
MOVING = PERFECT | {"training.speed_m_s": 1, "training.num_instants": 1}
TRAININGS = (SEARCH, SEARCH | OMP, SEARCH | PERFECT)


def write_tables(folder):
    """The files that two of the probes name."""
    (folder / "cell.csv").write_text(
        "state,frequency_ghz,magnitude,phase_deg\n"
        "0,3.4,0.9,10\n0,3.6,0.8,-20\n1,3.4,0.7,170\n1,3.6,0.8,150\n"
    )
    np.savetxt(folder / "states.csv", np.eye(4), fmt="%d", delimiter=",")
    return folder


def probes(folder):
    """Each key's probe. ``folder`` holds the files of `write_tables`."""
    corridor = scenes_folder() / "corridor" / "corridor.xml"
    return {
        "seed": Probe(1),
        "channel_model": Probe("tr38901-uma"),
        "scene.name": Probe("empty", needs=BUILT_UP, contexts=(LISTED,)),
        "scene.file": Probe(corridor, needs=BUILT_UP, replaces=("scene.name",)),
        "scene.max_depth": Probe(1),
        "scene.refraction": Probe(True),
        "scene.diffraction": Probe(True),
        "scene.edge_diffraction": Probe(True),
        "scene.diffuse_reflection": Probe(True, contexts=({"scene.scattering_coefficient": 0.3},)),
        "scene.shadow": Probe(False, needs=IN_THE_WAY, contexts=(NO_DIRECT,)),
        "scene.direct": Probe(False),
        "scene.samples_per_src": Probe(20),
        "scene.max_num_paths_per_src": Probe(2),
        "scene.scattering_coefficient": Probe(0.3),
        "scene.materials": Probe({"concrete": "wood"}),
        "rician.factor": Probe(3),
        "rician.direct_factor": Probe(2, contexts=(NO_DIRECT,)),
        "rician.path_loss_db": Probe([30, 20]),
        "rician.direct_path_loss_db": Probe([40, 36], contexts=(NO_DIRECT,)),
        "rician.angles": Probe("geometric"),
        "tr38901.ris_los": Probe(False, contexts=(FROM_SCENE,)),
        "tr38901.user_los": Probe(False, contexts=(FROM_SCENE,)),
        "tr38901.direct_los": Probe(True, contexts=(FROM_SCENE, NO_DIRECT)),
        "tr38901.los_from_scene": Probe(True),
        "band.frequency_hz": Probe(3.55e9),
        "band.bandwidth_hz": Probe(4e6),
        "band.num_subbands": Probe(3, contexts=({"compare.wideband": False},)),
        "band.points_per_subband": Probe("auto", contexts=({"compare.wideband": False},)),
        "bs.position_m": Probe([-18, 1, 9]),
        "bs.num_rows": Probe(1),
        "bs.num_cols": Probe(1),
        "bs.orientation_deg": Probe([20, 0, 0], contexts=(GEOMETRIC,)),
        "bs.look_at_m": Probe(
            [30, -10, 6], replaces=("bs.orientation_deg",), contexts=(GEOMETRIC,)
        ),
        "bs.spacing_wavelengths": Probe(0.7),
        "bs.polarization": Probe("H"),
        "bs.power_dbm": Probe(35),
        "bs.pattern": Probe("dipole"),
        "bs.evm_percent": Probe(10),
        "ris.position_m": Probe([31.45, -11, 5]),
        "ris.num_rows": Probe(2),
        "ris.num_cols": Probe(2),
        "ris.orientation_deg": Probe([175, 0, 0], contexts=(GEOMETRIC,)),
        "ris.look_at_m": Probe(
            [0, -12, 6], replaces=("ris.orientation_deg",), contexts=(GEOMETRIC,)
        ),
        "ris.mount": Probe("wall", replaces=("ris.orientation_deg", "ris.look_at_m")),
        "ris.spacing_wavelengths": Probe(0.4),
        "ris.pitch_m": Probe(0.03, replaces=("ris.spacing_wavelengths",)),
        "ris.polarization": Probe("H"),
        "ris.cell_model": Probe("sionna-0.19"),
        "ris.subcells": Probe(2, needs={"ris.num_rows": 2, "ris.num_cols": 2}),
        "ris.num_bits": Probe(1),
        "ris.states": Probe([[0.9, 0], [0.7, 170]]),
        "ris.cell_file": Probe(folder / "cell.csv"),
        "ris.resonant_cell.capacitances_pf": Probe([0.4, 1.2], needs=VARACTOR),
        "ris.resonant_cell.shunt_inductance_nh": Probe(2, needs=VARACTOR),
        "ris.resonant_cell.series_inductance_nh": Probe(1, needs=VARACTOR),
        "ris.resonant_cell.resistance_ohm": Probe(2, needs=VARACTOR),
        "ris.phase_dependent_cell.num_states": Probe(3, needs=DIP),
        "ris.phase_dependent_cell.min_amplitude": Probe(0.5, needs=DIP),
        "ris.phase_dependent_cell.offset_deg": Probe(30, needs=DIP),
        "ris.phase_dependent_cell.steepness": Probe(1, needs=DIP),
        "ris.fixed_states_file": Probe(
            folder / "states.csv",
            needs={"ris.num_bits": 1, "ris.num_rows": 4, "ris.num_cols": 4},
            contexts=(methods("fixed"),),
        ),
        "ris.phase_error_deg": Probe(20),
        "ris.group_size": Probe([2, 1]),
        "ris.dead_cells": Probe([[0, 1]]),
        "ris.dead_fraction": Probe(0.25),
        "users.positions_m": Probe([[22, -28, 1.5], [26, -33, 1.5]], needs=LISTED),
        "users.count": Probe(1),
        "users.region.x_m": Probe([18, 28]),
        "users.region.y_m": Probe([-12, -6]),
        "users.region.center_m": Probe([24, -28], needs=DISC),
        "users.region.radius_m": Probe(3, needs=DISC),
        "users.region.height_m": Probe(2),
        "users.region.height_above_ground_m": Probe(1.8, replaces=("users.region.height_m",)),
        "users.num_antennas": Probe([1, 2]),
        "users.num_streams": Probe(1),
        "users.weights": Probe([1, 3]),
        "users.noise_figure_db": Probe(9),
        "users.noise_dbm": Probe(-100, replaces=("users.noise_figure_db",)),
        "users.orientation_deg": Probe([40, 0, 0], contexts=(GEOMETRIC,)),
        "users.pattern": Probe("dipole"),
        "users.polarization": Probe("H"),
        "optimizer.methods": Probe(["lbfgs"]),
        "optimizer.objective": Probe("proportional-fair"),
        "optimizer.precoder": Probe("rzf"),
        "optimizer.max_iterations": Probe(1, contexts=(SEARCH,), fallbacks=(UNEQUAL,)),
        "optimizer.tolerance": Probe(0.1, contexts=(SEARCH,), fallbacks=(UNEQUAL,)),
        "optimizer.num_starts": Probe(6, contexts=(SHORT_SEARCH,)),
        "optimizer.precision": Probe("double", contexts=(SHORT_SEARCH,)),
        "optimizer.fixed_phase_deg": Probe(90, contexts=(methods("fixed"),)),
        "optimizer.csi_error_db": Probe(-10),
        "optimizer.shared_over": Probe(
            "csi-errors",
            needs={"optimizer.csi_error_db": -10, "optimizer.num_realizations": 2},
            contexts=(SEARCH,),
        ),
        "optimizer.num_realizations": Probe(3, contexts=(SET | {"optimizer.num_realizations": 2},)),
        "training.method": Probe("beam-sweep", needs=PILOTS, contexts=(SEARCH,)),
        "training.num_pilots": Probe(12, needs=PILOTS, contexts=TRAININGS),
        "training.num_precoder_pilots": Probe(2, needs=PILOTS, contexts=(PERFECT,)),
        "training.power_dbm": Probe(15, needs=PILOTS, contexts=(PERFECT,)),
        "training.period_s": Probe(0.01, needs=PILOTS, contexts=(PERFECT, MOVING)),
        "training.subcarrier_spacing_hz": Probe(60e3, needs=PILOTS, contexts=(PERFECT, MOVING)),
        "training.num_prior_points": Probe(24, needs=PILOTS, contexts=TRAININGS),
        "training.twin": Probe({"bs.position_m": [-19, 0, 10]}, needs=PILOTS, contexts=TRAININGS),
        "training.speed_m_s": Probe(1, needs=PILOTS | {"training.num_instants": 1}),
        "training.heading_deg": Probe(90, needs=PILOTS, contexts=(MOVING,)),
        "training.num_instants": Probe(2, needs=PILOTS, contexts=(MOVING,)),
        "link.enabled": Probe(False, needs=LINK),
        "link.csi": Probe("estimated", needs=MARGINAL_LINK, fallbacks=OTHER_SINRS),
        "link.bler_target": Probe(
            0.9,
            needs=LINK | MIDDLING_SINR | {"link.bler_target": 1e-6},
            contexts=({"link.mcs": 4},),
        ),
        "link.mcs": Probe(2, needs=LINK | {"link.mcs": 4}),
        "link.rank": Probe(1, needs=LINK | {"link.rank": 2, "bs.power_dbm": 60}),
        "link.uncoded": Probe("qpsk", needs=LINK | {"link.mcs": 4}, replaces=("link.mcs",)),
        "link.num_blocks": Probe(29, needs=MARGINAL_LINK, fallbacks=OTHER_SINRS),
        "link.ber_curve_power_dbm": Probe([20], needs=LINK | {"link.mcs": 4}),
        "sweep.drops": Probe(2),
        "sweep.parameters": Probe({"bs.power_dbm": [20]}),
        "compare.drops": Probe(2),
        "compare.channel_models": Probe(["rician-fitted"]),
        "compare.methods": Probe(["fixed"]),
        "compare.wideband": Probe(False),
        "compare.los_from_scene": Probe(False, contexts=(STANDARD,)),
        "coverage.x_m": Probe([20, 26]),
        "coverage.y_m": Probe([-28, -22]),
        "coverage.num_points": Probe(3),
        "coverage.height_m": Probe(3),
        "coverage.height_above_ground_m": Probe(3),
        "place.drops": Probe(2),
        "place.candidates.position_m": Probe([31.45, -15, 4]),
        "place.candidates.name": Probe("low"),
        "place.candidates.orientation_deg": Probe([170, 0, 0], contexts=(GEOMETRIC,)),
        "place.candidates.look_at_m": Probe([0, -5, 4], contexts=(GEOMETRIC,)),
        "place.walls.from_m": Probe([31.45, -12, 5], needs=WALL),
        "place.walls.to_m": Probe([31.45, -22, 5], needs=WALL),
        "place.walls.count": Probe(2, needs=WALL),
        "place.walls.orientation_deg": Probe([170, 0, 0], needs=WALL, contexts=(GEOMETRIC,)),
        "place.walls.look_at_m": Probe([0, -5, 4], needs=WALL, contexts=(GEOMETRIC,)),
    }
