"""Tarpley's clear-sky background over a block: fitting it, and evaluating it."""

from typing import NamedTuple

import numpy as np

from gridcim.kernels.compile import kernel, routine, scalar
from gridcim.kernels.flags import FitStatus
from gridcim.kernels.geometry import (
    MIN_COS_ZENITH,
    Geometry,
    backscatter_term,
    block_shape,
    cos_zenith,
    east_north_up,
    place,
    row_is_dark,
    sun_when_seen,
    tarpley_terms,
    towards_satellite,
)
from gridcim.kernels.regression import TERMS, UNUSABLE, Samples, make_samples, tarpley
from gridcim.kernels.robust import HISTOGRAM_BINS, HISTOGRAM_COPIES, fit_pixel

# Scenes that are dark throughout a band of longitude are left out of its pixels' sums. The bands
# are fixed on the Earth, so a pixel's sums take the same order in any block.
_BAND = np.radians(2.0)
_STRIP = 32  # most columns gathered at once
_SCENES_AT_ONCE = 64


class Strip(NamedTuple):
    """The sunlit scenes of a few neighbouring pixels, with time as the last axis."""

    scene: np.ndarray
    run_end: np.ndarray  # at the first scene seen from one position, the end of those scenes
    sun: np.ndarray  # (3, time)
    reflectance: np.ndarray  # (column, time)
    unturned: np.ndarray  # (_SCENES_AT_ONCE, _STRIP) on its way there


class Fits(NamedTuple):
    """The fits of a block of pixels."""

    coefficients: np.ndarray  # (term, lat, lon), NaN where the fit failed
    n_clear: np.ndarray
    rmse: np.ndarray
    status: np.ndarray
    clear: np.ndarray  # (time,) the scenes kept in the last pixel


def fit(
    geometry: Geometry,
    reflectance: np.ndarray,
    first_guess: float | None = None,
    trials: int | None = None,
    ridge: float | None = None,
) -> Fits:
    """Fit every pixel of a time × lat × lon block of reflectance factors, as `fit_pixel` says."""
    times, *shape = reflectance.shape
    fits = Fits(
        np.full((TERMS + (ridge is not None), *shape), np.nan, np.float32),
        np.zeros(shape, np.int32),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.int8),
        np.zeros(times, bool),
    )
    strip = Strip(
        scene=np.empty(times, np.int64),
        run_end=np.empty(times, np.int64),
        sun=np.empty((3, times), np.float32),
        reflectance=np.empty((min(_STRIP, shape[1]), times), np.float32),
        unturned=np.empty((_SCENES_AT_ONCE, _STRIP), np.float32),
    )
    room = strip, make_samples(times), np.zeros((HISTOGRAM_COPIES, HISTOGRAM_BINS), np.int32)
    band = (np.floor(np.arctan2(*geometry.lon) / _BAND) + 0.5) * _BAND
    _fit(geometry, band, reflectance, first_guess, trials, ridge, *room, fits)
    return fits


@kernel
def _fit(
    geometry: Geometry,
    band: np.ndarray,
    reflectance: np.ndarray,
    first_guess: float | None,
    trials: int | None,
    ridge: float | None,
    strip: Strip,
    samples: Samples,
    histogram: np.ndarray,
    fits: Fits,
) -> None:
    _, rows, columns = block_shape(geometry)
    n, fitted = np.int64(0), False
    for y in range(rows):
        first = 0
        for x in range(columns):
            if x == 0 or band[x] != band[x - 1] or x == first + _STRIP:
                first = x
                n = _gather(geometry, band[x], reflectance, y, x, strip)
            _describe(geometry, y, x, strip, x - first, n, samples, ridge)
            result, status = fit_pixel(samples, n, histogram, first_guess, trials, ridge)
            fits.n_clear[y, x], fits.rmse[y, x] = result.kept, result.rmse
            fits.status[y, x] = status
            fitted = status < FitStatus.TOO_FEW_SCENES.value
            for term in range(len(fits.coefficients) if fitted else 0):
                fits.coefficients[term, y, x] = samples.coefficients[term]
    for i in range(n if fitted else 0):
        fits.clear[strip.scene[i]] = samples.kept[i] > 0


