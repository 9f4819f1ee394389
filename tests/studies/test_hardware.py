"""A scenario's hardware keys, against sums over the cells that are written out here."""

import pickle

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.studies.drops.sources import ChannelSource

C, CARRIER = 299_792_458.0, 3.5e9
HERTZ = CARRIER + np.array([-1e8, 1e8])
STATES = np.array([[0.9, 0.5j], [-0.3j, -0.8]])
BITS = np.array([[0, 1, 1, 0], [1, 0, -1, 1], [0, 0, 1, 1]])
SOURCE, USER = np.array([3.0, -1, 2]), np.array([4.0, 2, 2])
SCENARIO = r"""
scene = {name = "empty", direct = false}
band = {frequency_hz = 3.5e9, bandwidth_hz = 400e6, num_subbands = 2, points_per_subband = 1}
users = {positions_m = [[4, 2, 2]], noise_dbm = -90}
optimizer = {methods = ["fixed"]}
link = {uncoded = "qpsk"}
coverage = {x_m = [4, 5], y_m = [2, 3], height_m = 2, num_points = 2}

[bs]
position_m = [3, -1, 2]
look_at_m = [0, 0, 2]
num_rows = 1
num_cols = 1
pattern = "horn-10dBi"
power_dbm = 10
evm_percent = 20

[ris]
position_m = [0, 0, 2]
num_rows = 3
num_cols = 4
pitch_m = [0.02, 0.03]
cell_file = ["tile\off.s1p", "tile\on.s1p"]
fixed_states_file = "tile\bits.csv"
"""


def write_cell(folder, states):
    for name, values in zip(("off", "on"), states, strict=True):
        rows = [f"{f} {x.real} {x.imag}" for f, x in zip(HERTZ, values, strict=True)]
        (folder / "tile" / f"{name}.s1p").write_text("\n".join(["# Hz S RI R 50", *rows]))


@pytest.fixture
def path(tmp_path):
    (tmp_path / "tile").mkdir()
    write_cell(tmp_path, STATES)
    np.savetxt(tmp_path / "tile/bits.csv", BITS, fmt="%d", delimiter=";")
    (tmp_path / "bench.toml").write_text(SCENARIO)
    return tmp_path / "bench.toml"


def snr(errors=1.0):
    """At the two frequencies."""
    row, col = np.indices(BITS.shape)
    cells = np.stack([0 * row, 0.03 * (col - 1.5), 2 + 0.02 * (1 - row)], -1)
    a, b = (np.linalg.norm(end - cells, axis=-1) for end in (SOURCE, USER))
    sizes = 0.02 * 0.03 * np.sqrt(10 * SOURCE[0] / a * USER[0] / b) / (4 * np.pi * a * b)
    waves = STATES[BITS] * np.exp(-2j * np.pi * (a + b)[..., None] * HERTZ / C)
    return 1e10 * np.abs(((errors * sizes * (BITS >= 0))[..., None] * waves).sum((0, 1))) ** 2


def test_a_run_follows_the_cell_the_table_the_horn_and_the_evm(path, tmp_path):
    result = rb.run(path, tmp_path / "out")
    sinr = 1 / (1 / snr() + 0.2**2)
    assert result.solutions["fixed"].rates.item() == pytest.approx(np.log2(1 + sinr).mean(), 5e-3)
    assert result.links["fixed"].sinr.item() == pytest.approx(sinr.mean(), rel=0.03)
    written = np.loadtxt(tmp_path / "out/states-fixed.csv", delimiter=",")
    np.testing.assert_array_equal(written, BITS)
    stored = rb.load_channels(tmp_path / "out/channels.npz")
    h = stored.composite(rb.load_solution(tmp_path / "out/solution-fixed.npz"))
    np.testing.assert_allclose(1e10 * np.abs(h.ravel()) ** 2, snr(), rtol=0.01)
    assert "Beam pattern" in (tmp_path / "out/report.html").read_text("utf-8")
    assert rb.load_scenario(tmp_path / "out/results.json") == rb.load_scenario(path)


def test_a_map_follows_the_cell_and_the_phase_errors(path):
    scenario = rb.load_scenario(path).replace({"ris.phase_error_deg": 50})
    source = ChannelSource(scenario)
    errors = source.surfaces[0].to_grid(source.drop().phase_errors)[0]
    assert 30 < np.angle(errors, deg=True).std() < 70
    table = rb.coverage(scenario, method="fixed")
    expected = 10 * np.log10(snr(errors).mean())
    assert table.attrs["users"][0]["snr_db"] == pytest.approx(expected, abs=0.05)
    here = table[(table.x_m == 4) & (table.y_m == 2)]
    assert here.snr_db.item() == pytest.approx(expected, abs=0.05)


