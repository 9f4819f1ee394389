"""A scenario for a scene that nobody has placed devices in yet: ``init --scene``."""

import os
import textwrap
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
from sionna_ris_bf.studies.drops.site import named_scene
from sionna_ris_bf.types import Scene

# The carriers in Hz, by preference, and the cells along a side of the surface at each.
_CARRIERS = {28e9: 64, 3.5e9: 32, 60e9: 64}
_LAYOUTS_TRACED, _SAMPLES, _MAX_DEPTH = 8, 100_000, 3
_BANDWIDTH_HZ, _NOISE_FIGURE_DB, _STATION_SIDE, _WANTED_SNR_DB = 5e6, 7, 4, 22
# A surface that outdoes the direct link by this much is good enough to end the search.
_CLEAR_LEAD_DB = 12
_HIDDEN = "The base station cannot see the two users, and the surface is on a wall that sees both."
_IN_SIGHT = (
    "The surface is on a wall that sees the base station and two users. No wall was found that "
    "reaches users out of the base station's sight, so the surface may add little."
)


class _Choice(NamedTuple):
    """A layout with two users, the gain through the surface to them, and its lead over D."""

    layout: Layout
    gain_db: float
    lead_db: float


def write_first_scenario(
    name: Path, scene_name: str, *, overwrite: bool = False
) -> tuple[Path, list[str]]:
    """Write a scenario that runs as it is. Returns its path, and what the user should know."""
    path = new_file(name, overwrite=overwrite)
    file = os.path.expanduser(scene_name)
    source = file if os.path.isfile(file) else named_scene(scene_name)
    found = loading.scene_materials(source)
    frequency = min(_CARRIERS, key=lambda f: sum(not m.supports(f) for m in found))
    guessed = materials.guesses(found, frequency)
    scene = loading.load_scene(source, frequency, guessed)
    ground, cells = Ground(scene), _CARRIERS[frequency]
    while not (options := layouts(scene, ground, cells * SPEED_OF_LIGHT / frequency / 2)):
        if (cells := cells // 2) < 8:
            raise InputError(
                f"The scene {scene_name!r} has no upright wall with open space before it, for a "
                "surface and its users. It must be in metres, with z upwards; look at it with "
                "sionna-ris-bf inspect, or place the devices by hand in a file from init NAME"
            )
    choice = _best(scene, options, cells)

    notes = [_HIDDEN if choice.layout.hidden else _IN_SIGHT]
    scene_line = f"name = {quoted(scene_name)}"
    if os.path.isfile(file):
        scene_line = f"file = {quoted(_relative(file, path.parent))}"
    text = _TEXT.format(
        summary=textwrap.fill(notes[0], 100, initial_indent="# ", subsequent_indent="# "),
        scene=scene_line,
        max_depth=_MAX_DEPTH,
        materials=_material_table(guessed),
        gigahertz=frequency / 1e9,
        megahertz=_BANDWIDTH_HZ / 1e6,
        cells=cells,
        station_side=_STATION_SIDE,
        noise_figure=_NOISE_FIGURE_DB,
        **_device_lines(choice, ground),
    )
    write_titled(path, text)
    if guessed:
        listed = ", ".join(f"{material!r} as {itu_type}" for material, itu_type in guessed.items())
        notes.append(f"Check [scene.materials], whose types are guesses from the names: {listed}.")
    return path, notes


def _best(scene: Scene, options: list[Layout], cells: int) -> _Choice:
    """Lines of sight say nothing of echoes, which may serve hidden users well; so trace."""
    scene.tx_array = scene.rx_array = devices.planar_array()
    alike = [layout for layout in options if layout.hidden == options[0].hidden]
    # The strongest layouts are the most compact, and so the richest in echoes.
    stride = max(len(alike) // (2 * _LAYOUTS_TRACED), 1)
    choices = []
    for layout in alike[::stride][:_LAYOUTS_TRACED]:
        choices.append(_traced(scene, layout, cells))
        if choices[-1].lead_db > _CLEAR_LEAD_DB:
            break
    best = max(choices, key=lambda choice: choice.lead_db)
    # The wall's own triangle gives its normal more exactly than rays do.
    rough = best.layout.surface
    pose = nearest_wall(scene, rough.position + 0.01 * rough.normal)
    return best._replace(layout=best.layout._replace(surface=pose))


def _traced(scene: Scene, layout: Layout, cells: int) -> _Choice:
    """The two neighbours among the layout's users that gain the most from its surface."""
    wavelength = SPEED_OF_LIGHT / antennas.carrier_frequency(scene)
    # The far-field gain of a plate that adds its cells in phase.
    area = (cells * wavelength / 2) ** 2
    through = to_db(layout.gains * (area / (4 * np.pi)) ** 2)
    lead = np.minimum(through - to_db(_direct_gains(scene, layout) + 1e-30), 2 * _CLEAR_LEAD_DB)
    apart = frames.length(layout.users[:, None] - layout.users)
    # Users far apart would make the region between them mostly buildings.
    merits = np.minimum.outer(lead, lead) - 0.3 * np.abs(apart - 3)
    np.fill_diagonal(merits, -np.inf)
    pair = list(np.unravel_index(np.argmax(merits), merits.shape))
    chosen = layout._replace(users=layout.users[pair], gains=layout.gains[pair])
    return _Choice(chosen, float(through[pair].min()), float(lead[pair].min()))


def _direct_gains(scene: Scene, layout: Layout) -> np.ndarray:
    """The power of all paths from the layout's base station to each of its users, ``[N]``."""
    devices.set_base_station(scene, layout.station)
    devices.set_users(scene, layout.users)
    station, users = antennas.base_station(scene), antennas.users(scene)
    options = {"max_depth": _MAX_DEPTH, "refraction": False, "samples_per_src": _SAMPLES}
    rays = RayFinder(scene, layout.station, solver_options(options)).find(station, users)
    hop = hop_of(rays, rays.source, station, users, antennas.carrier_frequency(scene))
    return np.bincount(hop.target, centre_gains(hop), len(layout.users))


def _device_lines(choice: _Choice, ground: Ground) -> dict[str, str]:
    layout = choice.layout
    aim = frames.unit((layout.surface.position - layout.station) * [1, 1, 0])
    noise_dbm = THERMAL_NOISE_DBM_PER_HZ + to_db(_BANDWIDTH_HZ) + _NOISE_FIGURE_DB
    power = _WANTED_SNR_DB + noise_dbm - choice.gain_db - to_db(_STATION_SIDE**2)
    low, high = layout.users.min(axis=0) - 1, layout.users.max(axis=0) + 1
    if ground.exists:
        low, high = np.clip([low, high], *ground.bounds)
    x, y, _ = np.column_stack([low, high]).round(1).tolist()
    height = f"height_m = {layout.users[0, 2]:g}"
    if ground.exists:
        height = f"height_above_ground_m = {layout.user_height:g}"
    return {
        "station": "\n".join(Pose(layout.station, aim).lines()),
        # In steps of 5 dB, which also avoids the values that look like watts.
        "power": f"{np.clip(5 * round(float(power) / 5), -20, 40)}",
        "surface": "\n".join(layout.surface.lines()),
        "users": str(layout.users.tolist()),
        "region": f"x_m = {x}\ny_m = {y}\n{height}",
    }


def _material_table(guessed: dict[str, str]) -> str:
    lines = [f"{line}  # a guess from the name" for line in materials.assignment_lines(guessed)]
    heading = "# Sionna does not know these materials, or not at this carrier.\n[scene.materials]"
    return "\n".join(["", heading, *lines, ""]) if lines else ""


def _relative(file: str, folder: Path) -> str:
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
