"""Reading parts of a scene file, on a disk or across a network."""

import io
import os
from bisect import bisect_right
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Protocol, TypeVar

import h5py

from gridcim.filesystems import filesystem, is_remote, with_retries

Result = TypeVar("Result")
Range = tuple[int, int]  # first byte and length

_BLOCK = 16 * 1024
_HEAD_BLOCKS = 4
_MAX_REQUESTS = 8  # at once, for one file


class UnreachableError(OSError):
    """A file that could not be fetched, which says nothing about what it holds."""


class SceneFile(Protocol):
    """The bytes of one file."""

    def inspect(self, parse: Callable[[h5py.File], Result]) -> Result:
        """Open the file as HDF5 and call `parse`, perhaps more than once."""

    def read(self, ranges: Sequence[Range]) -> list[memoryview]:
        """Return byte ranges."""

    def read_all(self) -> bytes:
        """Return the whole file."""


def scene_file(url: str, size: int) -> SceneFile:
    """Return access to a file whose size a listing gave, or is 0."""
    return RemoteFile(url, size) if is_remote(url) else LocalFile(Path(url))


class LocalFile:
    """A file on a disk, which may be read-only and without locks."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def inspect(self, parse: Callable[[h5py.File], Result]) -> Result:
        """Open the file as HDF5 and call `parse`."""
        try:
            file = h5py.File(self._path, "r", locking=False)
        except OSError as error:
            if error.errno:
                raise UnreachableError(error.errno, _reason(error)) from None
            # HDF5 refuses a file that this process already holds open with locks.
            with self._open() as stream, h5py.File(stream, "r") as file:
                return parse(file)
        with file:
            return parse(file)

    def read(self, ranges: Sequence[Range]) -> list[memoryview]:
        """Return byte ranges."""
        with self._open() as stream:

            def fetch(span: Range) -> bytes:
                stream.seek(span[0])
                return stream.read(span[1])

            merged = merge_ranges(ranges)
            return _split(merged, [fetch(span) for span in merged], ranges)

    def read_all(self) -> bytes:
        """Return the whole file."""
        with self._open() as stream:
            return stream.read()

    def _open(self) -> io.BufferedReader:
        try:
            return self._path.open("rb")
        except OSError as error:
            raise UnreachableError(error.errno, _reason(error)) from None


class RemoteFile:
    """A file behind fsspec, fetched in exact ranges and small blocks.

    h5py holds one lock for the whole process while it waits for a read. So it is given only bytes
    that have already arrived: when it asks for others it is stopped, they are fetched with the
    lock released, and it starts again.
    """

    def __init__(self, url: str, size: int) -> None:
        self._system, self._path = filesystem(url)
        self._size = size or self._patiently(lambda: self._system.size(self._path)) or 0
        self._blocks: dict[int, memoryview] = {}

    def inspect(self, parse: Callable[[h5py.File], Result]) -> Result:
        """Open the file as HDF5 and call `parse` until it has had all that it asks for."""
        wanted = set(range(_HEAD_BLOCKS))
        while True:
            numbers = sorted(n for n in wanted if n * _BLOCK < self._size)
            ranges = [(n * _BLOCK, min(_BLOCK, self._size - n * _BLOCK)) for n in numbers]
            self._blocks.update(zip(numbers, self.read(ranges), strict=True))
            stream = _ArrivedBytes(self._blocks, self._size)
            try:
                with h5py.File(stream, "r") as file:
                    result = parse(file)
            except Exception:
                if not stream.missing:
                    raise
            if not stream.missing:
                return result
            wanted = stream.missing

    def read(self, ranges: Sequence[Range]) -> list[memoryview]:
        """Return byte ranges, merged where they are close and fetched concurrently."""
        merged = merge_ranges(ranges)
        if any(start + length > self._size for start, length in merged):
            raise ValueError("it is truncated")
        if len(merged) <= 1:
            return _split(merged, [self._fetch(span) for span in merged], ranges)
        with ThreadPoolExecutor(_MAX_REQUESTS) as pool:
            return _split(merged, list(pool.map(self._fetch, merged)), ranges)

    def read_all(self) -> bytes:
        """Return the whole file."""
        return self._fetch((0, self._size)) if self._size else b""

    def _fetch(self, span: Range) -> bytes:
        start, length = span

        def whole() -> bytes:
            data = self._system.cat_file(self._path, start=start, end=start + length)
            if len(data) == self._size:  # some web servers ignore ranges
                return data[start : start + length]
            if len(data) != length:
                raise ConnectionError(f"received {len(data)} of {length} bytes")
            return data

        return self._patiently(whole)

    def _patiently(self, action: Callable[[], Result]) -> Result:
        try:
            return with_retries(action)
        except Exception as error:
            raise UnreachableError(0, f"{type(error).__name__}: {error}") from None


class _ArrivedBytes(io.RawIOBase):
    """A file of which only some blocks are here. A read beyond them fails, and is noted."""

    def __init__(self, blocks: dict[int, memoryview], size: int) -> None:
        self._blocks, self._size, self._position = blocks, size, 0
        self.missing: set[int] = set()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        start, stop = self._position, min(self._position + len(buffer), self._size)
        if stop <= start:
            return 0
        numbers = range(start // _BLOCK, (stop - 1) // _BLOCK + 1)
        if absent := set(numbers) - self._blocks.keys():
            self.missing |= absent
            raise BlockingIOError
        data = b"".join(self._blocks[n] for n in numbers)
        memoryview(buffer).cast("B")[: stop - start] = data[start % _BLOCK :][: stop - start]
        self._position = stop
        return stop - start


def merge_ranges(ranges: Sequence[Range]) -> list[Range]:
    """Join byte ranges across small gaps, never fetching more than half again what is needed."""
    merged: list[Range] = []
    for start, length in sorted(set(ranges)):
        if merged and start - sum(merged[-1]) <= length // 2:
            first, before = merged.pop()
            start, length = first, max(before, start + length - first)
        merged.append((start, length))
    return merged


def _split(merged: list[Range], data: list[bytes], ranges: Sequence[Range]) -> list[memoryview]:
    if any(len(part) != length for part, (_, length) in zip(data, merged, strict=True)):
        raise ValueError("it is truncated")
    starts = [start for start, _ in merged]
    parts = []
    for start, length in ranges:
        i = bisect_right(starts, start) - 1
        parts.append(memoryview(data[i])[start - starts[i] :][:length])
    return parts


def _reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)
