"""The three links of a RIS-aided downlink."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import EllipsisType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import cell_layout, checks, limits
from sionna_ris_bf.model.cell_layout import Cells, CellsLike
from sionna_ris_bf.model.hardware import absolute_frequencies, phase_error_factors
from sionna_ris_bf.model.link_arrays import (
    checked_bare_link,
    checked_frequencies,
    checked_links,
    frozen,
)
from sionna_ris_bf.model.links import Index, LinkArray
from sionna_ris_bf.model.matrices import COMPLEX_BYTES
from sionna_ris_bf.model.rates import user_rates
from sionna_ris_bf.model.setting import Setting
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.type_aliases import FilePath, Tensor

if TYPE_CHECKING:
    from sionna_ris_bf.model.solution import Solution


class DirectLinks(NamedTuple):
    """`Channels.D` and `Channels.D_without_surface`, of which the second depends on the first."""

    with_surface: np.ndarray
    without_surface: np.ndarray | None


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Channels:
    """Linear amplitude gains, path loss included, as read-only complex NumPy arrays.

    Leading axes are independent realisations. ``U`` and ``D`` may also be lists with one array
    ``[..., Nr_k, N]`` for each user; users with fewer antennas get rows of zeros.

    Large traced channels hold ``G`` and ``U`` as low-rank factors, and make the arrays only when
    you read them. Nothing in this package needs that.

    ``dataclasses.replace`` changes any of the attributes. A new ``D`` drops ``D_without_surface``,
    which belongs to the old one, unless that is given too.

    Attributes:
        G: BS to surface, ``[..., Ns, Nt]``.
        U: Surface to users, ``[..., K, Nr, Ns]``.
        D: BS to users, ``[..., K, Nr, Nt]``.
        frequencies: Offsets from the carrier in Hz, ``[F]``, or None for a flat channel.
            If given, the last leading axis is frequency.
        D_without_surface: The direct link with no surface in the scene, or None if it is ``D``.
            A traced ``D`` holds the surface's shadow, and lacks the echo of the wall under it.
        groups: A label for each element, ``[Ns]``, if the surface is built so that those with one
            label are driven together; otherwise None. `optimize` keeps to them.
        carrier_frequency: In Hz, or None. Cells whose states depend on frequency need it.
        cells: For each surface, its `Cell` or None and its number of elements; or None if all are
            ideal. It may be given as one `Cell`. `optimize` chooses among their states.
    """

    # `dataclasses.replace` reads every field and passes it to `__init__`, beside the caller's
    # changes. With the links under other names, it multiplies no factors out, and `__init__` can
    # tell which of G, U, D and D_without_surface the caller gave.
    incident: LinkArray
    reflected: LinkArray
    direct: DirectLinks
    frequencies: np.ndarray | None
    groups: np.ndarray | None
    carrier_frequency: float | None
    cells: Cells | None

    if TYPE_CHECKING:  # As fields, so that a type checker lets `dataclasses.replace` take them.
        G: np.ndarray
        U: np.ndarray
        D: np.ndarray
        D_without_surface: np.ndarray | None
    else:
        G = cached_property(lambda self: _read_only_array(self.incident))
        U = cached_property(lambda self: _read_only_array(self.reflected))
        D = property(lambda self: self.direct.with_surface)
        D_without_surface = property(lambda self: self.direct.without_surface)

    def __init__(
        self,
        G: ArrayLike | Tensor | LinkArray | EllipsisType = ...,
        U: ArrayLike | Tensor | LinkArray | EllipsisType = ...,
        D: ArrayLike | Tensor | EllipsisType = ...,
        frequencies: ArrayLike | None = None,
        D_without_surface: ArrayLike | Tensor | EllipsisType | None = ...,
        groups: ArrayLike | None = None,
        carrier_frequency: float | None = None,
        cells: CellsLike | None = None,
        *,
        incident: LinkArray | EllipsisType = ...,
        reflected: LinkArray | EllipsisType = ...,
        direct: DirectLinks | None = None,
    ) -> None:
        # An ellipsis is an argument that was not given.
        if G is ...:
            G = incident
        if U is ...:
            U = reflected
        if direct is not None:
            if D is ...:
                D = direct.with_surface
            if D_without_surface is ... and D is direct.with_surface:
                D_without_surface = direct.without_surface
        if G is ... or U is ... or D is ...:
            raise TypeError("Channels() needs the three links G, U and D")

        g, u, d = checked_links(G, U, D)
        num_elements = g.shape[-2]
        offsets = checked_frequencies(frequencies, leading_axes=g.shape[:-2])
        limits.require_sizes(
            cells=num_elements,
            tx_antennas=g.shape[-1],
            rx_antennas=u.shape[-2],
            users=u.shape[-3],
            frequencies=1 if offsets is None else len(offsets),
        )
        direct = DirectLinks(d, checked_bare_link(D_without_surface, d.shape))
        if groups is not None:
            groups = frozen(checks.per_cell("groups", groups, num_elements, "iu", checks.LABEL))
        if carrier_frequency is not None:
            carrier_frequency = checks.positive_number("carrier_frequency", carrier_frequency)
        cells = cell_layout.checked_cells(cells, num_elements)
        _require_known_response(cells, carrier_frequency, offsets)
        vars(self).update(
            incident=g,
            reflected=u,
            direct=direct,
            frequencies=offsets,
            groups=groups,
            carrier_frequency=carrier_frequency,
            cells=cells,
        )

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The axes of the realisations, without the frequency axis."""
        if self.frequencies is None:
            return self.D.shape[:-3]
        return self.D.shape[:-4]

    @property
    def num_elements(self) -> int:
        """Ns."""
        return self.reflected.shape[-1]

    @property
    def num_tx_ant(self) -> int:
        """Nt."""
        return self.D.shape[-1]

    @property
    def num_users(self) -> int:
        """K."""
        return self.D.shape[-3]

    @property
    def num_rx_ant(self) -> int:
        """Nr, of the user with the most antennas."""
        return self.D.shape[-2]

    def __repr__(self) -> str:
        band = "" if self.frequencies is None else f", F={len(self.frequencies)}"
        return (
            f"Channels(batch={list(self.batch_shape)}{band}, Ns={self.num_elements}, "
            f"Nt={self.num_tx_ant}, K={self.num_users}, Nr={self.num_rx_ant})"
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Through `__init__`, since unpickled arrays would be writable.
        return Channels, (
            self.incident,
            self.reflected,
            self.D,
            self.frequencies,
            self.D_without_surface,
            self.groups,
            self.carrier_frequency,
            self.cells,
        )

    def __getitem__(self, index: Index) -> "Channels":
        """Some of the realisations: ``channels[0]``, ``channels[:10]``."""
        # Indexing the realisations' numbers keeps any index away from the other axes.
        numbers = np.arange(int(np.prod(self.batch_shape))).reshape(self.batch_shape)
        chosen = numbers[index]
        num_batch_axes = len(self.batch_shape)

        def of_link(link: LinkArray) -> LinkArray:
            return link.with_leading_axes((-1,), len(link.shape) - num_batch_axes)[chosen]

        def of_array(array: np.ndarray) -> np.ndarray:
            return array.reshape(-1, *array.shape[num_batch_axes:])[chosen]

        bare = self.D_without_surface
        return replace(
            self,
            incident=of_link(self.incident),
            reflected=of_link(self.reflected),
            D=of_array(self.D),
            D_without_surface=None if bare is None else of_array(bare),
        )

    def without_surface(self) -> "Channels":
        """The channels of the scene with no surface in it: the bare D, and a U of zeros.

        That differs from ``theta = 0``, which is a surface that absorbs.
        """
        bare = self.D if self.D_without_surface is None else self.D_without_surface
        return replace(self, reflected=self.reflected.zeroed(), D=bare, D_without_surface=None)

    def composite(
        self,
        theta: "ArrayLike | Tensor | Solution | None" = None,
        *,
        states: ArrayLike | None = None,
    ) -> np.ndarray | Tensor:
        """``D + U diag(theta) G``, as ``[..., K, Nr, Nt]``, with the frequency axis if any.

        If the surface has a `Cell`, a solution that is not made of its states is refused. A plain
        theta is used as it is, with a `RisWarning` unless the cell truly reflects it.

        Args:
            theta: ``[Ns]`` or ``[..., Ns]``, for all frequencies. A tensor gives a tensor through
                which gradients flow. A `Solution` stands for its setting, with the `Cell`'s
                response at each frequency, and that of ``"no-ris"`` for no surface.
            states: Instead of theta, each element's state in its `Cell`, or -1 for a dead one.
        """
        setting = Setting.of(
            theta,
            states,
            cells=self.cells,
            carrier=self.carrier_frequency,
            num_elements=self.num_elements,
            batch_shape=self.batch_shape,
            across_band=self.frequencies is not None and bool(self.frequencies.any()),
        )
        return setting.composite(self)

    def rates(
        self,
        theta: "ArrayLike | Tensor | Solution",
        precoders: ArrayLike | Tensor,
        noise_power: ArrayLike | Tensor,
        *,
        evm: float = 0.0,
    ) -> np.ndarray | Tensor:
        """Each user's rate in bit/s/Hz, ``[..., K]``, as the mean over the frequencies.

        ``precoders`` are laid out as in `Solution`; ``noise_power`` is the total over the band,
        in watts; ``evm`` is as in `user_rates`. Tensors give a tensor, with gradients.
        """
        h = self.composite(theta)
        if self.frequencies is None:
            return user_rates(h, precoders, noise_power, evm=evm)
        count = len(self.frequencies)
        if tuple(np.shape(precoders))[-4:-3] != (count,):
            raise InputError(
                f"precoders has shape {list(np.shape(precoders))}, but channels with {count} "
                f"frequencies need [..., {count}, K, Nt, Nd]"
            )
        noise = checks.noise_powers(noise_power, self.num_users) / count
        rates = user_rates(h, precoders, noise, evm=evm)
        # A plain sum serves arrays and both libraries' tensors.
        return sum(rates[..., f, :] for f in range(count)) / count

    def with_error(
        self, nmse_db: float, *, seed: int = 0, num_draws: int | None = None
    ) -> "Channels":
        """An imperfect estimate: these channels plus independent complex Gaussian errors.

        Args:
            nmse_db: The error's power over the mean power of its link (G, each U_k, each D_k),
                in dB; -10 is a tenth. Antennas without any signal stay at zero.
            seed: Seeds the errors.
            num_draws: If given, that many estimates on a new first axis.
        """
        ratio = 10 ** (checks.finite_number("nmse_db", nmse_db) / 10)
        draws: tuple[int, ...] = ()
        if num_draws is not None:
            draws = (checks.integer("num_draws", num_draws),)
        # The errors and the estimates exist side by side.
        num_bytes = 2 * float(np.prod(draws)) * _dense_bytes(self)
        memory.require_memory(num_bytes, "The estimated channels", "use fewer draws")
        rng = np.random.default_rng(checks.integer("seed", seed, minimum=0))

        def draw_errors(shape: tuple[int, ...]) -> np.ndarray:
            return rng.standard_normal((*draws, *shape, 2)).view(complex)[..., 0]

        g = np.asarray(self.incident)
        g = _plus_errors(g, draw_errors(g.shape), ratio, np.ones((*g.shape[:-1], 1)))
        u = np.asarray(self.reflected)
        u = _plus_errors(u, draw_errors(u.shape), ratio, _has_signal(u))
        # The direct link has the same errors with and without the surface.
        errors = draw_errors(self.D.shape)
        d = _plus_errors(self.D, errors, ratio, _has_signal(self.D))
        bare = self.D_without_surface
        if bare is not None:
            bare = _plus_errors(bare, errors, ratio, _has_signal(bare))
        return replace(self, G=g, U=u, D=d, D_without_surface=bare)

    def with_phase_errors(
        self, rms: float, *, seed: int = 0, num_draws: int | None = None
    ) -> "Channels":
        """The channels through cells whose phases are off by independent Gaussian errors.

        Args:
            rms: In radians. A cell's error holds in all states and across the band.
            seed: Seeds the errors. Each realisation has its own.
            num_draws: If given, that many surfaces on a new first axis.
        """
        channels = self
        if num_draws is not None:
            count = checks.integer("num_draws", num_draws)
            # The repeated links, their product with the errors, and its read-only copy.
            num_bytes = 3 * count * _dense_bytes(self)
            memory.require_memory(num_bytes, "The channels with errors", "use fewer draws")
            channels = repeated(self, count, self.frequencies)
        labels = np.arange(self.num_elements) if self.groups is None else self.groups
        factors = phase_error_factors(rms, labels, channels.batch_shape, seed)
        return with_cell_factors(channels, factors)

    def save(self, path: FilePath, *, overwrite: bool = False, compact: bool = False) -> None:
        """Write a ``.npz`` or ``.mat`` file that `load_channels` reads.

        With ``compact``, a G and a U of low rank are stored as their factors, to single precision.
        Otherwise the file has plain arrays ``G``, ``U`` and ``D`` for any program to read.
        """
        from sionna_ris_bf.files import save_channels

        save_channels(self, path, overwrite=overwrite, compact=compact)


def with_cell_factors(channels: Channels, factors: np.ndarray | None) -> Channels:
    """The channels through elements that each reflect their entry of ``factors`` times as much.

    ``factors`` are ``[Ns]``, or ``[..., Ns]`` by realisation. None changes nothing.
    """
    if factors is None:
        return channels
    return replace(channels, reflected=channels.reflected.with_cell_factors(factors))


def combine_links(
    parts: Sequence[Channels],
    combine: Callable[[list[np.ndarray]], np.ndarray],
    frequencies: np.ndarray | None,
) -> Channels:
    """Channels like the first of ``parts``, with other leading axes and ``frequencies``.

    Each link is what ``combine``, such as ``np.stack``, makes of that link's dense arrays.
    """
    bare = None
    if parts[0].D_without_surface is not None:
        bare = combine([part.without_surface().D for part in parts])
    return replace(
        parts[0],
        G=combine([np.asarray(part.incident) for part in parts]),
        U=combine([np.asarray(part.reflected) for part in parts]),
        D=combine([part.D for part in parts]),
        D_without_surface=bare,
        frequencies=frequencies,
    )


def repeated(channels: Channels, count: int, frequencies: np.ndarray | None) -> Channels:
    """The same channels ``count`` times, on a new first axis of realisations or ``frequencies``."""

    def repeat(links: list[np.ndarray]) -> np.ndarray:
        return np.broadcast_to(links[0], (count, *links[0].shape))

    return combine_links([channels], repeat, frequencies)


def _read_only_array(link: LinkArray) -> np.ndarray:
    array = np.asarray(link)
    array.flags.writeable = False
    return array


def _dense_bytes(channels: Channels) -> float:
    """The memory that G, U and D take as dense arrays."""
    shapes = (channels.incident.shape, channels.reflected.shape, channels.D.shape)
    return COMPLEX_BYTES * sum(float(np.prod(shape, dtype=float)) for shape in shapes)


def _has_signal(link: np.ndarray) -> np.ndarray:
    """Which rows of a link are not all zero, ``[..., rows, 1]``."""
    return np.asarray(np.any(link, -1, keepdims=True))


def _plus_errors(
    link: np.ndarray, errors: np.ndarray, ratio: float, live_rows: np.ndarray
) -> np.ndarray:
    """``link`` plus ``errors``, scaled from a power of 2 to ``ratio`` times each matrix's own.

    Only the ``live_rows [..., rows, 1]`` count for that mean power, and only they get errors.
    """
    matrix_axes = (-2, -1)
    num_entries = np.maximum(live_rows.sum(matrix_axes, keepdims=True), 1) * link.shape[-1]
    power = (np.abs(link) ** 2).sum(matrix_axes, keepdims=True) / num_entries
    estimate = link + errors * live_rows * np.sqrt(ratio * power / 2)
    estimate.flags.writeable = False  # So that `Channels` need not copy it.
    return estimate


def _require_known_response(
    cells: Cells | None, carrier: float | None, offsets: np.ndarray | None
) -> None:
    """Refuse cells whose tables do not say what they reflect over the whole band."""
    if cell_layout.is_dispersive(cells) and carrier is None:
        raise InputError("The cells' states depend on frequency; give carrier_frequency in Hz")
    for cell, _ in cells or ():
        if cell is not None:
            cell_layout.states_at(cell, absolute_frequencies(carrier, offsets))
