import codecs
import contextlib
import json
import pickle
import re
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sionna_ris_bf as rb
from sionna_ris_bf.scenario import Scenario, shipped_scenarios
from sionna_ris_bf.scenario.messages import known_keys

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests/data/scenario_format1.toml"
TEXT = SAMPLE.read_text("utf-8")


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "my scénario.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return rb.load_scenario(path)

    return load


def edited(old, new):
    """The sample with its first ``old`` replaced, and the number of that line."""
    return TEXT.replace(old, new, 1), TEXT[: TEXT.index(old)].count("\n") + 1


def test_a_file_of_format_1_keeps_its_meaning():
    scenario = rb.load_scenario(SAMPLE)
    assert scenario.power == pytest.approx(0.1)
    assert 10 * np.log10(scenario.noise_power * 1e3) == pytest.approx([-107, -104])
    assert scenario.num_elements == 2 * 24 + 8
    assert scenario.ris[0].orientation == pytest.approx((np.pi, 0, 0))
    assert scenario.scene.samples_per_src == 20_000
    assert scenario.band.subband_frequencies.tolist() == [-250e3, 250e3]
    assert scenario.band.truth_frequencies * 12 == pytest.approx(np.arange(-5, 6, 2) * 1e6)


@pytest.mark.parametrize("name", [*shipped_scenarios(), SAMPLE])
def test_a_scenario_loads_without_doubt_and_survives_json_and_pickle(name):
    with warnings.catch_warnings(action="error"):
        scenario = rb.load_scenario(name)
    assert rb.load_scenario(json.loads(json.dumps(scenario.resolved()))) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("format = 1\n", "").replace('"VH"', '"vh"').replace("spgm", "SPGM"),
        TEXT.replace("3.5e9", "3_500_000_000").replace("num_rows = 2", "num_rows = 2.0"),
    ],
    ids=range(10),
)
def test_what_editors_save_gives_the_clean_result(load, content):
    assert load(content) == rb.load_scenario(SAMPLE)


