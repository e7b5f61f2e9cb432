"""Against moto's S3 server on loopback, with simulated files in NOAA's layout."""

import logging
import re
import shutil
import threading
from pathlib import Path

import boto3
import fsspec
import h5py
import numpy as np
import pytest
import s3fs
import xarray as xr
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

import gridcim
from gridcim.core import filesystems, network
from gridcim.scenes.find.archive import expand_shorthand
from gridcim.scenes.find.catalogue import find_scenes
from tests.full_disk import WRITER, bytes_under, write_full_disk
from tests.support import SMALL, assert_same_stores, command, publish, refusal

GRID = gridcim.Grid(-60, -36, -52, -28)
PRODUCT = "s3://noaa-goes16/ABI-L2-CMIPF"
DAY = {"start": "2023-01-10", "end": "2023-01-10"}


class Traffic:
    """Sits in front of the server: notes each request, and spoils some."""

    def __init__(self):
        self.app = DomainDispatcherApplication(create_backend_app)
        self.reset()

    def reset(self, spoil=lambda number: None):
        self.requests, self.sent, self.spoil, self.spoiled = [], 0, spoil, []

    def __call__(self, environ, start_response):
        self.requests.append(environ)
        fetching = environ["REQUEST_METHOD"] == "GET" and environ["PATH_INFO"].endswith(".nc")
        fault = self.spoil(len(self.requests)) if fetching else None
        self.spoiled += [fault] * (fault is not None)
        if fault == "throttle":
            start_response("503 Slow Down", [("Content-Type", "application/xml")])
            yield b"<Error><Code>SlowDown</Code><Message>Reduce your request rate.</Message></Error>"
            return
        body = b"".join(self.app(environ, start_response))
        if fault == "cut":
            yield body[: len(body) // 2]
            environ["werkzeug.socket"].shutdown(2)
            return
        self.sent += len(body) * fetching
        yield body


@pytest.fixture(scope="module")
def s3():
    logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
    traffic = Traffic()
    server = make_server("127.0.0.1", 0, traffic, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        endpoint = f"http://127.0.0.1:{server.port}"
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "dummy")
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        patch.setattr(network, "_FIRST_PAUSE", 0.01)
        s3fs.S3FileSystem.clear_instance_cache()
        traffic.client = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1")
        for bucket in ("noaa-goes16", "private"):
            traffic.client.create_bucket(
                Bucket=bucket, ACL="public-read" if "noaa" in bucket else "private"
            )
        yield traffic
    server.shutdown()


def upload(s3, path, key, bucket="noaa-goes16"):
    s3.client.put_object(Bucket=bucket, Key=key, Body=Path(path).read_bytes(), ACL="public-read")


@pytest.fixture(scope="module")
def disks(s3, tmp_path_factory):
    folder = tmp_path_factory.mktemp("disks")
    for seed, time in enumerate(
        ["2023-01-10T14:00:20", "2023-01-10T14:10:20", "2023-01-10T17:00:20"]
    ):
        path = write_full_disk(folder, time, seed, textured=np.s_[70:84, 54:72])
        upload(s3, path, f"ABI-L2-CMIPF/{path.relative_to(folder)}")
    s3.client.put_object(
        Bucket="noaa-goes16", Key=f"ABI-L2-CMIPF/2023/011/14/{WRITER.name('2023-01-11T14:00')}"
    )
    return folder


@pytest.fixture(scope="module")
def from_disk(disks):
    return gridcim.open_scenes(disks, GRID).compute()


def needed_bytes(folder):
    return sum(bytes_under(path, [GRID]) for path in folder.rglob("*.nc"))


def test_same_values_as_local_files_for_few_bytes(s3, disks, from_disk, tmp_path):
    s3.reset()
    command(
        "ingest",
        PRODUCT,
        "--out",
        tmp_path,
        f"--bbox={GRID}",
        "--start",
        "2023-01-10",
        "--end",
        "2023-01-10",
    )
    found = xr.open_zarr(tmp_path / "reflectance.zarr")["reflectance_factor"]
    np.testing.assert_allclose(found, from_disk, atol=1e-7)
    assert from_disk.std("time").mean() > 1e-4
    needed = needed_bytes(disks)
    assert needed < s3.sent <= 1.2 * needed
    assert not any("HTTP_AUTHORIZATION" in request for request in s3.requests)
    assert not any("011" in request["QUERY_STRING"] for request in s3.requests)


def test_h5py_never_waits_for_the_network(s3, disks):
    """The server takes h5py's lock before it answers, which it could not while a read held it."""

    def take_lock(number):
        other = threading.Thread(target=lambda: h5py.h5p.create(h5py.h5p.FILE_ACCESS), daemon=True)
        other.start()
        other.join(20)
        return "blocked" if other.is_alive() else None

    s3.reset(take_lock)
    gridcim.open_scenes(PRODUCT, SMALL, **DAY).compute()
    assert len(s3.requests) > 10 and not s3.spoiled


def test_throttling_and_cut_connections(s3, disks, from_disk):
    s3.reset(lambda number: {0: "throttle", 5: "cut"}.get(number % 11))
    xr.testing.assert_equal(gridcim.open_scenes("goes-east", GRID, **DAY).compute(), from_disk)
    assert s3.spoiled.count("throttle") >= 5 and s3.spoiled.count("cut") >= 5


def test_dry_run(s3, disks, tmp_path):
    s3.reset()
    text = command(
        "run",
        PRODUCT,
        "--out",
        tmp_path / "maps",
        f"--bbox={GRID}",
        "--end",
        "2023-01-11",
        "--dry-run",
    ).stdout
    assert re.search(r"to read +4\n", text) and "2023-01-10 17:00 to 2023-01-11 14:00" in text
    estimate = float(re.search(r"bytes to fetch +about ([\d.]+) MB", text)[1]) * 1e6
    assert 1 <= estimate / needed_bytes(disks) <= 2 and s3.sent < estimate / 2
    assert re.search(r"reflectance.zarr +1.3 MB", text) and not (tmp_path / "maps").exists()


@pytest.mark.thorough
def test_a_listing_of_more_than_a_thousand_keys(s3):
    for second in range(1010):
        name = WRITER.name(np.datetime64("2023-03-01T15:00") + np.timedelta64(second, "s"))
        s3.client.put_object(Bucket="noaa-goes16", Key=f"ABI-L2-CMIPM/2023/060/15/{name}")
    s3.reset()
    assert len(find_scenes("s3://noaa-goes16/ABI-L2-CMIPM", start="2023-03-01T15:00")) == 1010
    assert any("continuation-token" in request["QUERY_STRING"] for request in s3.requests)


@pytest.mark.thorough
def test_the_output_may_be_a_url_and_grows_there(s3, simulated, tmp_path):
    s3.reset()
    box = f"--bbox={SMALL}"
    command("ingest", simulated, "--out", "s3://private/maps", box, "--end", "2023-02-05")
    command("run", simulated, "--out", "s3://private/maps", box)
    command("run", simulated, "--out", tmp_path / "local", box)
    fsspec.filesystem("s3").get("private/maps", str(tmp_path / "fetched"), recursive=True)
    assert_same_stores(tmp_path / "fetched", tmp_path / "local")
    assert (
        gridcim.open_run("s3://private/maps")
        .daily.compute()
        .equals(gridcim.open_run(tmp_path / "local").daily.compute())
    )


def test_noaa_and_the_output_may_be_at_different_endpoints(s3, archive, simulated):
    publish(archive, sorted(simulated.iterdir())[3:6])
    s3.reset()
    run = gridcim.ingest(
        "goes-east", "s3://private/own", bbox=SMALL.bounds, start="2023-01-24", end="2023-01-24"
    )
    assert run.reflectance["reflectance_factor"].notnull().sum() == 3 * 30 * 40
    assert not any("noaa" in request["PATH_INFO"] for request in s3.requests)


def test_an_outage_is_tried_again_by_the_next_run(s3, simulated, tmp_path, monkeypatch):
    files = sorted(simulated.iterdir())[3:6]
    for path in files:
        upload(s3, path, f"few/{path.name}")
    monkeypatch.setattr(network, "_ATTEMPTS", 1)
    s3.reset(
        lambda number: "cut" if files[1].name in s3.requests[number - 1]["PATH_INFO"] else None
    )
    arguments = "ingest", "s3://noaa-goes16/few", "--out", tmp_path, f"--bbox={SMALL}"
    assert files[1].name in command(*arguments).stderr
    s3.reset()
    command("ingest", files[0], *arguments[2:])  # a run in between, which does not list it
    assert "Skipped" not in command(*arguments).stderr
    assert xr.open_zarr(tmp_path / "reflectance.zarr")["reflectance_factor"].notnull().all()


def test_bad_urls(s3, tmp_path):
    s3.reset()
    assert "No scenes found" in refusal("run", "s3://noaa-goes16/ABI-L9", "--out", tmp_path)
    assert "Use a path or an fsspec URL" in refusal("run", "s4://bucket/a", "--out", tmp_path)
    assert "needs --start" in refusal("run", "goes-east", "--out", tmp_path)
    assert "NOAA CLASS" in refusal("run", "goes-east", "--out", tmp_path, "--start", "2016-01-01")


def test_goes_east_picks_the_satellite_by_date():
    start, handover, end = np.array(["2025-04-01", "2025-04-07", "2025-04-10"], "M8[ms]")
    assert expand_shorthand("goes-east", (start, end)) == [
        (PRODUCT, (start, handover - np.timedelta64(1, "ms"))),
        ("s3://noaa-goes19/ABI-L2-CMIPF", (handover, end)),
    ]


def test_googles_mirror_is_opened_anonymously():
    assert (
        filesystems.storage_options("gs://gcp-public-data-goes-16/ABI-L2-CMIPF")["token"] == "anon"
    )


def test_other_fsspec_urls(simulated, tmp_path):
    archive = shutil.make_archive(tmp_path / "scenes", "zip", simulated)
    found, expected = (
        gridcim.open_scenes(source, SMALL, end="2023-01-24")
        for source in (f"zip://*.nc::{archive}", simulated)
    )
    xr.testing.assert_equal(found.compute(), expected.compute())
