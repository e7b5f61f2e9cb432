"""The fits that need the ground alone: Linke turbidity, and the diffuse fraction."""

import calendar

import numpy as np
import pandas as pd

from gridcim.core.errors import InputError, warn
from gridcim.earth import climatology
from gridcim.earth.site import Site
from gridcim.kernels.components import ruiz_arias
from gridcim.kernels.esra import relative_air_masses
from gridcim.models.allsky.base import Coefficient
from gridcim.models.allsky.separation import RuizArias
from gridcim.models.clearsky.esra import ESRA
from gridcim.models.time.intervals import HOURLY
from gridcim.stations.calibration.region import Fold, Problem, RegionalFit
from gridcim.stations.calibration.regression import SAMPLES_PER_COEFFICIENT
from gridcim.stations.calibration.scorecard import Scorecard
from gridcim.stations.integration import integrate, phase_of
from gridcim.stations.quality.clear import clear_hours
from gridcim.stations.quality.filters import Limits, Values
from gridcim.stations.series import arrays, bounds
from gridcim.stations.station import Station
from gridcim.stations.sunlight import MIN_ELEVATION, Sunlight

_MONTHS = [f"linke_{month:02}" for month in range(1, 13)]
_FACTOR = Coefficient("linke_factor", 1, 0.3, 3)
_FEWEST_CLEAR_HOURS, _FEWEST_CLEAR_DAYS = 2 * SAMPLES_PER_COEFFICIENT, 2
_RA2S = {"a0": (0.5, 1.5), "a1": (0.3, 3), "a2": (0, 8), "a3": (-15, 0), "a5": (-1, 1)}


def fit_turbidity(scorecard: Scorecard, skies: dict[Station, ESRA]) -> list[float]:
    """Fit each month's Linke turbidity to its clear hours of GHI (Laguarda et al. 2020, §3.3).

    A month with too few of them at every station keeps the value of pvlib's map. A station with no
    month that has enough fits one factor on that map, for the months that have any.
    """
    problems = [_turbidity(station, esra, "ghi") for station, esra in skies.items()]
    cycle = _cycle(scorecard.fit("linke", problems), scorecard.fits["linke"])
    if months := _unfitted(cycle):
        warn(f"Too few clear hours in {months}: their turbidity is that of pvlib's map.")
    return cycle.fillna(_mapped(scorecard.fits["linke"])).round(3).tolist()


def fit_beam_turbidity(scorecard: Scorecard, skies: dict[Station, ESRA]) -> list[float] | None:
    """Fit a second cycle to the clear hours of DNI, or return None if there are too few.

    ESRA divides the light between beam and sky by a fixed rule, so the turbidity that gives GHI
    seldom gives DNI. A month with too few hours follows pvlib's map, scaled to the other months.
    """
    problems = []
    for station, esra in skies.items():
        try:
            problems.append(_turbidity(station, esra, "dni"))
        except InputError:
            warn(f"{station.name} has too few clear hours of DNI for a turbidity of the beam.")
    if not problems:
        return None
    cycle = _cycle(scorecard.fit("beam", problems), scorecard.fits["beam"])
    if months := _unfitted(cycle):
        warn(f"Too few clear hours of DNI in {months}: the beam follows the other months there.")
    return _scaled_map(cycle, scorecard.fits["beam"]).round(3).tolist()


def turbidity_without(scorecard: Scorecard, name: str, fold: Fold) -> np.ndarray:
    """Return the monthly turbidities of the fit "linke" or "beam", had it left a fold out."""
    fit = scorecard.fits[name]
    cycle = _cycle(pd.Series(fit.mean(fit.own(fit.training(fold))), fit.names), fit)
    return (_scaled_map(cycle, fit) if name == "beam" else cycle.fillna(_mapped(fit))).to_numpy()


def _cycle(fitted: pd.Series, fit: RegionalFit) -> pd.Series:
    """Return the monthly turbidities that some coefficients give, with NaN for the other months."""
    cycle = fitted.reindex(_MONTHS)
    for problem in fit.problems.values():
        if problem.coefficients == (_FACTOR,):
            scaled = (fitted[_FACTOR.name] * _mapped(fit)).clip(1, 10)
            cycle = cycle.fillna(scaled.iloc[np.unique(_months_of(problem.sun))])
    return cycle


def _months_of(sun: Sunlight) -> np.ndarray:
    """Return each interval's month, with 0 for January."""
    return pd.DatetimeIndex(sun.date).month.to_numpy() - 1


