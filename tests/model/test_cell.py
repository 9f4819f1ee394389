import pickle

import numpy as np
import pytest

from sionna_ris_bf import InputError
from sionna_ris_bf.model.cell import Cell


def delayed(hertz):
    """Two states whose phases wrap several times, and whose amplitudes are linear."""
    amplitude = 0.5 + (hertz - 3e9) / 4e9
    return amplitude * np.exp(-2j * np.pi * np.outer([3e-9, -2e-9], hertz))


def test_interpolation_follows_a_phase_through_its_wraps_in_any_order():
    rng = np.random.default_rng(0)
    known, wanted = rng.permutation(np.linspace(3e9, 4e9, 11)), rng.uniform(3e9, 4e9, 50)
    cell = Cell(delayed(known), known)
    np.testing.assert_allclose(cell.at(wanted), delayed(wanted), atol=1e-12)
    np.testing.assert_array_equal(cell.at(known), delayed(known))


def test_a_zero_takes_the_phase_of_its_neighbour():
    cell = Cell([[0, 1j], [-1, 0]], [1e9, 2e9])
    np.testing.assert_allclose(cell.at(1.5e9), [[0.5j], [-0.5]], atol=1e-15)


def test_flat_states_hold_at_any_frequency_and_ripple_is_kept():
    np.testing.assert_array_equal(Cell([1.03, -1]).at([1e9, 9e10]), [[1.03, 1.03], [-1, -1]])


@pytest.mark.parametrize("hertz", [2.999e9, 4.001e9])
def test_nothing_is_extrapolated(hertz):
    with pytest.raises(InputError, match=r"outside its table \(3 to 4 GHz\)"):
        Cell([[1, 1], [-1, -1]], [3e9, 4e9]).at([3.5e9, hertz])


def test_a_cell_is_a_value_that_cannot_change():
    table = np.array([[1, 1j], [-1, -1j]])
    cell = Cell(table, [3e9, 4e9])
    table[0, 0] = 0
    copy = pickle.loads(pickle.dumps(cell))
    assert len({cell, copy, Cell(table, [3e9, 4e9])}) == 2
    with pytest.raises(ValueError, match="read-only"):
        copy.coefficients[0, 0] = 0
    with pytest.raises(AttributeError):
        cell.frequencies = None


@pytest.mark.parametrize(
    ("coefficients", "frequencies", "message"),
    [
        ([0, 180], None, "not angles or dB"),
        ([1], None, "2 to 4096 states"),
        (np.ones((2, 3)), None, "no frequencies"),
        (np.ones((3, 2)), [1e9, 2e9, 3e9], "transpose"),
        (np.ones((2, 2)), [3.4, 3.6], "write 3.6e9"),
        (np.ones((2, 2)), [-1e8, 1e8], "add the carrier"),
        (np.ones((2, 2)), [1e9, 1e9], "1 GHz twice"),
    ],
)
def test_bad_tables_are_refused(coefficients, frequencies, message):
    with pytest.raises(InputError, match=message):
        Cell(coefficients, frequencies)


def test_a_resonant_cell_is_the_circuit_that_scikit_rf_builds():
    import skrf

    band = skrf.Frequency(2, 3, 21, "GHz")
    air = skrf.media.DefinedGammaZ0(band, z0=376.73)
    cell = Cell.resonant([0.5e-12, 1.4e-12], band.f, resistance=2.5)
    for farads, state in zip([0.5e-12, 1.4e-12], cell.coefficients, strict=True):
        branch = air.inductor(0.7e-9) ** air.capacitor(farads) ** air.resistor(2.5) ** air.short()
        circuit = air.shunt_inductor(2.5e-9) ** branch
        np.testing.assert_allclose(state, circuit.s[:, 0, 0], atol=1e-9)


def test_the_phase_dependent_amplitude_dips_a_quarter_turn_before_the_offset():
    states = Cell.phase_dependent(4, min_amplitude=0.3, offset=np.pi / 2, steepness=2).coefficients
    np.testing.assert_allclose(states, [0.3, 0.475j, -1, -0.475j], atol=1e-12)


def test_components_in_the_wrong_unit_are_refused():
    with pytest.raises(InputError, match="1 pF as 1e-12"):
        Cell.resonant([0.5, 2], [2.4e9])
    with pytest.raises(InputError, match="1 nH as 1e-9"):
        Cell.resonant([1e-12, 2e-12], [2.4e9], shunt_inductance=2.5)
