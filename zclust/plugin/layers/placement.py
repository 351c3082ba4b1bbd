"""Where a recording's pixels lie on the canvas."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pint
from napari.layers import Labels, Layer, Shapes
from numpy.typing import ArrayLike, NDArray

from zclust.imaging.grid import Grid
from zclust.imaging.movie import Movie
from zclust.plugin.model.maps import Maps


@dataclass(frozen=True, eq=False)
class Placement:
    """The map ``world = matrix @ index + offset`` over the spatial axes, with their units."""

    matrix: NDArray[np.float64]
    offset: NDArray[np.float64]
    units: tuple[Any, ...]

    @classmethod
    def calibrated(cls, source: Movie | Grid, beside: Iterable[Layer] = ()) -> Self:
        """Place the uncropped recording's pixels by its calibration, as far as others allow."""
        shape = source.data.shape if isinstance(source, Movie) else source.movie_shape
        size = None if _counts_pixels(beside, -1) else source.pixel_size
        scale, units = [*(size or (1.0, 1.0))], [_unit(size, "µm")] * 2
        if len(shape) == 4:
            spacing = None if _counts_pixels(beside, -3) else source.plane_spacing
            scale.insert(0, spacing or 1.0)
            units.insert(0, _unit(spacing, "µm"))
        return cls(np.diag(scale), np.zeros(len(scale)), tuple(units))

    @classmethod
    def of_positions(cls, maps: Maps) -> Self:
        """Place a map that was drawn from cells' positions, whose unit is not known."""
        return cls(maps.step * np.eye(2), np.array(maps.corner, float), ("pixel", "pixel"))

    @classmethod
    def of_layer(cls, layer: Layer, ndim: int) -> Self:
        """Place the pixels of a layer's last ``ndim`` axes, as it is now shown."""
        corners = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[-ndim:]])
        world = np.array([layer.data_to_world(corner) for corner in corners])[:, -ndim:]
        return cls((world[1:] - world[0]).T, world[0], tuple(layer.units[-ndim:]))

    @property
    def ndim(self) -> int:
        return len(self.offset)

    def window(self, origin: ArrayLike, step: int = 1) -> "Placement":
        """Place blocks of ``step`` x ``step`` pixels, of which the first begins at ``origin``."""
        first, steps = np.zeros(self.ndim), np.ones(self.ndim)
        first[-2:], steps[-2:] = np.add(origin, (step - 1) / 2), step
        return Placement(self.matrix * steps, self.to_world(first), self.units)

    def in_units(self, units: tuple[Any, ...]) -> "Placement":
        """Return the same places in other units. Where one side has none, the numbers stay."""
        pairs = zip(self.units, units, strict=True)
        factors = np.array([_factor(old, new) for old, new in pairs])
        return Placement(self.matrix * factors[:, None], self.offset * factors, units)

    def binned(self, grid: Grid) -> "Placement":
        """Place a grid's pixels, given the recording's."""
        return self.window(grid.origin, grid.bin)

    def to_world(self, index: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(np.asarray(index) @ self.matrix.T + self.offset)

    def to_index(self, world: ArrayLike) -> NDArray[np.float64]:
        return np.asarray((np.asarray(world) - self.offset) @ np.linalg.inv(self.matrix).T)

    def pixel_at(self, position: ArrayLike, shape: tuple[int, ...]) -> tuple[int, ...] | None:
        """Return the pixel under a position in the viewer, if there is one."""
        world = np.asarray(position)[-self.ndim :]
        if len(world) < self.ndim:
            return None
        index = np.floor(self.to_index(world) + 0.5).astype(int)
        return tuple(index.tolist()) if ((index >= 0) & (index < shape)).all() else None

    def bounds(self, shape: tuple[int, ...]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the world (y, x) of the top left of an image, and its height and width."""
        corners = np.array([*np.ndindex(*[2] * self.ndim)]) * shape - 0.5
        world = self.to_world(corners)[:, -2:]
        return world.min(axis=0), np.ptp(world, axis=0)

    def options(self) -> dict[str, Any]:
        """Return the layer attributes that put it here."""
        scale, translate = np.diag(self.matrix), self.offset
        affine = np.eye(self.ndim + 1)
        if not np.allclose(self.matrix, np.diag(scale)):
            scale, translate = np.linalg.norm(self.matrix, axis=0), np.zeros(self.ndim)
            affine[:-1, :-1], affine[:-1, -1] = self.matrix / scale, self.offset
        return {"scale": scale, "translate": translate, "affine": affine, "units": self.units}


def prepare_units() -> None:
    """Load pint's definitions now: they take 0.4 s, which the first layer would wait for."""
    _factor("µm", "µm")


def movie_options(movie: Movie, beside: Iterable[Layer] = ()) -> dict[str, Any]:
    """Return the layer attributes that calibrate a movie, as far as other layers allow."""
    space = Placement.calibrated(movie, beside).window(movie.origin)
    seconds = None if _counts_pixels(beside, -movie.data.ndim) else movie.frame_interval
    interval = seconds or 1.0
    return {
        "scale": (interval, *np.diag(space.matrix)),
        "translate": (movie.first_frame * interval, *space.offset),
        "units": (_unit(seconds, "s"), *space.units),
        "axis_labels": ("t", *"zyx"[-space.ndim :]),
    }


def _counts_pixels(layers: Iterable[Layer], axis: int) -> bool:
    """Say whether any layer has no physical unit on an axis, counted from the last.

    A calibrated layer must then do without too. napari would drop all units with a warning, lay
    micrometres over pixels, and give the slider a range in frames with a step in seconds.
    """
    return any(layer.ndim >= -axis and str(layer.units[axis]) == "pixel" for layer in layers)


def layer_calibration(layer: Layer) -> dict[str, Any]:
    """Return the reading options that a layer's scale and units amount to."""

    def measure(axis: int, unit: str) -> float | None:
        step = abs(float(layer.scale[axis])) * layer.units[axis]
        physical = not step.dimensionless and step.is_compatible_with(unit)
        return float(step.m_as(unit)) if physical else None

    size = measure(-2, "um"), measure(-1, "um")
    found = {
        "frame_interval": measure(0, "s"),
        "pixel_size": None if None in size else size,
        "plane_spacing": measure(1, "um") if layer.ndim == 4 else None,
    }
    return {name: value for name, value in found.items() if value is not None}


def labels_on(layer: Layer, grid: Placement, shape: tuple[int, ...]) -> NDArray[np.int32]:
    """Return a layer's labels, or its shapes from 1, on the pixels of a grid. Time is ignored."""
    ndim = min(layer.ndim, grid.ndim)
    drawn = Placement.of_layer(layer, ndim).in_units(grid.units[-ndim:])
    if isinstance(layer, Shapes):
        return _numbered_shapes(layer, drawn, grid, shape)
    assert isinstance(layer, Labels)
    data = np.asarray(layer.data[0] if layer.multiscale else layer.data)
    data = data.max(axis=tuple(range(layer.ndim - ndim)))
    world = grid.to_world(np.indices(shape).reshape(len(shape), -1).T)[:, -ndim:]
    index = np.floor(drawn.to_index(world) + 0.5).astype(int)
    within = ((index >= 0) & (index < data.shape)).all(axis=1)
    labels = np.zeros(len(index), np.int32)
    labels[within] = data[tuple(index[within].T)]
    return labels.reshape(shape)


def _numbered_shapes(
    layer: Shapes, drawn: Placement, grid: Placement, shape: tuple[int, ...]
) -> NDArray[np.int32]:
    from skimage import draw

    polygon: Any = draw.polygon
    found: list[tuple[Any, ...]] = []
    for number, (vertices, kind) in enumerate(zip(layer.data, layer.shape_type, strict=True), 1):
        if kind in ("line", "path"):
            continue
        world = np.tile(grid.offset, (len(vertices), 1))
        world[:, -drawn.ndim :] = drawn.to_world(vertices[:, -drawn.ndim :])
        index = grid.to_index(world)
        outline = _ellipse(index[:, -2:]) if kind == "ellipse" else index[:, -2:]
        plane = ... if drawn.ndim == 2 else round(index[0, 0])
        if plane is ... or 0 <= plane < shape[0]:
            found.append((number, plane, *polygon(*outline.T, shape[-2:])))
    labels = np.zeros(shape, np.int32)
    # Where shapes overlap the smaller one wins, so that none vanishes inside another.
    for number, plane, rows, columns in sorted(found, key=lambda each: -len(each[-1])):
        labels[plane, rows, columns] = number
    return labels


def _ellipse(box: NDArray[np.float64]) -> NDArray[np.float64]:
    angles = np.linspace(0, 2 * np.pi, 128)[:, None]
    first, second = (box[1] - box[0]) / 2, (box[3] - box[0]) / 2
    return np.asarray(box.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second)


def _factor(old: Any, new: Any) -> float:
    one = pint.get_application_registry().Quantity(1.0, old)  # type: ignore[no-untyped-call]
    return float(one.m_as(new)) if not one.dimensionless and one.is_compatible_with(new) else 1.0


def _unit(measure: object, unit: str) -> str:
    return "pixel" if measure is None else unit
