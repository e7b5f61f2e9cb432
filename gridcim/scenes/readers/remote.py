"""A scene file behind fsspec, fetched in the ranges that are needed and in few round trips."""

import asyncio
import io
import time
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import h5py

from gridcim.core.filesystems import filesystem
from gridcim.core.network import FINAL_ERRORS, LinkError, call, failure_reason, link_to
from gridcim.core.threads import ByteBudget
from gridcim.scenes.readers.failures import UnansweredError, UnreachableError
from gridcim.scenes.readers.ranges import Content, Range, merge_ranges

_IN_FLIGHT = ByteBudget(128 * 2**20)  # fetched and not yet decoded, in the whole process

# NetCDF writes the headers at both ends of a file, and a few among the chunks.
_FIRST_GUESS = [(0, 16_384), (-65_536, 65_536)]
_NEAR_AN_END = 1_500_000
_SLACK, _GAP, _AROUND = 64, 768, 3072  # bytes

# By kind of file: where the last one had its headers, counted from the end if negative.
_HEADERS: dict[Hashable, list[Range]] = {}


class NotArrivedError(Exception):
    """Bytes that are still to be fetched. A parser may go on, to ask for others as well."""


def knows_headers(kind: Hashable) -> bool:
    """Say whether a file of a kind has been read, so that the next one takes fewer requests."""
    return kind in _HEADERS


