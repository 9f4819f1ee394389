"""Scenes for the tracer's tests, and references that use nothing of the package but `RIS`."""

import gc
from functools import partial

import drjit as dr
import mitsuba as mi
import numpy as np
import pytest
import sionna.rt as rt

from sionna_ris_bf import RIS
from sionna_ris_bf.propagation.scenes.devices import planar_array, set_base_station, set_users
from sionna_ris_bf.propagation.scenes.loading import load_scene

C = 299_792_458.0

# Every new combination of options compiles the ray tracer's kernels anew.
OUTDOORS = {"max_depth": 3, "samples_per_src": 100_000, "refraction": False}
BS, USERS = [-20, 0, 10], [[21, -30, 1.5], [24, -31, 1.5]]


def array(rows=1, cols=1, pattern="iso", polarization="V", **more):
    return rt.PlanarArray(
        num_rows=rows, num_cols=cols, pattern=pattern, polarization=polarization, **more
    )


_loaded = {}


def _emptied(name):
    """The last scene again if it can be: each scene that is loaded compiles its own kernels."""
    if not isinstance(name, rt.Scene) and name not in _loaded:
        _loaded.clear()
        gc.collect()
        _loaded[name] = rt.load_scene(name and getattr(rt.scene, name))
    scene = _loaded.get(name, name)
    for device in (*scene.transmitters, *scene.receivers):
        scene.remove(device)
    return scene


def make_scene(name, bs, users, frequency=3.5e9, tx=None, rx=None, bs_turn=None, user_turn=None):
    """One of Sionna's scenes by its name, or a given one, which is valid until the next call."""
    scene = _emptied(name)
    scene.frequency = frequency
    scene.tx_array, scene.rx_array = tx or array(), rx or array()
    scene.add(rt.Transmitter("bs", list(map(float, bs)), orientation=bs_turn))
    for index, position in enumerate(users):
        scene.add(rt.Receiver(f"ue{index}", list(map(float, position)), orientation=user_turn))
    return scene


def canyon(users=USERS, **more):
    return make_scene("simple_street_canyon", BS, users, **more)


def corner_surface(rows=4, cols=4, **more):
    return RIS([31.45, -10, 6], rows, cols, **({"orientation": [np.pi, 0, 0]} | more))


def error_db(actual, expected):
    return 20 * np.log10(np.linalg.norm(actual - expected) / np.linalg.norm(expected) + 1e-20)


def sionna_paths(scene, **options):
    """Sionna's paths between all elements, with the wavelength that its edges should be given."""
    module = rt.radio_materials.radio_material
    slab = module.itu_coefficients_single_layer_slab
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, slab.__name__, lambda *given: slab(*given[:3], scene.wavelength))
        return rt.PathSolver()(scene, synthetic_array=False, **options)


def sionna_response(scene, frequencies=(0.0,), phases=None, **options):
    """Sionna's own channel from every element to every element, ``[F, K, Nr, Nt]``.

    ``phases`` maps Sionna's paths to a factor on each, ``[K, Nr, 1, Nt, paths]``.
    """
    paths = sionna_paths(scene, **options)
    if phases is None:
        h = paths.cfr(list(frequencies), normalize_delays=False, out_type="numpy")
        return np.moveaxis(h[:, :, 0, :, 0], -1, 0)
    a, tau = paths.cir(normalize_delays=False, out_type="numpy")
    gains = a[..., 0] * phases(paths)
    return np.array(
        [np.sum(gains * np.exp(-2j * np.pi * f * tau), -1)[:, :, 0] for f in frequencies]
    )


def cell_array(ris):
    """The cells as a Sionna array: grids of strips, or a pair by Ludwig's third definition."""

    def pattern(letter, theta, phi):
        (sin_t, cos_t), (sin_p, cos_p) = dr.sincos(theta), dr.sincos(phi)
        if ris.polarization == "VH":
            slant = dr.atan2(cos_t * sin_p, sin_t + cos_p)
            field = dr.cos(slant), -dr.sin(slant)
            field = field if letter == "V" else (-field[1], field[0])
        else:
            slant = 0 * theta if letter == "V" else dr.atan2(cos_p, cos_t * sin_p)
            field = dr.cos(slant), dr.sin(slant)
        gain = 4 * np.pi * ris.spacing**2 * dr.maximum(sin_t * cos_p, 0)
        return tuple(mi.Complex2f(dr.sqrt(gain) * part, 0) for part in field)

    cells = array(
        ris.num_rows, ris.num_cols, vertical_spacing=ris.spacing, horizontal_spacing=ris.spacing
    )
    cells.antenna_pattern.patterns = [partial(pattern, letter) for letter in ris.polarization]
    return cells


def per_element(scene, ris, link, frequencies=(0.0,), **options):
    """G, U or D with the surface as one of Sionna's arrays, traced element by element."""
    if link == "D":
        return sionna_response(scene, frequencies, **options)
    side, kind = ("rx_array", rt.Receiver) if link == "G" else ("tx_array", rt.Transmitter)
    devices, own = scene.receivers if link == "G" else scene.transmitters, getattr(scene, side)
    for name in devices:
        scene.remove(name)
    scene.add(kind("cells", list(ris.position), orientation=list(ris.orientation)))
    setattr(scene, side, cell_array(ris))
    h = sionna_response(scene, frequencies, **options)
    scene.remove("cells")
    setattr(scene, side, own)
    for device in devices.values():
        scene.add(device)
    return h[:, 0] if link == "G" else 1j * h


def build_scene(
    source,
    *,
    frequency,
    bs_position,
    user_positions,
    bs_orientation=None,
    bs_look_at=None,
    user_orientations=None,
    bs_array=None,
    user_array=None,
):
    """A scene that is ready for `trace`. The arrays are the arguments of `planar_array`."""
    arrays = planar_array(**(bs_array or {})), planar_array(**(user_array or {}))
    scene = load_scene(source, frequency)
    scene.tx_array, scene.rx_array = arrays
    set_base_station(scene, bs_position, bs_orientation, bs_look_at)
    set_users(scene, user_positions, user_orientations)
    return scene
