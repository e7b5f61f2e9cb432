"""GridSat and GeoTIFF scenes, which are real, and MCMIP files, which are built."""

import shutil

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gridcim
from gridcim import Grid, GridcimWarning, InputError
from gridcim.simulate.abi_files import AbiWriter, sector_over

GRIDSAT = "GridSat-CONUS.goes13.2010.11.01.1245.v01.nc"


def test_gridsat_keeps_its_values_and_its_times(data, tmp_path):
    # Several tiles wide, and reaching into the corner that the scan did not see.
    run = gridcim.ingest(data / "gridsat", tmp_path, bbox=(-125, 36, -75, 48), resolution=0.04)
    stored = run.reflectance
    with netCDF4.Dataset(data / "gridsat" / GRIDSAT) as file:
        reflectance, minutes = (file[name][0, 599:299:-1, :1250] for name in ("ch1", "delta_time"))
    assert_allclose(stored.reflectance_factor[0], reflectance.filled(np.nan), atol=6e-5)
    seconds = 60 * np.ma.masked_equal(minutes, -56)
    assert seconds.mask.any()
    assert_allclose(stored.scan_offset[0], seconds.mean(axis=1), atol=0.51)
    assert stored.time[0] == np.datetime64("2010-11-01T12:45")
    assert (stored.satellite.values, stored.satellite_longitude.values) == ("goes13", -75)

    lazy = gridcim.open_scenes(data / "gridsat", Grid(-125, 36, -75, 48, 0.04))
    assert_array_equal(lazy.scan_offset, stored.scan_offset)


def test_gridsats_own_extent(data):
    scenes = gridcim.open_scenes(data / "gridsat")
    assert_allclose([*scenes.lon[[0, -1]], *scenes.lat[[0, -1]]], [-124.99, -65.01, 49.99, 24.01])


def build_gridsat_goes(folder, satellite, minutes):
    """Write a file in GridSat's layout whose longitudes, like GridSat-GOES's, start past -180."""
    path = folder / f"GridSat-GOES.goes{satellite}.2012.06.01.2200.v01.nc"
    with netCDF4.Dataset(path, "w") as file:
        for name, first in (("lat", 10.02), ("lon", -189.98)):
            file.createDimension(name, 10)
            file.createVariable(name, "f4", name)[:] = first + 0.04 * np.arange(10)
        file.createDimension("time", 1)
        file.createVariable("satlon", "f4", "time")[:] = 225
        dims = ("time", "lat", "lon")
        file.createVariable("ch1", "i2", dims, fill_value=-40)[:] = 120
        file.createVariable("delta_time", "i1", dims, fill_value=-40)[:] = (minutes + 100).astype(
            "i1"
        )
        file["ch1"].scale_factor, file["delta_time"].add_offset = 0.0025, -100.0


def test_gridsat_pixels_of_another_scan_are_left_out(tmp_path):
    build_gridsat_goes(tmp_path, 15, np.array([29] * 7 + [-15] * 3))
    scenes = gridcim.open_scenes(tmp_path, Grid(170, 10, 170.4, 10.4, 0.04)).compute()
    assert_allclose(scenes[0], np.tile([0.3] * 7 + [np.nan] * 3, (10, 1)), atol=1e-6)
    assert_array_equal(scenes.scan_offset, 29 * 60)
    assert_array_equal(scenes.satellite_longitude, -135)


def test_gridsat_east_and_west_are_not_mixed(tmp_path):
    for satellite in (13, 15):
        build_gridsat_goes(tmp_path, satellite, np.zeros(10))
    with pytest.raises(InputError, match=r"from goes13 and goes15.*glob"):
        gridcim.open_scenes(tmp_path)


