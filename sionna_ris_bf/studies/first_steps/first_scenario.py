"""A scenario for a scene that nobody has placed devices in yet: ``init --scene``."""

import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.units import SPEED_OF_LIGHT, THERMAL_NOISE_DBM_PER_HZ, to_db
from sionna_ris_bf.propagation import antennas, frames
from sionna_ris_bf.propagation.raytracing.hop import hop_of
from sionna_ris_bf.propagation.raytracing.rays import RayFinder, solver_options
from sionna_ris_bf.propagation.raytracing.wavefronts import centre_gains
from sionna_ris_bf.propagation.scenes import devices, loading, materials
from sionna_ris_bf.propagation.scenes.ground import Ground
from sionna_ris_bf.propagation.scenes.layouts import Layout, layouts
from sionna_ris_bf.propagation.scenes.walls import Pose, nearest_wall
from sionna_ris_bf.scenario.template import new_file, quoted, write_titled
from sionna_ris_bf.studies.drops.scenes import named_scene
from sionna_ris_bf.type_aliases import Scene

# The carriers in Hz, by preference, and the cells along a side of the surface at each.
_CELLS_A_SIDE_AT_CARRIER = {28e9: 64, 3.5e9: 32, 60e9: 64}
# The surface is halved until it fits on a wall, but not below this, where it would add little.
_MIN_CELLS_A_SIDE = 8

# What the scenario says. The band is narrow, so that few subbands resolve a scene's late echoes.
_BANDWIDTH_HZ = 5e6
# A usual receiver's.
_NOISE_FIGURE_DB = 7
# The antennas along a side of the base station's square array.
_STATION_ANTENNAS_A_SIDE = 4
# The reflections on each link, in the scenario and so also in the search for its layout.
_MAX_DEPTH = 3
# The power is chosen to give the path through the surface this SNR, which is a useful one.
_WANTED_SNR_DB = 22
# The power is rounded to this step, which also avoids the values that look like watts.
_POWER_STEP_DB = 5
# The power stays in the range of real base stations, whatever SNR that gives.
_MIN_POWER_DBM = -20
_MAX_POWER_DBM = 40
# The region for random users reaches this far beyond the two listed ones, so it is never a line.
_REGION_MARGIN_M = 1

# How many layouts are traced at most, since each takes a run of the ray tracer.
_MAX_LAYOUTS_TRACED = 8
# The rays of such a run. Few will do, as it only compares layouts.
_NUM_RAYS = 100_000
# A surface that outdoes the direct link by this much is good enough to end the search.
_CLEAR_LEAD_DB = 12
# A greater lead counts as this one, so that among well hidden users the spacing decides.
_MAX_LEAD_DB = 2 * _CLEAR_LEAD_DB
# Added to the direct link's gain, so that one without any path has a finite level in dB.
_MIN_GAIN = 1e-30
# The two users should be about this far apart. Far apart, the region between them would be mostly
# buildings.
_USER_SPACING_M = 3
# How much of its lead a pair of users loses for each metre that it is off that spacing.
_SPACING_PENALTY_DB_PER_M = 0.3
# The wall is looked for from this far before it, so that it is found from the right side.
_WALL_STANDOFF_M = 0.01
# The width of the lines of the scenario's opening comment.
_COMMENT_WIDTH = 100

_HIDDEN = "The base station cannot see the two users, and the surface is on a wall that sees both."
_IN_SIGHT = (
    "The surface is on a wall that sees the base station and two users. No wall was found that "
    "reaches users out of the base station's sight, so the surface may add little."
)


class _Choice(NamedTuple):
    """A layout with two users.

    Attributes:
        layout: Where the devices are.
        gain_db: The gain through the surface to the weaker user.
        lead_db: By how much that path outdoes the direct link, for the user where it does least.
    """

    layout: Layout
    gain_db: float
    lead_db: float


