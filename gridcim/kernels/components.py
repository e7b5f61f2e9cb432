"""From clear-sky indices to GHI, DNI and DHI that are physical and agree with each other."""

from typing import Any

import numpy as np

from gridcim.kernels.compile import kernel, routine, scalar
from gridcim.kernels.esra import relative_air_mass
from gridcim.kernels.flags import Flag
from gridcim.kernels.geometry import (
    MIN_COS_ZENITH,
    SOLAR_CONSTANT,
    Geometry,
    block_shape,
    cos_zenith,
    place,
    sun_when_seen,
)

Separation = tuple[float, float, float, float, float, float, float]

MAX_CARRY = 2 * 3600.0  # seconds
# GHI and DNI come from separate laws, which together can leave nothing for the sky. No sky is
# much less diffuse than a clear one, so DNI yields before DHI falls under this share of that.
_LEAST_DIFFUSE = 0.5


@kernel
def ruiz_arias(
    kt: Any, m: Any, a0: float, a1: float, a2: float, a3: float, a4: float, a5: float, a6: float
) -> Any:
    """Return the diffuse fraction from clearness index and air mass (Ruiz-Arias et al. 2010).

    Both may be numbers or arrays.
    """
    exponent = a2 + kt * (a3 + a4 * kt) + m * (a5 + a6 * m)
    return np.minimum(np.maximum(a0 - a1 * np.exp(-np.exp(exponent)), 0.0), 1.0)


@scalar
def _separated_dni(ghi: float, mu: float, extraterrestrial: float, separation: Separation) -> float:
    fraction = ruiz_arias(ghi / (extraterrestrial * mu), relative_air_mass(mu), *separation)
    dni = ghi * (1 - fraction) / mu
    return extraterrestrial if dni > extraterrestrial else dni


@kernel
def separate(
    geometry: Geometry, ghi: np.ndarray, separation: Separation
) -> tuple[np.ndarray, np.ndarray]:
    """Return DNI and DHI from GHI, all in W/m²: 0 at night, and NaN while the sun is low."""
    times, rows, columns = shape = block_shape(geometry)
    dni, dhi = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for t in range(times):
        extraterrestrial = SOLAR_CONSTANT * geometry.distance_factor[t]
        for y in range(rows):
            sun = sun_when_seen(geometry, t, y)
            for x in range(columns):
                mu = cos_zenith(sun, place(geometry, y, x))
                if mu > 0:
                    total = np.float64(ghi[t, y, x]) if mu >= MIN_COS_ZENITH else np.nan
                    beam = _separated_dni(total, mu, extraterrestrial, separation)
                    dni[t, y, x], dhi[t, y, x] = beam, total - beam * mu
    return dni, dhi


@scalar
def bounded_dni(ghi: float, dni: float, mu: float, ghi_clear: float, dni_clear: float) -> float:
    """Return DNI, lowered where it would leave too little of GHI as diffuse."""
    clear_beam_share = min(dni_clear * mu / ghi_clear, 1.0) if ghi_clear > 0 else 0.0
    most = ghi * (1 - _LEAST_DIFFUSE * (1 - clear_beam_share)) / mu
    return most if dni > most else dni


@kernel
def components(
    geometry: Geometry,
    seen: np.ndarray,
    cloud_index: np.ndarray,
    ghi_index: np.ndarray,
    dni_index: np.ndarray,
    ghi_clear: np.ndarray,
    dni_clear: np.ndarray,
    separation: Separation,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return GHI, DNI and DHI in W/m², the cloud index behind them, and their flags.

    `seen` says where there is a scene and a background. The indices are NaN where their law does
    not apply. `dni_index` is then filled in place, from GHI with the `separation` coefficients,
    and a sample with no `ghi_index` borrows the state of the nearest one that has it.
    """
    times, rows, columns = shape = block_shape(geometry)
    ghi, dni = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    dhi, eta = np.zeros(shape, np.float32), np.full(shape, np.nan, np.float32)
    flag = np.zeros(shape, np.uint8)
    _fill_dni(geometry, ghi_index, dni_index, ghi_clear, dni_clear, separation, flag)
    for t in range(times):
        extraterrestrial = SOLAR_CONSTANT * geometry.distance_factor[t]
        for y in range(rows):
            sun = sun_when_seen(geometry, t, y)
            for x in range(columns):
                mu = cos_zenith(sun, place(geometry, y, x))
                if mu <= 0:
                    flag[t, y, x] = Flag.NIGHT.value
                    continue
                source = t
                if not seen[t, y, x] or np.isnan(ghi_clear[t, y, x]):
                    flag[t, y, x], source = Flag.MISSING.value, -1
                elif np.isnan(ghi_index[t, y, x]):
                    low_sun = mu < MIN_COS_ZENITH
                    flag[t, y, x] = Flag.LOW_SUN.value if low_sun else Flag.LOW_CONTRAST.value
                    source = _nearest_usable(geometry.seconds, ghi_index, t, y, x)
                    if source >= 0:
                        borrowed = flag[source, y, x] & Flag.DNI_FROM_GHI.value
                        flag[t, y, x] |= Flag.CARRIED.value | borrowed
                if source < 0:
                    ghi[t, y, x] = dni[t, y, x] = dhi[t, y, x] = np.nan
                    continue
                clear, clear_beam = ghi_clear[t, y, x], dni_clear[t, y, x]
                total = max(ghi_index[source, y, x], 0.0) * clear
                beam = min(max(dni_index[source, y, x], 0.0) * clear_beam, extraterrestrial)
                beam = bounded_dni(total, beam, mu, clear, clear_beam)
                ghi[t, y, x], dni[t, y, x] = total, beam
                dhi[t, y, x] = max(total - beam * mu, 0.0)
                eta[t, y, x] = cloud_index[source, y, x]
    return ghi, dni, dhi, eta, flag


@routine
def _fill_dni(
    geometry: Geometry,
    ghi_index: np.ndarray,
    dni_index: np.ndarray,
    ghi_clear: np.ndarray,
    dni_clear: np.ndarray,
    separation: Separation,
    flag: np.ndarray,
) -> None:
    times, rows, columns = block_shape(geometry)
    for t in range(times):
        extraterrestrial = SOLAR_CONSTANT * geometry.distance_factor[t]
        for y in range(rows):
            sun = sun_when_seen(geometry, t, y)
            for x in range(columns):
                if np.isnan(dni_index[t, y, x]) and not np.isnan(ghi_index[t, y, x]):
                    mu = cos_zenith(sun, place(geometry, y, x))
                    ghi = np.float64(ghi_index[t, y, x]) * ghi_clear[t, y, x]
                    dni = _separated_dni(ghi, mu, extraterrestrial, separation)
                    clear_beam = dni_clear[t, y, x]
                    dni_index[t, y, x] = dni / clear_beam if clear_beam > 0 else 0.0
                    flag[t, y, x] = Flag.DNI_FROM_GHI.value


@routine
def _nearest_usable(seconds: np.ndarray, index: np.ndarray, t: int, y: int, x: int) -> int:
    """Return the nearest scene within `MAX_CARRY` that has an index, or -1."""
    nearest, reach = -1, MAX_CARRY
    for step in (1, -1):
        other = t + step
        while 0 <= other < len(seconds) and abs(seconds[other] - seconds[t]) <= reach:
            if not np.isnan(index[other, y, x]):
                nearest, reach = other, abs(seconds[other] - seconds[t])
                break
            other += step
    return nearest
