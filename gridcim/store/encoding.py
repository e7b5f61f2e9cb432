"""How labelled variables are laid out in Zarr format 2, so that plain xarray and GDAL open them."""

from collections.abc import Mapping
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
import zarr

from gridcim.kernels import packing

FORMAT_VERSION = 1
FORMAT_KEY = "gridcim_format"

_COMPRESSOR = numcodecs.Blosc("lz4", clevel=5, shuffle=numcodecs.Blosc.SHUFFLE)
_TIME = {"units": "milliseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_PACKED = {"scale_factor": packing.SCALE}
_INDEX_CHUNK = 65536
_DIMENSIONS = "_ARRAY_DIMENSIONS"


def skeleton(
    template: xr.Dataset,
    axes: Mapping[str, np.ndarray],
    chunks: Mapping[str, int],
    packed: bool,
    attrs: Mapping[str, Any],
) -> dict[str, bytes]:
    """Return the files of a store that has its metadata and axes, but no chunks of data yet.

    Parameters
    ----------
    template
        Any part of the dataset: it gives names, dimensions, types and attributes.
    axes
        The whole of each dimension that the template has only a part of.
    packed
        Whether the data variables are stored as 16-bit integers.
    """
    files: dict[str, Any] = {}
    memory = zarr.storage.MemoryStore(files)
    group = zarr.create_group(memory, zarr_format=2, attributes=dict(attrs))
    sizes = dict(template.sizes) | {dim: len(values) for dim, values in axes.items()}
    auxiliary = [name for name in template.coords if name not in template.dims]
    for name, variable in template.variables.items():
        shape = tuple(sizes[dim] for dim in variable.dims)
        is_axis = is_written_whole(name, variable.dims)
        dtype, fill, extra = _storage(variable, packed and name in template.data_vars, is_axis)
        if name in template.data_vars:
            own = [c for c in auxiliary if set(template[c].dims) <= set(variable.dims)]
            extra |= {"coordinates": " ".join(sorted(map(str, own)))}
        chunk = tuple(chunks.get(str(dim), sizes[dim]) for dim in variable.dims)
        array = group.create_array(
            str(name),
            shape=shape,
            chunks=tuple(min(size, _INDEX_CHUNK) for size in shape) if is_axis else chunk,
            dtype=dtype,
            fill_value=fill,
            compressors=_COMPRESSOR,
            attributes=variable.attrs | extra | {_DIMENSIONS: list(variable.dims)},
            config={"write_empty_chunks": True},
        )
        if is_axis:
            array[...] = encode(np.asarray(axes.get(str(name), variable.values)), dtype)
    if "time_bounds" in template.coords:
        group.attrs["coordinates"] = "time_bounds"
    zarr.consolidate_metadata(memory, zarr_format=2)
    return {name: content.to_bytes() for name, content in files.items()}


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


def decode(values: Any, stored_attrs: Mapping[str, Any]) -> xr.Variable:
    """Return stored values, or a placeholder for them, as the variable that was written."""
    storage = {_DIMENSIONS, "coordinates", *_PACKED}
    if "scale_factor" in stored_attrs:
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
    return variable.dtype, np.nan if variable.dtype.kind == "f" and not is_axis else None, {}
