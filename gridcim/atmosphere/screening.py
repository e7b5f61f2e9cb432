"""Faults in a sun photometer's optical depths: cloud, and a clock in another zone."""

import numpy as np
import pandas as pd

from gridcim.earth.site import Site
from gridcim.earth.sun import ephemeris, highest_cos_zenith

_FREQUENT = pd.Timedelta("20min")  # rarer values are means or a model's, and show no passing cloud
_NEIGHBOURS = pd.Timedelta("3min")
_LONGEST_STEP = pd.Timedelta("90min")
_MOST_AT_NIGHT = 0.03  # of the values. An hourly mean may have its middle before sunrise.
# The length of the mean direction of the hour angles: 0 for all hours alike, 0.64 for 12 of them.
_BUNCHED = 0.4


def cloudy(depth: pd.Series) -> np.ndarray:
    """Mark the optical depths of a time series that are plainly cloud.

    Aerosol varies over hours, and cloud within minutes; and cloud only ever adds. So a value is
    cloud if those within three minutes of it span more than 0.04 and 10 %, or if it lies more
    than 0.05 and 50 % above the lower quartile of the hour about it. Smoke and dust, which are
    thick but steady, stay. So does steady, thin cirrus.
    """
    valid = depth.dropna()
    if len(valid) < 3 or pd.Series(valid.index).diff().median() > _FREQUENT:
        return np.zeros(len(depth), bool)
    near = valid.rolling(2 * _NEIGHBOURS, center=True, closed="both")
    restless = near.max() - near.min() > np.maximum(0.04, 0.1 * valid)
    usual = valid.rolling("1h", center=True, closed="both").quantile(0.25)
    raised = valid - usual > np.maximum(0.05, 0.5 * usual)
    # In a record of about a value a minute, an isolated one was taken through a gap in the clouds,
    # and is probably contaminated too.
    frequent = pd.Series(valid.index).diff().median() <= _NEIGHBOURS
    marked = restless | raised | (frequent & (near.count() < 3))
    return marked.reindex(depth.index, fill_value=False).to_numpy(bool)


def hours_late(depth: pd.Series, site: Site) -> int:
    """Return by about how many hours the times of a photometer's values are late, or else 0.

    A photometer needs the sun. So its values are bunched about noon, and none falls at night. Those
    of a model, which go round the clock, tell nothing.
    """
    time = depth.dropna().index.to_series()
    if len(time) < 24 or time.diff().median() > _LONGEST_STEP:
        return 0
    place = site.longitude, site.latitude, site.longitude, site.latitude
    at_night = highest_cos_zenith(time.to_numpy(), place) < -0.05
    mean = np.exp(1j * np.radians(site.longitude - ephemeris(time.to_numpy())[1])).mean()
    if at_night.mean() <= _MOST_AT_NIGHT or abs(mean) < _BUNCHED:
        return 0
    return round(np.angle(mean, deg=True) / 15)
