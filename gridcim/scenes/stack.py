"""Many scenes of one band of rows, kept in a temporary file if memory should not hold them."""

import tempfile
import threading

import numpy as np

_MOST_IN_MEMORY = 72 * 2**20  # bytes
# Fresh memory costs a fault for each page, so a thread's next stack takes over that of its last.
_THREAD = threading.local()


class SceneStack:
    """Packed values as time × lat × lon, written scene by scene and read in runs of rows."""

    def __init__(self, count: int, shape: tuple[int, int]) -> None:
        self.shape = count, *shape
        self.in_memory = 2 * count * shape[0] * shape[1] <= _MOST_IN_MEMORY
        spare = _take_spare(self.shape)
        if self.in_memory:
            self._values = np.empty(self.shape, np.int16) if spare is None else spare
        else:
            self._file = tempfile.TemporaryFile(prefix="gridcim-")  # noqa: SIM115 (see `close`)
            self._lock = threading.Lock()

    def room_for(self, scene: int) -> np.ndarray:
        """Return an array to fill with one scene, and then to `keep`."""
        return self._values[scene] if self.in_memory else np.empty(self.shape[1:], np.int16)

    def keep(self, scene: int, values: np.ndarray) -> None:
        """Take back the array that `room_for` gave."""
        if not self.in_memory:
            with self._lock:
                self._file.seek(scene * values.nbytes)
                self._file.write(values.data)

    def rows(self, top: int, bottom: int) -> np.ndarray:
        """Return some rows of all the scenes."""
        if self.in_memory:
            return self._values[:, top:bottom]
        count, height, width = self.shape
        values = np.empty((count, min(bottom, height) - top, width), np.int16)
        for scene in range(count):
            self._file.seek(2 * (scene * height + top) * width)
            self._file.readinto(values[scene].data.cast("B"))  # type: ignore[attr-defined]
        return values

    def close(self) -> None:
        """Give up the temporary file, or the memory. What `rows` returned is then void."""
        if self.in_memory:
            _THREAD.spare = self._values
        else:
            self._file.close()


def _take_spare(shape: tuple[int, ...]) -> np.ndarray | None:
    """Return the memory of this thread's last stack if it has a shape, and else let it go."""
    spare = vars(_THREAD).pop("spare", None)
    return spare if spare is not None and spare.shape == shape else None
