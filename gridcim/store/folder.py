"""The few file operations that stores need, on a disk or behind fsspec."""

import io
import json
import os
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridcim.core.filesystems import filesystem, is_remote
from gridcim.core.network import call
from gridcim.core.threads import map_in_threads

_CONCURRENT_REQUESTS = 16


@dataclass(frozen=True)
class Location:
    """A file or folder, by its absolute path or URL."""

    url: str

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    def __str__(self) -> str:
        return self.url

    @property
    def remote(self) -> bool:
        """Whether it is behind fsspec."""
        return is_remote(self.url)

    def exists(self) -> bool:
        """Say whether there is a file or folder here."""
        return self._remotely("exists") if self.remote else Path(self.url).exists()

    def is_file(self) -> bool:
        """Say whether there is a file here."""
        return self._remotely("isfile") if self.remote else Path(self.url).is_file()

    def names(self) -> list[str]:
        """Return the names in a folder, or none if there is no folder."""
        try:
            if not self.remote:
                return sorted(path.name for path in Path(self.url).iterdir())
            paths = self._remotely("ls", detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)

    def read(self) -> bytes | None:
        """Return a file's content, or None if there is none."""
        try:
            if self.remote:
                return self._remotely("cat_file")
            with open(self.url, "rb", buffering=0) as file:  # noqa: PTH123 (this runs for every chunk)
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read_json(self) -> Any:
        """Return a JSON file's content, or None if it is absent or incomplete."""
        content = self.read()
        try:
            return json.loads(content or b"")
        except ValueError:
            return None

    def write(self, content: bytes) -> None:
        """Write a file so that it appears whole or not at all."""
        if self.remote:
            self._remotely("pipe_file", content)
            return
        folder = os.path.dirname(self.url)  # noqa: PTH120 (this runs for every chunk)
        partial = f"{folder}/.{os.urandom(16).hex()}.partial"
        try:
            try:
                _write_bytes(partial, content)
            except FileNotFoundError:
                Path(folder).mkdir(parents=True, exist_ok=True)
                _write_bytes(partial, content)
            os.replace(partial, self.url)  # noqa: PTH105
        except BaseException:
            Path(partial).unlink(missing_ok=True)
            raise

    def write_json(self, value: Any) -> None:
        """Write a JSON file."""
        self.write(json.dumps(value).encode())

    def create(self, content: bytes) -> bool:
        """Write a file unless it exists, and say whether it was written."""
        try:
            if self.remote:
                self._remotely("pipe_file", content, mode="create")
            else:
                Path(self.url).parent.mkdir(parents=True, exist_ok=True)
                with Path(self.url).open("xb") as file:
                    file.write(content)
        except FileExistsError:
            return False
        return True

    def unlink(self) -> None:
        """Remove a file, if it is there."""
        with suppress(FileNotFoundError):
            self._remotely("rm_file") if self.remote else Path(self.url).unlink()

    def remove(self) -> None:
        """Remove a file or a folder with all that it holds, if it is there."""
        with suppress(FileNotFoundError):
            if self.remote:
                self._remotely("rm", recursive=True)
            elif (path := Path(self.url)).is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()

    def hand_over(self, names: Iterable[str], target: "Location") -> None:
        """Put files of this folder in another. They may stay here too; absent ones are skipped."""

        def hand(name: str) -> None:
            source, destination = self / name, target / name
            with suppress(FileNotFoundError):
                if self.remote:
                    source._remotely("cp_file", filesystem(destination.url)[1])
                else:
                    Path(source.url).replace(destination.url)

        names = list(names)
        for folder in () if self.remote else {name.rpartition("/")[0] for name in names}:
            Path(target.url, folder).mkdir(parents=True, exist_ok=True)
        self.each(hand, names)

    def each(self, action: Callable[[Any], None], items: Iterable[Any]) -> None:
        """Do something here for each item: many at once if every one waits for the network."""
        map_in_threads(action, items, _CONCURRENT_REQUESTS if self.remote else 1)

    def _remotely(self, method: str, *arguments: Any, **options: Any) -> Any:
        system, path = filesystem(self.url)
        return call(self.url, system, method, path, *arguments, **options)


def _write_bytes(path: str, content: bytes) -> None:
    """Do what `Path.write_bytes` does, with half the calls to the system."""
    with io.FileIO(path, "w") as file:
        rest = memoryview(content)
        while rest:
            rest = rest[file.write(rest) :]
