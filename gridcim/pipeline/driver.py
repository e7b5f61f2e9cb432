"""A whole run. Everything that can be checked is checked before anything is written."""

import json
from dataclasses import dataclass, replace
from typing import Any

from gridcim import sun
from gridcim.errors import InputError, warn
from gridcim.filesystems import PathLike, normalise
from gridcim.grid import Grid, pixels_per_cell, wrap_longitude
from gridcim.models.background import select_pixels
from gridcim.models.cells import CellShape
from gridcim.models.clearsky import ClearSky
from gridcim.models.intervals import DAILY, HOURLY, MONTHLY, YEARLY, Step, standard_offset
from gridcim.models.irradiance import prepare
from gridcim.models.record import check_record, check_reuse, check_view
from gridcim.pipeline import background, products
from gridcim.pipeline.cluster import check_workers
from gridcim.pipeline.inputs import clearsky_of, period_of, uncertainty_of
from gridcim.pipeline.output import FIXED_NAMES, Output, check_folder, open_output, store_names
from gridcim.pipeline.pixels import Pixels
from gridcim.pipeline.products import Source
from gridcim.pipeline.reflectance import Ingest, Record
from gridcim.pipeline.results import Run, describe_failed_fits, fit_counts, open_run
from gridcim.pipeline.workers import Progress, Workers
from gridcim.scenes.batch import SceneStatus
from gridcim.scenes.calibration import INFRARED_BAND
from gridcim.scenes.catalogue import Catalogue, Sources, find_scenes
from gridcim.scenes.survey import (
    Survey,
    check_imagery,
    check_overlap,
    own_grid,
    survey,
    warn_of_calibration,
)
from gridcim.settings import Settings
from gridcim.site import Site
from gridcim.store.draft import Draft
from gridcim.store.folder import Location
from gridcim.store.reading import Store

_NAMED_IN_WARNINGS = 5
_PIXEL_SETTINGS = {"bbox", "resolution", "band", "imagery"}
_FIT_SETTINGS = {"start", "end", "background"}
_CELL_SETTINGS = _FIT_SETTINGS | {"cell", "sliding", "cloud_height"}


def run(
    sources: Sources,
    out: PathLike,
    settings: Settings | None = None,
    *,
    progress: Progress | None = None,
    **changes: Any,
) -> Run:
    """Turn scenes into all the stores, from reflectance.zarr to monthly.zarr.

    Run again, it does only what is missing: after an interruption, for new, late or repaired
    scenes, and for the stages that changed settings affect. The work goes to the active
    dask.distributed client, or else to all the local cores.

    Parameters
    ----------
    sources
        As in `open_scenes`.
    out
        A folder or an fsspec URL.
    settings, **changes
        `Settings`, and any of its keys to change, such as ``bbox=(-58, -35, -53, -30)``.
    progress
        Called with a stage's name and its numbers of finished and of all tasks.
    """
    settings = (settings or Settings()).replace(**changes)
    shape = CellShape(pixels_per_cell(settings.cell, settings.resolution), settings.sliding)
    job = Job.plan(sources, out, settings)
    west, south, east, north = job.grid.bounds
    clearsky = clearsky_of(
        settings, Site((south + north) / 2, float(wrap_longitude((west + east) / 2)))
    )
    model, described = prepare(settings.allsky, clearsky, settings.separation)
    stored = job.check_background(clearsky)
    infrared = job.infrared(sources) if settings.cloud_height == "band13" else None

    with open_output(job.root, job.workers(progress)) as output:
        reflectance = job.ingest(output, fitting=not stored)
        pixels = _fit(output, reflectance, settings, stored)
        given = {} if model.rho_max is None else {"rho_max": model.rho_max}
        attrs = given | _provenance(reflectance, settings, _FIT_SETTINGS)
        output.update(pixels.cloud_index_stage(model.rho_max), attrs)
        temperature = infrared.ingest(output) if infrared else None
        attrs = given | _provenance(reflectance, settings, _CELL_SETTINGS)
        stage = pixels.cells_stage(shape, model.rho_max, settings.cloud_height, temperature)
        cells = Source.of("cells", output.update(stage, attrs))
        attrs = _provenance(reflectance, settings, set(Settings.model_fields) - {"steps"})
        stage = products.irradiance_stage(cells, model, clearsky, settings.separation, described)
        maps = Source.of("irradiance", output.update(stage, attrs))
        _totals(output, maps, settings, clearsky, attrs, job.earlier_steps)
        output.finish()
    return open_run(out)


