"""The three links of a RIS-aided downlink."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.errors import InputError
from sionna_ris_bf.model.rates import composite, user_rates
from sionna_ris_bf.model.types import FilePath, Keywords, Numbers

NO_RIS = "no-ris"
_LAYOUTS = {"G": "[..., Ns, Nt]", "U": "[..., K, Nr, Ns]", "D": "[..., K, Nr, Nt]"}


def frozen(array: np.ndarray) -> np.ndarray:
    """``array`` if nobody can write to it, otherwise a read-only copy.

    A source that owns a large array saves the copy by clearing its ``writeable`` flag first.
    """
    owner: Any = array
    while isinstance(owner, np.ndarray) and not owner.flags.writeable:
        if owner.base is None:
            return array
        owner = owner.base
    array = np.array(array, order="C")
    array.flags.writeable = False
    return array


def _pad_users(name: str, users: list[Any] | tuple[Any, ...]) -> np.ndarray:
    """Stack one ``[..., Nr_k, N]`` array for each user, with zero rows for missing antennas."""
    arrays = [checks.finite_array(f"{name}[{k}]", user, complex) for k, user in enumerate(users)]
    if len({(a.shape[:-2], a.shape[-1]) for a in arrays}) > 1:
        shapes = ", ".join(str(list(a.shape)) for a in arrays)
        raise InputError(
            f"The users' arrays in {name} have shapes {shapes}; they may differ only in the "
            "number of user antennas, the second axis from the end"
        )
    first, most = arrays[0], max(a.shape[-2] for a in arrays)
    stacked = np.zeros((*first.shape[:-2], len(arrays), most, first.shape[-1]), complex)
    for k, array in enumerate(arrays):
        stacked[..., k, : array.shape[-2], :] = array
    return stacked


def _antenna_counts(value: Any) -> list[int] | None:
    """Each user's number of antennas, if ``value`` is a list with one array for each user."""
    if isinstance(value, list | tuple) and value:
        shapes: list[Any] = [getattr(user, "shape", ()) for user in value]
        if all(len(shape) >= 2 for shape in shapes):
            return [shape[-2] for shape in shapes]
    return None


def _link(name: str, value: Any) -> np.ndarray:
    if name != "G" and _antenna_counts(value):
        value = _pad_users(name, value)
    array = checks.finite_array(name, value, complex)
    if array.ndim < (2 if name == "G" else 3) or array.size == 0:
        raise InputError(
            f"{name} has shape {list(array.shape)}; it must be {_LAYOUTS[name]}, with no empty axis"
        )
    return array


