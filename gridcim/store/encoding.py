"""How labelled variables are laid out in Zarr format 2, so that plain xarray and GDAL open them."""

from collections.abc import Mapping
from typing import Any

import numcodecs
import numpy as np
import xarray as xr

from gridcim.kernels import packing

FORMAT_VERSION = 1
FORMAT_KEY = "gridcim_format"

_COMPRESSOR = numcodecs.Blosc("lz4", clevel=5, shuffle=numcodecs.Blosc.SHUFFLE)
_TIME = {"units": "milliseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_PACKED = {"scale_factor": packing.SCALE}
_INDEX_CHUNK = 65536
_DIMENSIONS = "_ARRAY_DIMENSIONS"


def describe(
    variable: xr.Variable, shape: list[int], chunks: list[int], packed: bool, is_axis: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the ``.zarray`` and the ``.zattrs`` of a variable (Zarr storage specification 2)."""
    dtype, fill, to_decode = _storage(variable, packed, is_axis)
    metadata = {
        "shape": shape,
        "chunks": [min(size, _INDEX_CHUNK) for size in shape] if is_axis else chunks,
        "dtype": dtype.str,
        "fill_value": fill,
        "order": "C",
        "filters": None,
        "dimension_separator": ".",
        "compressor": _COMPRESSOR.get_config(),
        "zarr_format": 2,
    }
    return metadata, variable.attrs | to_decode | {_DIMENSIONS: list(variable.dims)}


def is_written_whole(name: Any, dims: tuple) -> bool:
    """Say whether a variable is an axis or a scalar, which go in the skeleton."""
    return dims in ((), (name,))


def encode(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return values as they are stored."""
    if values.dtype.kind == "M":
        return values.astype("datetime64[ms]").astype(np.int64)
    if dtype == np.int16 and values.dtype.kind == "f":
        return packing.pack(values)
    return values.astype(dtype, copy=False)


def decode(values: Any, stored_attrs: Mapping[str, Any], packed: bool = False) -> xr.Variable:
    """Return stored values, or a placeholder for them, as the variable that was written.

    With `packed`, 16-bit integers that count steps stay so.
    """
    storage = {_DIMENSIONS, "coordinates", *_PACKED}
    if "scale_factor" in stored_attrs and not packed:
        values = packing.unpack(values) if isinstance(values, np.ndarray) else values.astype("f4")
    elif stored_attrs.get("units") == _TIME["units"]:
        values, storage = (
            values.astype("datetime64[ms]").astype("datetime64[ns]"),
            {*storage, *_TIME},
        )
    attrs = {key: value for key, value in stored_attrs.items() if key not in storage}
    return xr.Variable(stored_attrs[_DIMENSIONS], values, attrs)


def dimensions(stored_attrs: Mapping[str, Any]) -> list[str]:
    """Return the dimensions of a stored array."""
    return stored_attrs[_DIMENSIONS]


def _storage(variable: xr.Variable, packed: bool, is_axis: bool) -> tuple[np.dtype, Any, dict]:
    """Return the stored type, the value of chunks never written, and the attributes to decode."""
    if variable.dtype.kind == "M":
        # Fixed units: inferred ones turn an appended ten minutes into ten days.
        return np.dtype(np.int64), None, dict(_TIME)
    if packed:
        return np.dtype(np.int16), int(packing.FILL), dict(_PACKED)
    # xarray would turn integers that have a fill value into floats.
    return variable.dtype, "NaN" if variable.dtype.kind == "f" and not is_axis else None, {}
