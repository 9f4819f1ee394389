"""The surface: where it is, where its cells are, and how a cell radiates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.model.cell_layout import Cells, checked_cells
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.propagation.cell_models import CELL_MODELS, CellModel
from sionna_ris_bf.propagation.frames import (
    orientation_towards,
    planar_indices,
    planar_offsets,
    rotation_matrix,
    vector,
)
from sionna_ris_bf.propagation.scenes import walls
from sionna_ris_bf.runtime.backends import load_rt
from sionna_ris_bf.type_aliases import Scene

POLARIZATIONS = ("V", "H", "VH")
WIDEST_PITCH = 1.0  # In metres.
_FAR_FROM_WALL = 10.0  # In metres.


class _NotInSceneError(InputError, AttributeError):
    """Also an ``AttributeError``, so that ``hasattr`` and ``inspect`` keep working."""


@dataclass(frozen=True, init=False)
class RIS:
    """A flat, rectangular reconfigurable surface, placed like a Sionna radio device.

    The cells lie in the local y-z plane and face local +x. They are numbered as in Sionna's
    ``PlanarArray``: ``column * num_rows + row``, from the top left as seen from the front.

    Args:
        position: The centre in metres.
        num_rows: Cells along local z.
        num_cols: Cells along local y.
        orientation: Sionna's three angles in radians, ``Rz(alpha) Ry(beta) Rx(gamma)``.
        look_at: A point or a Sionna device to face, in place of ``orientation``.
        spacing: The distance between cells, and their side, in wavelengths; by default 0.5.
        polarization: ``"V"``, ``"H"`` or ``"VH"``. The last has two coefficients for each cell:
            all V, then all H.
        cell_model: ``"physical-optics"``, for which theta is the true reflection coefficient, or
            ``"sionna-0.19"``, which gives the numbers of that release.
        subcells: Models each cell as ``subcells x subcells`` elements that are driven together,
            which cells wider than half a wavelength need. They are numbered as one finer grid, and
            theta has an entry for each.
        pitch: In place of ``spacing``, the cells' ``(vertical, horizontal)`` sides in metres, or
            one number for both.
        cell: The states that a cell can take. `optimize` chooses among them, and every result
            follows their response across the band. By default a cell is ideal.
    """

    position: tuple[float, ...]
    num_rows: int
    num_cols: int
    orientation: tuple[float, ...]
    spacing: float | None
    polarization: str
    cell_model: str
    subcells: int
    pitch: tuple[float, ...] | None
    cell: Cell | None

    def __init__(
        self,
        position: ArrayLike,
        num_rows: int,
        num_cols: int,
        orientation: ArrayLike | None = None,
        look_at: Any = None,
        spacing: float | None = None,
        polarization: str = "V",
        cell_model: str = "physical-optics",
        subcells: int = 1,
        pitch: ArrayLike | None = None,
        cell: Cell | None = None,
    ) -> None:
        if pitch is None:
            given = 0.5 if spacing is None else spacing
            spacing = checks.positive_number("spacing", given, "; it is in wavelengths")
        elif spacing is not None:
            raise InputError("spacing and pitch both give the size of a cell; give only one")
        if not isinstance(cell, Cell | None):
            raise InputError(
                f"cell must be a Cell, but it is {cell!r:.80}; make one with Cell(coefficients) "
                "or Cell.load(path)"
            )
        centre = vector("The surface's position", position)
        angles = orientation_towards("the surface", centre, orientation, look_at)
        vars(self).update(
            position=tuple(centre.tolist()),
            num_rows=checks.integer("num_rows", num_rows),
            num_cols=checks.integer("num_cols", num_cols),
            orientation=tuple(angles.tolist()),
            spacing=spacing,
            polarization=checks.choice("polarization", polarization, POLARIZATIONS),
            cell_model=checks.choice("cell_model", cell_model, CELL_MODELS),
            subcells=checks.integer("subcells", subcells),
            pitch=None if pitch is None else _checked_pitch(pitch),
            cell=cell,
        )
        limits.require_sizes(cells=self.num_elements)
        only = model_of(self).only_spacing
        if only and spacing != only * self.subcells:
            size = "a pitch is given" if spacing is None else f"spacing is {spacing / subcells:g}"
            raise InputError(
                f"{size}, but Sionna 0.19 had cells of {only:g} wavelengths only; "
                f"use spacing={only:g} or cell_model='physical-optics'"
            )

    @classmethod
    def on_wall(
        cls, scene: Scene, position: ArrayLike, num_rows: int, num_cols: int, **options: Any
    ) -> Self:
        """A surface flush on the wall or ceiling that is nearest to ``position``, at any angle.

        It faces the side on which ``position`` lies, and its rows are level. A `RisWarning` says
        if the wall is far away, or does not back the whole surface at the scene's frequency.

        Args:
            scene: A Sionna scene.
            position: A point in front of the wall, in metres.
            num_rows: As for `RIS`.
            num_cols: As for `RIS`.
            **options: The other arguments of `RIS`, but for ``orientation`` and ``look_at``.

        Example:
            >>> ris = RIS.on_wall(scene, [31, -10, 6], 64, 64)
        """
        if not isinstance(scene, load_rt().Scene):
            raise InputError(f"scene must be a Sionna scene, but it is {scene!r:.80}")
        for name in ("look_at", "orientation"):
            if name in options:
                raise InputError(f"The wall decides where the surface faces, so leave out {name}")
        point = vector("The surface's position", position)
        pose = walls.nearest_wall(scene, point)
        ris = cls(pose.position, num_rows, num_cols, pose.orientation, **options)
        where = f"The surface is mounted at {(pose.position.round(2) + 0.0).tolist()}"
        distance = np.linalg.norm(pose.position - point)
        if distance > _FAR_FROM_WALL:
            text = f"{where}, since the nearest wall is {distance:.0f} m from the given position."
            warn(Notice("wall-far-away", text))
        if not walls.is_backed(scene, corners(ris, scene.frequency[0]), pose.normal).all():
            text = (
                f"{where}, where it reaches beyond the flat part of the wall. Give a position "
                "further from the wall's edge, or make the surface smaller."
            )
            warn(Notice("surface-beyond-wall", text))
        return ris

    @property
    def name(self) -> NoReturn:
        """A surface has none. It is what ``scene.add`` asks for first, so this says what to do."""
        raise _NotInSceneError(
            "A RIS has no name and is not added to the scene, as it was in Sionna 0.19; leave out "
            "scene.add(ris), and call sionna_ris_bf.trace(scene, ris)"
        )

    @property
    def num_polarizations(self) -> int:
        """2 for a dual-polarised surface, otherwise 1."""
        return len(self.polarization)

    @property
    def num_elements(self) -> int:
        """Ns, the number of reflection coefficients."""
        return self.num_polarizations * self.num_rows * self.num_cols * self.subcells**2

    @property
    def normal(self) -> np.ndarray:
        """The unit vector that the surface faces, ``[3]``."""
        return rotation_matrix(self.orientation)[:, 0]

    def cell_positions(self, frequency: float) -> np.ndarray:
        """Each coefficient's cell centre in metres, ``[num_elements, 3]``, at a carrier in Hz."""
        wavelength = SPEED_OF_LIGHT / checks.positive_number("frequency", frequency)
        offsets = cell_offsets(self, wavelength) @ rotation_matrix(self.orientation).T
        return np.tile(np.add(self.position, offsets), (self.num_polarizations, 1))

    def to_grid(self, values: ArrayLike) -> np.ndarray:
        """Values ``[..., num_elements]`` as ``[..., num_polarizations, rows, columns]``."""
        values = np.asarray(values)
        if values.shape[-1:] != (self.num_elements,):
            raise InputError(
                f"values has shape {list(values.shape)}, but this surface has "
                f"{self.num_elements} elements; give one value for each, on the last axis"
            )
        shape = (*values.shape[:-1], self.num_polarizations, *element_grid(self)[::-1])
        return values.reshape(shape).swapaxes(-1, -2)

    def from_grid(self, grid: ArrayLike) -> np.ndarray:
        """The inverse of `to_grid`: ``[..., num_polarizations, rows, columns]`` as ``[..., Ns]``.

        Seen from the front, row 0 is at the top and column 0 on the left. With one polarisation
        ``[rows, columns]`` will do, and a value for each cell serves all its sub-cells.

        >>> RIS([0, 0, 0], 2, 3).from_grid([[0, 1, 1], [0, 0, 1]])
        array([0, 0, 1, 0, 1, 1])
        """
        try:
            values = np.asarray(grid)
        except ValueError as error:
            raise InputError(
                "grid has rows of different lengths; give each cell a value"
            ) from error
        given = list(values.shape)
        if values.shape[-2:] == (self.num_rows, self.num_cols):
            values = values.repeat(self.subcells, -2).repeat(self.subcells, -1)
        values = values[None] if values.ndim == 2 else values
        if values.shape[-3:] != (self.num_polarizations, *element_grid(self)):
            raise InputError(
                f"grid has shape {given}, but this surface needs [..., {self.num_polarizations}, "
                f"{self.num_rows}, {self.num_cols}]: polarisations, rows and columns"
            )
        return values.swapaxes(-1, -2).reshape(*values.shape[:-3], self.num_elements)

    def tiles(self, rows: int, cols: int) -> np.ndarray:
        """Labels ``[num_elements]`` for ``optimize(groups=)``, of tiles of ``rows x cols`` cells.

        ``tiles(num_rows, 1)`` drives whole columns. Tiles at the bottom and right edges may be
        smaller, and each polarisation has tiles of its own.
        """
        row, col = cell_indices(self)
        down = row // checks.integer("rows", rows, maximum=self.num_rows)
        labels = col // checks.integer("cols", cols, maximum=self.num_cols) * (down[-1] + 1) + down
        return (np.arange(self.num_polarizations)[:, None] * (labels[-1] + 1) + labels).ravel()


