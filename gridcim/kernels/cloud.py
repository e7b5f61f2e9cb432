"""The cloud index."""

import numpy as np

from gridcim.kernels.compile import kernel, scalar
from gridcim.kernels.geometry import (
    MIN_COS_ZENITH,
    Geometry,
    block_shape,
    cos_zenith,
    place,
    sun_when_seen,
)

# With less reflectance than this between the ground and an overcast sky, an error of 0.01 in the
# background moves the index by more than 0.1.
MIN_CONTRAST = 0.1


@scalar
def _cloud_index(reflectance: float, background: float, mu: float, rho_max: float) -> float:
    """Return η = (F − F0)/(ρmax·μ − F0), kept within 0 to 1 (Laguarda et al. 2020, §3.2.3)."""
    span = rho_max * mu - background
    index = (reflectance - background) / span
    index = 0.0 if index < 0 else 1.0 if index > 1 else index
    return index if (mu >= MIN_COS_ZENITH) & (span >= MIN_CONTRAST * mu) else np.nan


@kernel
def cloud_index(
    geometry: Geometry, reflectance: np.ndarray, background: np.ndarray, rho_max: np.ndarray
) -> np.ndarray:
    """Return the cloud index, and NaN where the sun is low or cloud and ground look alike."""
    times, rows, columns = block_shape(geometry)
    out = np.empty((times, rows, columns), np.float32)
    for t in range(times):
        for y in range(rows):
            sun = sun_when_seen(geometry, t, y)
            for x in range(columns):
                mu = cos_zenith(sun, place(geometry, y, x))
                out[t, y, x] = _cloud_index(
                    reflectance[t, y, x], background[t, y, x], mu, rho_max[t, y, x]
                )
    return out


@kernel
def planetary_reflectance(geometry: Geometry, reflectance: np.ndarray) -> np.ndarray:
    """Return ρ = F/μ, and NaN where the sun is low."""
    times, rows, columns = block_shape(geometry)
    out = np.empty((times, rows, columns), np.float32)
    for t in range(times):
        for y in range(rows):
            sun = sun_when_seen(geometry, t, y)
            for x in range(columns):
                mu = cos_zenith(sun, place(geometry, y, x))
                out[t, y, x] = reflectance[t, y, x] / mu if mu >= MIN_COS_ZENITH else np.nan
    return out
