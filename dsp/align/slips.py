"""From pairs of edges to a map: finding the slips among them, and getting the most out of the rest."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from dsp.align.smooth import Smooth, smooth
from dsp.sync.edges import Flags, Times
from dsp.sync.matching import Pairs

SLIP_ERRORS = 5.0
MOST_CUTS = 600


def fit_pairs(
    pairs: Pairs, cuts: Times, smallest: float, stiff: bool, periods: tuple[float, float]
) -> Smooth:
    """`cuts` are where slips may lie. More are looked for, and those below `smallest` seconds are dropped.

    `periods` are the source's and the reference's sample intervals; `stiff` is as for `smooth`.
    """
    times, offsets = pairs.times, pairs.reference_times - pairs.times
    changes = np.diff(offsets) - _tilt(times, offsets) * np.diff(times)
    turns = np.diff(pairs.rising.astype(int))
    if (turns > 0).any() and (turns < 0).any():
        # A threshold off the middle makes rises late and falls early. That cancels, and is not noise.
        lopsided = (_middle(changes[turns > 0]) - _middle(changes[turns < 0])) / 2
        offsets, changes = offsets - lopsided * (pairs.rising - 0.5), changes - lopsided * turns
    noise = _spread(changes) / math.sqrt(2)
    floor = max(0.3 * noise**2, 1e-12)
    for _ in range(6):
        errors = times + offsets - smooth(times, offsets, cuts, floor, stiff=True).map(times)
        found = _steps(times, errors, cuts, noise, smallest)
        if not len(found) or len(cuts) + len(found) > MOST_CUTS:
            break
        cuts = np.union1d(cuts, found)
    fit = smooth(times, offsets, cuts, floor, stiff)
    while (weak := _weak(fit, smallest)).any():
        fit = smooth(times, offsets, fit.map.cuts[~weak], floor, stiff)
    cuts, whole = fit.map.cuts, _whole_samples(fit, periods)
    free, leaps = np.isnan(whole), np.append(0.0, np.nancumsum(whole))[cuts.searchsorted(times)]
    offsets = offsets - leaps
    fit = smooth(times, offsets, cuts[free], floor, stiff)
    pull = _best_pull(times + offsets - fit.map(times), sum(periods))
    for _ in range(2):
        errors = times + offsets - fit.map(times)
        pulls = pull(errors)
        fit = smooth(times, offsets - errors + pulls, cuts[free], max(0.3 * pulls.var(), 1e-12), stiff)
    whole[free] = fit.map.steps
    return replace(fit, map=replace(fit.map, cuts=cuts, steps=whole))


def _whole_samples(fit: Smooth, periods: tuple[float, float]) -> Times:
    """Each step as a whole number of samples where that is beyond doubt, else NaN. It steadies the rate."""
    steps, errors = fit.map.steps, fit.step_errors
    slope = fit.map.slope(fit.map.times[0], fit.map.times[-1])
    sample = np.maximum(np.where(steps > 0, periods[0] * slope, periods[1]), 1e-12)
    whole = np.round(steps / sample) * sample
    return np.where((sample > 8 * errors) & (np.abs(steps - whole) < 3.5 * errors), whole, np.nan)


def _tilt(times: Times, offsets: Times) -> float:
    apart = max(min(len(times) // 4, 64), 1)
    return float(np.median((offsets[apart:] - offsets[:-apart]) / (times[apart:] - times[:-apart])))


def _middle(values: Times) -> float:
    """The mean without the extremes. The median of rounded values would be rounded too."""
    return float(np.clip(values, *np.quantile(values, [0.02, 0.98], method="nearest")).mean())


def _spread(values: Times) -> float:
    size = np.abs(values)
    return float(np.sqrt(np.mean(np.minimum(size, 2 * np.quantile(size, 0.9, method="lower")) ** 2)))


def _steps(times: Times, errors: Times, cuts: Times, noise: float, smallest: float) -> Times:
    """Where the mean error changes by a slip, at the shortest scale that shows any."""
    sums = np.append(0.0, errors.cumsum())
    for width in (4, 16, 64, 256, 1024):
        if 2 * width >= len(errors):
            break
        change = np.abs(sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) / width
        least = max(0.8 * smallest, SLIP_ERRORS * noise * math.sqrt(2 / width))
        peaks = np.flatnonzero((change > least) & (change == maximum_filter1d(change, 4 * width + 1))) + width
        # One that is a few edges from a cut only shows that the cut is a few edges off.
        taken = np.concatenate([[-np.inf], times.searchsorted(cuts), [np.inf]])
        after = taken.searchsorted(peaks)
        peaks = peaks[np.minimum(taken[after] - peaks, peaks - taken[after - 1]) > width]
        if len(peaks):
            return (times[peaks - 1] + times[peaks]) / 2
    return np.empty(0)


def _weak(fit: Smooth, smallest: float) -> Flags:
    """Cuts with no slip. Of neighbours only the weaker, since two may share one slip between them."""
    strength = np.abs(fit.map.steps) / np.maximum((SLIP_ERRORS - 1) * fit.step_errors, smallest)
    around = np.concatenate([[np.inf], strength, [np.inf]])
    return (strength < 1) & (strength <= around[:-2]) & (strength <= around[2:])


def _best_pull(errors: Times, rounding: float) -> Callable[[Times], Times]:
    """What to average in place of the errors: one Newton step of the estimator that suits them best.

    Rounding errors have hard bounds, so a high power of them places the line better than their square does.
    A log with late entries is better served by clipping them. But two lines of nearly one rate round in step,
    which skews the errors for seconds on end, and then only their plain mean is unbiased. So an estimator is
    judged by how still its means over runs of edges keep.
    """
    scale = max(_spread(errors), 1e-9)

    def estimator(power: int, bound: float) -> Callable[[Times], Times]:
        slope = power * np.mean(
            (np.clip(errors, -bound, bound) / scale) ** (power - 1) * (abs(errors) < bound)
        )
        return lambda values: (np.clip(values, -bound, bound) / scale) ** power * scale / max(slope, 1e-3)

    def unrest(pull: Callable[[Times], Times]) -> float:
        runs = pull(errors)[: len(errors) // 64 * 64].reshape(64, -1).mean(axis=1)
        return float(runs @ runs)

    plain = estimator(1, max(4 * scale, rounding))
    if len(errors) < 256 or np.median(np.abs(errors)) > scale:
        return plain
    best = min([estimator(1, scale), *(estimator(power, 2.6 * scale) for power in (3, 5, 7))], key=unrest)
    return best if unrest(best) < 0.8 * unrest(plain) else plain
