import dask
import pytest
import xarray as xr

import gridcim
from tests.support import SMALL, nothing_computed


def chain(scenes, sliding=False, **fit):
    background = gridcim.fit_background(scenes, **fit)
    cells = gridcim.average_cells(scenes, background, 0.08, sliding=sliding)
    maps = gridcim.irradiance(cells)
    totals = [gridcim.aggregate(maps, step) for step in ("25min", "1D", "1MS")]
    extras = gridcim.cloud_index(scenes, background), gridcim.angles(scenes), gridcim.separate(maps)
    return [background, cells, maps, *totals, gridcim.atlas(totals[1]), *extras]


def test_opening_and_chaining_compute_nothing(simulated):
    with nothing_computed():
        scenes = gridcim.open_scenes(simulated, SMALL)
        results = chain(scenes, window="6D", rho_max_percentile=99.8)
        results.append(gridcim.clearsky_irradiance(scenes, gridcim.REST2()))
    for result in results:
        assert all(
            array.chunks
            for array in (result.values() if isinstance(result, xr.Dataset) else [result])
        )
    assert scenes.data.npartitions == 2  # many scenes to a task


@pytest.fixture(scope="module")
def scenes(simulated):
    return gridcim.open_scenes(simulated, SMALL)[:, :9, :10].compute()


@pytest.mark.parametrize(
    ("chunks", "options"),
    [
        ({"time": 37, "lat": 5, "lon": 7}, {}),
        ({"time": 100, "lat": 1}, {"sliding": True}),
        ({"time": 7}, {"window": "6D", "rho_max_percentile": 99.0}),
        ({"lon": 3}, {"window": "12D", "align": "trailing", "method": "ransac"}),
    ],
)
def test_values_do_not_depend_on_chunking(scenes, chunks, options):
    chunked = dask.compute(*chain(scenes.chunk(chunks), **options))
    for found, expected in zip(chunked, chain(scenes, **options), strict=True):
        xr.testing.assert_equal(found, expected)
