import numpy as np
import pytest

from sionna_ris_bf import Cell, InputError, RisWarning
from sionna_ris_bf.files.tables import load_states

pytestmark = pytest.mark.filterwarnings("error")

HERTZ = np.array([3.4e9, 3.5e9, 3.6e9])
DB = np.array([[-0.5, -3.25, 0.2], [-1.5, -0.75, -2.0]])
DEG = np.array([[170.5, -150.0, -95.25], [10.0, 35.5, 80.0]])
STATES = 10 ** (DB / 20) * np.exp(1j * np.radians(DEG))
POLAR = [DB[0], DEG[0], DB[1], DEG[1]]
PLAIN = "frequency_ghz,state0_db,state0_deg,state1_db,state1_deg"


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


def load(folder, *texts, suffix=".csv", encoding="utf-8"):
    paths = [folder / f"{index}{suffix}" for index in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text.encode(encoding))
    return Cell.load(paths if len(paths) > 1 else paths[0])


def assert_is_the_cell(cell):
    np.testing.assert_array_equal(cell.frequencies, HERTZ)
    np.testing.assert_allclose(cell.coefficients, STATES, atol=1e-12)


GOOD = table(PLAIN, HERTZ / 1e9, *POLAR)
TABLES = {
    "plain": GOOD,
    "title and decimal commas": "Magnitude; phase of tile 3\r\n\r\n"
    + GOOD.replace(",", ";").replace(".", ",").replace("-", "−"),
    "columns and rows reversed": table(
        "ON Phase (°),ON Mag (dB),OFF Phase (°),OFF Mag (dB),Freq (MHz)",
        *(column[::-1] for column in [HERTZ / 1e6, *POLAR][::-1]),
    ),
    "biases by number": table("f,dB 10V,deg 10V,dB 2.5V,deg 2.5V", HERTZ, *POLAR[2:], *POLAR[:2]),
    "real and imaginary": table(
        "freq[kHz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S11;im:Trc2_S11;",
        HERTZ / 1e3,
        *(part(state) for state in STATES for part in (np.real, np.imag)),
        separator=";",
    ),
    "states above, units below": table(
        "\tOff\t\tOn\t\nFrequency\tLoss\tPhase\tLoss\tPhase\nGHz\tdB\trad\tdB\trad",
        *(HERTZ / 1e9, -DB[0], np.radians(DEG[0]), -DB[1], np.radians(DEG[1])),
        separator="\t",
    ),
    "a column of biases": table(
        "# Bias (V)  Frequency (GHz)  amplitude  phase",
        *(np.tile([-1, -5], 3), np.repeat(HERTZ / 1e9, 2)),
        *(np.abs(STATES)[::-1].T.ravel(), DEG[::-1].T.ravel()),
        separator="  ",
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_are_read_as_labs_save_them(tmp_path, name):
    assert_is_the_cell(load(tmp_path, TABLES[name]))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_windows_encodings(tmp_path, encoding):
    assert_is_the_cell(load(tmp_path, TABLES["columns and rows reversed"], encoding=encoding))


def test_an_analysers_csv_for_each_state(tmp_path):
    head = "!CSV A.01.01\n!Date: Monday, 3 May\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG)"
    assert_is_the_cell(load(tmp_path, *(table(head, HERTZ, DB[s], DEG[s]) + "END" for s in (0, 1))))


def test_a_table_without_frequencies_gives_flat_states(tmp_path):
    assert load(tmp_path, "state,re,im\n1,-0.5,0\n0,0,0.9\n") == Cell([0.9j, -0.5])


@pytest.mark.parametrize(("form", "ports"), [("db", 1), ("ma", 2), ("ri", 4)])
def test_touchstone_files_that_scikit_rf_wrote(tmp_path, form, ports):
    import skrf

    for index, state in enumerate(STATES):
        s = np.full((3, ports, ports), 0.01j)
        s[:, 0, 0] = state
        network = skrf.Network(frequency=skrf.Frequency.from_f(HERTZ, unit="Hz"), s=s)
        network.write_touchstone(str(tmp_path / f"bias{index}"), form=form)
    assert_is_the_cell(Cell.load(sorted(tmp_path.iterdir())))


def test_touchstone_with_a_title_decimal_commas_and_keywords(tmp_path):
    first = table("Tile 3\n# db R 50 MHz", HERTZ / 1e6, DB[0], DEG[0], separator="\t")
    head = "[Version] 2.0\n# GHz S DB\n[Number of Ports] 1\n[Reference]\n377\n[Network Data]"
    second = table(head, HERTZ / 1e9, DB[1], DEG[1], separator=" ") + "[End]"
    assert_is_the_cell(load(tmp_path, first.replace(".", ","), second, suffix=".S1P"))


def test_states_on_different_grids_keep_their_common_range(tmp_path):
    cell = load(tmp_path, "GHz,mag,phase\n3,1,0\n4,1,100", "GHz,mag,phase\n3.5,1,180\n5,0.4,180")
    np.testing.assert_array_equal(cell.frequencies, [3.5e9, 4e9])
    expected = [np.exp(1j * np.radians([50, 100])), [-1, -0.8]]
    np.testing.assert_allclose(cell.coefficients, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD.replace("3.4,", "#N/A,"), "line 2: column 'frequency_ghz' holds '#N/A'; write"),
        (GOOD.replace("35.5", ""), "line 3: column 'state1_deg' is empty; write"),
        (GOOD.replace("-3.25", "3.25"), r"line 3: the cell reflects \+3.25 dB.*calibrate"),
        (GOOD.replace("3.6,", "3.4,"), "line 4: 3.4 GHz already has another value on line 2"),
        (GOOD.replace(".", ","), "line 2: there are 10 entries.*semicolons"),
        (GOOD.replace("_ghz", "_hz"), "line 4: the frequency is 3.6 Hz.*unit"),
        (GOOD.replace("_db", "_lin"), "line 2: the magnitude is -0.5.*dB"),
        (GOOD.replace("state1_deg", "note"), "line 1: 'state1_db' has no partner"),
        (GOOD.replace("state0", "S11").replace("state1", "S21"), "line 1: .*S-parameters"),
        (GOOD.replace("frequency_ghz", "x"), "line 3: .*no column gives the frequency"),
        (GOOD.partition("\n")[2], "line 1: no row names.*put a row"),
        (PLAIN, "line 1: no numbers follow the header"),
        (GOOD + GOOD, "line 5: column 'frequency_ghz' holds"),
        ("MHz;mag;phase\n3,500;0.5;90", "line 2: the table has both '0.5' and '3,500'"),
        ("state,mag,phase\n0,1,0\n1,1,3.14", "line 1: 'phase' could be in degrees or in radians"),
        ("state,mag_db,phase\n0,0.9,0\n1,0.8,180", "line 2: .*more than it receives"),
        ("GHz,mag,phase\n3,1,90", "line 2: the numbers give one state"),
    ],
)
def test_a_bad_table_is_refused_by_file_and_line(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"0\.csv, {message}"):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        (".s1p", "# GHz S DB R 50\n3 -1\n4 -1 20 5", "line 2: there are 2 numbers"),
        (".s1p", "# GHz S DB R 50\n3 -1 0\n4 nan 0", "line 3: an entry holds 'nan'"),
        (".s1p", "# GHz S MA R 50\n3 -1 0", "line 2: the magnitude is -1"),
        (".s1p", "!\n# GHz Y RI R 50\n3 1 0", "line 2: the option line holds 'y'"),
        (".s1p", "3 1 0", "line 1: no option line"),
        (".s2p", "# GHz S MA R 50\n3 1 0\n4 1 0\n5 1 0", "line 3: .*2-port has 9"),
        (".s2p", "# GHz S MA R 50\n3 .1 0 .9 0 .9 0 .1 0", "line 2: S11 of this 2-port"),
    ],
)
def test_a_bad_touchstone_file_is_refused_by_file_and_line(tmp_path, suffix, text, message):
    with pytest.raises(InputError, match=rf"0\{suffix}, {message}"):
        load(tmp_path, text, text, suffix=suffix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("state,mag,deg\n0,1,0\n1,0.7,3.14", "not in radians"),
        ("state,db,deg\n0,-41,0\n1,-40,180", "metal plate"),
        (GOOD.replace("35.5", "175"), "line 3: the phase moves by more than 135°"),
    ],
)
def test_doubtful_tables_get_a_warning(tmp_path, text, message):
    with pytest.warns(RisWarning, match=message):
        load(tmp_path, text)


def test_files_in_no_order_are_refused(tmp_path):
    with pytest.raises(InputError, match="in the order of the states"):
        Cell.load(tmp_path.glob("*.s1p"))


@pytest.mark.parametrize("text", ["0,1,1\n1,0,0", "Beam 3\n0;1;1;\n\n1;0;0;", "0.0 1.0 1e0\n1 0 0"])
def test_a_setting_is_read_row_by_row(tmp_path, text):
    (tmp_path / "bits.csv").write_text(text)
    assert load_states(tmp_path / "bits.csv", 2, 3, 2).tolist() == [[0, 1, 1], [1, 0, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n1,0\n1,0", "line 1: there are 2 entries, but the surface has 3 columns"),
        ("0,1,1\n1,0,0\n0,0,0", "line 3: the table has 3 rows"),
        ("0,1,1\n1,180,0", "line 2: column 2 holds 180"),
    ],
)
def test_a_bad_setting_is_refused_by_file_and_line(tmp_path, text, message):
    (tmp_path / "bits.csv").write_text(text)
    with pytest.raises(InputError, match=rf"bits\.csv, {message}"):
        load_states(tmp_path / "bits.csv", 2, 3, 2)
