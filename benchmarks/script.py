"""Files to daily GHI maps as a careful user would script it, with xarray, NumPy and pvlib.

It computes indices once, fits as gridcim does, and leaves out DNI, DHI and the stores in between.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pyproj
import xarray as xr

import gridcim
from benchmarks import plain
from tests import oracles

_SIDE = 5  # pixels in a cell


def daily_ghi(files: list[Path], grid: gridcim.Grid, out: Path, utc_offset: int) -> None:
    """Write daily irradiation in kWh/m²."""
    time, scenes = _read(files, grid)
    sun, (rows, columns) = plain.sun_vectors(time), grid.shape
    clear = np.empty_like(scenes)
    for row, column in np.ndindex(rows, columns):
        terms = plain.tarpley_terms(sun, grid.lat[row], grid.lon[column], -75.2)
        clear[row, column] = terms @ oracles.fit_background(terms, scenes[row, column])[0]

    blocks = rows // _SIDE, _SIDE, columns // _SIDE, _SIDE, -1
    scenes, clear = (cube.reshape(blocks).mean(axis=(1, 3)) for cube in (scenes, clear))
    lat, lon = (axis.reshape(-1, _SIDE).mean(axis=1) for axis in (grid.lat, grid.lon))
    days = pd.date_range(
        *(pd.DatetimeIndex(time[[0, -1]]) + pd.Timedelta(hours=utc_offset)).normalize()
    )
    fine = (
        days[0]
        - pd.Timedelta(hours=utc_offset)
        + pd.to_timedelta(np.arange(2.5, 1440 * len(days), 5), "min")
    )
    fine_sun, noon = plain.sun_vectors(fine), (days + pd.Timedelta("12h")).tz_localize("UTC")
    extraterrestrial = pvlib.irradiance.get_extra_radiation(noon, 1367, "nrel").to_numpy()[:, None]
    seconds, fine_seconds = (np.asarray(t, "M8[s]").astype(float) for t in (time, fine))
    totals = np.empty((len(days), len(lat), len(lon)))
    for row, column in np.ndindex(totals.shape[1:]):
        place = lat[row], lon[column]
        mu = plain.local(sun, *place)[2]
        day = mu >= 0.1
        index = (
            (scenes[row, column] - clear[row, column])[day] / (0.8 * mu - clear[row, column])[day]
        ).clip(0, 1)
        share = 0.045 + 0.93 * (1 - np.interp(fine_seconds, seconds[day], index)).reshape(
            len(days), -1
        )
        linke = pvlib.clearsky.lookup_linke_turbidity(noon, *place).to_numpy()[:, None]
        fine_mu = plain.local(fine_sun, *place)[2].reshape(len(days), -1)
        ghi = share * plain.esra(
            fine_mu, pvlib.location.lookup_altitude(*place), linke, extraterrestrial
        )
        totals[:, row, column] = ghi.mean(axis=1) * 24 / 1000
    coords = {"time": days, "lat": lat, "lon": lon}
    xr.Dataset({"ghi": (tuple(coords), totals)}, coords).to_zarr(out, mode="w", zarr_format=2)


def _read(files: list[Path], grid: gridcim.Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the times, and the scenes as lat × lon × time."""
    with xr.open_dataset(files[0]) as first:
        crs = pyproj.CRS.from_cf(first["goes_imager_projection"].attrs)
        height = first["goes_imager_projection"].attrs["perspective_point_height"]
        x, y = np.meshgrid(first["x"].astype(float) * height, first["y"].astype(float) * height)
        unused = [name for name in first.variables if name not in ("CMI", "DQF", "t")]
    lon, lat = pyproj.Proj(crs)(x, y, inverse=True)
    row, column = ((v // grid.resolution).astype(int) for v in (grid.north - lat, lon - grid.west))
    (rows, columns), size = grid.shape, grid.shape[0] * grid.shape[1]
    inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    target = np.where(inside, row * columns + column, size).ravel()

    time, scenes = np.empty(len(files), "M8[ns]"), np.empty((size, len(files)), np.float32)
    for i, path in enumerate(files):
        with xr.open_dataset(path, drop_variables=unused) as scene:
            values, time[i] = scene["CMI"].values.ravel(), scene["t"].values
            good = (scene["DQF"].values.ravel() <= 1) & np.isfinite(values)
        where = target[good]
        scenes[:, i] = (
            np.bincount(where, values[good], size)[:size] / np.bincount(where, None, size)[:size]
        )
    return time, scenes.reshape(rows, columns, -1)
