"""Finding the clear scenes among one pixel's samples."""

import numpy as np

from gridcim.kernels.compile import reduction, routine
from gridcim.kernels.elementary import clip
from gridcim.kernels.flags import FitStatus
from gridcim.kernels.regression import (
    ANY_SIZE,
    MIN_KEPT,
    TERMS,
    UNUSABLE,
    Fit,
    Samples,
    accept,
    backscatter_step,
    pad,
    residual,
    select,
    single,
    solve,
)

MIN_SAMPLES = 12
HISTOGRAM_BINS = 200
# Neighbouring samples count in different copies of the histogram, or each would wait for the last.
HISTOGRAM_COPIES = 4

# Reflectance factors. Tarpley's limit never shrinks below the noise, or it would eat clear scenes.
_NOISE = 0.005
# Reflectances, ρ = F/μ.
_CLEAR_HALF_WIDTH = 0.03
_BIN_WIDTH = 0.01
_SURELY_GROUND = 0.15
_BRIGHTEST_GROUND = 0.55
_HIGHEST_BACKSCATTER = 0.3
_FAR_ABOVE = 0.15

_MAX_SHADOWS = 0.25  # share of the samples that may lie below the clear ones
_MIN_PEAK_RATIO = 1.5
_FAR_BELOW = 0.7  # share of the curve
_FEWEST_GAPS = 0.03  # share of the samples
_MAX_ROUNDS = 50
# NumPy's booleans, because numba compiles a routine again for each literal True or False.
_ANY, _KEPT = np.False_, np.True_


@routine
def fit_pixel(
    samples: Samples,
    n: int,
    histogram: np.ndarray,
    first_guess: float | None,
    trials: int | None,
    ridge: float | None,
) -> tuple[Fit, int]:
    """Fit the first `n` samples. Return the fit and its status; the rest is left in `samples`.

    Tarpley's rounds start from the lower envelope, or from the reflectance factor `first_guess`.
    With `trials`, RANSAC takes their place. With `ridge`, the backscatter term is fitted too. What
    is None is not even compiled.
    """
    samples.coefficients[:] = 0
    real, n = n, pad(samples, n)
    if select(samples, n, ANY_SIZE, ANY_SIZE, 0.0, _ANY) < MIN_SAMPLES:
        return Fit(0, 0, np.nan), FitStatus.TOO_FEW_SCENES.value
    for i in range(TERMS + 1):
        for j in range(i + 1):
            samples.all_sums[i, j] = samples.sums[i, j]

    if trials is not None:
        fit = _ransac(samples, n, real, trials)
    elif first_guess is not None:
        fit = _published_start(samples, n, first_guess)
    else:
        fit = _envelope_start(samples, n, histogram)
    if fit.kept < MIN_KEPT:
        return Fit(0, 0, np.nan), FitStatus.NO_CLEAR_SKY.value
    if ridge is not None:
        fit = _add_backscatter(samples, n, fit, ridge)
    if trials is None:
        fit = _tarpley_rounds(samples, n, fit)
    return fit, _judge(samples, n, fit)


@routine
def _tarpley_rounds(samples: Samples, n: int, fit: Fit) -> Fit:
    """Drop residuals beyond (1.2 + 0.1·k)·σ and refit, until none is (Alonso-Suárez 2012, §2.1).

    σ is that of the signed residuals. With the absolute ones, as printed, nothing is left.
    """
    for k in range(_MAX_ROUNDS):
        limit = max((1.2 + 0.1 * k) * fit.rmse, _NOISE)
        kept = select(samples, n, limit, limit, 0.0, _KEPT)
        if kept == fit.kept or kept < MIN_KEPT:
            break
        fit = accept(samples, n)
    return fit


@routine
def _published_start(samples: Samples, n: int, first_guess: float) -> Fit:
    """Fit the samples within half a standard deviation of a first guess, as the paper does."""
    sums = samples.all_sums
    mean, mean_square = sums[TERMS, 0] / sums[0, 0], sums[TERMS, TERMS] / sums[0, 0]
    limit = np.sqrt(max(mean_square - mean * mean, 0.0)) / 2
    samples.coefficients[0] = first_guess
    if select(samples, n, limit, limit, 0.0, _ANY) < MIN_KEPT:
        return Fit(0, 0, np.nan)
    return accept(samples, n)


