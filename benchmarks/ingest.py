"""From files to the reflectance store, beside satpy and beside only inflating the chunks."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import deflate
import h5py
import numpy as np
import pandas as pd
import satpy
import xarray as xr
from pyresample import create_area_def

import gridcim
from benchmarks.harness import Context, Cost, Row, measure, speedup
from gridcim.scenes import abi, chunks
from gridcim.scenes.catalogue import find_scenes
from gridcim.scenes.footprints import Tile
from tests.full_disk import write_full_disk

CHESAPEAKE = gridcim.Grid(-79, 34.5, -71, 42.5)
URUGUAY = gridcim.Grid(-60, -36, -52, -28)


def real_scene(context: Context) -> Path:
    """Return the real band 2 mesoscale scene."""
    return next((context.data / "abi/g16-meso-day").glob("*C02*"))


def mesoscale(context: Context) -> Iterator[Row]:
    """The real band 2 scene, to 0.02° over 8° × 8°."""
    grid = gridcim.Grid(-76, 38, -75, 39) if context.tiny else CHESAPEAKE
    path, work = real_scene(context), "Ingest of the real band 2 scene"
    ours, image = _ingest(context, path, grid)
    for resampler, target in (("nearest", "≥ 10"), ("bucket_avg", "≥ 30")):
        theirs = _satpy(context, path, grid, "abi_l1b", resampler, image, crop=False)
        yield speedup(work, f"satpy {resampler}", target, ours, theirs, 1, "scene")
    floor = _inflate_only(context, path, grid)
    row = speedup(work, "only inflating its chunks", "≤ 2", ours, floor, 1, "scene")
    yield row._replace(figure=1 / row.figure)


def full_disk(context: Context) -> Iterator[Row]:
    """A window of a full-size file, whose content is the real scene's counts, tiled."""
    with h5py.File(real_scene(context)) as file:
        counts = file["Rad"][:]
    grid = gridcim.Grid(-57, -33, -56, -32) if context.tiny else URUGUAY
    textured = np.s_[74:80, 59:66] if context.tiny else np.s_[:, :]
    path = write_full_disk(context.scratch / "disk", "2023-01-10T14:00:20", 0, textured, counts)
    ours, image = _ingest(context, path, grid)
    theirs = _satpy(context, path, grid, "abi_l2_nc", "nearest", image, crop=True)
    yield speedup(
        "Ingest of 8° × 8° from a full disk",
        "satpy crop, nearest",
        "≥ 10",
        ours,
        theirs,
        1,
        "scene",
    )


def _ingest(context: Context, path: Path, grid: gridcim.Grid) -> tuple[Cost, np.ndarray]:
    """Return a scene's marginal cost, with the Zarr write: a long run less a short one."""
    scenes, out = context.scratch / f"links-{path.stem}", context.scratch / "ingested"
    scenes.mkdir()
    block = 2 if context.tiny else 128
    start = pd.to_datetime(path.name.split("_s")[1][:13], format="%Y%j%H%M%S")
    names = []
    for second in range(2 * block):
        stamp = f"{start + pd.Timedelta(seconds=second):%Y%j%H%M%S}0"
        names.append(scenes / f"{path.name.split('_s')[0]}_s{stamp}_e{stamp}_c{stamp}.nc")
        names[-1].symlink_to(path)

    def run(count: int) -> None:
        shutil.rmtree(out, ignore_errors=True)
        gridcim.ingest(names[:count], out, bbox=grid.bounds)

    run(1)
    short, long = measure(
        {"short": lambda: run(block), "long": lambda: run(2 * block)}, context.repeats
    ).values()
    image = xr.open_zarr(out / "reflectance.zarr")["reflectance_factor"][0].values
    return Cost((long.seconds - short.seconds) / block, long.memory), image


def _satpy(
    context: Context,
    path: Path,
    grid: gridcim.Grid,
    reader: str,
    resampler: str,
    ours: np.ndarray,
    crop: bool,
) -> Cost:
    """satpy is spared the DQF and the write."""
    area = create_area_def("grid", 4326, area_extent=grid.bounds, shape=grid.shape)
    cache = context.scratch / "satpy"
    cache.mkdir(exist_ok=True)
    options = {"cache_dir": str(cache)} if resampler == "nearest" else {}
    known: dict[str, tuple[slice, slice]] = {}

    def read() -> np.ndarray:
        scene = satpy.Scene([str(path)], reader=reader)
        scene.load(["C02"])
        if crop:  # what `crop` does, with its slices remembered from the first scene
            if not known:
                known["slices"] = scene["C02"].attrs["area"].get_area_slices(area)[::-1]
            scene = scene.slice(known["slices"])
        return (
            scene.resample(area, resampler=resampler, reduce_data=False, **options)["C02"].values
            / 100
        )

    theirs = read()
    # Nearest takes one pixel of some twelve, so only the bucket average agrees pixel by pixel.
    assert np.nanmedian(np.abs(theirs - ours)) < (1e-4 if resampler == "bucket_avg" else 2e-3)
    assert abs(np.nanmean(theirs) / np.nanmean(ours) - 1) < 0.01
    return measure({"satpy": read}, context.repeats)["satpy"]


def _inflate_only(context: Context, path: Path, grid: gridcim.Grid) -> Cost:
    """The chunks of the image are already in memory, and those of the DQF are left out."""
    reading = abi.read(
        find_scenes(path).files()[0][0], Tile(grid, 0, grid.shape[0], 0, grid.shape[1])
    )
    with h5py.File(path) as file:
        stored = chunks.fetch(file["Rad"].id, reading.mapping.window)
    size, rounds = 2 * stored.chunk[0] * stored.chunk[1], 20

    def inflate() -> None:
        for _, _, content in stored.chunks * rounds:
            deflate.zlib_decompress(content, size)

    cost = measure({"inflate": inflate}, context.repeats)["inflate"]
    return cost._replace(seconds=cost.seconds / rounds)
