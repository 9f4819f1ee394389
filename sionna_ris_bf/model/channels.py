"""The three links of a RIS-aided downlink."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import cell_layout, checks, limits
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.model.cell_layout import Cells
from sionna_ris_bf.model.factors import Factors, Held, cascaded, with_leading_axes
from sionna_ris_bf.model.link_arrays import checked_link, checked_links, frozen
from sionna_ris_bf.model.phase_errors import draw_errors, turned
from sionna_ris_bf.model.rates import user_rates
from sionna_ris_bf.notices import RisWarning
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.types import FilePath, Keywords, Numbers

NO_RIS = "no-ris"
_LINKS = ("G", "U", "D", "D_without_surface")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Channels:
    """Linear amplitude gains, path loss included, as read-only complex NumPy arrays.

    Leading axes are independent realisations. ``U`` and ``D`` may also be lists with one array
    ``[..., Nr_k, N]`` for each user; users with fewer antennas get rows of zeros.

    Large traced channels hold ``G`` and ``U`` as low-rank factors, and make the arrays only when
    you read them. Nothing in this package needs that.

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

    G: np.ndarray
    U: np.ndarray
    D: np.ndarray
    frequencies: np.ndarray | None
    D_without_surface: np.ndarray | None
    groups: np.ndarray | None
    carrier_frequency: float | None
    cells: Cells | None

    def __init__(
        self,
        G: Numbers,
        U: Numbers,
        D: Numbers,
        frequencies: Numbers = None,
        D_without_surface: Numbers = None,
        groups: Numbers = None,
        carrier_frequency: float | None = None,
        cells: Cell | Sequence[tuple[Cell | None, int]] | None = None,
    ) -> None:
        g, u, d = checked_links(G, U, D)
        if frequencies is not None:
            frequencies = frozen(checks.finite_array("frequencies", frequencies))
            if frequencies.ndim != 1 or g.shape[:-2][-1:] != frequencies.shape:
                raise InputError(
                    f"frequencies has shape {list(frequencies.shape)} but the channels' leading "
                    f"axes are {list(g.shape[:-2])}; with F frequencies, G must be [..., F, Ns, Nt]"
                )
        limits.require_sizes(
            cells=g.shape[-2],
            tx_antennas=g.shape[-1],
            rx_antennas=u.shape[-2],
            users=u.shape[-3],
            frequencies=1 if frequencies is None else len(frequencies),
        )
        if D_without_surface is not None:
            D_without_surface = checked_link("D", D_without_surface)
            if D_without_surface.shape != d.shape:
                raise InputError(
                    f"D_without_surface has shape {list(D_without_surface.shape)}; "
                    f"it must have that of D, {list(d.shape)}"
                )
        if groups is not None:
            groups = frozen(checks.per_cell("groups", groups, g.shape[-2], "iu", checks.LABEL))
        if carrier_frequency is not None:
            carrier_frequency = checks.positive_number("carrier_frequency", carrier_frequency)
        cells = cell_layout.checked_cells(cells, g.shape[-2])
        if cell_layout.is_dispersive(cells) and carrier_frequency is None:
            raise InputError("The cells' states depend on frequency; give carrier_frequency in Hz")
        vars(self).update(_held={"G": g, "U": u}, D=d, D_without_surface=D_without_surface)
        vars(self).update(frequencies=frequencies, carrier_frequency=carrier_frequency)
        vars(self).update(groups=groups, cells=cells)
        for cell, _ in cells or ():
            if cell:
                cell_layout.states_at(cell, band_of(self))  # Refuses a table that is too narrow.

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> np.ndarray:
            if name not in ("G", "U"):
                raise AttributeError(f"'Channels' object has no attribute {name!r}")
            array = vars(self)[name] = np.asarray(held(self, name))
            array.flags.writeable = False
            return array

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The axes of the realisations, without the frequency axis."""
        return self.D.shape[: -3 if self.frequencies is None else -4]

    @property
    def num_elements(self) -> int:
        """Ns."""
        return held(self, "U").shape[-1]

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

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Channels, tuple(held(self, field.name) for field in fields(self))

    def __getitem__(self, index: Any) -> "Channels":
        """Some of the realisations: ``channels[0]``, ``channels[:10]``."""
        picked = np.arange(int(np.prod(self.batch_shape))).reshape(self.batch_shape)[index]
        links = {name: held(self, name) for name in _LINKS if held(self, name) is not None}
        batch = len(self.batch_shape)
        flat = {key: with_leading_axes(x, (-1,), len(x.shape) - batch) for key, x in links.items()}
        return changed(self, **{key: link[picked] for key, link in flat.items()})

    def without_surface(self) -> "Channels":
        """The channels of the scene with no surface in it: the bare D, and a U of zeros.

        That differs from ``theta = 0``, which is a surface that absorbs.
        """
        bare = self.D if self.D_without_surface is None else self.D_without_surface
        u = held(self, "U")
        nothing = np.zeros((u.coefficients if isinstance(u, Factors) else u).shape, complex)
        nothing.flags.writeable = False
        u = replace(u, coefficients=nothing) if isinstance(u, Factors) else nothing
        return changed(self, U=u, D=bare, D_without_surface=None)

    def composite(self, theta: Numbers = None, *, states: Numbers = None) -> Numbers:
        """``D + U diag(theta) G``, as ``[..., K, Nr, Nt]``, with the frequency axis if any.

        Args:
            theta: ``[Ns]`` or ``[..., Ns]``, for all frequencies. A tensor gives a tensor through
                which gradients flow. A `Solution` stands for its setting, with the `Cell`'s
                response at each frequency, and that of ``"no-ris"`` for no surface.
            states: Instead of theta, each element's state in its `Cell`, or -1 for a dead one.
        """
        if (theta is None) == (states is None):
            raise InputError("Give either theta, which may be a solution, or states")
        varies = self.frequencies is not None and cell_layout.is_dispersive(self.cells)
        if hasattr(theta, "precoders"):
            if theta.method == NO_RIS:
                return _flat(self.without_surface(), theta.theta)
            if not (varies and self.cells):
                return _flat(self, theta.theta)
            theta, given = _fitting(self, "theta", theta.theta), theta.states
            states = cell_layout.states_of(self.cells, self.carrier_frequency, theta, given)
        elif theta is None:
            states = _fitting(self, "states", cell_layout.checked_states(self.cells, states))
        else:
            if varies:
                warnings.warn(
                    "The cells' states depend on frequency, but a theta is the same across the "
                    "band. For their true response pass the solution itself, or states=.",
                    RisWarning,
                    stacklevel=2,
                )
            return _flat(self, theta)
        assert self.cells
        settings, curves = cell_layout.band_coefficients(self.cells, band_of(self), states, theta)
        curves = curves[:, 0] if self.frequencies is None else curves[..., None, None, None]
        nothing = np.zeros(self.D.shape[-3:])
        parts = (c * _flat(self, s, nothing) for s, c in zip(settings, curves, strict=True))
        return self.D + sum(parts)

    def rates(
        self, theta: Numbers, precoders: Numbers, noise_power: Numbers, *, evm: float = 0.0
    ) -> Numbers:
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
        draws = () if num_draws is None else (checks.integer("num_draws", num_draws),)
        size = 16 * np.prod(draws) * sum(np.prod(held(self, name).shape) for name in "GUD")
        memory.require_memory(2.0 * float(size), "The estimated channels", "use fewer draws")
        rng = np.random.default_rng(checks.integer("seed", seed, minimum=0))
        axes = (-2, -1)
        estimates = {}
        for name, link in links_of(self).items():
            if name != "D_without_surface":  # It shares the errors of D, which comes before it.
                error = rng.standard_normal((*draws, *link.shape, 2)).view(complex)[..., 0]
            live = (
                np.ones((*link.shape[:-1], 1)) if name == "G" else np.any(link, -1, keepdims=True)
            )
            entries = np.maximum(live.sum(axes, keepdims=True), 1) * link.shape[-1]
            power = (np.abs(link) ** 2).sum(axes, keepdims=True) / entries
            estimates[name] = link + error * live * np.sqrt(ratio * power / 2)
            estimates[name].flags.writeable = False
        return changed(self, **estimates)

    def with_phase_errors(
        self, rms: float, *, seed: int = 0, num_draws: int | None = None
    ) -> "Channels":
        """The channels through cells whose phases are off by independent Gaussian errors.

        Args:
            rms: In radians. A cell's error holds in all states and across the band.
            seed: Seeds the errors. Each realisation has its own.
            num_draws: If given, that many surfaces on a new first axis.
        """
        built = self
        if num_draws is not None:
            count = checks.integer("num_draws", num_draws)
            size = 16 * sum(np.prod(held(self, name).shape, dtype=float) for name in "GUD")
            memory.require_memory(3 * count * size, "The channels with errors", "use fewer draws")
            links = links_of(self).items()
            built = changed(self, **{k: np.broadcast_to(x, (count, *x.shape)) for k, x in links})
        labels = np.arange(self.num_elements) if self.groups is None else self.groups
        errors = draw_errors(rms, labels, built.batch_shape, seed)
        return changed(built, U=turned(held(built, "U"), errors))

    def save(self, path: FilePath, *, overwrite: bool = False, compact: bool = False) -> None:
        """Write a ``.npz`` or ``.mat`` file that `load_channels` reads.

        With ``compact``, a G and a U of low rank are stored as their factors, to single precision.
        Otherwise the file has plain arrays ``G``, ``U`` and ``D`` for any program to read.
        """
        from sionna_ris_bf.files import save_channels

        save_channels(self, path, overwrite=overwrite, compact=compact)


def _fitting(channels: Channels, name: str, setting: Numbers) -> Numbers:
    shape = tuple(setting.shape)
    pairs = zip(shape[-2::-1], channels.batch_shape[::-1], strict=False)
    if shape[-1:] != (channels.num_elements,) or any(
        ours != theirs and ours not in (1, None) and theirs != 1 for ours, theirs in pairs
    ):
        raise InputError(
            f"{name} has shape {list(shape)}, but these channels need "
            f"{[*channels.batch_shape, channels.num_elements]}: one coefficient for each cell"
        )
    return setting


def _flat(channels: Channels, theta: Numbers, d: np.ndarray | None = None) -> Numbers:
    """The composite channel of a theta that serves all frequencies."""
    if isinstance(theta, list | tuple | np.ndarray) or not hasattr(theta, "shape"):
        theta = checks.finite_array("theta", theta, complex)
    theta = _fitting(channels, "theta", theta)
    if channels.frequencies is not None:
        theta = theta[..., None, :]
    g, u = held(channels, "G"), held(channels, "U")
    return cascaded(g, u, channels.D if d is None else d, theta)


def held(channels: Channels, name: str) -> Any:
    """An attribute as it is held: G and U may be `Factors`, which reading them would expand."""
    links: dict[str, Held] = vars(channels)["_held"]
    return links[name] if name in links else getattr(channels, name)


def changed(channels: Channels, **changes: Any) -> Channels:
    """Like ``dataclasses.replace``, but factors stay factors."""
    return Channels(**{f.name: held(channels, f.name) for f in fields(channels)} | changes)


def band_of(channels: Channels) -> np.ndarray:
    """The absolute frequencies in Hz, ``[F]``, or the carrier alone; offsets if it is unknown."""
    offsets = np.zeros(1) if channels.frequencies is None else channels.frequencies
    return (channels.carrier_frequency or 0.0) + offsets


def links_of(channels: Channels) -> Keywords:
    """Every link as a dense array, by name: what `changed` must be given together."""
    return {name: np.asarray(x) for name in _LINKS if (x := held(channels, name)) is not None}
