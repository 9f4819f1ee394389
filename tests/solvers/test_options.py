"""The options, and the traits that the registry claims for each method."""

import dataclasses
import inspect
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import gmean

import sionna_ris_bf as rb
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.solvers.options import Options, objective_value
from tests.solvers import cases

OTHER_VALUES = {"theta": cases.phases(5, 12), "seed": 7, "num_starts": 3, "precision": "double"}


def test_the_options_have_the_arguments_and_defaults_of_optimize():
    arguments = dict(inspect.signature(rb.optimize).parameters)
    for name in ("channels", "num_bits", "states", "groups", "dead"):
        del arguments[name]
    fields = inspect.signature(Options).parameters
    assert {k: v.default for k, v in fields.items()} == {k: v.default for k, v in arguments.items()}


def test_the_options_and_the_registry_load_no_tensorflow():
    program = (
        "import sys, sionna_ris_bf.solvers.options, sionna_ris_bf.solvers.methods;"
        "sys.exit('tensorflow' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_objectives_are_the_weighted_means():
    rates = np.random.default_rng(0).random((4, 3))
    weights = [1, 2, 5]
    np.testing.assert_allclose(
        objective_value("sum-rate", rates, weights), np.average(rates, 1, weights)
    )
    np.testing.assert_allclose(
        objective_value("proportional-fair", rates, weights), gmean(rates, 1, weights=weights)
    )


def test_a_user_without_a_rate_ends_fairness_only_if_it_has_weight():
    assert objective_value("proportional-fair", [0, 4, 9], [1, 1, 1]) == 0
    assert objective_value("proportional-fair", [0, 4, 9], [0, 1, 1]) == pytest.approx(6)


@pytest.mark.parametrize("method", [name for name in METHODS if METHODS[name].ignored_options])
def test_an_ignored_option_changes_nothing(method):
    channels = cases.channels(0, cases.shape_for(method))
    plain = cases.solve(channels, method)
    for name in METHODS[method].ignored_options:
        assert name in {field.name for field in dataclasses.fields(Options)}
        other = cases.solve(channels, method, **{name: OTHER_VALUES[name]})
        np.testing.assert_array_equal(other.theta, plain.theta)
        np.testing.assert_array_equal(other.precoders, plain.precoders)
