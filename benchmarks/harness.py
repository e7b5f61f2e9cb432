"""Timing two ways of doing the same work."""

import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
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
        return 1 if self.tiny else 7


class Cost(NamedTuple):
    """The seconds of each round, and the most that memory rose while the work ran, in bytes."""

    rounds: np.ndarray
    memory: float

    @property
    def seconds(self) -> float:
        """The median time."""
        return float(np.median(self.rounds))

    def per(self, count: float) -> "Cost":
        """Return the cost of one of `count` equal pieces of the work."""
        return Cost(self.rounds / count, self.memory)

    def over(self, other: "Cost") -> float:
        """Return the median ratio within a round, which the machine's drift hardly moves."""
        return float(np.median(self.rounds / other.rounds))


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
    return {name: Cost(np.array(seconds[name]), memory[name]) for name in work}


def speedup(
    work: str, beside: str, target: str, ours: Cost, theirs: Cost, count: float, unit: str
) -> Row:
    """Return how many times faster gridcim is, with each side's time per `unit`."""
    sides = (f"{duration(c.seconds / count)} and +{c.memory / 1e6:.0f} MB" for c in (ours, theirs))
    return Row(
        work,
        beside,
        theirs.over(ours),
        target,
        f"{' against '.join(sides)}, per {unit}",
    )


def duration(seconds: float) -> str:
    """Return a time to three figures."""
    units = (1, "s"), (1e-3, "ms"), (1e-6, "µs")
    scale, unit = next((pair for pair in units if abs(seconds) >= pair[0]), (1e-9, "ns"))
    return f"{seconds / scale:.3g} {unit}"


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
