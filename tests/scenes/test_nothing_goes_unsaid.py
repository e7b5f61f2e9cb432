"""Scenes that are empty, absent or of two kinds are reported. They are simulated."""

import re
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr

import gridcim
from gridcim import GridcimWarning
from gridcim.scenes.readers.failures import describe_problem
from gridcim.simulate.abi_files import AbiWriter, sector_over
from tests.support import SMALL, command, publish, refusal, times

WRITER, BOX = AbiWriter(sector_over(SMALL.bounds)), {"bbox": SMALL.bounds}
HOURS = times("2023-01-24T11:00", 1, "1h")[:11]


def test_scans_without_a_value_are_counted_and_make_a_gap(tmp_path):
    for number, time in enumerate(HOURS):
        WRITER.write(tmp_path / "scenes", time, np.nan if 2 <= number < 8 else 0.3)
    gridcim.ingest(tmp_path / "scenes", tmp_path, **BOX)
    said = command("info", tmp_path).stdout
    assert re.search(r"read +5\n +with no value in the box +6", said)
    assert "7.0 h  2023-01-24 12:00 to 2023-01-24 19:00" in said


def test_an_empty_file_does_not_replace_what_was_read(tmp_path):
    for value in (0.3, np.nan):
        WRITER.write(tmp_path / str(value), HOURS[3], value)
        gridcim.ingest(tmp_path / str(value), tmp_path / "out", **BOX)
    stored = xr.open_zarr(tmp_path / "out/reflectance.zarr")["reflectance_factor"]
    np.testing.assert_allclose(stored, 0.3, atol=5e-4)


@pytest.mark.parametrize(
    ("period", "said"),
    [
        ({"start": "2023-01-10"}, "before 2023-01-24 11:00 UTC, so the record lacks 14 days"),
        ({"end": "2023-02-03"}, "after 2023-01-24 21:00 UTC, so the record lacks 10 days"),
    ],
)
def test_days_that_are_missing_at_an_end_of_the_period(tmp_path, period, said):
    for time in HOURS:
        WRITER.write(tmp_path / "scenes", time, 0.3)
    with pytest.warns(GridcimWarning, match=said):
        gridcim.ingest(tmp_path / "scenes", tmp_path / "long", **BOX, **period)
    with pytest.warns(GridcimWarning, match=said), suppress(gridcim.InputError):  # too few to fit
        gridcim.run(tmp_path / "scenes", tmp_path / "maps", **BOX, **period)
    gridcim.ingest(tmp_path / "scenes", tmp_path, **BOX, start="2023-01-23", end="2023-01-25")


def test_two_sizes_of_pixel_in_one_folder(tmp_path):
    WRITER.write(tmp_path / "fine", HOURS[2], 0.3)
    shape = WRITER.footprint.rows, WRITER.footprint.columns
    WRITER.write_bands(tmp_path / "coarse", HOURS[3], {2: np.full(shape, 0.3)})
    gridcim.ingest(tmp_path / "coarse", tmp_path / "out", **BOX)
    said = command("ingest", tmp_path / "fine", f"--bbox={SMALL}", "--out", tmp_path / "out").stderr
    assert "2 km pixels of MCMIP files, and others are not" in said


def test_a_first_run_that_was_interrupted_is_to_be_given_again(simulated, tmp_path):
    def interrupt(stage, done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gridcim.run(simulated, tmp_path, **BOX, progress=interrupt)
    said = command("info", tmp_path).output
    assert "give its command again" in said and "update" not in said


def test_dates_that_the_archive_lacks(archive, simulated, tmp_path):
    publish(archive, sorted(simulated.iterdir())[:2])
    flags = "--start", "2023-07-01", "--end", "2023-07-02", f"--bbox={SMALL}", "--out", tmp_path
    assert refusal("run", "goes-east", *flags).strip().endswith("Check the dates.")


def test_hdf5s_words_for_damage_are_put_plainly():
    error = OSError("Can't synchronously read data (wrong B-tree signature)")
    assert describe_problem("a.nc", 9, error) == "a.nc: it is truncated or damaged"
