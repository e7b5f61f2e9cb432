"""Laws from what the satellite sees to irradiance. NaN goes through each of them unchanged."""

from typing import Any

import numpy as np

from gridcim.kernels.compile import kernel, scalar
from gridcim.kernels.constants import IMAGER_SPACE_COUNT
from gridcim.kernels.geometry import Geometry, block_shape, cos_zenith, place, sun_when_seen

_KJ_PER_HOUR = 3.6  # in one watt


# These two are a few passes of NumPy in place, which take no time to compile.
def cim_ghi(cloud_index: np.ndarray, a: Any, b: Any) -> np.ndarray:
    """Return GHI over clear-sky GHI: a + b·(1 − η) (Laguarda et al. 2020)."""
    index = cloud_index * -b
    index += a + b
    return index


def cim_dni(cloud_index: np.ndarray, a: Any, b: Any) -> np.ndarray:
    """Return DNI over clear-sky DNI: a·(1 − η)² + b (Laguarda et al., the DNI paper)."""
    index = 1 - cloud_index
    index *= index
    index *= a
    index += b
    return index


@kernel
def heliosat2(cloud_index: np.ndarray) -> np.ndarray:
    """Return GHI over clear-sky GHI (Rigollier, Lefèvre and Wald 2004)."""
    n = cloud_index
    thick = np.where(n >= 1.1, 0.05, (31 - 55 * n + 25 * n * n) / 15)
    return np.where(n < 0.8, np.minimum(1 - n, 1.2), thick)


@kernel
def suny(cloud_index: np.ndarray, ghi_clear: np.ndarray) -> np.ndarray:
    """Return GHI over clear-sky GHI, the latter in W/m² (Perez et al. 2002)."""
    n = cloud_index
    ktm = 1 + n * (-0.58 + n * (-2.63 + n * (6.22 + n * (-6.2 + n * 2.36))))
    return ktm * (0.0001 * ktm * ghi_clear + 0.9)


@scalar
def _equivalent_count(reflectance: float, distance_factor: float, per_count: float) -> float:
    """Return the imager's 10-bit count for a reflectance factor, in the paper's units of 8."""
    return (IMAGER_SPACE_COUNT + reflectance * distance_factor / per_count) / 8


@kernel
def jpt(
    geometry: Geometry,
    reflectance: np.ndarray,
    background: np.ndarray,
    coefficients: np.ndarray,
    threshold: float,
    per_count: float,
) -> np.ndarray:
    """Return GHI in W/m² by JPT and BD-JPT (Alonso-Suárez et al. 2012, Eqs. 1 and 3).

    `coefficients` holds a, b, c and d (kJ/m² an hour) for counts up to `threshold`, and in a second
    row for brighter ones. `per_count` is the reflectance factor of one 10-bit count at 1 AU.
    """
    times, rows, columns = block_shape(geometry)
    ghi = np.empty((times, rows, columns))
    for t in range(times):
        factor = geometry.distance_factor[t]
        for y in range(rows):
            sun = sun_when_seen(geometry, t, y)
            for x in range(columns):
                mu = cos_zenith(sun, place(geometry, y, x))
                count = _equivalent_count(reflectance[t, y, x], factor, per_count)
                clear_count = _equivalent_count(background[t, y, x], factor, per_count)
                a, b, c, d = coefficients[1 if count > threshold else 0]
                clear = 4921 * factor * mu * (a + mu * (b + mu * c))
                ghi[t, y, x] = (clear + d * (count**2 - clear_count**2)) / _KJ_PER_HOUR
    return ghi
