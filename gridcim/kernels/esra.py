"""The ESRA clear-sky model (Rigollier, Bauer and Wald 2000)."""

import math

import numpy as np

from gridcim.kernels.compile import kernel, scalar
from gridcim.kernels.geometry import Geometry, block_shape, cos_zenith, place, sun_when_seen

SCALE_HEIGHT = 8434.5  # m


@scalar
def relative_air_mass(mu: float) -> float:
    """Return the sea-level air mass of Kasten and Young (1989), with ESRA's refraction."""
    true = math.asin(min(mu, 1.0))
    refraction = 0.061359 * (0.1594 + true * (1.1230 + true * 0.065656))
    apparent = true + refraction / (1 + true * (28.9344 + true * 277.3971))
    return 1 / (math.sin(apparent) + 0.50572 * (math.degrees(apparent) + 6.07995) ** -1.6364)


@scalar
def _beam_transmittance(air_mass: float, linke: float) -> float:
    m = air_mass
    inverse_rayleigh = (
        6.6296 + m * (1.7513 + m * (-0.1202 + m * (0.0065 - m * 0.00013)))
        if m <= 20
        else 10.4 + 0.718 * m
    )
    return math.exp(-0.8662 * linke * m / inverse_rayleigh)


@scalar
def _diffuse_transmittance(mu: float, linke: float) -> float:
    at_zenith = -0.015843 + linke * (0.030543 + linke * 0.0003797)
    a0 = 0.26463 + linke * (-0.061581 + linke * 0.0031408)
    a1 = 2.0402 + linke * (0.018945 - linke * 0.011161)
    a2 = -1.3025 + linke * (0.039231 + linke * 0.0085079)
    return max(a0 * at_zenith, 0.002) + at_zenith * mu * (a1 + a2 * mu)


@kernel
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
    times, rows, columns = block_shape(geometry)
    ghi = np.zeros((times, rows, columns), np.float32)
    dni = np.zeros((times, rows, columns), np.float32)
    for t in range(times):
        extraterrestrial = solar_constant * geometry.distance_factor[t]
        before = int(month[t])
        after, weight = (before + 1) % 12, month[t] - before
        for y in range(rows):
            sun = sun_when_seen(geometry, t, y)
            for x in range(columns):
                mu = cos_zenith(sun, place(geometry, y, x))
                if mu > 0:
                    linke = monthly_linke[before, y, x]
                    linke += weight * (monthly_linke[after, y, x] - linke)
                    air_mass = pressure_ratio[y, x] * relative_air_mass(mu)
                    beam = _beam_transmittance(air_mass, linke)
                    dni[t, y, x] = extraterrestrial * beam
                    ghi[t, y, x] = extraterrestrial * (
                        beam * mu + _diffuse_transmittance(mu, linke)
                    )
    return ghi, dni
