"""Scenes as exporters write them."""

import gc
import struct
import tomllib
import weakref

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.scenes import materials
from sionna_ris_bf.propagation.scenes.ground import area_vectors, triangles_of
from sionna_ris_bf.propagation.scenes.loading import load_scene
from sionna_ris_bf.runtime.backends import load_rt
from sionna_ris_bf.studies.drops.scene_files import SceneFiles
from tests.own_scenes import hillside, level, write_scene

SQUARE = level(0, 1, 0, 1, 0)
L_SHAPE = [(4, 0, 0), (4, 1, 0), (1, 1, 0), (1, 4, 0), (0, 4, 0), (0, 0, 0)]


def constants(scene):
    return {
        name: (m.relative_permittivity[0], m.conductivity[0], m.thickness[0])
        for name, m in scene.radio_materials.items()
    }


def area(scene):
    return frames.length(area_vectors(triangles_of(scene))).sum()


def test_materials_get_the_constants_of_their_types_and_no_file_changes(tmp_path):
    names = ["itu_concrete.001", "wall", "wall.002", "itu_floorboard"]
    file = write_scene(tmp_path, dict.fromkeys(names, SQUARE))
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    found = constants(load_scene(file, 60e9, {"wall": "glass"}))
    # ITU-R P.2040-3, table 3.
    assert found["itu_concrete.001"][:2] == pytest.approx((5.24, 0.0462 * 60**0.7822), rel=1e-5)
    assert found["wall"][0] == found["wall.002"][0] == pytest.approx(6.31)
    assert found["itu_floorboard"][:2] == pytest.approx((3.66, 0.0044 * 60**1.3515), rel=1e-5)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


def test_a_scene_that_sionna_takes_is_loaded_as_sionna_loads_it():
    rt = load_rt()
    theirs = rt.load_scene(rt.scene.simple_street_canyon_with_cars)
    theirs.frequency = 28e9
    ours = load_scene("simple_street_canyon_with_cars", 28e9)
    assert constants(ours) == constants(theirs)
    assert area(ours) == pytest.approx(area(theirs))


def test_one_message_lists_every_unusable_material_with_lines_that_cure_it(tmp_path):
    file = hillside(tmp_path, wall="steel door.001")
    with pytest.raises(rb.InputError) as refusal:
        load_scene(file, 60e9)
    assert "'itu_brick' is defined only from 1 to 40 GHz" in str(refusal.value)
    table = tomllib.loads(str(refusal.value).partition("\n\n")[2])["scene"]["materials"]
    assert set(table) == {"terrain", "steel door.001", "itu_brick"}
    assert table["steel door.001"] == "metal"
    assert len(load_scene(file, 60e9, table).radio_materials) == 4


@pytest.mark.parametrize(
    ("assigned", "said"),
    [({"wal": "brick"}, r"names 'wal'.*'wall'"), ({"wall": "bricks"}, r"materials\.wall.*brick")],
)
def test_a_misspelt_assignment_is_refused(tmp_path, assigned, said):
    with pytest.raises(rb.InputError, match=said):
        load_scene(write_scene(tmp_path, {"wall": SQUARE}), 28e9, assigned)


@pytest.mark.parametrize("binary", [False, True])
def test_polygons_keep_their_shape(tmp_path, binary):
    file = write_scene(tmp_path, {"itu_concrete": [L_SHAPE]})
    if binary:
        mesh = tmp_path / "meshes" / "0.ply"
        head = mesh.read_text().partition("end_header")[0].replace("ascii", "binary_little_endian")
        body = np.array(L_SHAPE, "<f4").tobytes() + struct.pack("<B6i", 6, *range(6))
        mesh.write_bytes(f"{head}end_header\n".encode() + body)
    assert area(load_scene(file, 28e9)) == pytest.approx(7)


def test_an_untidy_export_loads_in_place_and_as_a_study_ships_it(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "a.obj").write_text("v 0 0 0\nv 2 0 0\nv 2 3 0\nv 0 3 0\nf 1 2 3 4\n")
    shape = '<shape type="obj" id="{}"><string name="filename" value="$folder\\a.obj"/>{}</shape>'
    (tmp_path / "more.xml").write_text(f'<scene version="2.1.0">{shape.format("bare", "")}</scene>')
    (tmp_path / "scene.xml").write_text(
        '<scene version="2.1.0"><default name="folder" value="parts"/>'
        '<bsdf type="diffuse" id="mat-unused"/><bsdf type="diffuse" id="mat-roof">'
        '<texture type="bitmap" name="reflectance"><string name="filename" value="lost.png"/>'
        '</texture></bsdf><include filename="more.xml"/>'
        + shape.format("mesh-roof", '<ref id="mat-roof" name="bsdf"/>')
        + "</scene>"
    )
    shipped = SceneFiles.read(str(tmp_path / "scene.xml")).write(tmp_path / "parts")
    for file in (tmp_path / "scene.xml", shipped):
        scene = load_scene(file, 28e9, {"roof": "metal", "unnamed": "wood"})
        assert set(scene.radio_materials) == {"roof", "unnamed"}
        assert area(scene) == pytest.approx(12)


def test_a_scene_that_cannot_load_names_the_cause(tmp_path):
    file = write_scene(tmp_path, {"itu_concrete": SQUARE})
    mesh, text = tmp_path / "meshes" / "0.ply", file.read_text()
    mesh.write_bytes(mesh.read_bytes()[:-20])
    with pytest.raises(rb.InputError, match=r"0\.ply is damaged"):
        load_scene(file, 28e9)
    mesh.unlink()
    with pytest.raises(rb.InputError, match=r"do not exist: 'meshes/0\.ply'"):
        load_scene(file, 28e9)
    file.write_text(text[:-3])
    with pytest.raises(rb.InputError, match="line 8"):
        load_scene(file, 28e9)


def test_the_last_line_of_sionnas_own_error_is_kept(tmp_path):
    file = tmp_path / "scene.xml"
    file.write_text(
        '<scene version="2.1.0"><shape type="cube"><bsdf type="radio-material" id="m">'
        '<float name="relative_permittivity" value="0.5"/></bsdf></shape></scene>'
    )
    with pytest.raises(rb.InputError, match=r"permittivity must be greater or equal to 1"):
        load_scene(file, 28e9)


def test_every_type_on_offer_loads_and_a_name_that_says_nothing_is_concrete():
    for itu_type in materials.types_at(3.5e9):
        assert load_rt().ITURadioMaterial(itu_type, itu_type, 0.1).itu_type == itu_type
    assert materials.guesses([materials.Material("wall", None)], 3.5e9) == {"wall": "concrete"}


def test_a_scene_that_is_garbage_is_freed_before_the_next_loads():
    """Each one in memory makes the ray tracer's kernels longer."""
    cycle = [load_scene("simple_reflector", 3.5e9)]
    cycle.append(cycle)
    first = weakref.ref(cycle[0])
    gc.collect()  # It is now old, so Python itself would look at it again only much later.
    del cycle
    assert first() is not None
    load_scene("simple_wedge", 3.5e9)
    assert first() is None