def ingest(
    sources: Sources,
    out: PathLike,
    settings: Settings | None = None,
    *,
    progress: Progress | None = None,
    **changes: Any,
) -> Run:
    """Do the first stage of `run` alone: read the scenes into reflectance.zarr."""
    job = Job.plan(sources, out, (settings or Settings()).replace(**changes))
    with open_output(job.root, job.workers(progress)) as output:
        job.ingest(output)
        if output.store("background") is None:  # or else the later stores are now behind
            output.finish()
    return open_run(out)


@dataclass(frozen=True)
class Job:
    """The scenes, the grid and the folder of a run, found and checked."""

    settings: Settings
    scans: Catalogue
    found: Survey
    grid: Grid
    root: Location
    earlier_steps: list[str]  # of stores that an earlier run was asked for

    @classmethod
    def plan(cls, sources: Sources, out: PathLike, settings: Settings) -> "Job":
        """Catalogue the scenes and settle the grid, writing nothing."""
        grid = Grid(*settings.bbox, settings.resolution) if settings.bbox else None
        root = Location(normalise(out))
        check_folder(root)
        scans = find_scenes(sources, settings.band, settings.start, settings.end, settings.imagery)
        found = survey(scans, grid)
        pixels = max(round(settings.cell / settings.resolution), 1)
        grid = grid or _stored_grid(root, settings, found)
        grid = grid or own_grid(found, settings.resolution, pixels * settings.resolution)
        check_overlap(found, grid)
        check_imagery(scans, grid)
        warn_of_calibration(scans)
        steps = [name for name in store_names(root) if name not in FIXED_NAMES]
        return cls(settings, scans, found, grid, root, steps)

    def infrared(self, sources: Sources) -> "Job":
        """Return the job that reads band 13 from the same sources, onto the same grid."""
        scans = find_scenes(sources, INFRARED_BAND, self.settings.start, self.settings.end)
        return replace(self, scans=scans, found=survey(scans, self.grid))

    def preview(self) -> Ingest:
        """Return the plan of the first stage, as the folder stands now."""
        draft = Draft(self.root, "reflectance")
        store = None if draft.committing else Store.open(draft.store)
        return Ingest(self.scans, self.grid, self.found, store)

    def check_background(self, clearsky: ClearSky) -> str | None:
        """Refuse what would stop a later stage. Return the stored background, if one is used."""
        record = self.preview().record
        period = period_of(record.time, self.settings)
        time, longitudes = record.time[period], record.longitude[period]
        if left_out := len(record.time) - len(time):
            warn(
                f"The maps will cover this period alone, and leave out {left_out:,} stored scenes. "
                "To extend the maps, keep the first --start; no stored scene is read again."
            )
        check_view(self.grid.bounds, longitudes)
        clearsky.check_coverage(time, self.grid.lat, self.grid.lon)
        stored = self.settings.background.stored
        if stored:
            fitted = select_pixels(background.open_stored(stored)[1], self.grid.lat, self.grid.lon)
            check_reuse(fitted, time, longitudes, self.scans.band)
        elif not Draft(self.root, "reflectance").committing:
            check_record(time, sun.highest_cos_zenith(time, self.grid.bounds), longitudes)
        return stored

    def workers(self, progress: Progress | None) -> Workers:
        """Return the workers, once they have shown that they can do the job."""
        workers = Workers(progress)
        if workers.client is not None:
            check_workers(workers.client, self.scans.table["url"].iloc[0], self.root)
        return workers

    def ingest(self, output: Output, fitting: bool = False) -> Store:
        """Bring the store of the scenes up to date, and say what was skipped or kept."""
        name = "temperature" if self.scans.band == INFRARED_BAND else "reflectance"
        plan = Ingest(self.scans, self.grid, self.found, output.store(name))
        settings: dict[str, Any] = {
            "bbox": self.grid.bounds,
            "resolution": self.grid.resolution,
            "band": self.scans.band,
        }
        if self.scans.cubes.variable is not None:
            settings["imagery"] = self.scans.cubes.key()[0]
        stage = plan.stage(period_of(plan.record.time, self.settings) if fitting else None)
        if name == "temperature" and (reflectance := output.store("reflectance")):
            stage.made_from = {"reflectance": reflectance.ledger()["key"]}  # it goes with that grid
        spare = "background" if self.settings.background.stored else None
        store = output.update(stage, {"settings": json.dumps(settings)}, spare)
        record = Record.of(store)
        problems = [record.problems[i] for i in sorted(record.problems)]
        for problem in problems[:_NAMED_IN_WARNINGS]:
            warn(f"Skipped {problem}.")
        if len(problems) > _NAMED_IN_WARNINGS:
            warn(
                f"Skipped {len(problems) - _NAMED_IN_WARNINGS} more files; gridcim info lists them."
            )
        if kept := int((plan.listed[period_of(record.time, self.settings)] < 0).sum()):
            warn(
                f"{kept:,} scenes that were stored earlier are not in the sources. They are kept "
                "and used; for a run without them, use another folder."
            )
        return store


