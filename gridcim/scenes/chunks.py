"""Reading a window of an HDF5 image from its stored chunks, with no HDF5 in the way.

libdeflate inflates about twice as fast as zlib, and needs no lock.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import deflate
import h5py
import numpy as np

from gridcim.kernels.resample import INVALID, place_chunk
from gridcim.scenes.access import Range
from gridcim.scenes.footprints import Window

_SHUFFLE, _DEFLATE = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE
_WORST_USABLE_QUALITY = 1  # DQF: 0 good, 1 conditionally usable, 2 to 4 bad


class Layout(NamedTuple):
    """Where a window of an image is stored. `values` stands in for chunks that only HDF5 reads."""

    shape: tuple[int, int]
    chunk: tuple[int, int] = (0, 0)
    filters: tuple[int, ...] = ()
    corners: tuple[tuple[int, int], ...] = ()  # of each chunk, within the window
    ranges: tuple[Range, ...] = ()
    values: np.ndarray | None = None


def locate(image: h5py.h5d.DatasetID, window: Window) -> Layout:
    """Find the chunks under a window. With unusual storage, read the window plainly instead."""
    rows, columns = window
    shape = rows.stop - rows.start, columns.stop - columns.start
    storage = image.get_create_plist()
    filters = tuple(storage.get_filter(i)[0] for i in range(storage.get_nfilters()))
    usual = filters in ((), (_DEFLATE,), (_SHUFFLE, _DEFLATE)) and image.dtype.byteorder != ">"
    if usual and storage.get_layout() == h5py.h5d.CHUNKED:
        height, width = storage.get_chunk()
        corners = [
            (top, left)
            for top in range(rows.start // height * height, rows.stop, height)
            for left in range(columns.start // width * width, columns.stop, width)
        ]
        stored = [image.get_chunk_info_by_coord(corner) for corner in corners]
        if all(chunk.byte_offset is not None and not chunk.filter_mask for chunk in stored):
            return Layout(
                shape,
                (height, width),
                filters,
                tuple((top - rows.start, left - columns.start) for top, left in corners),
                tuple((chunk.byte_offset, chunk.size) for chunk in stored),
            )
    return Layout(shape, values=h5py.Dataset(image)[window])


def decode_counts(layout: Layout, stored: list[memoryview]) -> np.ndarray:
    """Return a window of 16-bit counts, as unsigned."""
    if layout.values is not None:
        return layout.values.astype(np.uint16)
    counts = np.empty(layout.shape, np.uint16)
    height, width = layout.chunk
    for (top, left), data in zip(layout.corners, stored, strict=True):
        raw = _inflate(data, 2 * height * width, _DEFLATE in layout.filters)
        place_chunk(raw, _SHUFFLE in layout.filters, width, top, left, counts)
    return counts


def mask_bad_quality(counts: np.ndarray, layout: Layout, stored: list[memoryview]) -> None:
    """Invalidate the counts whose data quality flag is bad or missing."""
    for top, left, bad in _bad_pixels(layout, stored):
        part = counts[max(top, 0) : top + bad.shape[0], max(left, 0) : left + bad.shape[1]]
        part[bad[max(-top, 0) :, max(-left, 0) :][: part.shape[0], : part.shape[1]]] = INVALID


def _bad_pixels(layout: Layout, stored: list[memoryview]) -> Iterator[tuple[int, int, np.ndarray]]:
    if layout.values is not None:
        yield 0, 0, layout.values.astype(np.uint8) > _WORST_USABLE_QUALITY
        return
    for (top, left), data in zip(layout.corners, stored, strict=True):
        bad = _bad_in_chunk(bytes(data), layout.chunk, _DEFLATE in layout.filters)
        if bad is not None:
            yield top, left, bad


# Nearly every chunk of flags is all good, and so has the same bytes as the last one.
@lru_cache(maxsize=8)
def _bad_in_chunk(data: bytes, shape: tuple[int, int], deflated: bool) -> np.ndarray | None:
    bad = _inflate(data, shape[0] * shape[1], deflated).reshape(shape) > _WORST_USABLE_QUALITY
    return bad if bad.any() else None


def _inflate(data: bytes | memoryview, size: int, deflated: bool) -> np.ndarray:
    try:
        raw = deflate.zlib_decompress(data, size) if deflated else bytearray(data)
    except deflate.DeflateError:
        raw = bytearray()
    if len(raw) != size:
        raise ValueError("a chunk of its image is damaged")
    return np.frombuffer(raw, np.uint8)
