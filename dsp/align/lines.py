"""One clock against another, from the whole of the sync lines that both recorded."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from dsp.align.search import Ambiguous, Shared, find_shared
from dsp.align.smooth import Smooth, smooth
from dsp.align.stretches import joined
from dsp.align.time_map import NoMatch, TimeMap
from dsp.sync.edges import Edges, Flags, Times
from dsp.sync.grid import chip_length, hidden_error
from dsp.sync.matching import Pairs

SMALLEST_SLIP = 1e-4  # s
SLIP_ERRORS = 5.0
MOST_CUTS = 600
SMOOTHING = 30.0  # s over which the fit averages, at the least


@dataclass(frozen=True)
class Line:
    """A sync line as a record has it."""

    edges: Edges
    period: float
    """Seconds per sample, or 0 for a list of logged pulses."""

    @classmethod
    def logged(cls, times: Times) -> "Line":
        """From ascending seconds at which pulses began."""
        # Software that logs a pulse may be some milliseconds late.
        blur = min(float(np.median(np.diff(times))) / 40, 0.02)
        return cls(
            Edges(times, np.ones(len(times), bool), times[0] - 3 * blur, times[-1] + 3 * blur, blur), 0.0
        )


@dataclass(frozen=True)
class LineFit:
    """The map from a source's time to the reference's. Uncertainties are 95 % bounds."""

    map: TimeMap
    uncertainty: float
    """Of the lag, in seconds."""
    slope_uncertainty: float
    pairs: Pairs
    share: float
    """Of the edges in the overlap, those that are paired."""
    inverted: bool
    period: float | None
    """Seconds after which the signal repeats, if it does."""


def fit_lines(source: Line, reference: Line, near: float | None = None) -> LineFit:
    """`near` is a rough lag, which decides between the repeats of a signal. Raises `NoMatch`."""
    shared, inverted = _match(source, reference, near)
    pairs = joined([stretch.pairs for stretch in shared.stretches])
    neighbours = zip(shared.stretches, shared.stretches[1:], strict=False)
    cuts = np.array([(before.end + after.start) / 2 for before, after in neighbours])
    hidden, jolt = _hidden(source, reference, max(shared.stretches, key=lambda one: len(one.pairs)).pairs)
    periods = [line.period for line in (source, reference) if line.period]
    smallest = max(0.6 * min(periods, default=0.0), SMALLEST_SLIP, 2 * jolt)
    fit = _fit(pairs, cuts, smallest, stiff=hidden > 0.15 * max(periods, default=math.inf))
    seconds = float(np.ptp(pairs.times))
    return LineFit(
        fit.map,
        math.hypot(2 * fit.lag_error, hidden + abs(source.edges.delay - reference.edges.delay)),
        2 * math.hypot(fit.slope_error, hidden / seconds),
        pairs,
        shared.share,
        inverted,
        shared.period,
    )


def _match(source: Line, reference: Line, near: float | None) -> tuple[Shared, bool]:
    """By all edges. Failing that by where pulses begin: a list has no more, and inputs may stretch them."""
    failure = None
    if source.period and reference.period:
        try:
            shared = find_shared(source.edges, reference.edges, near)
            return shared, shared.stretches[0].inverted
        except Ambiguous:
            raise
        except NoMatch as error:
            failure = error
    for ours in _leading(source):
        for theirs in _leading(reference):
            try:
                shared = find_shared(_only(source.edges, ours), _only(reference.edges, theirs), near)
                return shared, ours != theirs
            except Ambiguous:
                raise
            except NoMatch as error:
                failure = failure or error
    assert failure is not None
    raise failure


def _leading(line: Line) -> list[bool]:
    """Whether pulses may begin with a rise or a fall. A line that nearly always rests leaves no doubt."""
    edges = line.edges
    if not line.period or len(edges) < 3:
        return [True]
    lengths = np.diff(edges.times)
    high, low = (float(np.median(part)) if len(part) else 0.0 for part in _split(lengths, edges.rising[:-1]))
    return [high < low] if max(high, low) > 3 * min(high, low) else [True, False]


def _split(values: Times, flags: Flags) -> tuple[Times, Times]:
    return values[flags], values[~flags]


def _only(edges: Edges, rising: bool) -> Edges:
    times = edges.times[edges.rising == rising]
    return replace(edges, times=times, rising=np.ones(len(times), bool))


def _hidden(source: Line, reference: Line, pairs: Pairs) -> tuple[float, float]:
    """What sampling hides, and may jolt, where the chips keep step with either line's samples."""
    slope = float(np.polyfit(pairs.times - pairs.times[0], pairs.reference_times, 1)[0])
    finer = min(source, reference, key=lambda line: line.period)
    times = pairs.reference_times if finer is reference else pairs.times
    if chip := chip_length(finer.edges.between(times[0], times[-1]).newest(4096)):
        periods = [period for period in (source.period * slope, reference.period) if period]
        seconds = min(float(np.ptp(times)), SMOOTHING)
        return hidden_error(chip if finer is reference else chip * slope, seconds, periods)
    return 0.0, 0.0


def _fit(pairs: Pairs, cuts: Times, smallest: float, stiff: bool) -> Smooth:
    """`cuts` are where slips may lie. Smaller ones are looked for, and those that prove none are dropped."""
    times, offsets = pairs.times, pairs.reference_times - pairs.times
    if 0 < pairs.rising.sum() < len(pairs):
        # A threshold off the middle makes rises late and falls early. That cancels, and is not noise.
        turns = np.diff(offsets)[pairs.rising[1:] & ~pairs.rising[:-1]]
        back = np.diff(offsets)[~pairs.rising[1:] & pairs.rising[:-1]]
        if len(turns) and len(back):
            offsets = offsets - (_middle(turns) - _middle(back)) / 2 * (pairs.rising - 0.5)
    noise = _spread(np.diff(offsets) - _tilt(times, offsets) * np.diff(times)) / math.sqrt(2)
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
    for _ in range(2):
        errors = times + offsets - fit.map(times)
        pulls = _efficient(errors)
        fit = smooth(times, offsets - errors + pulls, fit.map.cuts, max(0.3 * pulls.var(), 1e-12), stiff)
    return fit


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


def _efficient(errors: Times) -> Times:
    """Errors whose mean is one Newton step of the best of several robust estimators.

    Rounding errors have hard bounds, so a high power of them places the line better than their square does.
    A log with late entries is better served by clipping them.
    """
    scale = max(_spread(errors), 1e-9)
    scaled = errors / scale
    best = np.clip(scaled, -4, 4)
    if len(errors) >= 200:
        inside = np.abs(scaled) < 1
        choices = [np.clip(scaled, -1, 1) / max(inside.mean(), 0.1)]
        bounded = np.clip(scaled, -2.6, 2.6)
        slopes = {power: power * np.mean(bounded ** (power - 1) * (bounded == scaled)) for power in (3, 5, 7)}
        choices += [bounded**power / slope for power, slope in slopes.items() if slope > 0.1]
        best = min([best, *choices], key=lambda pulls: float(pulls.var()) * (1.0 if pulls is best else 1.2))
    return best * scale
