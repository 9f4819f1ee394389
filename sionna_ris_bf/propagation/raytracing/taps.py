"""The channel through a configured surface as a short list of taps with delays and Dopplers.

A pair of paths through a large surface has no single delay: each cell has its own, which makes the
beam squint with frequency. So the exact response over a band is computed first, and the fewest
taps that reproduce it to a tolerance are then fitted, for each Doppler shift apart.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special
from numpy.polynomial import chebyshev

from sionna_ris_bf.model.matrices import COMPLEX_BYTES
from sionna_ris_bf.model.setting import Setting
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.propagation.phase import phase_lag
from sionna_ris_bf.propagation.raytracing.hop import Hop
from sionna_ris_bf.propagation.raytracing.responses import Hops
from sionna_ris_bf.propagation.raytracing.ringing import Ringing, fit_ringing
from sionna_ris_bf.propagation.raytracing.wavefronts import each_path
from sionna_ris_bf.propagation.surface import cell_slices, model_of
from sionna_ris_bf.runtime import memory

# Cells may cancel each other by many orders of magnitude, so each must be interpolated this well.
_INTERPOLATION_ERROR = 1e-11
_ROUTES_AT_ONCE = 128
_ROUGH_CELL = 0.02


class Taps(NamedTuple):
    """``H(f, t) = sum(gains * exp(2j pi (doppler t - delays f)))``; unused taps are zero.

    Attributes:
        gains: ``[K, Nr, Nt, P]``.
        delays: In seconds, ``[K, P]``.
        doppler: In Hz, ``[K, P]``.
    """

    gains: np.ndarray
    delays: np.ndarray
    doppler: np.ndarray


class _Routes(NamedTuple):
    """R routes to one user, each a direct path or a pair of paths through a surface.

    ``series [R, M, Nr * Nt]`` is the Chebyshev series over the band of each route's response
    without the delay between the centres.
    """

    series: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray


def fit_taps(
    paths: Hops, setting: Setting, bandwidth: float, tolerance: float, normalize_delays: bool
) -> Taps:
    """Taps whose RMS error over the band is at most ``tolerance`` of each user's RMS channel."""
    station = paths.direct.source
    users = paths.direct.targets
    largest = max(hop.targets.radius for hop in paths.incident)
    spread = (station.radius + 2 * largest + users.radius) / SPEED_OF_LIGHT
    spread += paths.footprint.excess_delay
    pairs = zip(paths.incident, paths.reflected, strict=True)
    earliest = min((g.delay.min() + u.delay.min() for g, u in pairs if len(g) * len(u)), default=0)
    ringing = fit_ringing(setting, bandwidth, tolerance, max(earliest - spread, 0))
    if ringing.error > max(tolerance, _ROUGH_CELL):
        text = (
            f"The channel model follows the cell's table only to {100 * ringing.error:.1f} % rms, "
            "since the table is rough or its phase rises with frequency; smooth it, or refer it "
            "to the cell's face. channels().composite() follows it exactly."
        )
        warn(Notice("rough-cell-table", text, ("cell",)))
    spread += np.abs(ringing.delays).max()
    tolerance = max(tolerance, ringing.error / 4)
    fitted = []
    for user in _routes(paths, ringing, bandwidth, _num_nodes(2 * spread, bandwidth)):
        origin = user.delay.min() if normalize_delays and len(user.delay) else 0.0
        fitted.append(_fit_user(user, origin, spread, bandwidth, tolerance))
    most = max(1, *(len(delays) for _, delays, _ in fitted))
    shape = (len(users), users.num_ports, station.num_ports, most)
    taps = Taps(np.zeros(shape, complex), *np.zeros((2, len(users), most)))
    for k, (gains, delays, doppler) in enumerate(fitted):
        order = np.argsort(delays, kind="stable")
        used = len(delays)
        taps.gains[k, ..., :used] = gains[order].T.reshape(*shape[1:3], used)
        taps.delays[k, :used] = delays[order]
        taps.doppler[k, :used] = doppler[order]
    return taps


def _num_nodes(delay_span: float, bandwidth: float) -> int:
    """How many Chebyshev nodes, in delay or in frequency, interpolate ``exp(-2j pi f tau)``."""
    argument = np.pi * bandwidth * delay_span / 2
    count = int(argument) + 1
    while abs(scipy.special.jv(count, argument)) > _INTERPOLATION_ERROR:
        count += 1
    return count


def _each_path(hop: Hop, frequencies: np.ndarray) -> np.ndarray:
    """Each path's own channel without its centres' delay, ``[F, P, target ports, ports]``."""
    channel = each_path(hop, frequencies)
    channel *= phase_lag(-frequencies[:, None] * hop.delay)[..., None, None]
    return channel


