"""One trace between the centres against Sionna's tracing of every pair of elements."""

import drjit as dr
import mitsuba as mi
import numpy as np
import pytest
import sionna.rt as rt

from sionna_ris_bf import RIS, trace
from sionna_ris_bf.propagation.raytracing.rays import scattering_phases
from tests.propagation.cases import (
    OUTDOORS,
    array,
    canyon,
    cell_array,
    error_db,
    make_scene,
    per_element,
    sionna_paths,
)
from tests.releases import only_sionna_1

BAND = [-40e6, 0.0, 25e6]
DIFFRACTING = OUTDOORS | {"max_depth": 2, "diffraction": True}


def errors(scene, ris, links="GUD", **options):
    channels = trace(scene, ris, shadow=False, **options).channels(BAND)
    return {
        link: error_db(getattr(channels, link), per_element(scene, ris, link, BAND, **options))
        for link in links
    }


@pytest.mark.filterwarnings("ignore:The cells of the surface have a spacing")
def test_reflections_with_patterns_polarisations_and_a_turned_surface():
    scene = canyon(
        tx=array(2, 2, "tr38901", "cross"),
        rx=array(1, 2, "hw_dipole", "VH"),
        bs_turn=[-0.2, 0.15, 0.1],
        user_turn=[1.0, 0.4, -0.3],
    )
    ris = RIS([30.5, -10, 6], 3, 2, [3.3, 0.2, 0.6], spacing=0.7, polarization="VH")
    found = errors(scene, ris, **OUTDOORS)
    assert max(found.values()) < -45, found


def test_a_circularly_polarised_pattern_of_the_users_own():
    class Circular(rt.AntennaPattern):
        def __init__(self):
            self.patterns = [
                lambda theta, phi: (mi.Complex2f(dr.sin(theta), 0), mi.Complex2f(0, dr.cos(phi)))
            ]

    antennas = rt.AntennaArray(Circular(), mi.Point3f([0, 0.4], [0.1, -0.6], [0.3, 0]))
    scene = make_scene(None, [3, 1, 2], [[2, -2, 0.5]], tx=antennas, rx=antennas)
    found = errors(scene, RIS([0, 0, 1], 2, 2), "D", max_depth=0)
    assert found["D"] < -80


def test_refraction_through_a_screen():
    scene = make_scene("box_one_screen", [-3, 0.5, 2.2], [[-2, -1, 2.8]], tx=array(1, 2))
    ris = RIS([3, 0.3, 2.6], 2, 2, [np.pi, 0, 0])
    options = OUTDOORS | {"max_depth": 1, "refraction": True}
    paths = trace(scene, ris, **options)
    assert (paths.incident[0].interactions == rt.InteractionType.REFRACTION).any()
    found = errors(scene, ris, "GU", **options)
    assert max(found.values()) < -45, found


@pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")
def test_diffraction_round_corners():
    scene = canyon(tx=array(1, 2), rx=array(2, 1), users=[[5, -5, 1.5]])
    ris = RIS([24, -25, 4], 2, 3, [2.0, 0.1, 0.3])
    found = errors(scene, ris, "GU", **DIFFRACTING)
    assert max(found.values()) < -35, found


@only_sionna_1  # Sionna 2 finds it once.
def test_an_edge_that_sionna_finds_from_both_its_faces_counts_once():
    # The base station is above the roofs, so it lights both faces of their edges.
    scene = make_scene("simple_street_canyon", [0, 0, 70], [[3, 2, 65]])
    theirs = rt.PathSolver()(scene, **DIFFRACTING)
    bent = (theirs.interactions.numpy()[:, 0, 0].T == [rt.InteractionType.DIFFRACTION, 0]).all(1)
    points = theirs.vertices.numpy()[0, 0, 0, bent]
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    distinct = points[~np.tril(apart < 1e-3, -1).any(axis=1)]
    assert len(distinct) < len(points)
    direct = trace(scene, RIS([0, 0, 60], 1, 1, look_at=[0, 0, 70]), **DIFFRACTING).links()[-1]
    ours = np.array([line[1] for line in direct.polylines if len(line) == 3])
    matches = np.linalg.norm(distinct[:, None] - ours, axis=-1) < 1e-2
    assert (matches.sum(axis=1) == 1).all()


def phases_of(paths):
    kinds, points = (np.moveaxis(x.numpy(), 0, 5) for x in (paths.interactions, paths.vertices))
    flat = scattering_phases(kinds.reshape(-1, 1), points.reshape(-1, 1, 3), seed=42)
    return flat.reshape(kinds.shape[:-1])


@pytest.mark.filterwarnings("ignore:los=False")
def test_diffuse_scattering_has_phases_that_all_elements_share():
    scene = make_scene("simple_reflector", [-3, 0.5, 4], [[2, -1, 3]], rx=array(1, 2))
    for material in scene.radio_materials.values():
        material.scattering_coefficient = 0.7
    ris = RIS([3, 1, 4], 2, 2, look_at=[0, 0.5, 1])
    options = OUTDOORS | {"max_depth": 1, "diffuse_reflection": True}
    options |= {"los": False, "specular_reflection": False}
    paths = trace(scene, ris, shadow=False, **options)
    # One source sends the same rays whatever the targets are, so G and D must agree in phase.
    for link in "GD":
        theirs = per_element(scene, ris, link, BAND, phases=phases_of, **options)
        assert error_db(getattr(paths.channels(BAND), link), theirs) < -35
    # Each cell as a source hits other points, so U can agree only in its paths' power.
    scene.remove("bs")
    scene.add(rt.Transmitter("cells", list(ris.position), orientation=list(ris.orientation)))
    scene.tx_array = cell_array(ris)
    theirs = sum(part.numpy() ** 2 for part in sionna_paths(scene, **options).a).sum(axis=-1).mean()
    assert abs(10 * np.log10(paths.links()[1].gains.sum() / theirs)) < 0.2