@pytest.mark.parametrize(
    "written",
    [
        r'"new é\town.xml"',
        r'"new é\\town.xml"',
        r"'new é\town.xml'",
        '"./new é/town.xml"',
        unicodedata.normalize("NFD", '"new é/town.xml"'),
    ],
)
def test_a_scene_path_starts_at_the_scenario_file(load, tmp_path, written):
    (tmp_path / "new é").mkdir()
    (tmp_path / "new é/town.xml").touch()
    scenario = load(edited('name = "simple_street_canyon"', f"file = {written}")[0])
    assert Path(scenario.scene.file).samefile(tmp_path / "new é/town.xml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("num_rows = 2", "num_row = 2", "bs.num_row is not a key. Did you mean 'num_rows'?"),
        ("group_size", "groupsize", "ris[1].groupsize is not a key. Did you mean 'group_size'?"),
        ("[link]", "[lnk]", "Did you mean 'link'?"),
        ("power_dbm = 20", "power_w = 1", "'power_dbm'? The value is in the unit"),
        ("frequency_hz = 3.5e9", "frequency_ghz = 3.5", "'frequency_hz'? The value is in the unit"),
        ("num_blocks = 2", "num_bits = 2", "'num_bits' under [ris]"),
        ("3.5e9", "3.5", "for 3.5 GHz write 3.5e9"),
        ("3.5e9", "3500", "for 3500 MHz write 3500e6"),
        ("3.5e9", '"3.5e9"', "a number, without quotes"),
        ("3.5e9", "3.5 GHz", "the unit is in the key"),
        ("3.5e9", "3,5e9", "decimal point"),
        ("3.5e9", "nan", "a finite number"),
        ("bandwidth_hz = 1e6", "bandwidth_hz = 20", "for 20 MHz write 20e6"),
        ("power_dbm = 20", "power_dbm = 1000", "it is in dBm"),
        ("noise_figure_db = [7, 10]", "noise_dbm = 1e-12", "in dBm, not watts"),
        ("weights = [1, 3]", "weights = [1, 3, 1]", "lists 3, but there are 2 users"),
        (
            "weights = [1, 3]",
            "weights = [1, -3]",
            "users.weights[1] is -3, but it must be at least",
        ),
        ("weights = [1, 3]", "weights = 0", "all zero"),
        ("num_streams = [2, 1]", "num_streams = 2", "above a user's number of antennas"),
        ("[-20, 0, 10]", "[-20, 0]", "[x, y, z] in metres"),
        ("[-20, 0, 10]", "[−20, 0, 10]", "minus sign"),
        ("[[1, 4]]", "[[4, 1]]", "outside the 4 rows and 6 columns"),
        ('"lbfgs"', '"L-BFGS"', "Did you mean 'lbfgs'?"),
        ('"lbfgs"', '"bcd"', "single-antenna users only"),
        ('"Two surfaces"', "“Two surfaces”", "straight quotes"),
        ("max_depth = 3", "refraction = True", "lower case"),
        ("num_rows = 2", "num_rows = true", "a whole number"),
        ("num_rows = 2", "num_rows = 2.5", "a whole number"),
    ],
)
def test_a_slip_gets_one_message_with_its_line_and_cure(load, old, new, message):
    text, line = edited(old, new)
    with pytest.raises(rb.InputError, match=f"line {line}: .*{re.escape(message)}") as caught:
        load(text)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("cp1252"), "line 41: this is not UTF-8"),
        (edited("format = 1", "format = 2")[0], "has format 2"),
        (edited("power_dbm = 20", "")[0], "bs.power_dbm is missing"),
        (edited("num_rows = 4", "num_rows = 1_000_000")[0], "above the limit"),
        (edited('name = "simple_street_canyon"', 'file = "a.xml"')[0], "there is no file"),
        (edited("[0.7, 230]", "[0.7, 231]")[0], "same num_bits or states"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("#" * 5_000_000, "larger than"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_used_says_why(load, content, message):
    with pytest.raises(rb.InputError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("power_dbm = 20", "power_dbm = 1", "if you meant 1 W, write 30"),
        ("[180, 0, 0]", "[3.1416, 0, 0]", "looks like radians; if so, write 180"),
        ("noise_figure_db = [7, 10]", "noise_dbm = -174", "not a density"),
    ],
)
def test_a_likely_slip_of_the_unit_warns(load, old, new, message):
    with pytest.warns(rb.RisWarning, match=message):
        load(edited(old, new)[0])


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(rb.InputError, match="Did you mean 'street-canyon'"):
        rb.load_scenario("street_canyon")


def test_replace_changes_all_surfaces_or_one_and_checks_again():
    scenario = rb.load_scenario(SAMPLE)
    assert [s.num_rows for s in scenario.replace({"ris.num_rows": np.int64(8)}).ris] == [8, 8]
    assert [s.num_rows for s in scenario.replace({"ris.1.num_rows": 8}).ris] == [4, 8]
    assert scenario.replace({"link.num_blocks": None}).link.num_blocks == 100
    assert scenario.replace({"users.count": None, "ris.num_bits": None}) == scenario
    assert scenario.replace({"ris.dead_fraction": None, "bs.pattern": None}) == scenario
    for key in ("ris.2.num_rows", "ris.num_row", "seed.x", "bs.position_m.0", "bs.num_rows"):
        for value in (0, None):
            with pytest.raises(rb.InputError):
                scenario.replace({key: value})


KEYS = [".".join(path) for path in known_keys(Scenario)]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_of_any_key_is_refused_or_gives_a_usable_scenario(key, value):
    try:
        scenario = rb.load_scenario(SAMPLE).replace({key: value})
    except rb.InputError:
        return
    assert np.isfinite(np.log([scenario.power, *scenario.noise_power])).all()
    assert rb.load_scenario(json.loads(json.dumps(scenario.resolved()))) == scenario


@settings(max_examples=300)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 30),
    st.binary(max_size=4) | st.text("[]{}=.,\"'\\#\n\r -e09\u2028", max_size=4).map(str.encode),
)
def test_a_damaged_file_never_gives_another_kind_of_error(load, start, length, patch):
    content = TEXT.encode()
    with contextlib.suppress(rb.InputError), warnings.catch_warnings(action="ignore"):
        assert load(content[:start] + patch + content[start + length :]).num_elements > 0


def test_the_manual_lists_every_key():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    names = {key.rpartition(".")[2] for key in KEYS}
    assert [name for name in names if not re.search(rf"[`\[.\n]{name}[`\] ]", manual)] == []