def evaluate(geometry: Geometry, coefficients: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return the clear-sky reflectance factor: 0 at night, NaN by day where there is no fit.

    `coefficients` is window × term × lat × lon, and `position` is each scene's fractional index
    among the windows.
    """
    out = np.empty((len(position), *coefficients.shape[2:]), np.float32)
    _evaluate(geometry, coefficients, position, out)
    return out


@kernel
def _evaluate(
    geometry: Geometry, coefficients: np.ndarray, position: np.ndarray, out: np.ndarray
) -> None:
    times, rows, columns = block_shape(geometry)
    view, local = np.empty((3, columns), np.float32), np.empty((3, columns), np.float32)
    c = np.empty((coefficients.shape[1], columns), np.float32)
    for y in range(rows):
        satellite, blended = (np.nan, np.nan), np.nan
        for t in range(times):
            sun = sun_when_seen(geometry, t, y)
            if row_is_dark(geometry, sun, y):
                for x in range(columns):
                    out[t, y, x] = 0
                continue
            if satellite != (geometry.satellite[t, 0], geometry.satellite[t, 1]):
                satellite = geometry.satellite[t, 0], geometry.satellite[t, 1]
                for x in range(columns):
                    view[0, x], view[1, x], view[2, x] = towards_satellite(
                        satellite, place(geometry, y, x)
                    )
            if blended != position[t]:
                blended = position[t]
                i, j, weight = _neighbours(blended)
                for term in range(len(c)):
                    for x in range(columns):
                        c[term, x] = _blend(
                            coefficients[i, term, y, x], coefficients[j, term, y, x], weight
                        )
            for x in range(columns):
                local[0, x], local[1, x], local[2, x] = east_north_up(sun, place(geometry, y, x))
            for x in range(columns):
                terms = tarpley_terms(_vector(local, x), _vector(view, x))
                out[t, y, x] = tarpley((c[0, x], c[1, x], c[2, x], c[3, x]), terms)
            for x in range(columns if len(c) > TERMS else 0):
                out[t, y, x] += c[TERMS, x] * backscatter_term(_vector(local, x), _vector(view, x))
            for x in range(columns):
                value = out[t, y, x]
                out[t, y, x] = np.float32(0) if (local[2, x] <= 0) | (value < 0) else value


@scalar
def _vector(parts: np.ndarray, x: int) -> tuple[float, float, float]:
    return parts[0, x], parts[1, x], parts[2, x]


@kernel
def interpolate(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return window × lat × lon values at each scene's fractional index among the windows."""
    _, rows, columns = values.shape
    out = np.empty((len(position), rows, columns), np.float32)
    for t in range(len(position)):
        i, j, weight = _neighbours(position[t])
        for y in range(rows):
            for x in range(columns):
                out[t, y, x] = _blend(values[i, y, x], values[j, y, x], weight)
    return out


@scalar
def _neighbours(position: float) -> tuple[np.uint64, np.uint64, np.float32]:
    before = np.floor(position)
    return np.uint64(before), np.uint64(np.ceil(position)), np.float32(position - before)


@scalar
def _blend(before: float, after: float, weight: float) -> float:
    """Interpolate between two windows. One whose fit failed leaves the other to stand alone."""
    start = after if np.isnan(before) else before
    end = start if np.isnan(after) else after
    return start + (end - start) * weight


@routine
def _gather(
    geometry: Geometry, band: float, reflectance: np.ndarray, y: int, x: int, strip: Strip
) -> int:
    """Fill the strip from column `x` on, and return its number of scenes."""
    middle = place(geometry, y, x)[0], (np.sin(band), np.cos(band))
    n, run, position = 0, 0, (np.nan, np.nan)
    for t in range(len(geometry.seconds)):
        sun = sun_when_seen(geometry, t, y)
        if cos_zenith(sun, middle) + _BAND / 2 >= MIN_COS_ZENITH:
            strip.scene[n] = t
            strip.sun[0, n], strip.sun[1, n], strip.sun[2, n] = sun
            satellite = geometry.satellite[t, 0], geometry.satellite[t, 1]
            if satellite != position:
                position, run = satellite, n
            n += 1
            strip.run_end[run] = n
    # Rows are first copied as they lie, so that their cache misses overlap, and then turned.
    columns = np.uint64(min(_STRIP, reflectance.shape[2] - x))
    for start in range(0, n, _SCENES_AT_ONCE):
        scenes = np.uint64(min(_SCENES_AT_ONCE, n - start))
        for i in range(scenes):
            row = reflectance[strip.scene[np.uint64(start) + i], y, x:]
            for column in range(columns):
                strip.unturned[i, column] = row[column]
        for column in range(columns):
            for i in range(scenes):
                strip.reflectance[column, np.uint64(start) + i] = strip.unturned[i, column]
    return n


@routine
def _describe(
    geometry: Geometry,
    y: int,
    x: int,
    strip: Strip,
    column: int,
    n: int,
    samples: Samples,
    ridge: float | None,
) -> None:
    """Load one column of the strip into `samples`, with its angles."""
    lat, lon = place(geometry, y, x)
    where = (np.float32(lat[0]), np.float32(lat[1])), (np.float32(lon[0]), np.float32(lon[1]))
    sun, start = strip.sun, 0
    while start < n:
        scene, stop = strip.scene[start], strip.run_end[start]
        satellite = geometry.satellite[scene, 0], geometry.satellite[scene, 1]
        east, north, up = towards_satellite(satellite, place(geometry, y, x))
        view = np.float32(east), np.float32(north), np.float32(up)
        for i in range(np.uint64(start), np.uint64(stop)):
            terms = tarpley_terms(east_north_up((sun[0, i], sun[1, i], sun[2, i]), where), view)
            samples.cos_zenith[i], samples.along[i], samples.along_squared[i] = terms
        if ridge is not None:
            for i in range(np.uint64(start), np.uint64(stop)):
                local = east_north_up((sun[0, i], sun[1, i], sun[2, i]), where)
                samples.backscatter[i] = backscatter_term(local, view)
        start = stop
    for i in range(n):
        value = strip.reflectance[column, i]
        usable = (samples.cos_zenith[i] >= np.float32(MIN_COS_ZENITH)) & (abs(value) < UNUSABLE)
        samples.reflectance[i] = value if usable else UNUSABLE