def _checked_pitch(pitch: ArrayLike) -> tuple[float, ...]:
    metres = checks.finite_array("pitch", pitch)
    if metres.shape not in ((), (2,)) or not 0 < metres.min() <= metres.max() <= WIDEST_PITCH:
        raise InputError(
            f"pitch is {metres.tolist()}, but it must be (vertical, horizontal) in metres, above 0 "
            f"and up to {WIDEST_PITCH:g}; 30 mm is 0.03"
        )
    return tuple(np.broadcast_to(metres, 2).tolist())


def cell_spacing(ris: RIS, frequency: float) -> np.ndarray:
    """A cell's vertical and horizontal side in wavelengths of the carrier, ``[2]``."""
    if ris.pitch is None:
        return np.full(2, ris.spacing)
    return np.multiply(ris.pitch, frequency / SPEED_OF_LIGHT)


def sides(ris: RIS, frequency: float) -> np.ndarray:
    """The surface's width and height in metres at a carrier in Hz, ``[2]``."""
    wavelengths = cell_spacing(ris, frequency)[::-1] * (ris.num_cols, ris.num_rows)
    return wavelengths * SPEED_OF_LIGHT / frequency


def element_gain(ris: RIS, frequency: float, cosine: np.ndarray) -> np.ndarray:
    """One element's power gain at the carrier, at a cosine of the angle from the normal."""
    return model_of(ris).gain(cosine, float(np.prod(cell_spacing(ris, frequency) / ris.subcells)))


