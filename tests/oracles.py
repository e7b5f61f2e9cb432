"""Plain NumPy and pvlib versions of gridcim's algorithms. They import nothing from gridcim."""

import numpy as np
import pandas as pd
import pvlib
import pyproj


def solar_angles(time, lat, lon):
    """Return the true zenith and the azimuth in degrees, by SPA."""
    position = pvlib.solarposition.spa_python(pd.DatetimeIndex(time, tz="UTC"), lat, lon)
    return position["zenith"].to_numpy(), position["azimuth"].to_numpy()


def cos_zenith(time, lat, lon):
    return np.cos(np.radians(solar_angles(time, lat, lon)[0]))


def satellite_angles(satellite_longitude, lat, lon):
    """Return the zenith and the azimuth in degrees, by PROJ's topocentric conversion."""
    to_local = pyproj.Transformer.from_pipeline(
        f"+proj=topocentric +ellps=GRS80 +lat_0={lat} +lon_0={lon}"
    )
    angle = np.radians(satellite_longitude)
    east, north, up = to_local.transform(42164160 * np.cos(angle), 42164160 * np.sin(angle), 0)
    return np.degrees(
        [np.arctan2(np.hypot(east, north), up), np.arctan2(east, north) % (2 * np.pi)]
    )


def tarpley_terms(time, lat, lon, satellite_longitude=-75.2):
    """Return the four regressors of Alonso-Suárez et al. (2012), Eq. 2, as time × term."""
    zenith, azimuth = np.radians(solar_angles(time, lat, lon))
    gamma = azimuth - np.radians(satellite_angles(satellite_longitude, lat, lon)[1])
    tilt = np.sin(zenith) * np.cos(gamma)
    return np.column_stack([np.ones(len(zenith)), np.cos(zenith), tilt, tilt * np.cos(gamma)])


def fit_background(terms, values, published=False):
    """The robust fit of docs/methods.md, by numpy.linalg.lstsq. Return coefficients and count."""
    usable = (terms[:, 1] >= 0.1) & np.isfinite(values)
    x, f = terms[usable], values[usable].astype(float)
    mu, gram = x[:, 1], x.T @ x / len(x)

    def solve(kept):
        columns = [1]
        for count in (4, 2):
            part = x[kept, :count]
            if len(part) >= 3 * count:
                spread = np.trace(np.linalg.solve(part.T @ part, gram[:count, :count]))
                if spread * len(part) / count <= 20:
                    columns = list(range(count))
                    break
        coefficients = np.zeros(4)
        coefficients[columns] = np.linalg.lstsq(x[kept][:, columns], f[kept])[0]
        return coefficients

    if published:
        kept = np.abs(f - 0.07) <= f.std() / 2
        coefficients = solve(kept)
    else:
        kept = np.ones(len(f), bool)
        coefficients = solve(kept)
        for _ in range(2):
            kept &= f <= x @ coefficients
            coefficients = solve(kept)
        excess = np.clip((f - x @ coefficients) / mu, -1, 0.995)
        counts = np.histogram(excess, np.linspace(-1, 1, 201))[0]
        below = np.cumsum(counts) - counts
        bands = np.convolve(counts, np.ones(6), "valid")[:-1]
        coefficients[1] += (np.argmax(bands * (below[:-6] <= 0.25 * len(f))) + 3 - 100) / 100
        for _ in range(3):
            kept = np.abs(f - x @ coefficients) <= 0.03 * mu + 0.005
            coefficients = solve(kept)
    for k in range(50):
        residual = f - x @ coefficients
        fewer = kept & (np.abs(residual) <= max((1.2 + 0.1 * k) * residual[kept].std(), 0.005))
        if fewer.sum() == kept.sum() or fewer.sum() < 6:
            break
        kept = fewer
        coefficients = solve(kept)
    return coefficients, int(kept.sum())


def ruiz_arias_g0(kt):
    return np.clip(0.952 - 1.041 * np.exp(-np.exp(2.300 - 4.702 * kt)), 0, 1)


def relative_errors(estimate, measured):
    """Return rMBD and rRMSD in percent of the measured mean."""
    error = np.asarray(estimate) - np.asarray(measured)
    assert np.isfinite(error).all()
    return 100 * error.mean() / np.mean(measured), 100 * np.sqrt(np.mean(error**2)) / np.mean(
        measured
    )
