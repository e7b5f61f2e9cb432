"""Where the chunks of an HDF5 image lie in its file.

The version 1 B-tree that NetCDF-4 writes is walked a level at a time, for all the chunks at once.
"""

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridcim.scenes.readers.ranges import merge_ranges

_NODE_HEADER, NODE_SIZE = 24, 2616  # bytes, with the usual 64 entries
# An entry is five 64-bit words. The first has the chunk's size in its low half, and the filters
# that were skipped in its high half.
_WORDS, _SIZE, _TOP, _LEFT, _ADDRESS = 5, 0, 1, 2, 4
_HALF = np.uint64(32)


class Chunks(NamedTuple):
    """Stored chunks: for each, its place among those asked for, and its bytes in the file."""

    which: np.ndarray
    start: np.ndarray
    size: np.ndarray
    skipped_filters: np.ndarray  # a bit for each filter that was not applied


def corner_codes(top: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Return one number for each chunk's first row and column, which sorts as the B-tree does."""
    return np.asarray(top, np.uint64) << _HALF | np.asarray(left, np.uint64)


def locate(reading: Callable, roots: Sequence[bytes], wanted: Sequence[np.ndarray]) -> list[Chunks]:
    """Find the ascending `corner_codes` in each of several indexes. Unwritten ones are left out."""
    level = [(i, root, np.arange(len(wanted[i])), 256) for i, root in enumerate(roots) if root]
    found: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in roots]
    while level:
        children = []
        for i, node, which, above in level:
            height, entries = _entries(node, above)
            if not len(entries):
                continue
            codes, sought = corner_codes(entries[:, _TOP], entries[:, _LEFT]), wanted[i][which]
            place = codes.searchsorted(sought, "right") - 1  # −1 is before the first entry
            if height == 0:
                exact = codes[place] == sought
                found[i].append((which[exact], entries.take(place[exact], axis=0)))
                continue
            for entry in sorted(set(place.tolist()) - {-1}):
                children.append((i, int(entries[entry, _ADDRESS]), which[place == entry], height))
        if not children:
            break
        nodes = _read_nodes(reading, [address for _, address, _, _ in children])
        level = [(i, nodes[address], which, height) for i, address, which, height in children]
    return [_joined(parts) for parts in found]


def _entries(node: bytes, above: int) -> tuple[int, np.ndarray]:
    height, count = struct.unpack_from("<BH", node.ljust(8), 5)
    fits = _NODE_HEADER + count * 8 * _WORDS <= len(node)
    if node[:5] != b"TREE\x01" or height >= above or not fits:
        raise ValueError("the index of its image is damaged")
    return height, np.ndarray((count, _WORDS), "<u8", node, _NODE_HEADER)


def _read_nodes(reading: Callable, addresses: list[int]) -> dict[int, bytes]:
    addresses, nodes = sorted(set(addresses), reverse=True), {}
    spans = merge_ranges(((address, NODE_SIZE) for address in addresses), 0)
    with reading(spans) as contents:
        for (start, length), content in zip(spans, contents, strict=True):
            while addresses and addresses[-1] < start + length:
                address = addresses.pop()
                nodes[address] = content[address - start : address - start + NODE_SIZE]
    return nodes


def _joined(parts: list[tuple[np.ndarray, np.ndarray]]) -> Chunks:
    parts = parts or [(np.empty(0, int), np.empty((0, _WORDS), "<u8"))]
    which, entries = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    halves = entries.view("<u4")
    return Chunks(which, entries[:, _ADDRESS], halves[:, 2 * _SIZE], halves[:, 2 * _SIZE + 1])
