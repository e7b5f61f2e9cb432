"""Interval means from irregular scenes."""

import numpy as np

from gridcim.kernels.compile import kernel, routine, scalar
from gridcim.kernels.components import MAX_CARRY, bounded_dni
from gridcim.kernels.geometry import (
    MIN_COS_ZENITH,
    Geometry,
    block_shape,
    cos_zenith,
    place,
    sun_when_seen,
    time_seen,
)

# Seconds. Scans that are nominally three hours apart may start a minute off.
MAX_GAP = 3 * 3600.0 + 60
# What `integrate` sums over the moments of an interval. The first six count seen moments only.
GHI, DNI, BEAM, CLOUD, GHI_CLEAR_SEEN, DNI_CLEAR_SEEN, GHI_CLEAR, DNI_CLEAR, SUMS = range(9)


@kernel
def integrate(
    scenes: Geometry,
    state: np.ndarray,
    moments: Geometry,
    ghi_clear: np.ndarray,
    dni_clear: np.ndarray,
    per_interval: int,
) -> np.ndarray:
    """Sum irradiance over the moments of each interval. Return `SUMS` × interval × lat × lon.

    `state` is scene × lat × lon × 3: the clear-sky indices of GHI and DNI, and the cloud index,
    NaN where the scene says nothing. The clear sky is given at `moments`, `per_interval` each.
    The state is interpolated between scenes at most `MAX_GAP` apart, and held from the first and
    last scenes of a day out to sunrise and sunset.
    """
    count, rows, columns = block_shape(moments)
    sums = np.zeros((SUMS, count // per_interval, rows, columns))
    last = len(state)
    usable = np.empty(last, np.int64)
    seen_at = np.empty(last)
    suns = np.empty((count, 3))
    for m in range(count):
        suns[m, 0], suns[m, 1], suns[m, 2] = sun_when_seen(moments, m, 0)
    for y in range(rows):
        for x in range(columns):
            n = 0
            for t in range(last):
                if not np.isnan(state[t, y, x, 0]):
                    usable[n], seen_at[n] = t, time_seen(scenes, t, y)
                    n += 1
            after = 0
            for interval in range(count // per_interval):
                ghi = dni = beam = cloud = ghi_seen = dni_seen = ghi_all = dni_all = 0.0
                for m in range(interval * per_interval, (interval + 1) * per_interval):
                    clear, clear_beam = ghi_clear[m, y, x], dni_clear[m, y, x]
                    if clear == 0:
                        continue
                    ghi_all, dni_all = ghi_all + clear, dni_all + clear_beam
                    now = moments.seconds[m]
                    mu = cos_zenith((suns[m, 0], suns[m, 1], suns[m, 2]), place(moments, y, x))
                    while after < n and seen_at[after] < now:
                        after += 1
                    i, j = after - 1, after
                    if i >= 0 and j < n and seen_at[j] - seen_at[i] <= MAX_GAP:
                        weight = (now - seen_at[i]) / (seen_at[j] - seen_at[i])
                    elif j < n and _holds(scenes, usable[j], y, x, now - seen_at[j], mu):
                        i, weight = j, 0.0
                    elif i >= 0 and _holds(scenes, usable[i], y, x, now - seen_at[i], mu):
                        j, weight = i, 0.0
                    else:
                        continue
                    a, b = state[usable[i], y, x], state[usable[j], y, x]
                    total = _between(a[0], b[0], weight) * clear
                    direct = _between(a[1], b[1], weight) * clear_beam
                    direct = bounded_dni(total, direct, mu, clear, clear_beam)
                    ghi, dni, beam = ghi + total, dni + direct, beam + direct * mu
                    cloud += _between(a[2], b[2], weight) * clear
                    ghi_seen, dni_seen = ghi_seen + clear, dni_seen + clear_beam
                totals = ghi, dni, beam, cloud, ghi_seen, dni_seen, ghi_all, dni_all
                for which in range(SUMS):
                    sums[which, interval, y, x] = totals[which]
    return sums


@scalar
def _between(first: float, second: float, weight: float) -> float:
    return first + (second - first) * weight


@routine
def _holds(scenes: Geometry, t: int, y: int, x: int, later: float, mu: float) -> bool:
    """Say whether scene `t` stands for a moment that lies between it and the horizon."""
    if abs(later) > MAX_CARRY:
        return False
    sun = sun_when_seen(scenes, t, y, MAX_CARRY if later > 0 else -MAX_CARRY)
    return mu < MIN_COS_ZENITH or cos_zenith(sun, place(scenes, y, x)) <= 0
