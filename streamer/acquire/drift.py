"""Whether one clock runs steadily away from another, as a device's count does at a wrong rate."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_BUCKET = 0.1
"""Seconds, of which the promptest sample stands for all: a sample can be late, but never early."""
_WINDOWS = tuple(round(5.5 * 2 ** (step / 2)) for step in range(16))
"""Buckets. The longest shows a drift just past a crystal's, and the shortest a gross one at once."""
_FEWEST = 10
"""Buckets, once a stream has run. A few lumps that come later and later may be a reader short of time."""
_JITTER = 0.02
"""Seconds by which lag may wander, beyond the link's pauses, with which it can beat."""
_FLAT = 50
"""Buckets after which a lag that has stayed is no longer expected to be made up."""
_STEEP = 0.04
"""A slope that is worth holding samples for."""


class _Point(NamedTuple):
    position: float
    lag: float
    floor: float
    """The lag to which a backlog would drain."""
    pause: float


class Slope(NamedTuple):
    """Seconds of lag per second of position."""

    value: float
    error: float


class Drift:
    """Watches lag, which is time minus position. Steps, jitter and backlogs that drain are no drift."""

    def __init__(self) -> None:
        self._points: list[_Point] = []
        self._began = self._lag = self._floor = math.inf
        self._position = self._pause = 0.0

    def add(self, position: float, time: float, arrival: float, pause: float) -> bool:
        """Take one reading, in seconds. True if there is more to judge by."""
        closes = abs(arrival - self._began) >= _BUCKET
        if closes:
            if self._lag < math.inf:
                self._close()
            self._began, self._lag, self._pause = arrival, math.inf, 0.0
        if time - position < self._lag:
            self._position, self._lag = position, time - position
        if pause > self._pause:
            self._pause = pause
        return closes

    @property
    def is_steep(self) -> bool:
        """Whether the last few buckets look like the start of a gross drift."""
        points = self._points[-4:]
        if len(points) < 4:
            return False
        first, last = points[0], points[-1]
        moved = last.lag - (first.lag if last.lag > first.lag else first.floor)
        if abs(moved) < _JITTER + min(point.pause for point in points) or moved * (last.lag - first.lag) <= 0:
            return False
        steps = np.diff(np.array(points)[:, :2], axis=0)
        rises = steps[:, 1] * np.sign(moved)
        return bool((rises > np.maximum(_STEEP * steps[:, 0], rises.max() / 3)).all())

    def slope(self, shortest: float, tolerance: float) -> Slope | None:
        """A steady slope beyond `tolerance`, over as long as it has lasted: `shortest` seconds or more."""
        points = self._points
        for count in sorted({min(count, len(points)) for count in _WINDOWS if len(points) > 5}, reverse=True):
            first, last = points[-count], points[-1]
            if count < _FEWEST and len(points) > 2 * _FEWEST:
                break
            span, rise = last.position - first.position, last.lag - first.lag
            moved = rise if rise > 0 else first.floor - last.lag
            if span + rise < shortest or moved < max(_JITTER, tolerance * span):
                continue
            window = np.array(points[-count:])
            if moved > _JITTER + np.median(window[:, 3]):
                found = _steady_slope(window[:, 0] - first.position, window[:, 1] - first.lag)
                if found and abs(found.value) > tolerance + found.error:
                    return found
        return None

    def _close(self) -> None:
        points = self._points
        if self._lag > self._floor + _JITTER and len(points) >= _FLAT:
            lags = sorted(point.lag for point in points[-_FLAT:])
            if lags[_FLAT // 2] - lags[0] < _JITTER:
                self._floor = lags[0]
        self._floor = min(self._floor, self._lag)
        points.append(_Point(self._position, self._lag, self._floor, self._pause))
        if len(points) > 2 * _WINDOWS[-1]:
            del points[: _WINDOWS[-1]]


def _steady_slope(x: NDArray[np.float64], y: NDArray[np.float64]) -> Slope | None:
    """The median slope (Theil, 1950) of the promptest points, if every stretch has about the same."""
    if not (np.diff(x) > 0).all():  # clocks that stand still or leap back
        return Slope(math.inf, 0.0) if not np.ptp(x) else None
    slope = y[-1] / x[-1]
    for _ in range(2):
        few = _promptest(y - slope * x, 12)
        early, late = (few[each] for each in np.triu_indices(len(few), 1))
        slope = float(np.median((y[late] - y[early]) / (x[late] - x[early])))
    third, many = len(few) // 3, _promptest(y - slope * x, 48)
    stretches = (y[few[third:]] - y[few[:-third]]) / (x[few[third:]] - x[few[:-third]])
    # Level between its steps, a staircase of small losses has a median slope of 0.
    local = np.median(np.diff(y[many]) / np.diff(x[many]))
    if np.abs(stretches - slope).max() > abs(slope) / 4 or abs(local - slope) > abs(slope) / 2:
        return None
    scatter = np.ptp(np.quantile((y - slope * x)[few], [0.15, 0.85]))
    return Slope(slope, float(5 * scatter / x[-1]))


def _promptest(lags: NDArray[np.float64], parts: int) -> NDArray[np.intp]:
    """The position of the least lag in each of so many parts."""
    edges = np.linspace(0, len(lags), min(parts, len(lags)) + 1).astype(int)
    return np.array([start + lags[start:end].argmin() for start, end in pairwise(edges)])