@routine
def _envelope_start(samples: Samples, n: int, histogram: np.ndarray) -> Fit:
    """Sink towards the darkest samples, then settle on the dense band among them.

    The lowest samples are no background: cloud shadows lie below the clear ones.
    """
    accept(samples, n)
    for _ in range(2):
        if select(samples, n, ANY_SIZE, 0.0, 0.0, _KEPT) < MIN_KEPT:
            break
        accept(samples, n)
    fit, candidates = Fit(0, 0, np.nan), int(samples.all_sums[0, 0])
    for _ in range(2):
        samples.coefficients[1] += _densest_band(samples, n, histogram, _MAX_SHADOWS * candidates)
        fit = _settle(samples, n)
        if fit.kept < MIN_KEPT or not _is_a_cloud_deck(samples, n):
            break
        for term in range(TERMS):
            samples.coefficients[term] *= _FAR_BELOW
        candidates = select(samples, n, ANY_SIZE, 0.0, 0.0, _ANY)
        accept(samples, n)
        fit = Fit(0, 0, np.nan)
    return fit


@reduction
def _is_a_cloud_deck(samples: Samples, n: int) -> bool:
    """Say whether the curve has settled on lasting stratus, with the ground seen through its gaps.

    Shadows lie far below a curve too, but they come with clouds that lie far above it.
    """
    if _mean_reflectance(samples) <= _SURELY_GROUND:
        return False
    coefficients = single(samples.coefficients)
    zero, one = np.float32(0), np.float32(1)
    below = above = zero
    for i in range(n):
        value, r = samples.reflectance[i], residual(samples, coefficients, i)
        below += one if value < np.float32(_FAR_BELOW) * (value - r) else zero
        above += (
            one if (r > np.float32(_FAR_ABOVE) * samples.cos_zenith[i]) & (r < ANY_SIZE) else zero
        )
    return bool(below > max(above, _FEWEST_GAPS * samples.all_sums[0, 0], MIN_KEPT))


@routine
def _mean_reflectance(samples: Samples) -> float:
    """Return the curve's F/μ, over every usable sample."""
    total = 0.0
    for term in range(TERMS):
        total += samples.coefficients[term] * samples.all_sums[term, 0]
    return total / samples.all_sums[1, 0]