def write_first_scenario(
    name: Path, scene_name: str, *, overwrite: bool = False
) -> tuple[Path, list[str]]:
    """Write a scenario that runs as it is. Returns its path, and what the user should know.

    ``scene_name`` is a scene's XML file, or the name of one of Sionna's scenes.
    """
    path = new_file(name, overwrite=overwrite)
    file = os.path.expanduser(scene_name)
    if os.path.isfile(file):
        source = file
        scene_line = f"file = {quoted(_relative(file, path.parent))}"
    else:
        source = named_scene(scene_name)
        scene_line = f"name = {quoted(scene_name)}"

    scene_materials = loading.scene_materials(source)
    frequency = _best_carrier(scene_materials)
    guessed = materials.guesses(scene_materials, frequency)
    scene = loading.load_scene(source, frequency, guessed)
    ground = Ground(scene)
    cells_a_side, candidates = _fitting_layouts(scene, scene_name, ground, frequency)
    choice = _best(scene, candidates, cells_a_side)

    layout = choice.layout
    summary = _HIDDEN if layout.hidden else _IN_SIGHT
    level_aim = frames.unit((layout.surface.position - layout.station) * [1, 1, 0])
    text = _TEXT.format(
        summary=textwrap.fill(summary, _COMMENT_WIDTH, initial_indent="# ", subsequent_indent="# "),
        scene=scene_line,
        max_depth=_MAX_DEPTH,
        materials=_material_table(guessed),
        gigahertz=frequency / 1e9,
        megahertz=_BANDWIDTH_HZ / 1e6,
        station="\n".join(Pose(layout.station, level_aim).lines()),
        station_side=_STATION_ANTENNAS_A_SIDE,
        power=_power_dbm(choice.gain_db),
        surface="\n".join(layout.surface.lines()),
        cells=cells_a_side,
        users=layout.users.tolist(),
        noise_figure=_NOISE_FIGURE_DB,
        region=_region_lines(layout, ground),
    )
    write_titled(path, text)

    notes = [summary]
    if guessed:
        listed = ", ".join(f"{material!r} as {itu_type}" for material, itu_type in guessed.items())
        notes.append(f"Check [scene.materials], whose types are guesses from the names: {listed}.")
    return path, notes


def _best_carrier(scene_materials: Sequence[materials.Material]) -> float:
    """The first of the carriers at which the fewest of the scene's materials are undefined."""

    def num_undefined(frequency: float) -> int:
        return sum(not material.supports(frequency) for material in scene_materials)

    return min(_CELLS_A_SIDE_AT_CARRIER, key=num_undefined)


def _fitting_layouts(
    scene: Scene, scene_name: str, ground: Ground, frequency: float
) -> tuple[int, list[Layout]]:
    """The cells along a side of the largest surface that fits on a wall, and its layouts."""
    cells_a_side = _CELLS_A_SIDE_AT_CARRIER[frequency]
    while cells_a_side >= _MIN_CELLS_A_SIDE:
        side_m = cells_a_side * SPEED_OF_LIGHT / frequency / 2
        candidates = layouts(scene, ground, side_m)
        if candidates:
            return cells_a_side, candidates
        cells_a_side //= 2
    raise InputError(
        f"The scene {scene_name!r} has no upright wall with open space before it, for a "
        "surface and its users. It must be in metres, with z upwards; look at it with "
        "sionna-ris-bf inspect, or place the devices by hand in a file from init NAME"
    )