def _stored_grid(root: Location, settings: Settings, found: Survey) -> Grid | None:
    """Return the grid that the folder already has, if it suits the scenes."""
    draft = Draft(root, "reflectance")
    store = None if draft.committing else Store.open(draft.store)
    if store is None or store.attrs["resolution"] != settings.resolution:
        return None
    west, south, east, north = store.attrs["bbox"]
    grid = Grid(west, south, east, north, settings.resolution)
    try:
        check_overlap(found._replace(complete=True), grid)
    except InputError:
        return None
    return grid


def _fit(output: Output, reflectance: Store, settings: Settings, stored: str | None) -> Pixels:
    record, key = Record.of(reflectance), reflectance.ledger()["key"]
    period = period_of(record.time, settings)
    scenes, identities = reflectance.part(time=period), record.identities()[period]
    if stored:
        folder, fitted = background.open_stored(stored)
        fitted = select_pixels(fitted, scenes.axis("lat"), scenes.axis("lon"))
        store = output.store("background") if folder == output.root / "background.zarr" else None
        if store is None or any(store.size(dim) != scenes.size(dim) for dim in ("lat", "lon")):
            store = output.update(background.copy_stage(folder, fitted, key), {})
    else:
        read = record.status[period] == SceneStatus.READ
        attrs = _provenance(reflectance, settings, _FIT_SETTINGS)
        longitudes = record.longitude[period][read]
        stage = background.fit_stage(scenes, key, identities, longitudes, settings.fit)
        store = output.update(stage, attrs)
    if failures := describe_failed_fits(fit_counts(store)):
        warn(failures)
    return Pixels(scenes, key, identities, Source.of("background", store))


def _totals(
    output: Output,
    maps: Source,
    settings: Settings,
    clearsky: ClearSky,
    attrs: dict[str, Any],
    earlier_steps: list[str],
) -> None:
    first, last = maps.store.axis("time")[[0, -1]]
    offset = settings.utc_offset
    offset = standard_offset(maps.store.axis("lon")) if offset is None else offset

    def write(step: Step, source: Source) -> Source:
        stage = products.interval_stage(
            source,
            step,
            step.edges(first, last, offset),
            offset,
            clearsky,
            uncertainty_of(settings, step),
        )
        return Source.of(stage.name, output.update(stage, attrs))

    daily = write(DAILY, write(HOURLY, maps))
    monthly = write(MONTHLY, daily)
    if monthly.store.size("time") >= 12 or str(YEARLY) in settings.steps:
        write(YEARLY, monthly)
        output.update(products.atlas_stage(monthly), attrs)
    else:
        output.withdraw("atlas")
        output.withdraw("yearly")
    for name in dict.fromkeys([*settings.steps, *earlier_steps]):
        if name not in products.STORE_NAMES:
            step = Step.parse(name)
            write(step, maps if step.within_day else daily)


def _provenance(reflectance: Store, settings: Settings, keys: set[str]) -> dict[str, Any]:
    """Return the sources, and those settings that have shaped a store so far."""
    chosen = settings.model_dump(mode="json", include=keys - _PIXEL_SETTINGS, exclude_none=True)
    tables = {name for name, value in chosen.items() if isinstance(value, dict)}
    in_use = {"background", "separation", settings.model.replace("-", "_"), *settings.clearsky}
    if "background" in chosen:
        fit = settings.fit
        chosen["background"] |= {"window": fit.window or "none", "backscatter": fit.backscatter}
    chosen = {name: value for name, value in chosen.items() if name not in tables - in_use}
    used = json.loads(reflectance.attrs["settings"]) | chosen
    return {"sources": reflectance.attrs["sources"], "settings": json.dumps(used)}