def _unfitted(cycle: pd.Series) -> str:
    return ", ".join(calendar.month_abbr[m + 1] for m in np.flatnonzero(cycle.isna()).tolist())


def _scaled_map(cycle: pd.Series, fit: RegionalFit) -> pd.Series:
    mapped = _mapped(fit)
    return cycle.fillna(mapped * (cycle / mapped).mean()).fillna(mapped).clip(1, 10)


def _mapped(fit: RegionalFit) -> pd.Series:
    """Return the stations' mean cycle in pvlib's map."""
    cycles = [_map_at(problem.sun.site) for problem in fit.problems.values()]
    return pd.Series(fit.mean(np.array(cycles, float)), _MONTHS).clip(1, 10)


def _map_at(site: Site) -> np.ndarray:
    place = np.array([site.latitude]), np.array([site.longitude])
    return climatology.monthly_linke_turbidity(*place).ravel()


def _turbidity(station: Station, esra: ESRA, component: str) -> Problem:
    values, sun = _hours(station)
    clear = clear_hours(values, sun, Limits()) & np.isfinite(values[component])
    month = _months_of(sun)

    def suffice(hours: np.ndarray) -> bool:
        days = sun.day[hours]
        return len(days) >= _FEWEST_CLEAR_HOURS and len(set(days)) >= _FEWEST_CLEAR_DAYS

    if not suffice(clear):
        raise InputError(
            f"{station.name} has {clear.sum()} clear hours. A turbidity needs "
            f"{_FEWEST_CLEAR_HOURS}, from at least two days. Give a longer record, or leave "
            "linke out."
        )
    full = [n for n in range(12) if suffice(clear & (month == n))]
    months = full or np.unique(month[clear]).tolist()
    clear &= np.isin(month, months)
    parts = [(month[clear] == number, sun[clear & (month == number)]) for number in months]
    mapped = _map_at(sun.site)[months]

    def estimated(coefficients: np.ndarray) -> np.ndarray:
        result = np.empty(clear.sum())
        turbidities = coefficients if full else np.clip(coefficients * mapped, 1, 10)
        for (rows, hours), turbidity in zip(parts, turbidities, strict=True):
            sky = esra.model_copy(
                update={"linke_turbidity": float(turbidity), "beam_turbidity": None}
            )
            result[rows] = hours.clear(sky)[component]
        return result

    fitted = tuple(Coefficient(_MONTHS[number], 3, 1, 10) for number in full) or (_FACTOR,)
    return Problem(station.name, sun[clear], values[component][clear], fitted, estimated)


def fit_separation(scorecard: Scorecard, stations: list[Station]) -> list[float]:
    """Fit RA2s to hourly diffuse fractions (Laguarda et al. n.d., Eq. 5). Return a0 to a6.

    RA2s is the equation of `RuizArias` with a4 = a6 = 0.
    """
    return _all_seven(scorecard.fit("separation", [_separation(s) for s in stations]).to_numpy())


def _separation(station: Station) -> Problem:
    values, sun = _hours(station)
    ghi = np.where(values["ghi"] > 0, values["ghi"], np.nan)
    # From DNI where there is any, since DNI is what the fraction is used to estimate.
    fraction = 1 - values.get("dni", np.nan) * sun.cos_zenith / ghi
    fraction = np.where(np.isnan(fraction), values.get("dhi", np.nan) / ghi, fraction)
    used = (sun.elevation > MIN_ELEVATION) & (fraction > 0) & (fraction < 1.1)
    index = sun.clearness_index(ghi)[used]
    air_mass = relative_air_masses(sun.cos_zenith[used])

    def estimated(five: np.ndarray) -> np.ndarray:
        return ruiz_arias(index, air_mass, *_all_seven(five))

    starts = RuizArias().values
    coefficients = tuple(Coefficient(n, starts[int(n[1])], *span) for n, span in _RA2S.items())
    return Problem(station.name, sun[used], fraction[used], coefficients, estimated)


def _all_seven(five: np.ndarray) -> list[float]:
    a0, a1, a2, a3, a5 = five.tolist()
    return [a0, a1, a2, a3, 0.0, a5, 0.0]


def _hours(station: Station) -> tuple[Values, Sunlight]:
    if "ghi" not in station.ground:
        raise InputError(f"{station.name} has no GHI, which this fit needs. Add it.")
    site = station.required_site("Calibration")
    hours = integrate(station.ground, HOURLY, site, phase=phase_of(station.ground, HOURLY))
    return arrays(hours), Sunlight(*bounds(hours), site)