def test_flat_fading_still_gets_the_cells_response(path):
    changes = {"channel_model": "rician", "scene": None, "ris.pitch_m": None}
    truth = ChannelSource(rb.load_scenario(path).replace(changes)).drop().truth
    cascade = np.sum(truth.U[0, 0, 0] * truth.G[0, :, 0])
    h = truth.composite(states=np.ones(12, int)) - truth.D
    np.testing.assert_allclose(h.ravel(), cascade * STATES[1])


def test_a_study_does_not_resume_with_another_table(path, tmp_path):
    changes = {"link.enabled": False, "sweep.drops": 1}
    changes["sweep.parameters"] = {"bs.evm_percent": [0, 20]}
    table = rb.sweep(rb.load_scenario(path).replace(changes), tmp_path / "out")
    expected = [np.log2(1 + 1 / (1 / snr() + evm**2)).mean() for evm in (0, 0.2)]
    np.testing.assert_allclose(table.weighted_sum_rate, expected, rtol=5e-3)
    write_cell(tmp_path, 0.9 * STATES)
    with pytest.raises(rb.InputError, match="checksum"):
        rb.sweep(rb.load_scenario(path).replace(changes), tmp_path / "out")


def test_a_scenario_carries_its_tables_to_a_machine_without_the_files(path):
    sent = pickle.dumps(rb.load_scenario(path))
    for file in (path.parent / "tile").iterdir():
        file.unlink()
    keys = pickle.loads(sent).replace({"seed": 1}).ris[0]
    assert keys.cell(CARRIER, 1e8) == rb.Cell(STATES, HERTZ)
    np.testing.assert_array_equal(keys.fixed_states[0], BITS)


def test_the_models_keys_are_the_functions_arguments_in_other_units():
    room = rb.load_scenario("room")
    circuit = {"shunt_inductance": 2.4e-9, "series_inductance": 1.5e-9, "resistance": 0.7}
    expected = rb.Cell.resonant([0.485e-12, 0.58e-12], [3.47e9], **circuit).coefficients
    np.testing.assert_allclose(room.ris[0].cell(CARRIER, 1e8).at(3.47e9), expected, atol=1e-5)
    other = room.replace({"ris.resonant_cell": None, "ris.phase_dependent_cell.num_states": 8})
    expected = rb.Cell.phase_dependent(8).coefficients
    np.testing.assert_allclose(other.ris[0].cell(CARRIER, 1e8).coefficients, expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ris.num_bits": 1}, "cell_file and num_bits both"),
        ({"ris.pitch_m": [20, 30]}, "30 mm is 0.03"),
        ({"ris.spacing_wavelengths": 0.3}, "both size the cells"),
        ({"ris.cell_file": "none.csv"}, r"none\.csv: it does not exist"),
        ({"ris.cell_file": None}, "needs the cell's states"),
        ({"ris.num_rows": 4}, r"bits\.csv, line 3: the table has 3 rows"),
        ({"ris.group_size": [3, 1]}, "drives together"),
        ({"band.frequency_hz": 3.55e9}, r"cell_file.*outside its table \(3.4 to 3.6 GHz\)"),
        ({"bs.pattern": "horn"}, "one of .*'horn-17dBi'"),
        ({"bs.pattern": "horn-60dBi"}, "a horn has 3.1 to 50 dBi"),
        ({"bs.evm_percent": 0.035}, "3.5 % is 3.5"),
    ],
)
def test_bad_hardware_is_refused_before_any_work(path, changes, message):
    with pytest.raises(rb.InputError, match=message):
        rb.load_scenario(path).replace(changes)


def test_each_surface_has_its_own_cell(path):
    keys = rb.load_scenario(path).resolved()
    second = {"position_m": [0, 1, 2], "num_rows": 2, "num_cols": 2}
    with pytest.raises(rb.InputError, match="continuous phases"):
        rb.load_scenario(keys | {"ris": [keys["ris"], second]})
    keys |= {"ris": [keys["ris"], second | {"num_bits": 2}], "link": {"enabled": False}}
    keys["optimizer"]["fixed_phase_deg"] = 90
    solution = rb.run(keys).solutions["fixed"]
    assert solution.states.tolist() == [*BITS.T.ravel(), 1, 1, 1, 1]
