"""The ESRA clear-sky model (Rigollier, Bauer and Wald 2000)."""

import math

import numpy as np

from gridcim.kernels.compile import kernel, results, scalar
from gridcim.kernels.elementary import arccos, clip, exp, log, polynomial
from gridcim.kernels.geometry import (
    Geometry,
    block_shape,
    cos_zenith,
    place,
    row_is_dark,
    sun_when_seen,
)

SCALE_HEIGHT = 8434.5  # m


@scalar
def relative_air_mass(mu: float) -> float:
    """Return the sea-level air mass of Kasten and Young (1989), with ESRA's refraction."""
    elevation, sine = _refracted(mu)
    return _air_mass(_log_elevation(elevation), sine)


@kernel
def relative_air_masses(mu: np.ndarray) -> np.ndarray:
    """Return `relative_air_mass` for a one-dimensional array."""
    return np.array([relative_air_mass(value) for value in mu])


# In three steps, so that `esra` can give each its own loop: the processor then overlaps samples.
@scalar
def _refracted(mu: float) -> tuple[float, float]:
    """Return the apparent elevation in radians, and its sine."""
    mu = clip(mu, 0.0, 1.0)
    true = math.pi / 2 - arccos(mu)
    bend = polynomial(true, (0.1594, 1.1230, 0.065656)) / polynomial(true, (1.0, 28.9344, 277.3971))
    bend *= 0.061359  # at most 0.01, so two terms give its sine and cosine
    return true + bend, mu * (1 - bend**2 / 2) + math.sqrt(1 - mu * mu) * bend * (
        1 - bend**2 * (1 / 6)
    )


@scalar
def _log_elevation(elevation: float) -> float:
    return log(math.degrees(elevation) + 6.07995)


@scalar
def _air_mass(log_elevation: float, sine: float) -> float:
    return 1 / (sine + 0.50572 * exp(-1.6364 * log_elevation))


@scalar
def _beam_transmittance(air_mass: float, linke: float) -> float:
    m = air_mass
    up_to_20 = polynomial(m, (6.6296, 1.7513, -0.1202, 0.0065, -0.00013))
    inverse_rayleigh = up_to_20 if m <= 20 else 10.4 + 0.718 * m
    return exp(-0.8662 * linke * m / inverse_rayleigh)


@scalar
def _diffuse_transmittance(mu: float, linke: float) -> float:
    at_zenith = -0.015843 + linke * (0.030543 + linke * 0.0003797)
    a0 = 0.26463 + linke * (-0.061581 + linke * 0.0031408)
    a1 = 2.0402 + linke * (0.018945 - linke * 0.011161)
    a2 = -1.3025 + linke * (0.039231 + linke * 0.0085079)
    return clip(a0 * at_zenith, 0.002, 1.0) + at_zenith * mu * (a1 + a2 * mu)


def esra(
    geometry: Geometry,
    monthly_linke: np.ndarray,
    month: np.ndarray,
    pressure_ratio: np.ndarray,
    solar_constant: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return clear-sky GHI and DNI in W/m², which are 0 while the sun is down.

    `monthly_linke` is Linke turbidity at air mass 2 as 12 × lat × lon, `month` each time's
    fractional index into it, from 0 up to 12, and `pressure_ratio` is p/p0 as lat × lon.
    """
    ghi, dni = (
        results(len(month), *pressure_ratio.shape),
        results(len(month), *pressure_ratio.shape),
    )
    _esra(geometry, monthly_linke, month, pressure_ratio, solar_constant, ghi, dni)
    return ghi, dni


@kernel
def _esra(
    geometry: Geometry,
    monthly_linke: np.ndarray,
    month: np.ndarray,
    pressure_ratio: np.ndarray,
    solar_constant: float,
    ghi: np.ndarray,
    dni: np.ndarray,
) -> None:
    times, rows, columns = block_shape(geometry)
    mu, sine, linke, work = (
        np.empty(columns),
        np.empty(columns),
        np.empty(columns),
        np.empty(columns),
    )
    for t in range(times):
        extraterrestrial = solar_constant * geometry.distance_factor[t]
        before, after = np.uint64(month[t]), np.uint64((month[t] + 1) % 12)
        weight = month[t] % 1
        for y in range(rows):
            sun = sun_when_seen(geometry, t, y)
            if row_is_dark(geometry, sun, y):
                continue
            for x in range(columns):
                mu[x] = cos_zenith(sun, place(geometry, y, x))
                work[x], sine[x] = _refracted(mu[x])
            for x in range(columns):
                work[x] = _log_elevation(work[x])
                linke[x] = monthly_linke[before, y, x]
                linke[x] += weight * (monthly_linke[after, y, x] - linke[x])
            for x in range(columns):
                work[x] = pressure_ratio[y, x] * _air_mass(work[x], sine[x])
            for x in range(columns):
                work[x] = _beam_transmittance(work[x], linke[x])
            for x in range(columns):
                total = work[x] * mu[x] + _diffuse_transmittance(mu[x], linke[x])
                dni[t, y, x] = extraterrestrial * work[x] if mu[x] > 0 else 0.0
                ghi[t, y, x] = extraterrestrial * total if mu[x] > 0 else 0.0
