"""Cells: pixels averaged over the area whose clouds govern an hour at its centre."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridcim.conventions import DIMS, grid_coordinates, inherited, variable
from gridcim.errors import InputError
from gridcim.grid import DECIMALS, pixels_per_cell
from gridcim.kernels import cells as kernels
from gridcim.kernels.compile import dense
from gridcim.models.angles import viewed_cube
from gridcim.models.background import at_scenes, evaluate_background
from gridcim.models.blocks import Block, Window, chunk_slices, halo_windows, map_blocks
from gridcim.models.cloud import index_of


@dataclass(frozen=True)
class CellShape:
    """How pixels make cells: `side` to a side, in blocks or sliding."""

    side: int
    sliding: bool

    @property
    def stride(self) -> int:
        """Pixels from one cell to the next."""
        return 1 if self.sliding else self.side

    @property
    def halo(self) -> int:
        """Pixels that a cell reaches beyond its own stride."""
        return self.side // 2 if self.sliding else 0

    @property
    def weights(self) -> np.ndarray:
        """Weights along a side. A centred cell with an even side takes half of its edge pixels."""
        if self.sliding and self.side % 2 == 0:
            return np.array([0.5, *[1] * (self.side - 1), 0.5], np.float32)
        return np.ones(self.side, np.float32)

    def centres(self, pixels: np.ndarray, step: float) -> np.ndarray:
        """Return the cells' centres along an axis whose pixels are `step` degrees apart."""
        return np.round(pixels[:: self.stride] + step * (self.stride - 1) / 2, DECIMALS)


def average_cells(
    scenes: xr.DataArray | xr.Dataset,
    background: xr.Dataset,
    size: float | str | None = 0.1,
    *,
    sliding: bool = False,
    rho_max: float | None = None,
) -> xr.Dataset:
    """Average the scenes and their background into cells.

    The mean over 10 to 20 km stands for the mean over an hour at one point (Laguarda et al. 2020).

    Parameters
    ----------
    scenes
        Reflectance factors, as from `open_scenes`.
    background
        From `fit_background`, of these scenes or of others.
    size
        Side of a cell, in degrees or as text such as ``"10arcmin"``: a whole number of pixels.
        None keeps the pixels as they are.
    sliding
        Centre a cell on every pixel, as the papers do on a site. By default cells are blocks,
        counted from the first row and column.
    rho_max
        For ``cloud_index`` alone, as in `cloud_index`. Each model derives its own index.

    Returns
    -------
    xarray.Dataset
        ``reflectance_factor`` and ``background``, averaged over the pixels that have both;
        ``cloud_index``; and ``coverage``, the share of the cell that those pixels make. Under one
        half, the cell is NaN. Pixels beyond the grid count as missing.
    """
    cube = viewed_cube(scenes)
    lat_step, lon_step = _steps(cube) if size is not None else (0.0, 0.0)
    shape = CellShape(pixels_per_cell(size, abs(lon_step)) if size and lon_step else 1, sliding)
    clear = evaluate_background(cube, background)
    averages = _average(cube, clear, shape)
    arrays = dict(zip(("reflectance_factor", "background", "coverage"), averages, strict=True))
    if "rho_max" in background:
        arrays["rho_max"] = _average(cube, at_scenes(cube, background, "rho_max"), shape)[1]

    coords: dict[Any, Any] = {
        name: coordinate.variable
        for name, coordinate in cube.coords.items()
        if not {"lat", "lon"} & set(coordinate.dims)
    }
    coords |= grid_coordinates(
        shape.centres(cube["lat"].values, lat_step), shape.centres(cube["lon"].values, lon_step)
    )
    if "scan_offset" in cube.coords and "lat" in cube["scan_offset"].dims:
        rows = cube.sizes["lat"]
        middle = np.minimum(np.arange(0, rows, shape.stride) + shape.stride // 2, rows - 1)
        offset = cube["scan_offset"].variable.isel(lat=middle)
        if offset.chunks and hasattr(averages[0], "chunks"):
            offset = offset.chunk({"lat": averages[0].chunks[1]})
        coords["scan_offset"] = offset
    attrs = inherited(cube.attrs)
    if lon_step:
        attrs |= cell_attributes(shape, abs(lon_step))
    cells = xr.Dataset({n: variable(n, DIMS, array) for n, array in arrays.items()}, coords, attrs)
    index = index_of(
        cells["reflectance_factor"], cells["background"], rho_max, cells.get("rho_max")
    )
    return cells.assign(cloud_index=index.variable)


def cell_attributes(shape: CellShape, resolution: float) -> dict[str, float]:
    """Return the spacing of the cells and their size, in degrees."""
    return {
        "resolution": round(resolution * shape.stride, DECIMALS),
        "cell_size": round(resolution * shape.side, DECIMALS),
    }


def _average(cube: xr.DataArray, companion: xr.DataArray, shape: CellShape) -> list[Any]:
    windows = {
        dim: halo_windows(cube, dim, shape.halo)
        if shape.sliding
        else _blocks(cube, dim, shape.side)
        for dim in ("lat", "lon")
    }
    function = partial(_average_cells, shape)
    return map_blocks(function, cube, [cube, companion], [np.float32] * 3, windows)


def _average_cells(
    shape: CellShape, block: Block, reflectance: np.ndarray, companion: np.ndarray
) -> tuple[np.ndarray, ...]:
    return kernels.average(
        dense(reflectance), dense(companion), shape.weights, shape.stride, shape.halo
    )


def _blocks(cube: xr.DataArray, dim: str, side: int) -> list[Window]:
    """Return the chunks of a dimension, moved so that none splits a cell."""
    starts = sorted({chunk.start // side * side for chunk in chunk_slices(cube, dim)})
    return [
        Window(slice(start, stop), math.ceil((stop - start) / side))
        for start, stop in zip(starts, [*starts[1:], cube.sizes[dim]], strict=True)
    ]


def _steps(cube: xr.DataArray) -> tuple[float, float]:
    """Return the signed degrees between rows and between columns, or zeros for a site."""
    lat, lon = np.diff(cube["lat"].values), np.diff(cube["lon"].values)
    spacings = np.abs(np.concatenate([lat, lon]))
    stated = cube.attrs.get("resolution", 0.0)
    step = float(spacings.mean()) if len(spacings) else stated
    if not np.allclose(spacings, step, rtol=1e-3):
        raise InputError("Cells need square pixels that are evenly spaced in lat and lon.")
    step = stated if math.isclose(step, stated, rel_tol=1e-6) else step
    return (step if (lat > 0).any() else -step), (-step if (lon < 0).any() else step)
