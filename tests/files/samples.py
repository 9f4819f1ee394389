"""Channels and solutions with known values, and their comparison."""

from dataclasses import fields, replace

import numpy as np

from sionna_ris_bf import Channels, Solution


def ramp(*shape, start=1.0):
    """Distinct complex values that depend on no random generator's release."""
    count = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    return (start + count) / 64 + 1j * (start - 3 * count) / 128


def make_channels(batch=(), band=None, cells=6, tx=4, users=3, rx=2):
    lead = (*batch, band) if band else batch
    return Channels(
        ramp(*lead, cells, tx),
        ramp(*lead, users, rx, cells, start=2),
        ramp(*lead, users, rx, tx, start=3),
        1e6 * (np.arange(band) - 1) if band else None,
    )


def with_additions(channels):
    """The same channels with what format 2 has added."""
    bare = ramp(*channels.D.shape, start=4)
    return replace(channels, D_without_surface=bare, groups=np.arange(channels.num_elements) // 2)


def make_solution(batch=(), band=None, cells=6, tx=4, users=3, rx=2, steps=5, discrete=True):
    lead = (*batch, band) if band else batch
    return Solution(
        theta=ramp(*batch, cells),
        precoders=ramp(*lead, users, tx, rx),
        rates=ramp(*batch, users).real,
        history=ramp(*batch, steps).real,
        iterations=np.full(batch, steps),
        converged=np.asarray(ramp(*batch).imag > 0),
        power=0.5,
        noise_power=1e-12 * np.arange(1, users + 1),
        weights=np.full(users, 1 / users),
        method="spgm",
        objective="proportional-fair",
        frequencies=1e6 * (np.arange(band) - 1) if band else None,
        states=(64 * ramp(*batch, cells).real).astype(int) % 4 - 1 if discrete else None,
    )


def assert_same(actual, expected):
    names = [field.name for field in fields(expected)]
    if isinstance(expected, Channels):  # Its first three fields hold these four arrays.
        names[:3] = ["G", "U", "D", "D_without_surface"]
    for name in names:
        ours, theirs = getattr(actual, name), getattr(expected, name)
        assert type(ours) is type(theirs), name
        np.testing.assert_array_equal(ours, theirs, name, strict=True)
