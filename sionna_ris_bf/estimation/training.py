"""The front door: patterns, their noisy pilots, and the channels that those show."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.estimation.base import Pilots, TrainingTask
from sionna_ris_bf.estimation.estimators import ESTIMATORS, checked_count
from sionna_ris_bf.estimation.grids import Grid, checked_grids
from sionna_ris_bf.estimation.received import Received, checked_received, with_noise
from sionna_ris_bf.model import cell_layout, checks
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.model.cell_layout import SAME_STATE, common_cell
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.matrices import COMPLEX_BYTES
from sionna_ris_bf.model.setting import DEAD, states_of
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.runtime import memory

# Noiseless pilots still have rounding errors, so their variance is at least this share of their
# power,
_ROUNDING_SHARE = 1e-12
# and at least this, which the estimators can still divide by.
_LEAST_VARIANCE = 1e-200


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
        entry = ESTIMATORS.checked("method", method)
        self.method = method
        if prior is not None:
            _require_channels("prior", prior)
        elif entry.needs_prior:
            raise InputError(
                f"{method!r} needs a prior: give Channels traced to a few hundred points of the "
                "users' region, or drawn from a statistical model. 'omp' and 'ls' need none"
            )
        grids = _grids(num_elements, prior)
        self.num_elements = sum(grid.size for grid in grids)
        self._frequencies = None
        if prior is not None:
            self._frequencies = prior.frequencies
            prior_cell = common_cell(prior.cells, prior.carrier_frequency)
            if states is None and num_bits is None:
                states = prior_cell
            if groups is None:
                groups = prior.groups
        # The estimate carries a `Cell` only if the training was given one.
        self._cell = states if isinstance(states, Cell) else None
        self._hardware = _checked_hardware(self.num_elements, num_bits, states, groups, dead)
        if prior is not None:
            self._require_drivable(prior)
        self.num_pilots = checked_count(method, num_pilots, self._hardware)
        seed = checks.integer("seed", seed, minimum=0)
        task = TrainingTask(method, self._hardware, self.num_pilots, grids, prior, seed)
        self._estimator = entry.build(task)

    def _require_drivable(self, channels: Channels) -> None:
        """Refuse channels whose surface cannot show the patterns."""
        if not self._hardware.keeps_together(channels.groups):
            raise InputError(
                "The channels' surface has elements that are driven together, but the training "
                "drives them apart; give Training groups=channels.groups, or ris.tiles()"
            )
        cell = common_cell(channels.cells, channels.carrier_frequency)
        if cell is not None and not _has_states(cell, self._hardware.states):
            raise InputError(
                "The channels' surface has a Cell that cannot show the training's patterns; give "
                "Training a prior with that Cell, or states=Cell(cell.at(carrier)[:, 0])"
            )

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
        self._require_drivable(channels)
        variance = _checked_variance(error_variance)
        rng = np.random.default_rng(checks.integer("seed", seed, minimum=0))
        d = channels.D
        size = COMPLEX_BYTES * self.num_pilots * (d.size + 4 * int(np.prod(d.shape[-3:])))
        memory.require_memory(size, "Sounding", "use fewer pilots, frequencies or realisations")
        received = np.empty((self.num_pilots, *d.shape), complex)
        for index, h in zip(np.ndindex(d.shape[:-3]), self._responses(channels), strict=True):
            received[:, *index] = with_noise(h, variance, rng)
        received = np.moveaxis(received, 0, len(channels.batch_shape))
        return Received.of(received, channels.frequencies)

    def _responses(self, channels: Channels) -> Iterator[np.ndarray]:
        """``[T, K, Nr, Nt]`` for each realisation and frequency."""
        d = channels.D
        cells = channels.cells
        if cells and cell_layout.is_dispersive(cells):
            states = states_of(cells, channels.carrier_frequency, self.patterns, None)
            states[:, ~self._hardware.live] = DEAD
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
        size = COMPLEX_BYTES * np.prod(batch) * count * self.num_elements * (tx + users * rx)
        memory.require_memory(3 * size, "The estimate", "use fewer frequencies or realisations")
        g = np.zeros((*batch, count, self.num_elements, tx), complex)
        u = np.zeros((*batch, count, users, rx, self.num_elements), complex)
        d = np.zeros((*batch, count, users, rx, tx), complex)
        misfits = []
        for index in np.ndindex(*batch):
            # The antennas [K, Nr] that received anything. The others are padding.
            present = y[index].any((0, 1, -1))
            if not present.any():
                continue
            rows = y[index][:, :, present].swapaxes(0, 1)
            rounding = _ROUNDING_SHARE * float(np.mean(np.abs(rows[0]) ** 2))
            pilots = Pilots(rows, max(variance, rounding, _LEAST_VARIANCE), np.nonzero(present)[0])
            estimate = self._estimator.estimate(pilots)
            g[index] = estimate.g
            u[index][:, present] = estimate.u * self._hardware.live
            d[index][:, present] = estimate.d
            if estimate.misfit:
                misfits.append(estimate.misfit)
        if misfits:
            warn(_misfit_notice(misfits, batch))
        for link in (g, u, d):
            link.flags.writeable = False  # So that `Channels` need not copy it.
        if offsets is None:
            g = g[..., 0, :, :]
            u = u[..., 0, :, :, :]
            d = d[..., 0, :, :, :]
        return Channels(g, u, d, offsets, groups=self._hardware.labels, cells=self._cell)


def training_for(
    method: str,
    num_pilots: int | None,
    *,
    prior: Channels | None,
    grids: Sequence[Sequence[int]],
    hardware: Hardware,
    seed: int,
) -> Training:
    """The `Training` whose patterns ``hardware`` can show.

    ``grids`` are the rows and columns of each surface and polarisation. Cells that depend on
    frequency count with their states at the hardware's carrier.
    """
    cell = common_cell(hardware.cells, hardware.carrier)
    return Training(
        method,
        num_pilots,
        prior=prior,
        num_elements=grids,
        states=hardware.table if cell is None else cell,
        groups=hardware.labels,
        dead=~hardware.live,
        seed=seed,
    )


def _checked_hardware(
    num_elements: int,
    num_bits: int | None,
    states: ArrayLike | Cell | None,
    groups: ArrayLike | None,
    dead: ArrayLike | None,
) -> Hardware:
    """The hardware of `Training`'s arguments, whose states may have a measured cell's ripple."""
    cell = None
    if num_bits is not None:
        cell = Cell(cell_layout.phase_grid(num_bits, states))
    elif states is not None:
        try:
            cell = Cell(states.coefficients if isinstance(states, Cell) else states)
        except InputError as error:
            raise InputError(
                f"states must list a cell's reflection coefficients: {error}"
            ) from None
        if np.unique(cell.coefficients).size < 2:
            raise InputError("states are all equal, so no pattern differs from another")
    return Hardware.checked(num_elements, cells=cell, groups=groups, dead=dead)


def _has_states(cell: Cell, states: np.ndarray | None) -> bool:
    """Whether a flat cell can take all of ``states``. None stands for every phase."""
    if states is None:
        return False
    distances = np.abs(states[:, None] - cell.coefficients)
    return bool(distances.min(1).max() < SAME_STATE)


def _misfit_notice(misfits: list[str], batch: Sequence[int]) -> Notice:
    where = f" in {len(misfits)} of {np.prod(batch)} realisations" if batch else ""
    return Notice(
        "prior-misfit",
        f"The pilots do not fit the prior{where}: {misfits[0]}. The estimate may be poor; "
        "check the prior's scene, surface and region, and error_variance.",
        ("prior",),
    )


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
    cells = sum(grid.size for grid in grids)
    if prior is not None and cells != prior.num_elements:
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
