import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_ris_bf as rb
from sionna_ris_bf.model import unit_checks
from sionna_ris_bf.scenario.reading import shipped_scenarios
from sionna_ris_bf.scenario.unit_slips import warn_of_unit_slips

pytestmark = pytest.mark.filterwarnings("error::sionna_ris_bf.RisWarning")


def test_no_angle_typed_in_tenths_or_quarters_of_a_degree_warns():
    for angle in [*np.arange(-3600, 3601) / 10, *np.arange(-28, 29) / 4]:
        unit_checks.degrees("angle", [angle, 0, 0])


@pytest.mark.parametrize("digits", [2, 3, 5, 16])
@pytest.mark.parametrize("meant", [-90, 30, 45, 60, 135, 180, 270, 360])
def test_radians_in_place_of_degrees_warn(meant, digits):
    with pytest.warns(rb.RisWarning, match=f"looks like radians; if so, write {meant},"):
        unit_checks.degrees("angle", [round(np.radians(meant), digits), 0, 0])


@given(st.lists(st.floats(-720, 720), min_size=3, max_size=3))
def test_converted_degrees_never_warn(angles):
    rb.RIS([0, 0, 0], 2, 2, orientation=np.radians(angles))


@pytest.mark.parametrize("angles", [[180, 0, 0], [0, 10, 0], [0, -5, 0], [-37.3, 0, 0]])
def test_degrees_in_place_of_radians_warn_at_the_users_line(angles):
    with pytest.warns(rb.RisWarning, match="looks like degrees") as caught:
        rb.RIS([0, 0, 0], 2, 2, orientation=angles)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("power", "noise"),
    [(40, 1e-12), (20, 1e-12), (10, 1e-12), (100, 1e-12), (44, 1.0), (30, 1e-3), (0.2, 1e-12)],
)
def test_ordinary_watts_pass(power, noise):
    assert unit_checks.transmit_watts("power", power, noise) == power


def test_converted_dbm_never_warns():
    unit_checks.transmit_watts("power", rb.dbm_to_watts(np.arange(-100, 700) / 10), 1e-12)


@pytest.mark.parametrize("power", [23, 30, 43, 44, 46, [10, 20, 30]])
def test_dbm_in_place_of_watts_warns(power):
    with pytest.warns(rb.RisWarning, match="looks like dBm"):
        unit_checks.transmit_watts("power", power, 1e-12)


def test_optimize_checks_its_power():
    from sionna_ris_bf.model.hardware import Hardware
    from sionna_ris_bf.solvers.api import require_valid
    from sionna_ris_bf.solvers.options import Options

    channels = rb.Channels(np.ones((2, 1)), np.ones((1, 1, 2)), np.ones((1, 1, 1)))
    with pytest.warns(rb.RisWarning, match=r"power is 44.*dbm_to_watts\(44\)"):
        require_valid(channels, Hardware.of(channels), Options(power=44, noise_power=1e-12))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("ris.states", [[1, 0], [1, 3.14159]], "ris.states holds 3.14159.*write 180"),
        ("ris.states", [[0.9, 0.2], [0.8, 2.9]], "write 166"),
        ("ris.states", [[1, 0], [0.3, 3.14]], "write 180"),
        ("optimizer.fixed_phase_deg", 3.14159, "write 180"),
        ("users.orientation_deg", [0, 1.57, 0], "users.orientation_deg"),
        (
            "place.candidates",
            [{"position_m": [1, 2, 3]}, {"position_m": [1, 2, 4], "orientation_deg": [3.14, 0, 0]}],
            r"place.candidates\[1\].orientation_deg",
        ),
        ("bs.power_dbm", 0.1, "if you meant 0.1 W, write 20"),
        ("bs.power_dbm", 80, "100 kW"),
        ("link.ber_curve_power_dbm", [0.1, 1, 10], "if you meant 0.1 W"),
    ],
)
def test_every_key_is_checked_however_the_scenario_comes(key, value, message):
    scenario = rb.load_scenario("paper").replace({key: value})
    for form in (scenario, scenario.resolved()):
        with pytest.warns(rb.RisWarning, match=message):
            rb.load_scenario(form)


def test_ordinary_scenarios_pass():
    for name in shipped_scenarios():
        rb.load_scenario(name)
    paper = rb.load_scenario("paper")
    for states in ([[1, 0], [0.05, 3]], [[1, 0], [1, 180]], [[1, 3.14], [1, 170]]):
        rb.load_scenario(paper.replace({"ris.states": states}))


def test_a_sweeps_values_are_judged_together():
    def points(powers):
        return [rb.load_scenario("paper").replace({"bs.power_dbm": p}) for p in powers]

    warn_of_unit_slips(points([0, 1, 2, 30, 80]))
    with pytest.warns(rb.RisWarning, match="if you meant 0.01 W"):
        warn_of_unit_slips(points([0.01, 0.1, 1, 10]))
