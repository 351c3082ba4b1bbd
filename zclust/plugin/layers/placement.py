"""Where a recording's pixels lie on the canvas."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pint
from napari.layers import Labels, Layer, Shapes
from numpy.typing import ArrayLike, NDArray

from zclust.imaging.grid import Grid
from zclust.imaging.movie import Movie


@dataclass(frozen=True, eq=False)
class Placement:
    """The map ``world = matrix @ index + offset`` over the spatial axes, with their units."""

    matrix: NDArray[np.float64]
    offset: NDArray[np.float64]
    units: tuple[Any, ...]

    @classmethod
    def calibrated(cls, source: Movie | Grid) -> Self:
        """Place the uncropped recording's pixels by its own calibration."""
        shape = source.data.shape if isinstance(source, Movie) else source.movie_shape
        scale, units = [*(source.pixel_size or (1.0, 1.0))], [_unit(source.pixel_size, "µm")] * 2
        if len(shape) == 4:
            scale.insert(0, source.plane_spacing or 1.0)
            units.insert(0, _unit(source.plane_spacing, "µm"))
        return cls(np.diag(scale), np.zeros(len(scale)), tuple(units))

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


def movie_options(movie: Movie) -> dict[str, Any]:
    """Return the layer attributes that calibrate a movie in time and space."""
    space = Placement.calibrated(movie).window(movie.origin)
    interval = movie.frame_interval or 1.0
    return {
        "scale": (interval, *np.diag(space.matrix)),
        "translate": (movie.first_frame * interval, *space.offset),
        "units": (_unit(movie.frame_interval, "s"), *space.units),
        "axis_labels": ("t", *"zyx"[-space.ndim :]),
    }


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


def covered(layer: Layer, grid: Placement, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """Return which pixels of a grid lie in a layer's shapes or labels. Time is ignored."""
    ndim = min(layer.ndim, grid.ndim)
    drawn = Placement.of_layer(layer, ndim).in_units(grid.units[-ndim:])
    if isinstance(layer, Shapes):
        return _in_shapes(layer, drawn, grid, shape)
    assert isinstance(layer, Labels)
    data = np.asarray(layer.data[0] if layer.multiscale else layer.data)
    inside = np.any(data, axis=tuple(range(layer.ndim - ndim))) if data.ndim > ndim else data != 0
    world = grid.to_world(np.indices(shape).reshape(len(shape), -1).T)[:, -ndim:]
    index = np.floor(drawn.to_index(world) + 0.5).astype(int)
    within = ((index >= 0) & (index < inside.shape)).all(axis=1)
    within[within] = inside[tuple(index[within].T)]
    return np.asarray(within.reshape(shape))


def _in_shapes(
    layer: Shapes, drawn: Placement, grid: Placement, shape: tuple[int, ...]
) -> NDArray[np.bool_]:
    from matplotlib.path import Path

    region = np.zeros(shape, bool)
    pixels = np.indices(shape[-2:]).reshape(2, -1).T
    for vertices, kind in zip(layer.data, layer.shape_type, strict=True):
        if kind in ("line", "path"):
            continue
        world = np.tile(grid.offset, (len(vertices), 1))
        world[:, -drawn.ndim :] = drawn.to_world(vertices[:, -drawn.ndim :])
        index = grid.to_index(world)
        outline = _ellipse(index[:, -2:]) if kind == "ellipse" else index[:, -2:]
        inside = Path(outline).contains_points(pixels).reshape(shape[-2:])
        if drawn.ndim == 2:
            region |= inside
        elif 0 <= (plane := round(index[0, 0])) < shape[0]:
            region[plane] |= inside
    return region


def _ellipse(box: NDArray[np.float64]) -> NDArray[np.float64]:
    angles = np.linspace(0, 2 * np.pi, 128)[:, None]
    first, second = (box[1] - box[0]) / 2, (box[3] - box[0]) / 2
    return np.asarray(box.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second)


def _factor(old: Any, new: Any) -> float:
    one = pint.get_application_registry().Quantity(1.0, old)  # type: ignore[no-untyped-call]
    return float(one.m_as(new)) if not one.dimensionless and one.is_compatible_with(new) else 1.0


def _unit(measure: object, unit: str) -> str:
    return "pixel" if measure is None else unit