def _routes(paths: Hops, ringing: Ringing, bandwidth: float, count: int) -> list[_Routes]:
    """Every user's routes, from their responses at ``count`` frequencies."""
    direct = paths.direct
    hops = list(zip(paths.incident, paths.reflected, strict=True))
    rows = direct.targets.num_ports
    cols = direct.source.num_ports
    total = len(direct) + sum(len(g) * len(u) for g, u in hops)
    widest = max(g.targets.num_ports * (cols + rows * len(u)) for g, u in hops)
    memory.require_memory(
        COMPLEX_BYTES * count * (3 * total * rows * cols + widest),
        f"The impulse response of {total:,} pairs of paths",
        "give a smaller bandwidth, or trace with a lower max_depth or without diffuse reflection",
    )
    nodes = chebyshev.chebpts1(count)
    frequencies = nodes * bandwidth / 2
    theta = ringing.at(frequencies)[:, None]
    passing = _each_path(direct, frequencies) * ~paths.footprint.blocked[:, None, None]
    for path in paths.footprint.screens:
        passing[:, path] *= paths.footprint.on_ports(direct, path, frequencies)
    parts = [(passing, direct.delay, direct.doppler, direct.target)]
    for (g, u), surface, cells in zip(
        hops, paths.surfaces, cell_slices(paths.surfaces), strict=True
    ):
        onward = _each_path(u, frequencies).reshape(count, len(u) * rows, surface.num_elements)
        onward *= model_of(surface).cascade_factor * theta[..., cells]
        for index in range(len(g)):
            cascade = onward @ _each_path(g[index : index + 1], frequencies)[:, 0]
            cascade = cascade.reshape(count, len(u), rows, cols)
            parts.append(
                (cascade, u.delay + g.delay[index], u.doppler + g.doppler[index], u.target)
            )
    responses, *columns = zip(*parts, strict=True)
    values = np.concatenate(responses, axis=1).reshape(count, total, rows * cols).swapaxes(0, 1)
    delay, doppler, user = map(np.concatenate, columns)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    return [
        _Routes(to_series @ values[user == k], delay[user == k], doppler[user == k])
        for k in range(len(direct.targets))
    ]


def _fit_user(
    routes: _Routes, origin: float, spread: float, bandwidth: float, tolerance: float
) -> tuple[np.ndarray, ...]:
    """Gains ``[P, Nr * Nt]``, delays after ``origin`` ``[P]`` and Doppler shifts ``[P]``."""
    if not len(routes.delay):
        return routes.series[:, 0], routes.delay, routes.doppler
    delay = routes.delay - origin
    count = _num_nodes(np.ptp(delay) + 2 * spread, bandwidth)
    memory.require_memory(100 * count**2, f"Fitting {count:,} taps", "give a smaller bandwidth")
    # With the weights of Gauss's quadrature, a norm over the nodes is the RMS over the band.
    nodes, quadrature = scipy.special.roots_legendre(count)
    frequencies = nodes * bandwidth / 2
    scale = np.sqrt(quadrature)[:, None]
    basis = scale * chebyshev.chebvander(nodes, routes.series.shape[1] - 1)

    def exact(members: np.ndarray) -> np.ndarray:
        total = np.zeros((len(nodes), routes.series.shape[2]), complex)
        for some in np.array_split(members, len(members) // _ROUTES_AT_ONCE + 1):
            terms = phase_lag(frequencies[:, None] * delay[some])[:, :, None] * basis[:, None]
            total += terms.reshape(len(nodes), -1) @ np.concatenate(routes.series[some])
        return total

    shifts, group = np.unique(routes.doppler, return_inverse=True)
    strength = np.linalg.norm(routes.series, axis=(1, 2))
    # Errors at different Doppler shifts add in amplitude at worst, so each gets an equal share.
    allowed = tolerance * np.linalg.norm(exact(np.arange(len(delay)))) / len(shifts)
    taps = []
    for index, shift in enumerate(shifts):
        members = np.flatnonzero(group == index)
        candidates = _candidate_delays(delay[members], spread, bandwidth, -origin)
        strongest = members[np.argsort(strength[members])[-_ROUTES_AT_ONCE:]]
        apart = np.abs(candidates[:, None] - delay[strongest]) * bandwidth
        weights = (strength[strongest] / (1 + apart)).max(axis=1) + 1e-300
        columns = scale * phase_lag(frequencies[:, None] * candidates)
        kept, gains = _fewest_columns(columns, weights, exact(members), allowed)
        taps.append((gains, candidates[kept], np.full(len(kept), shift)))
    return tuple(map(np.concatenate, zip(*taps, strict=True)))


def _candidate_delays(
    centres: np.ndarray, spread: float, bandwidth: float, earliest: float
) -> np.ndarray:
    """Delays that together can stand for any within ``spread`` of one of ``centres``."""
    centres = np.sort(centres)
    gaps = np.flatnonzero(np.diff(centres) > 2 * spread + 4 / bandwidth) + 1
    candidates = []
    for cluster in np.split(centres, gaps):
        # Sionna may hold delays in single precision, so they must stay distinct in it.
        margin = max(spread, 1e-5 * cluster[-1], 1e-3 / bandwidth)
        low = max(cluster[0] - margin, earliest)
        high = cluster[-1] + margin
        nodes = chebyshev.chebpts1(_num_nodes(high - low, bandwidth))
        candidates.append(low + (nodes + 1) * (high - low) / 2)
    return np.concatenate(candidates).astype(np.float32).astype(float)


def _fewest_columns(
    columns: np.ndarray, weights: np.ndarray, wanted: np.ndarray, allowed: float
) -> tuple[np.ndarray, np.ndarray]:
    """Indices and coefficients of a few ``columns`` that give ``wanted`` within ``allowed``.

    A pivoted QR takes columns in the order of their weight and their novelty, which keeps the
    coefficients small: taps that cancel each other would not survive single precision.
    """
    weights = weights / weights.max()
    q, r, order = scipy.linalg.qr(columns * weights, mode="economic", pivoting=True)
    projected = q.conj().T @ wanted
    left_out = np.sqrt(np.cumsum(np.sum(np.abs(projected[::-1]) ** 2, axis=1)))
    count = np.count_nonzero(left_out > allowed)
    if not count:
        return order[:0], projected[:0]
    gains = scipy.linalg.solve_triangular(r[:count, :count], projected[:count])
    return order[:count], gains * weights[order[:count], None]