def _require_matching(g: np.ndarray, u: np.ndarray, d: np.ndarray) -> None:
    if u.shape[-1] != g.shape[-2]:
        raise InputError(
            f"U has {u.shape[-1]} elements on its last axis but G has {g.shape[-2]} rows; "
            f"U must be {_LAYOUTS['U']} and G {_LAYOUTS['G']}"
        )
    if d.shape[-1] != g.shape[-1]:
        raise InputError(
            f"D has {d.shape[-1]} antennas on its last axis but G has {g.shape[-1]} columns; "
            f"D must be {_LAYOUTS['D']} and G {_LAYOUTS['G']}"
        )
    if u.shape[-3:-1] != d.shape[-3:-1]:
        raise InputError(
            f"U has {u.shape[-3]} users with {u.shape[-2]} antennas but D has {d.shape[-3]} "
            f"with {d.shape[-2]}; U must be {_LAYOUTS['U']} and D {_LAYOUTS['D']}"
        )
    if not g.shape[:-2] == u.shape[:-3] == d.shape[:-3]:
        raise InputError(
            f"The leading axes differ: G has {list(g.shape[:-2])}, U {list(u.shape[:-3])} and D "
            f"{list(d.shape[:-3])}; give all three the same realisations and frequencies"
        )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Channels:
    """Linear amplitude gains, path loss included, as read-only complex NumPy arrays.

    Leading axes are independent realisations. ``U`` and ``D`` may also be lists with one array
    ``[..., Nr_k, N]`` for each user; users with fewer antennas get rows of zeros.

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
    """

    G: np.ndarray
    U: np.ndarray
    D: np.ndarray
    frequencies: np.ndarray | None
    D_without_surface: np.ndarray | None
    groups: np.ndarray | None

    def __init__(
        self,
        G: Numbers,
        U: Numbers,
        D: Numbers,
        frequencies: Numbers = None,
        D_without_surface: Numbers = None,
        groups: Numbers = None,
    ) -> None:
        counts = _antenna_counts(U), _antenna_counts(D)
        if None not in counts and counts[0] != counts[1]:
            raise InputError(
                f"The users have {counts[0]} antennas in U but {counts[1]} in D; "
                "list the same users in the same order"
            )
        g, u, d = _link("G", G), _link("U", U), _link("D", D)
        _require_matching(g, u, d)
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
        vars(self).update(G=frozen(g), U=frozen(u), D=frozen(d), frequencies=frequencies)
        if D_without_surface is not None:
            D_without_surface = frozen(_link("D", D_without_surface))
            if D_without_surface.shape != d.shape:
                raise InputError(
                    f"D_without_surface has shape {list(D_without_surface.shape)}; "
                    f"it must have that of D, {list(d.shape)}"
                )
        if groups is not None:
            groups = frozen(checks.per_cell("groups", groups, g.shape[-2], "iu", checks.LABEL))
        vars(self).update(D_without_surface=D_without_surface, groups=groups)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The axes of the realisations, without the frequency axis."""
        return self.G.shape[: -2 if self.frequencies is None else -3]

    @property
    def num_elements(self) -> int:
        """Ns."""
        return self.G.shape[-2]

    @property
    def num_tx_ant(self) -> int:
        """Nt."""
        return self.G.shape[-1]

    @property
    def num_users(self) -> int:
        """K."""
        return self.U.shape[-3]

    @property
    def num_rx_ant(self) -> int:
        """Nr, of the user with the most antennas."""
        return self.U.shape[-2]

    def __repr__(self) -> str:
        band = "" if self.frequencies is None else f", F={len(self.frequencies)}"
        return (
            f"Channels(batch={list(self.batch_shape)}{band}, Ns={self.num_elements}, "
            f"Nt={self.num_tx_ant}, K={self.num_users}, Nr={self.num_rx_ant})"
        )

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Channels, tuple(getattr(self, field.name) for field in fields(self))

    def __getitem__(self, index: Any) -> "Channels":
        """Some of the realisations: ``channels[0]``, ``channels[:10]``."""
        picked = np.arange(int(np.prod(self.batch_shape))).reshape(self.batch_shape)[index]
        rank = len(self.batch_shape)
        links = links_of(self).items()
        return replace(self, **{key: x.reshape(-1, *x.shape[rank:])[picked] for key, x in links})

    def without_surface(self) -> "Channels":
        """The channels of the scene with no surface in it: the bare D, and a U of zeros.

        That differs from ``theta = 0``, which is a surface that absorbs.
        """
        bare = self.D if self.D_without_surface is None else self.D_without_surface
        nothing = np.zeros(self.U.shape, complex)
        nothing.flags.writeable = False
        return replace(self, U=nothing, D=bare, D_without_surface=None)

    def composite(self, theta: Numbers) -> Numbers:
        """``D + U diag(theta) G``, as ``[..., K, Nr, Nt]``, with the frequency axis if any.

        ``theta`` is ``[Ns]`` or ``[..., Ns]``, and serves all frequencies. A TensorFlow tensor
        gives a tensor through which gradients flow. A `Solution` stands for its theta, and that of
        ``"no-ris"`` for the scene without the surface.
        """
        if hasattr(theta, "precoders"):
            return (self.without_surface() if theta.method == NO_RIS else self).composite(
                theta.theta
            )
        if isinstance(theta, list | tuple | np.ndarray) or not hasattr(theta, "shape"):
            theta = checks.finite_array("theta", theta, complex)
        shape = tuple(theta.shape)
        pairs = zip(shape[-2::-1], self.batch_shape[::-1], strict=False)
        if shape[-1:] != (self.num_elements,) or any(
            ours != theirs and ours not in (1, None) and theirs != 1 for ours, theirs in pairs
        ):
            raise InputError(
                f"theta has shape {list(shape)}, but these channels need "
                f"{[*self.batch_shape, self.num_elements]}: one coefficient for each cell"
            )
        if self.frequencies is not None:
            theta = theta[..., None, :]
        return composite(self.G, self.U, self.D, theta)

    def rates(self, theta: Numbers, precoders: Numbers, noise_power: Numbers) -> Numbers:
        """Each user's rate in bit/s/Hz, ``[..., K]``, as the mean over the frequencies.

        ``precoders`` are laid out as in `Solution`; ``noise_power`` is the total over the band,
        in watts. TensorFlow tensors give a tensor through which gradients flow.
        """
        h = self.composite(theta)
        if self.frequencies is None:
            return user_rates(h, precoders, noise_power)
        count = len(self.frequencies)
        if tuple(np.shape(precoders))[-4:-3] != (count,):
            raise InputError(
                f"precoders has shape {list(np.shape(precoders))}, but channels with {count} "
                f"frequencies need [..., {count}, K, Nt, Nd]"
            )
        noise = checks.noise_powers(noise_power, self.num_users) / count
        rates = user_rates(h, precoders, noise)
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
        size = int(np.prod(draws)) * (self.G.nbytes + self.U.nbytes + self.D.nbytes)
        limits.require_memory(2 * size, "The estimated channels", "use fewer draws")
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
        return replace(self, **estimates)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a ``.npz`` or ``.mat`` file that `load_channels` reads."""
        from sionna_ris_bf.files import save_channels

        save_channels(self, path, overwrite=overwrite)


def links_of(channels: Channels) -> Keywords:
    """Every array that has the leading axes, by name: what ``replace`` must be given together."""
    links = {name: getattr(channels, name) for name in ("G", "U", "D", "D_without_surface")}
    return {name: link for name, link in links.items() if link is not None}
