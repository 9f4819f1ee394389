"""The few numbers that characterise a link, defined in the same way for every channel model."""

from collections.abc import Sequence

import numpy as np

from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.links import REFLECTED_CELL_AXIS, DenseLink, Index, LinkArray
from sionna_ris_bf.model.units import to_db
from sionna_ris_bf.propagation.links import Link


def _cells_of_surface(surface: int, cells: Sequence[int]) -> slice:
    """A surface's place among all the cells, given each surface's number of them."""
    start = sum(cells[:surface])
    return slice(start, start + cells[surface])


def _block(link: Link, cells: Sequence[int]) -> Index:
    """Where a link lies in its array, given each surface's number of cells."""
    everything = slice(None)
    if link.surface is None:
        return (..., link.user, everything, everything)
    own = _cells_of_surface(link.surface, cells)
    if link.user is None:
        return (..., own, everything)
    return (..., link.user, everything, own)


def _part(channels: Channels, link: Link, cells: Sequence[int]) -> LinkArray:
    """One link as ``[F, rows, columns]``, without the rows of antennas that a user lacks."""
    whole: LinkArray
    if link.surface is None:
        whole = DenseLink(channels.without_surface().D, REFLECTED_CELL_AXIS)
    else:
        whole = channels.incident if link.user is None else channels.reflected
        whole = whole.of_cells(_cells_of_surface(link.surface, cells))
        # Factors that several surfaces share leave rounding errors where one of them has no path.
        if whole.rank is not None and not link.gains.any():
            whole = whole.zeroed()
    if link.user is None:
        return whole.with_leading_axes((-1,), 2)
    own_rows = whole.with_leading_axes((-1,), 3)[:, link.user]
    return own_rows[:, _antennas(channels, link.user)]


def _antennas(channels: Channels, user: int) -> np.ndarray:
    """The indices of a user's antennas that receive anything. The others are padding."""
    reflected = channels.reflected[..., user, :, :].energy()
    direct = (np.abs(channels.D[..., user, :, :]) ** 2).sum(-1)
    return np.flatnonzero((reflected + direct).reshape(-1, channels.num_rx_ant).any(0))


def mean_gain(matrices: LinkArray) -> float:
    """The mean power gain between one element and one other."""
    return float(matrices.energy().sum() / max(np.prod(matrices.shape), 1))


def k_factor(gains: np.ndarray) -> float:
    """The strongest path's power over that of all others: infinite for one path, NaN for none."""
    ordered = np.sort(gains)
    if not ordered.any():
        return np.nan
    rest = ordered[:-1].sum()
    return float(ordered[-1] / rest) if rest else np.inf


def delay_spread(gains: np.ndarray, delays: np.ndarray) -> float:
    """The standard deviation of the delays, weighted by power."""
    if not gains.any():
        return np.nan
    centred = delays - np.average(delays, weights=gains)
    return float(np.sqrt(np.average(centred**2, weights=gains)))


def effective_rank(matrix: np.ndarray) -> float:
    """``exp`` of the entropy of the modes' shares of the power: r for r equal modes."""
    if not matrix.any():
        return np.nan
    powers = np.linalg.svd(matrix, compute_uv=False) ** 2
    shares = powers[powers > 0] / powers.sum()
    return float(np.exp(-shares @ np.log(shares)))


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The cosine between two users' ``H^H H``: 0 if they are orthogonal, 1 if they are alike."""
    if not (first.any() and second.any()):
        return np.nan
    a = first / np.linalg.norm(first)
    b = second / np.linalg.norm(second)
    scale = np.linalg.norm(a @ a.conj().T) * np.linalg.norm(b @ b.conj().T)
    return float(np.linalg.norm(a @ b.conj().T) ** 2 / scale)


def describe(channels: Channels, links: Sequence[Link], cells: Sequence[int]) -> list[dict]:
    """The measures of each of one realisation's links.

    Gain is the mean over the band; rank and correlation are taken at its middle. A user's
    correlation is the mean over the other users that have a path.
    """
    matrices = [_part(channels, link, cells) for link in links]
    middles = [np.asarray(each[len(each) // 2]) for each in matrices]
    rows = []
    for link, each, middle in zip(links, matrices, middles, strict=True):
        alike = [
            correlation(middle, theirs)
            for other, theirs in zip(links, middles, strict=True)
            if other[:2] == link[:2] and other is not link and theirs.any()
        ]
        rows.append(
            {
                "gain_db": float(to_db(mean_gain(each))),
                "k_factor_db": float(to_db(k_factor(link.gains))),
                "effective_rank": effective_rank(middle),
                "delay_spread_ns": 1e9 * delay_spread(link.gains, link.delays),
                "user_correlation": float(np.mean(alike)) if alike else np.nan,
            }
        )
    return rows


def fitted_rician(
    traced: Channels,
    links: Sequence[Link],
    cells: Sequence[int],
    specular: Channels,
    scattered: Channels,
) -> Channels:
    """Flat Rician channels in which each link has the traced one's mean gain and K-factor.

    ``specular`` and ``scattered`` are the two parts of one Rician draw, each of unit gain. A link
    without a path stays dark.
    """
    fitted = {name: np.zeros_like(getattr(specular, name)) for name in "GUD"}
    for link in links:
        if link.gains.any():
            block = _block(link, cells)
            share = 1 / (1 + k_factor(link.gains))
            mixed = np.sqrt(1 - share) * getattr(specular, link.name)[block]
            mixed += np.sqrt(share) * getattr(scattered, link.name)[block]
            fitted[link.name][block] = np.sqrt(mean_gain(_part(traced, link, cells))) * mixed
    return Channels(**fitted)
