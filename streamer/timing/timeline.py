"""Time as a function of the sample index."""

from bisect import bisect_right

_KEPT = 1024
"""Segments kept, so that an event can be dated back."""


class Timeline:
    """A rising, piecewise straight line. Only its future can be steered, so published times stay true."""

    def __init__(self, rate: float) -> None:
        self._starts: list[float] = [0]
        self._lines = [(0.0, 1 / rate if rate else 0.0)]

    def __call__(self, index: float) -> float:
        """Seconds at a sample index, which may be fractional."""
        segment = -1 if index >= self._starts[-1] else max(bisect_right(self._starts, index) - 1, 0)
        time, period = self._lines[segment]
        return time + (index - self._starts[segment]) * period

    def set(self, index: float, time: float, period: float) -> None:
        """From `index` on, follow the line through `time` there."""
        while self._starts and self._starts[-1] >= index:
            del self._starts[-1], self._lines[-1]
        self._starts.append(index)
        self._lines.append((time, period))
        if len(self._starts) > 2 * _KEPT:
            del self._starts[:_KEPT], self._lines[:_KEPT]
