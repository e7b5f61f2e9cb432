"""MERRA-2's hourly surface radiation, as NetCDF or exported to a table."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gridcim.errors import InputError
from gridcim.site import Site
from gridcim.tables.generic import read_columns
from gridcim.tables.layout import Table, listing
from gridcim.tables.names import words
from gridcim.tables.record import Record, Request, Times
from gridcim.tables.units import WATTS

_VARIABLES = {"ghi": "SWGDN", "ghi_clear": "SWGDNCLR"}
_CELL = {"lat": 0.5, "lon": 0.625}  # degrees


def read_table(table: Table, request: Request) -> Record | None:
    """Read a table with MERRA-2's names, bare or as Giovanni prefixes them; else None."""
    names = {word.upper(): name for name in table.cells for word in words(name)[-1:]}
    known = {variable: names[name] for variable, name in _VARIABLES.items() if name in names}
    if not known or "GHI" in names:
        return None
    record = read_columns(table, request, "merra2", known)
    record = replace(record, units={**dict.fromkeys(record.values, WATTS), **record.units})
    # Times that are not MERRA-2's own half hours have been changed, so nothing is known of them.
    if not _is_native(record.times.clock):
        return record
    if record.times.offset is None and request.zone is None:
        record = replace(record, times=replace(record.times, offset=dt.timedelta()))
    return replace(record, labels=("centre",), step=pd.Timedelta(hours=1))


def read_netcdf(path: Path, request: Request) -> Record:
    """Read SWGDN and SWGDNCLR in the cell nearest to the site."""
    try:
        with xr.open_dataset(path, engine="netcdf4") as dataset:
            wanted = request.columns or _VARIABLES
            columns = {variable: name for variable, name in wanted.items() if name in dataset}
            if not columns:
                raise InputError(
                    f"This NetCDF file has no {' or '.join(wanted.values())}, only "
                    f"{listing(list(map(str, dataset)))}. Download MERRA-2's collection M2T1NXRAD."
                )
            if path.stat().st_size < dataset.nbytes and "zlib" not in _encodings(dataset):
                raise ValueError("it is cut short")  # NetCDF-3 would give zeros for the rest
            cell = _nearest_cell(dataset[list(columns.values())], request.site)
            clock = pd.Series(cell.indexes["time"])
            values = pd.DataFrame({v: cell[name].to_numpy() for v, name in columns.items()})
            site = Site(cell["lat"].item(), cell["lon"].item())
            is_native = _is_native(clock)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"Cannot read this as MERRA-2 ({error}). Download it again.") from error
    if not is_native:
        raise InputError("The times are not MERRA-2's half hours. Download hourly M2T1NXRAD.")
    times, units = Times(clock, dt.timedelta()), dict.fromkeys(columns, WATTS)
    step = pd.Timedelta(hours=1)
    return Record("merra2", times, values.astype(float), units, {}, ("centre",), None, step, site)


def _encodings(dataset: xr.Dataset) -> set[str]:
    return {key for variable in dataset.values() for key in variable.encoding}


def _is_native(clock: pd.Series) -> bool:
    return bool((clock.dt.minute == 30).all() and clock.dt.hour.nunique() > 1)


def _nearest_cell(dataset: xr.Dataset, site: Site | None) -> xr.Dataset:
    for axis, size in _CELL.items():
        centres = np.atleast_1d(dataset[axis])
        position = 0
        if site is not None:
            target = site.latitude if axis == "lat" else site.longitude
            distance = np.abs((centres - target + 180) % 360 - 180)
            position = int(distance.argmin())
            if distance[position] > size:
                raise InputError(
                    f"The site's {axis} {target:g} is outside the file's {centres.min():g} to "
                    f"{centres.max():g}. Check the site, or download its region."
                )
        elif centres.size > 1:
            raise InputError("This file holds many cells. Give the site.")
        dataset = dataset.isel({axis: position}, missing_dims="ignore")
    return dataset
