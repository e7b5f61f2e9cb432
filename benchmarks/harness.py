"""Timing two ways of doing the same work."""

import os
import statistics
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil


@dataclass(frozen=True)
class Context:
    """Where a benchmark finds real data and may write, and whether it only has to run."""

    data: Path
    scratch: Path
    tiny: bool = False

    @property
    def repeats(self) -> int:
        """How many timings each median rests on."""
        return 1 if self.tiny else 5


class Cost(NamedTuple):
    """Median seconds, and the most that memory rose while the work ran, in bytes."""

    seconds: float
    memory: float


class Row(NamedTuple):
    """One line of the report."""

    work: str
    beside: str
    figure: float
    target: str
    details: str


def measure(
    work: dict[str, Callable[[], object]],
    repeats: int,
    clock: Callable[[], float] = time.process_time,
) -> dict[str, Cost]:
    """Time each piece of work in turn, several times over. Warm them up first."""
    seconds: dict[str, list[float]] = {name: [] for name in work}
    memory = dict.fromkeys(work, 0.0)
    for _ in range(repeats):
        for name, function in work.items():
            with PeakMemory() as peak:
                start = clock()
                function()
                seconds[name].append(clock() - start)
            memory[name] = max(memory[name], peak.highest - peak.first)
    return {name: Cost(statistics.median(seconds[name]), memory[name]) for name in work}


def speedup(
    work: str, beside: str, target: str, ours: Cost, theirs: Cost, count: float, unit: str
) -> Row:
    """Return how many times faster gridcim is, with each side's time per `unit`."""
    sides = (f"{duration(c.seconds / count)} and +{c.memory / 1e6:.0f} MB" for c in (ours, theirs))
    return Row(
        work,
        beside,
        theirs.seconds / ours.seconds,
        target,
        f"{' against '.join(sides)}, per {unit}",
    )


def duration(seconds: float) -> str:
    """Return a time to three figures."""
    scale, unit = next(
        (s, u) for s, u in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "ns")) if seconds >= s
    )
    return f"{seconds / (scale or 1e-9):.3g} {unit}"


class PeakMemory:
    """Watches the resident memory of a process."""

    def __init__(self, pid: int | None = None) -> None:
        self._process, self._stop = psutil.Process(pid or os.getpid()), threading.Event()
        self.first = self.highest = self._process.memory_info().rss
        self._watcher = threading.Thread(target=self._watch)

    def __enter__(self) -> "PeakMemory":
        self._watcher.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._watcher.join()

    def _watch(self) -> None:
        while not self._stop.wait(0.02):
            self.highest = max(self.highest, self._process.memory_info().rss)
