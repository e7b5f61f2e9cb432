"""The folder of a finished run."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from gridcim.errors import InputError, warn
from gridcim.filesystems import PathLike, normalise
from gridcim.kernels.flags import FitStatus
from gridcim.pipeline.output import UNFINISHED, store_names
from gridcim.store.draft import drafts
from gridcim.store.folder import Location
from gridcim.store.reading import Store

_FAILURES = {
    FitStatus.TOO_FEW_SCENES: "seen in too few scenes",
    FitStatus.NO_CLEAR_SKY: "never clearly cloudless",
    FitStatus.TOO_BRIGHT: "too bright (snow, salt or lasting cloud)",
}


class Run(Mapping[str, xr.Dataset]):
    """The stores of a run as lazy datasets, by name: ``run["daily"]`` or ``run.daily``."""

    def __init__(self, root: Location) -> None:
        self._root = root
        midway = {draft.name for draft in drafts(root) if draft.committing}
        opened = {n: Store.open(root / f"{n}.zarr") for n in store_names(root) if n not in midway}
        self._stores = {name: store for name, store in opened.items() if store}
        self._datasets: dict[str, xr.Dataset] = {}

    @property
    def path(self) -> str:
        """The folder's path or URL."""
        return self._root.url

    @property
    def finished(self) -> bool:
        """False while a run is writing here, or if one was interrupted."""
        return not (self._root / UNFINISHED).exists() and not drafts(self._root)

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self._datasets:
            data = self._datasets[name] = self._stores[name].lazy()
            if "simulated" in data.attrs:  # so that a variable says so when it is used alone
                for array in data.values():
                    array.attrs["simulated"] = data.attrs["simulated"]
        return self._datasets[name]

    def __getattr__(self, name: str) -> xr.Dataset:
        if name.startswith("_") or name not in self._stores:
            raise AttributeError(f"This run has no {name}.")
        return self[name]

    def __contains__(self, name: object) -> bool:
        return name in self._stores

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._stores]

    def __iter__(self) -> Iterator[str]:
        return iter(self._stores)

    def __len__(self) -> int:
        return len(self._stores)

    def __repr__(self) -> str:
        return f"<gridcim.Run {self.path}: {', '.join(self)}>"

    def _repr_html_(self) -> str:
        from gridcim.pipeline.summary import as_html  # which imports this module

        return as_html(self)


def open_run(folder: PathLike) -> Run:
    """Open the folder that `run` wrote, given its path or fsspec URL. Nothing is loaded."""
    result = Run(Location(normalise(folder)))
    if not result and result.finished:
        raise InputError(f"{folder} holds no gridcim run. Give the folder that was --out.")
    if not result.finished:
        warn(
            f"The run in {folder} is unfinished. Each store is whole, but some may be missing or "
            "lack the newest scenes. If it is not running, finish it with gridcim run."
        )
    return result


def stores_of(run: Run) -> dict[str, Store]:
    """Return a run's stores, for reading without dask."""
    return run._stores


def required_store(run: Run, name: str) -> Store:
    """Return a store that a command cannot do without."""
    if name not in run:
        raise InputError(f"{run.path} has no {name}.zarr. Make it with gridcim run.")
    return run._stores[name]


def fit_counts(background: Store) -> np.ndarray:
    """Return how many pixels have each status, in the latest fit of a rolling background."""
    status = background.arrays["status"].read({"time": slice(-1, None)})
    return np.bincount(status.ravel(), minlength=len(FitStatus))


def describe_failed_fits(counts: np.ndarray) -> str | None:
    """Return a sentence on the pixels that have no background, if there are any."""
    shares = {
        why: counts[status] / counts.sum() for status, why in _FAILURES.items() if counts[status]
    }
    if not shares:
        return None
    parts = ", ".join(f"{100 * share:.3g} % are {why}" for why, share in shares.items())
    return f"Some pixels have no background, and so no irradiance: {parts}."