def test_abi_geotiff_agrees_with_pyproj_and_takes_its_flags(data, tmp_path):
    (image,), (flags,) = ((data / "geotiff").glob(f"*_{kind}.tif") for kind in ("CMI", "DQF"))
    with rasterio.open(image) as file, rasterio.open(flags) as quality:
        values, good = file.read(1) * file.scales[0], quality.read(1) <= 1
        x, y = file.transform @ np.meshgrid(np.arange(1000) + 0.5, np.arange(1000) + 0.5)
    view = pyproj.Proj("+proj=geos +lon_0=-75 +h=35786023 +ellps=GRS80 +sweep=x")
    lon, lat = view(x, y, inverse=True)
    edges = np.linspace(32, 38, 61), np.linspace(-103, -97, 61)

    def mean(used):
        sums = (
            np.histogram2d(lat[used], lon[used], edges, weights=w)[0] for w in (values[used], None)
        )
        with np.errstate(invalid="ignore"):
            return np.divide(*sums)[::-1]

    assert np.nanmax(np.abs(mean(good) - mean(good | True))) > 0.01
    grid = Grid(-103, 32, -97, 38, 0.1)
    scenes = gridcim.open_scenes(data / "geotiff", grid).compute()
    assert_allclose(scenes[0], mean(good), atol=1e-4)
    assert scenes.time[0] == np.datetime64("2021-05-25T18:10:26.7")
    assert (scenes.attrs["band"], scenes.satellite_longitude.item()) == (3, -75.2)

    shutil.copy(image, tmp_path)
    assert_allclose(gridcim.open_scenes(tmp_path, grid)[0], mean(good | True), atol=1e-4)


def test_flags_that_arrive_after_their_geotiff_are_applied(data, tmp_path):
    def stored(source, out):
        run = gridcim.ingest(source, tmp_path / out, bbox=(-103, 32, -97, 38), resolution=0.1)
        return run.reflectance["reflectance_factor"].values

    (tmp_path / "scenes").mkdir()
    seen = []
    for path in sorted((data / "geotiff").glob("*.tif")):
        shutil.copy(path, tmp_path / "scenes")
        seen.append(stored(tmp_path / "scenes", "growing"))
    assert np.nanmax(np.abs(seen[0] - seen[1])) > 0.01
    assert_array_equal(seen[1], stored(data / "geotiff", "at once"))


def test_late_flags_that_condemn_the_whole_box_are_applied_too(data, tmp_path):
    def has_values():
        box = {"bbox": (-103, 32, -97, 38), "resolution": 0.1}
        run = gridcim.ingest(tmp_path / "scenes", tmp_path / "out", **box)
        return run.reflectance["reflectance_factor"].notnull().any().values

    image, flags = sorted((data / "geotiff").glob("*.tif"))
    (tmp_path / "scenes").mkdir()
    shutil.copy(image, tmp_path / "scenes")
    assert has_values()
    late = shutil.copyfile(flags, tmp_path / "scenes" / flags.name)
    with rasterio.open(late, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as file:
        file.write(np.full((1, *file.shape), 3, file.dtypes[0]))
    assert not has_values()


def test_a_renamed_cmip_file_reads_as_the_named_one(data, tmp_path):
    (named,) = (data / "abi" / "g16-meso-2017").glob("*CMIP*")
    shutil.copy(named, tmp_path / "scene.nc")
    grid = Grid(-102, 39, -100, 41, 0.1)
    renamed = gridcim.open_scenes(tmp_path, grid, imagery={"scan_offset": 0})
    assert renamed.notnull().all()
    assert_allclose(renamed, gridcim.open_scenes(named, grid), atol=2e-3)
    with pytest.warns(GridcimWarning, match="imagery settings are not used"):
        gridcim.open_scenes(named, grid, imagery={"scale": 2})


def write_mcmip(folder, grid, time):
    """Write bands 1 to 3, at a tenth of their number and with ever worse flags."""
    bands = []
    for number in (1, 2, 3):
        writer = AbiWriter(sector_over(grid.bounds), band=number)
        path = writer.write(folder, time, number / 10, quality=number - 1)
        single = xr.load_dataset(path, decode_cf=False)
        bands.append(single.rename(CMI=f"CMI_C0{number}", DQF=f"DQF_C0{number}"))
        path.unlink()
    name = path.name.replace("CMIP", "MCMIP").replace("C03", "")
    xr.merge(bands, compat="override").to_netcdf(folder / name)
    return folder / name


@pytest.mark.parametrize(("band", "expected"), [(None, 0.2 * 0.9308), (1, 0.1), (3, np.nan)])
def test_mcmip_gives_each_band_its_own_flags_and_calibration(tmp_path, band, expected):
    grid = Grid(-57, -33, -56, -32, 0.1)
    write_mcmip(tmp_path, grid, "2019-03-01T15:00")
    assert_allclose(gridcim.open_scenes(tmp_path, grid, band=band), expected, atol=2e-4)