class RemoteFile:
    """A file whose size a listing gave, or is 0.

    h5py holds one lock for the whole process while it waits for a read. So a parser is given only
    bytes that have already arrived: when it asks for others it is stopped, they are fetched with
    the lock released, and it starts again. The first bytes fetched are those that the last file of
    this `kind` needed, which are usually all.

    Attributes
    ----------
    fetched
        The bytes so far.
    """

    def __init__(self, url: str, size: int, kind: Hashable = None) -> None:
        self._system, self._path = filesystem(url)
        self._link, self._kind, self.fetched = link_to(url), kind, 0
        with _as_unreachable():
            self.size = size or call(url, self._system, "size", self._path) or 0
        self._arrived = _ArrivedBytes(self.size)

    def as_hdf5(self) -> h5py.File:
        """Open the file with the HDF5 library, from within `parse`."""
        return h5py.File(self._arrived, "r")

    def parsing(self, parse: Callable[[], Any]) -> Any:
        """Call a function that reads the headers, until it has had all that it asks for."""
        arrived, known = self._arrived, _HEADERS.get(self._kind)
        is_first = not arrived.pieces
        wanted = [(s + self.size * (s < 0), n) for s, n in known or _FIRST_GUESS] * is_first
        around = _AROUND if known else 8 * _AROUND
        while True:
            within = ((max(start, 0), min(start + length, self.size)) for start, length in wanted)
            spans = merge_ranges(((a, b - a) for a, b in within if b > a), _GAP)
            arrived.add(spans, self.fetch(spans))
            try:
                result = parse()
            except Exception:
                if not arrived.missing:
                    raise
            if not arrived.missing:
                break
            wanted = list(arrived.missing)
            if len(wanted) == 1:  # one step of the headers: the next is often close by
                (start, length), around = wanted[0], min(2 * around, 32 * _AROUND)
                wanted = [(start - around // 2, length + around)]
        if is_first and self._kind is not None:
            _HEADERS[self._kind] = self._from_the_ends(arrived.asked)
        return result

    def peek(self, start: int, length: int) -> bytes:
        """Return a few bytes of the headers, from within `parse`."""
        return self._arrived.peek(start, length)

    @contextmanager
    def reading(self, spans: Sequence[Range]) -> Iterator[Iterator[bytes]]:
        """Yield the bytes of each range. They count as in flight until the context is left."""
        with _IN_FLIGHT.holding(sum(length for _, length in spans)):
            held = {span: self._arrived.held(*span) for span in spans}
            absent = [span for span, content in held.items() if content is None]
            held |= zip(absent, self.fetch(absent), strict=True)
            yield (held.pop(span) for span in spans)  # type: ignore[misc]

    @contextmanager
    def holding(self, spans: Callable[[], Sequence[Range]]) -> Iterator[Content]:
        """Fetch some ascending ranges, and yield a way to any bytes within them."""
        with self.reading(wanted := spans()) as contents:
            starts, held = [start for start, _ in wanted], [memoryview(one) for one in contents]

            def content(start: int, length: int) -> memoryview:
                span = bisect_right(starts, start) - 1
                return held[span][start - starts[span] :][:length]

            yield content

    def read_all(self) -> bytes:
        """Return the whole file."""
        return self.fetch([(0, self.size)])[0] if self.size else b""

    def close(self) -> None:
        """Let go of the headers."""
        self._arrived.pieces.clear()

    def fetch(self, spans: Sequence[Range], once: bool = False) -> list[bytes]:
        """Return ranges of bytes, all asked for at once. A retry asks for the missing ones."""
        system, found = self._system, dict.fromkeys(spans, b"")
        if any(start + length > self.size for start, length in spans):
            raise ValueError("it is truncated or damaged")

        def keep(span: Range, data: bytes) -> None:
            start, length = span
            self.fetched += len(data)
            if len(data) == self.size:  # some web servers ignore ranges
                data = data[start : start + length]
            if len(data) != length:
                raise ConnectionError(f"received {len(data)} of {length} bytes")
            found[span] = data
            self._link.succeeded()

        async def fetch_one(span: Range) -> None:
            start = time.monotonic()
            try:
                keep(span, await system._cat_file(self._path, start=span[0], end=sum(span)))
            except FINAL_ERRORS:
                raise
            except Exception as error:  # noted now, as the rest may wait long for a connection
                self._link.failed(start, None if once else failure_reason(error))
                raise

        async def fetch_all(missing: list[Range]) -> None:
            errors = await asyncio.gather(*map(fetch_one, missing), return_exceptions=True)
            for error in filter(None, errors):
                raise error

        def attempt(began: float) -> None:
            missing = [span for span, content in found.items() if not content]
            if system.async_impl:
                self._link.result(fetch_all(missing), system.loop, began)
            for span in () if system.async_impl else missing:
                keep(span, system.cat_file(self._path, start=span[0], end=sum(span)))

        if spans:
            with _as_unreachable():
                self._link.retrying(attempt, once)
        return [found[span] for span in spans]

    def _from_the_ends(self, asked: set[Range]) -> list[Range]:
        """Return the ranges that lie at the same distance from an end in another file."""
        spans = merge_ranges(((start - _SLACK, n + 2 * _SLACK) for start, n in asked), _GAP)
        near = min(_NEAR_AN_END, self.size // 2)
        return [
            (max(start, 0) if start < near else start - self.size, length)
            for start, length in spans
            if start < near or start > self.size - near
        ]


@contextmanager
def _as_unreachable() -> Iterator[None]:
    try:
        yield
    except LinkError as error:
        raise UnansweredError(0, str(error)) from None
    except (FileNotFoundError, PermissionError) as error:
        raise UnreachableError(0, f"{type(error).__name__}: {error}") from None


class _ArrivedBytes(io.RawIOBase):
    """A file of which only some pieces are here. A read beyond them fails, and is noted."""

    def __init__(self, size: int) -> None:
        self._size, self._position = size, 0
        self.pieces: list[tuple[int, bytes]] = []
        self.asked: set[Range] = set()
        self.missing: set[Range] = set()

    def add(self, spans: Sequence[Range], contents: Sequence[bytes]) -> None:
        self.pieces += zip((start for start, _ in spans), contents, strict=True)
        self.missing.clear()

    def held(self, start: int, length: int) -> bytes | None:
        for first, data in self.pieces:
            if first <= start and start + length <= first + len(data):
                return data[start - first : start - first + length]
        return None

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def peek(self, start: int, length: int) -> bytes:
        if (length := min(length, self._size - start)) <= 0:
            return b""
        if (data := self.held(start, length)) is None:
            self.missing.add((start, length))
            raise NotArrivedError
        self.asked.add((start, length))
        return data

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        length = len(data := self.peek(self._position, len(buffer)))
        memoryview(buffer).cast("B")[:length] = data
        self._position += length
        return length