@routine
def _densest_band(samples: Samples, n: int, histogram: np.ndarray, most_below: float) -> float:
    """Return the reflectance, relative to the curve, of the fullest band with few samples below."""
    coefficients = single(samples.coefficients)
    middle, last = np.float32(HISTOGRAM_BINS // 2), np.float32(HISTOGRAM_BINS - 1)
    for i in range(n):
        excess = residual(samples, coefficients, i) / samples.cos_zenith[i]
        samples.trial[i] = np.int32(
            clip(excess / np.float32(_BIN_WIDTH) + middle, np.float32(0), last)
        )
    histogram[:] = 0
    for i in range(n // HISTOGRAM_COPIES):
        for copy in range(HISTOGRAM_COPIES):
            histogram[copy, samples.trial[np.uint64(HISTOGRAM_COPIES * i + copy)]] += 1
    counts = histogram[0]
    for copy in range(1, HISTOGRAM_COPIES):
        for i in range(HISTOGRAM_BINS):
            counts[i] += histogram[copy, i]

    width = round(2 * _CLEAR_HALF_WIDTH / _BIN_WIDTH)
    below = best = most = 0
    for start in range(HISTOGRAM_BINS - width):
        if below > most_below:
            break
        inside = 0
        for i in range(start, start + width):
            inside += counts[i]
        if inside > most:
            best, most = start, inside
        below += counts[start]
    return (best + width / 2 - HISTOGRAM_BINS // 2) * _BIN_WIDTH


@routine
def _settle(samples: Samples, n: int) -> Fit:
    """Refit, three times, every sample that lies in the clear band around the curve."""
    fit = Fit(0, 0, np.nan)
    for _ in range(3):
        if select(samples, n, _NOISE, _NOISE, _CLEAR_HALF_WIDTH, _ANY) < MIN_KEPT:
            break
        fit = accept(samples, n)
    return fit


@routine
def _add_backscatter(samples: Samples, n: int, fit: Fit, ridge: float) -> Fit:
    """Fit the fifth term to the clear band and take it off the samples, twice over.

    The peak's top starts above the band. Its flanks draw the curve up, and then the top joins.
    """
    for _ in range(2):
        if fit.terms < TERMS:
            break
        before = samples.coefficients[TERMS]
        after = min(max(before + backscatter_step(samples, n, ridge), 0.0), _HIGHEST_BACKSCATTER)
        if abs(after - before) < _NOISE:
            break
        samples.coefficients[TERMS], change = after, np.float32(after - before)
        for i in range(n):
            samples.reflectance[i] -= change * samples.backscatter[i]
        select(samples, n, ANY_SIZE, ANY_SIZE, 0.0, _KEPT)
        fit = accept(samples, n)
        if select(samples, n, _NOISE, _NOISE, _CLEAR_HALF_WIDTH, _ANY) < MIN_KEPT:
            break
        fit = accept(samples, n)
    return fit


@routine
def _ransac(samples: Samples, n: int, real: int, trials: int) -> Fit:
    """Take the curve through random samples that most others agree with (Fischler and Bolles 1981).

    Samples below a curve count against it, because clouds are brighter than the ground.
    """
    coefficients, sums = samples.coefficients, samples.sums
    best, best_score = (0.0, 0.0, 0.0, 0.0), -n
    state = 1  # every pixel draws the same sequence, so chunking cannot matter
    for trial in range(trials):
        # Two-term curves need only two clear draws, and survive a degenerate geometry.
        terms = 2 if trial % 4 == 0 else TERMS
        sums[:] = 0
        while sums[0, 0] < terms:
            state = state * 48271 % 2147483647
            i = state % real
            if samples.reflectance[i] == UNUSABLE:
                continue
            row = (
                np.float32(1), samples.cos_zenith[i], samples.along[i], samples.along_squared[i],
                samples.reflectance[i],
            )  # fmt: skip
            for j in range(TERMS + 1):
                for k in range(j + 1):
                    sums[j, k] += np.float64(row[j]) * row[k]
        coefficients[:] = 0
        if np.isnan(solve(samples, 0, terms)):
            continue
        below, inside, _ = _count_bands(samples, n, 0.5)
        if inside - below > best_score:
            best_score = inside - below
            best = coefficients[0], coefficients[1], coefficients[2], coefficients[3]
    for term in range(TERMS):
        coefficients[term] = best[term]
    return _settle(samples, n)


@reduction
def _count_bands(samples: Samples, n: int, scale: float) -> tuple[int, int, int]:
    """Count the samples below the clear band, inside it, and in an equal band just above it."""
    coefficients = single(samples.coefficients)
    slope, floor = np.float32(scale * _CLEAR_HALF_WIDTH), np.float32(_NOISE)
    zero, one = np.float32(0), np.float32(1)
    below = up_to_top = up_to_next = zero  # float32 counts are exact to 16 million, and vectorise
    for i in range(n):
        half_width = slope * samples.cos_zenith[i] + floor
        r = residual(samples, coefficients, i)
        below += one if r < -half_width else zero
        up_to_top += one if r <= half_width else zero
        up_to_next += one if r <= np.float32(3) * half_width else zero
    return int(below), int(up_to_top - below), int(up_to_next - up_to_top)


@routine
def _judge(samples: Samples, n: int, fit: Fit) -> int:
    """Say whether the curve can be the ground. Clear scenes crowd in a band; clouds do not."""
    reflectance = _mean_reflectance(samples)
    if reflectance > _BRIGHTEST_GROUND:
        return FitStatus.TOO_BRIGHT.value
    _, inside, above = _count_bands(samples, n, 1.0)
    if reflectance > _SURELY_GROUND and inside < _MIN_PEAK_RATIO * above:
        return FitStatus.NO_CLEAR_SKY.value
    return FitStatus.OK.value if fit.terms == TERMS else FitStatus.FEWER_TERMS.value
