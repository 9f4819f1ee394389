"""Small problems. Tests share a few shapes, because each new one is compiled."""

import warnings

import numpy as np

import sionna_ris_bf as rb
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.solvers.job import Job
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.solvers.options import Options
from tests.solvers import reference

MIMO = {"cells": 12, "tx": 4, "users": 3, "rx": 2}  # More streams than antennas.
MISO = {"cells": 10, "tx": 4, "users": 3, "rx": 1}
SISO = {"cells": 1, "tx": 1, "users": 1, "rx": 1}
SURFACE_METHODS = [name for name, method in METHODS.items() if method.optimises_surface]


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def links(seed, *, cells, tx, users, rx, batch=(), reflected=0.3):
    rng = np.random.default_rng(seed)
    g, u = gaussian(rng, *batch, cells, tx), gaussian(rng, *batch, users, rx, cells)
    return g, reflected * u, gaussian(rng, *batch, users, rx, tx)


def channels(seed, shape, **options):
    return rb.Channels(*links(seed, **shape, **options))


def shape_for(method):
    return MIMO if METHODS[method].multi_antenna else MISO


def phases(seed, *shape):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(shape))


def solve(channels, method, **options):
    """`optimize` at unit power and noise, unless told otherwise, without the limit's warning."""
    if method == "fixed":
        options.setdefault("theta", phases(0, channels.num_elements))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.RisWarning)
        return rb.optimize(channels, method=method, **{"power": 1, "noise_power": 1, **options})


def problem(channels, *, groups=None, dead=None, **options):
    """The first problem that `optimize` would make of these arguments."""
    hardware = Hardware.of(channels, groups=groups, dead=dead)
    return Job.checked(channels, hardware, Options(**options)).problem(0)[0]


def true_rates(channels, solution):
    """The rates of one flat realisation in bit/s/Hz, by the paper's equation."""
    h = reference.user_channels(channels.G, channels.U, channels.D, solution.theta)
    return reference.rates(h, solution.precoders, solution.noise_power) / np.log(2)


def low_rank_links(seed, batch=(), cells=600, antennas=16, users=3, rx=2):
    """Links whose G has rank 3, and whose U has rank 4, over all the leading axes."""
    rng = np.random.default_rng(seed)
    g = gaussian(rng, cells, 3) @ gaussian(rng, *batch, 3, antennas)
    u = gaussian(rng, *batch, users, rx, 4) @ gaussian(rng, 4, cells)
    return g / cells, u, gaussian(rng, *batch, users, rx, antennas) / 4