def element_grid(ris: RIS) -> tuple[int, int]:
    """The rows and columns of radiating elements: the cells, or their sub-cells."""
    return ris.num_rows * ris.subcells, ris.num_cols * ris.subcells


def cell_indices(ris: RIS) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of the cell that each element of one polarisation belongs to."""
    row, col = planar_indices(*element_grid(ris))
    return row // ris.subcells, col // ris.subcells


def cell_offsets(ris: RIS, wavelength: float) -> np.ndarray:
    """The elements of one polarisation in the surface's own frame in metres, ``[N, 3]``."""
    vertical, horizontal = cell_spacing(ris, SPEED_OF_LIGHT / wavelength) / ris.subcells
    return planar_offsets(*element_grid(ris), vertical, horizontal) * wavelength


def corners(ris: RIS, frequency: float) -> np.ndarray:
    """The outline's corners ``[4, 3]`` from the front: top left, top right, then the lower two."""
    half = np.array([0, *sides(ris, frequency)]) / 2
    local = half * [[0, -1, 1], [0, 1, 1], [0, -1, -1], [0, 1, -1]]
    return np.add(ris.position, local @ rotation_matrix(ris.orientation).T)


def wired_groups(surfaces: Sequence[RIS]) -> np.ndarray | None:
    """`Channels.groups`: each element's cell, or None if no surface has sub-cells."""
    if all(surface.subcells == 1 for surface in surfaces):
        return None
    pairs = zip(surfaces, cell_slices(surfaces), strict=True)
    return np.concatenate([cells.start + surface.tiles(1, 1) for surface, cells in pairs])


def cells_of(surfaces: Sequence[RIS]) -> Cells | None:
    """`Channels.cells`: each surface's cell and number of elements, or None if all are ideal."""
    pairs = [(surface.cell, surface.num_elements) for surface in surfaces]
    return checked_cells(pairs, sum(count for _, count in pairs))


def as_surfaces(ris: Any) -> tuple[RIS, ...]:
    """One surface or a list of them, as a tuple."""
    surfaces = tuple(ris) if isinstance(ris, list | tuple) else (ris,)
    if not surfaces or not all(isinstance(surface, RIS) for surface in surfaces):
        raise InputError(f"ris must be a RIS or a non-empty list of them, but it is {ris!r}")
    limits.require_sizes(cells=sum(surface.num_elements for surface in surfaces))
    return surfaces


def cell_slices(surfaces: Sequence[RIS]) -> list[slice]:
    """Each surface's place among the cells of all."""
    stops = np.cumsum([0, *(surface.num_elements for surface in surfaces)]).tolist()
    return list(map(slice, stops[:-1], stops[1:]))


def model_of(ris: RIS) -> CellModel:
    """The surface's cell model."""
    return CELL_MODELS[ris.cell_model]()
