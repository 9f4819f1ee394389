"""The front door: patterns, their noisy pilots, and the channels that those show."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.estimation.beam_sweep import BeamSweep
from sionna_ris_bf.estimation.controls import Controls, common_cell
from sionna_ris_bf.estimation.counts import checked_count
from sionna_ris_bf.estimation.estimator import Estimator, Pilots
from sionna_ris_bf.estimation.grids import Grid, checked_grids
from sionna_ris_bf.estimation.least_squares import LeastSquares
from sionna_ris_bf.estimation.lmmse import Lmmse
from sionna_ris_bf.estimation.omp import MatchingPursuit
from sionna_ris_bf.estimation.patterns import focused_beams, sector_beams
from sionna_ris_bf.estimation.prior import Prior
from sionna_ris_bf.estimation.received import Received, checked_received, with_noise
from sionna_ris_bf.model import cell_layout, checks
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.setting import states_of
from sionna_ris_bf.notices import warn
from sionna_ris_bf.runtime import memory

METHODS = ("ls", "lmmse", "omp", "beam-sweep")


class Training:
    """Learns the channels from pilots, during each of which the surface shows one pattern.

    Args:
        method: ``"ls"`` (least squares, with a pilot for each cell), ``"lmmse"`` (from a prior),
            ``"omp"`` (sparse recovery, without one) or ``"beam-sweep"`` (the best of a codebook).
        num_pilots: T. By default the fewest that ``"ls"`` needs, and 64 for the other methods.
        prior: Sample channels, in which every user of every realisation is one sample. Its users,
            antennas and frequencies need not be those of the pilots. ``"lmmse"`` needs it, and
            ``"beam-sweep"`` aims at it. The others take only its size, groups and `Cell`.
        num_elements: The cells: a number, ``(rows, columns)``, or a list with such a pair for each
            surface and polarisation. ``"omp"``, and ``"beam-sweep"`` without a prior, take a
            number for cells in a line, so give them the rows and columns.
        num_bits: As in `optimize`.
        states: As in `optimize`, or a flat `Cell`, which the estimate then carries. By default
            the prior's `Cell` at the carrier.
        groups: As in `optimize`; by default the prior's.
        dead: As in `optimize`.
        seed: Seeds the patterns.

    Example:
        >>> model = RicianModel(8, 32, angles="geometric")
        >>> training = Training("lmmse", 16, prior=model.sample(200, seed=1))
        >>> received = training.sound(model.sample(10), error_variance=1e-15)
        >>> training.estimate(received, error_variance=1e-15)
        Channels(batch=[10], Ns=32, Nt=8, K=4, Nr=2)
    """

    def __init__(
        self,
        method: str,
        num_pilots: int | None = None,
        *,
        prior: Channels | None = None,
        num_elements: int | Sequence[int] | Sequence[Sequence[int]] | None = None,
        num_bits: int | None = None,
        states: ArrayLike | Cell | None = None,
        groups: ArrayLike | None = None,
        dead: ArrayLike | None = None,
        seed: int = 0,
    ) -> None:
        self.method = checks.choice("method", method, METHODS)
        if prior is not None:
            _require_channels("prior", prior)
        elif method == "lmmse":
            raise InputError(
                "'lmmse' needs a prior: give Channels traced to a few hundred points of the users' "
                "region, or drawn from a statistical model. 'omp' and 'ls' need none"
            )
        grids = _grids(num_elements, prior)
        self.num_elements = sum(grid.size for grid in grids)
        built = None if prior is None else common_cell(prior.cells, prior.carrier_frequency)
        if states is None and num_bits is None:
            states = built
        self._cell = states if isinstance(states, Cell) else None
        self._controls = Controls.checked(
            self.num_elements,
            None if prior is None else prior.groups,
            num_bits=num_bits,
            states=states,
            groups=groups,
            dead=dead,
        )
        self._controls.require_states(built)
        self.num_pilots = checked_count(method, num_pilots, self._controls)
        self._frequencies = None if prior is None else prior.frequencies
        self._estimator = self._build(prior, grids, checks.integer("seed", seed, minimum=0))

    def _build(self, channels: Channels | None, grids: list[Grid], seed: int) -> Estimator:
        controls, count, rng = self._controls, self.num_pilots, np.random.default_rng(seed)
        if self.method == "ls":
            return LeastSquares(controls, count)
        size = 160 * count * (self.num_elements + count * (self.method == "lmmse"))
        memory.require_memory(size, f"{self.method!r}", "use fewer pilots, or 'ls'")
        if self.method == "omp":
            return MatchingPursuit(controls, count, grids, rng)
        if channels is None:
            return BeamSweep(controls, sector_beams(grids, count))
        prior = Prior(channels, seed)
        if self.method == "lmmse":
            return Lmmse(controls, count, prior, rng)
        return BeamSweep(controls, focused_beams(prior, count, rng))

    def __repr__(self) -> str:
        return f"Training({self.method!r}, T={self.num_pilots}, Ns={self.num_elements})"

    @property
    def patterns(self) -> np.ndarray:
        """The surface's coefficients during each pilot, ``[T, Ns]``, read-only."""
        view = self._estimator.patterns.view()
        view.flags.writeable = False
        return view

    def sound(self, channels: Channels, error_variance: float, seed: int = 0) -> np.ndarray:
        """The received pilots ``[..., T, (F,) K, Nr, Nt]``: H under each pattern, plus noise.

        The array remembers the channels' frequencies for `estimate`. The rows that pad a user
        with fewer antennas stay at zero.

        Args:
            channels: The true channels.
            error_variance: Of the complex Gaussian noise in each entry, in the units of ``|H|^2``.
            seed: Seeds the noise.
        """
        _require_channels("channels", channels)
        if channels.num_elements != self.num_elements:
            raise InputError(
                f"The channels have {channels.num_elements} cells, but the training is for "
                f"{self.num_elements}; build it for the same surfaces"
            )
        self._controls.require_wiring(channels.groups)
        self._controls.require_states(common_cell(channels.cells, channels.carrier_frequency))
        variance = _checked_variance(error_variance)
        rng = np.random.default_rng(checks.integer("seed", seed, minimum=0))
        d, batch = channels.D, channels.batch_shape
        size = 16 * self.num_pilots * (d.size + 4 * int(np.prod(d.shape[-3:])))
        memory.require_memory(size, "Sounding", "use fewer pilots, frequencies or realisations")
        received = np.empty((self.num_pilots, *d.shape), complex)
        for index, h in zip(np.ndindex(d.shape[:-3]), self._responses(channels), strict=True):
            received[:, *index] = with_noise(h, variance, rng)
        return Received.of(np.moveaxis(received, 0, len(batch)), channels.frequencies)

    def _responses(self, channels: Channels) -> Iterator[np.ndarray]:
        """``[T, K, Nr, Nt]`` for each realisation and frequency."""
        d, cells = channels.D, channels.cells
        if cells and cell_layout.is_dispersive(cells):
            states = states_of(cells, channels.carrier_frequency, self.patterns, None)
            states[:, ~self._controls.live] = -1
            h = np.stack([channels.composite(states=row) for row in states], -4)
            yield from h.reshape(-1, *h.shape[-4:])
            return
        for index in np.ndindex(d.shape[:-3]):
            rows = np.asarray(channels.reflected[index]).reshape(-1, self.num_elements)
            h = channels.incident[index].passed_through(partial(self._estimator.reflect, u=rows))
            yield h.reshape(-1, *d.shape[-3:]) + d[index]

    def estimate(
        self, received: ArrayLike, error_variance: float, *, frequencies: ArrayLike | None = None
    ) -> Channels:
        """The channels that the pilots show, to be given to `optimize`.

        Only ``composite(theta)`` is estimated: pilots cannot tell how it divides into G and U.
        A `RisWarning` says when the pilots do not fit the prior of ``"lmmse"``.

        Args:
            received: ``[..., T, (F,) K, Nr, Nt]``, from `sound` or measured.
            error_variance: As in `sound`.
            frequencies: The offsets in Hz of the axis F. By default those that `sound` left on the
                array, or else the prior's if it has F of them.
        """
        variance = _checked_variance(error_variance)
        y, offsets = checked_received(received, self.num_pilots, frequencies, self._frequencies)
        *batch, _, count, users, rx, tx = y.shape
        size = 16 * np.prod(batch) * count * self.num_elements * (tx + users * rx)
        memory.require_memory(3 * size, "The estimate", "use fewer frequencies or realisations")
        g = np.zeros((*batch, count, self.num_elements, tx), complex)
        u = np.zeros((*batch, count, users, rx, self.num_elements), complex)
        d = np.zeros((*batch, count, users, rx, tx), complex)
        doubts = []
        for index in np.ndindex(*batch):
            if not (present := y[index].any((0, 1, -1))).any():
                continue
            rows = y[index][:, :, present].swapaxes(0, 1)
            # Noiseless pilots still have rounding errors.
            least = 1e-12 * float(np.mean(np.abs(rows[0]) ** 2))
            found = self._estimator.estimate(
                Pilots(rows, max(variance, least, 1e-200), np.nonzero(present)[0])
            )
            g[index], d[index][:, present] = found.g, found.d
            u[index][:, present] = found.u * self._controls.live
            doubts += [found.doubt] if found.doubt else []
        if doubts:
            where = f" in {len(doubts)} of {np.prod(batch)} realisations" if batch else ""
            warn(
                f"The pilots do not fit the prior{where}: {doubts[0]}. The estimate may be poor; "
                "check the prior's scene, surface and region, and error_variance."
            )
        for link in (g, u, d):
            link.flags.writeable = False
        if offsets is None:
            g, u, d = g[..., 0, :, :], u[..., 0, :, :, :], d[..., 0, :, :, :]
        return Channels(g, u, d, offsets, groups=self._controls.labels, cells=self._cell)


def _require_channels(name: str, value: object) -> None:
    if not isinstance(value, Channels):
        raise InputError(
            f"{name} is a {type(value).__name__}; give Channels(G, U, D), "
            "paths.channels() for traced paths, or model.sample(n) for a statistical model"
        )


def _grids(num_elements: object, prior: Channels | None) -> list[Grid]:
    if num_elements is None:
        if prior is None:
            raise InputError("The surface's size is unknown; give num_elements or a prior")
        return checked_grids(prior.num_elements)
    grids = checked_grids(num_elements)
    if prior is not None and (cells := sum(grid.size for grid in grids)) != prior.num_elements:
        raise InputError(
            f"num_elements gives {cells} cells, but the prior has {prior.num_elements}; "
            "both must describe the same surfaces"
        )
    return grids


def _checked_variance(value: object) -> float:
    variance = checks.finite_number("error_variance", value)
    if variance < 0:
        raise InputError(f"error_variance is {variance:g}, but it is a power, not dB: 0 or more")
    return variance
