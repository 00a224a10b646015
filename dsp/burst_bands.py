"""The burst detector's front end: two bands, summed per tick across all channels at once."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.burst_state import ECHO_50, ECHO_60, LOWER, RECTIFIED, TOTAL, TREBLE, UPPER, Record, compiled
from dsp.kernel import HUGE
from dsp.lanes import Groups, fields, make_groups, read, where, write
from dsp.types import Samples

FLOOR = 50.0
"""Hz. Heartbeats and movement have most of their power below this."""

SPLIT = 170.0
"""Hz. Each side is scaled by its own rest level, which roughly whitens the noise."""

TOP = 450.0
"""Hz. Where surface EMG ends."""

_RING = 10
"""The first field after the state of the five sections."""


def band_edges(rate: float) -> tuple[float, float, float]:
    """Bottom, split and top of the two bands in Hz, fitted to `rate`."""
    top = min(TOP, 0.45 * rate)
    return min(FLOOR, top / 3), min(SPLIT, top * 2 / 3), top


def band_filters(rate: float) -> NDArray[np.float64]:
    """(5, 4): b0, b1, a1 and a2 of a 4th-order high-pass, of the split's two sides, and of the treble."""
    floor, split, top = band_edges(rate)
    sections = []
    for cutoff, angle, high in (
        (floor, 1, True),
        (floor, 3, True),
        (split, 2, False),
        (split, 2, True),
        (0.9 * top, 2, True),
    ):
        k, damping = math.tan(math.pi * cutoff / rate), 2 * math.cos(angle * math.pi / 8)
        a0 = 1 + damping * k + k * k
        b0, b1 = (1, -2) if high else (k * k, 2 * k * k)
        sections.append(np.divide([b0, b1, 2 * (k * k - 1), 1 - damping * k + k * k], a0))
    return np.array(sections)


def white_tilt(rate: float) -> float:
    """The tilt of noise that is white up to the top of the bands; NaN if EMG would look the same."""
    floor, split, top = band_edges(rate)
    if top < 2 * SPLIT:
        return math.nan
    warped = np.tan(np.pi * np.linspace(1.0, top, 200) / rate)
    passed = 1 / (1 + (math.tan(math.pi * floor / rate) / warped) ** 8)
    lower = 1 / (1 + (warped / math.tan(math.pi * split / rate)) ** 4)
    return math.log(passed @ (1 - lower) / (passed @ lower))


def band_memory(channels: int, period: int) -> Groups:
    """The filters' state, then a ring of their output: a power of two long, and longer than `period`."""
    return make_groups(channels, _RING + max(4, 1 << period.bit_length()))


@compiled
def _section(x: Any, filters: Samples, k: int, z: Any) -> Any:
    """One sample of a group of channels through section `k`."""
    y = filters[k, 0] * x + z[2 * k]
    z[2 * k] = filters[k, 1] * x + z[2 * k + 1] - filters[k, 2] * y
    z[2 * k + 1] = filters[k, 0] * x - filters[k, 3] * y
    return y


@compiled
def accumulate(s: Record, samples: Samples, filters: Samples, memory: Groups, sums: Samples) -> None:
    """Add (n, channels) samples to (ROWS, channels) sums. An invalid sample makes the rectified sum NaN."""
    mask, first = memory.shape[1] - _RING - 1, s.samples
    s.samples += len(samples)
    for g in range(len(memory)):
        z, past = fields(memory, g, 0), fields(memory, g, _RING)
        lower, upper, treble = read(sums, LOWER, g), read(sums, UPPER, g), read(sums, TREBLE, g)
        total, rectified = read(sums, TOTAL, g), read(sums, RECTIFIED, g)
        echo_50, echo_60 = read(sums, ECHO_50, g), read(sums, ECHO_60, g)
        for t in range(len(samples)):
            x, now = read(samples, t, g), first + t
            valid = abs(x) < HUGE
            rectified, x = rectified + where(valid, abs(x), np.nan), where(valid, x, 0)
            # A trace of signal keeps the state out of the denormal numbers, which are slow.
            y = past[now & mask] = _section(_section(x + (now & 3) * 1e-40, filters, 0, z), filters, 1, z)
            a, b, c = _section(y, filters, 2, z), _section(y, filters, 3, z), _section(y, filters, 4, z)
            lower, upper, treble, total = lower + a * a, upper + b * b, treble + c * c, total + x * x
            echo_50 += y * past[(now - s.period_50) & mask]
            echo_60 += y * past[(now - s.period_60) & mask]
        for row, part in enumerate((lower, upper, treble, total, echo_50, echo_60, rectified)):  # as `ROWS`
            write(sums, row, g, part)