def _best(scene: Scene, candidates: list[Layout], cells_a_side: int) -> _Choice:
    """Of a few of the layouts, the one whose surface leads the direct link most.

    Lines of sight say nothing of echoes, which may serve hidden users well; so these are traced.
    """
    antenna = devices.planar_array()
    scene.tx_array = antenna
    scene.rx_array = antenna
    like_the_first = [layout for layout in candidates if layout.hidden == candidates[0].hidden]
    # The strongest layouts are the most compact, and so the richest in echoes. So the traced ones
    # are spread over the stronger half.
    stride = max(len(like_the_first) // (2 * _MAX_LAYOUTS_TRACED), 1)
    choices = []
    for layout in like_the_first[::stride][:_MAX_LAYOUTS_TRACED]:
        choice = _best_pair_of_users(scene, layout, cells_a_side)
        choices.append(choice)
        if choice.lead_db > _CLEAR_LEAD_DB:
            break
    best = max(choices, key=lambda choice: choice.lead_db)

    # The wall's own triangle gives its normal more exactly than rays do.
    rough = best.layout.surface
    pose = nearest_wall(scene, rough.position + _WALL_STANDOFF_M * rough.normal)
    return best._replace(layout=best.layout._replace(surface=pose))


def _best_pair_of_users(scene: Scene, layout: Layout, cells_a_side: int) -> _Choice:
    """The two neighbours among the layout's users that gain the most from its surface."""
    wavelength = SPEED_OF_LIGHT / antennas.carrier_frequency(scene)
    # The far-field gain of a plate that adds its cells in phase.
    area = (cells_a_side * wavelength / 2) ** 2
    through_db = to_db(layout.gains * (area / (4 * np.pi)) ** 2)
    direct_db = to_db(_direct_gains(scene, layout) + _MIN_GAIN)
    lead_db = np.minimum(through_db - direct_db, _MAX_LEAD_DB)

    distances = frames.length(layout.users[:, None] - layout.users)
    penalties = _SPACING_PENALTY_DB_PER_M * np.abs(distances - _USER_SPACING_M)
    merits = np.minimum.outer(lead_db, lead_db) - penalties
    np.fill_diagonal(merits, -np.inf)
    pair = list(np.unravel_index(np.argmax(merits), merits.shape))
    chosen = layout._replace(users=layout.users[pair], gains=layout.gains[pair])
    return _Choice(chosen, float(through_db[pair].min()), float(lead_db[pair].min()))


def _direct_gains(scene: Scene, layout: Layout) -> np.ndarray:
    """The power of all paths from the layout's base station to each of its users, ``[N]``."""
    devices.set_base_station(scene, layout.station)
    devices.set_users(scene, layout.users)
    station = antennas.base_station(scene)
    users = antennas.users(scene)
    options = {"max_depth": _MAX_DEPTH, "refraction": False, "samples_per_src": _NUM_RAYS}
    rays = RayFinder(scene, layout.station, solver_options(options)).find(station, users)
    hop = hop_of(rays, rays.source, station, users, antennas.carrier_frequency(scene))
    return np.bincount(hop.target, centre_gains(hop), len(layout.users))


def _power_dbm(gain_db: float) -> int:
    """The power that gives a path of this gain the wanted SNR, with the array's gain."""
    noise_dbm = THERMAL_NOISE_DBM_PER_HZ + to_db(_BANDWIDTH_HZ) + _NOISE_FIGURE_DB
    array_gain_db = to_db(_STATION_ANTENNAS_A_SIDE**2)
    exact = _WANTED_SNR_DB + noise_dbm - gain_db - array_gain_db
    rounded = _POWER_STEP_DB * round(float(exact) / _POWER_STEP_DB)
    return int(np.clip(rounded, _MIN_POWER_DBM, _MAX_POWER_DBM))


def _region_lines(layout: Layout, ground: Ground) -> str:
    """The keys of ``[users.region]``: a rectangle round the layout's users."""
    low = layout.users.min(axis=0) - _REGION_MARGIN_M
    high = layout.users.max(axis=0) + _REGION_MARGIN_M
    if ground.exists:
        low, high = np.clip([low, high], *ground.bounds)
        height = f"height_above_ground_m = {layout.user_height:g}"
    else:
        height = f"height_m = {layout.users[0, 2]:g}"
    x_range, y_range, _ = np.column_stack([low, high]).round(1).tolist()
    return f"x_m = {x_range}\ny_m = {y_range}\n{height}"


def _material_table(guessed: dict[str, str]) -> str:
    """The table ``[scene.materials]`` between blank lines, or nothing if nothing was guessed."""
    if not guessed:
        return ""
    lines = [f"{line}  # a guess from the name" for line in materials.assignment_lines(guessed)]
    heading = "# Sionna does not know these materials, or not at this carrier.\n[scene.materials]"
    return "\n".join(["", heading, *lines, ""])


def _relative(file: str, folder: Path) -> str:
    """The path of ``file`` as a scenario in ``folder`` writes it."""
    try:
        return Path(os.path.relpath(os.path.realpath(file), folder.resolve())).as_posix()
    except ValueError:  # On Windows, no relative path leads to another drive.
        return Path(file).resolve().as_posix()


_TEXT = """\
{summary}
# To move a device, run sionna-ris-bf inspect on this file, click a place and paste its lines here.

format = 1
name = "set from the file's name"
seed = 0
# compare has its own methods and takes the carrier alone, and would warn of these keys.
allow_unused = ["optimizer.methods", "band.num_subbands"]

[scene]
{scene}
max_depth = {max_depth}  # reflections on each of the three links
{materials}
[band]
frequency_hz = {gigahertz:g}e9
bandwidth_hz = {megahertz:g}e6  # a wider band needs more subbands, to resolve the late echoes
num_subbands = 8
points_per_subband = 2

[bs]
{station}
num_rows = {station_side}
num_cols = {station_side}
power_dbm = {power}  # chosen so that the path through the surface has a useful SNR

[ris]
{surface}
num_rows = {cells}
num_cols = {cells}

[users]
positions_m = {users}
num_antennas = 2
noise_figure_db = {noise_figure}

# The commands sweep, compare and place drop their users here.
[users.region]
{region}

[optimizer]
methods = ["lbfgs", "random", "no-ris"]
objective = "sum-rate"  # may switch a user off, which "proportional-fair" does not

[link]
num_blocks = 40
"""
