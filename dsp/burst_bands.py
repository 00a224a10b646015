"""The burst detector's front end: two bands, summed per tick across all channels at once."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.burst_state import ECHO_50, ECHO_60, LOWER, RECTIFIED, TOTAL, UPPER, Record, compiled
from dsp.kernel import HUGE
from dsp.types import Samples

FLOOR = 50.0
"""Hz. Heartbeats and movement have most of their power below this."""

SPLIT = 170.0
"""Hz. Each side is scaled by its own rest level, which roughly whitens the noise."""

TOP = 450.0
"""Hz. Where surface EMG ends."""


def band_edges(rate: float) -> tuple[float, float, float]:
    """Bottom, split and top of the two bands in Hz, fitted to `rate`."""
    top = min(TOP, 0.45 * rate)
    return min(FLOOR, top / 3), min(SPLIT, top * 2 / 3), top


def band_filters(rate: float) -> NDArray[np.float64]:
    """(4, 3): gain, a1 and a2 of a 4th-order Butterworth high-pass, then of the split's two sides."""
    floor, split, _ = band_edges(rate)
    sections = []
    for cutoff, angle, high in ((floor, 1, True), (floor, 3, True), (split, 2, False), (split, 2, True)):
        k, damping = math.tan(math.pi * cutoff / rate), 2 * math.cos(angle * math.pi / 8)
        a0 = 1 + damping * k + k * k
        sections.append([(1 if high else k * k) / a0, 2 * (k * k - 1) / a0, (1 - damping * k + k * k) / a0])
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


@compiled
def _section(x: float, design: tuple[float, ...], b1: float, z1: float, z2: float) -> tuple[float, ...]:
    gain, a1, a2 = design
    y = gain * x + z1
    return y, b1 * gain * x - a1 * y + z2, gain * x - a2 * y


@compiled
def accumulate(
    s: Record, samples: Samples, filters: Samples, z: Samples, past: Samples, sums: Samples
) -> None:
    """Add (n, channels) samples to (ROWS, channels) sums. An invalid sample makes the rectified sum NaN.

    `z` is the filters' state, (8, channels), and `past` a ring of their output, a power of two long.
    """
    first = (filters[0, 0], filters[0, 1], filters[0, 2])
    second = (filters[1, 0], filters[1, 1], filters[1, 2])
    low = (filters[2, 0], filters[2, 1], filters[2, 2])
    high = (filters[3, 0], filters[3, 1], filters[3, 2])
    mask = len(past) - 1
    for i in range(samples.shape[0]):
        now, ago_50, ago_60 = (
            s.samples & mask,
            (s.samples - s.period_50) & mask,
            (s.samples - s.period_60) & mask,
        )
        s.samples += 1
        # Few rows to a loop: the compiler uses vectors only if it can check cheaply that they do not overlap.
        for c in range(samples.shape[1]):
            size = abs(samples[i, c])
            x = samples[i, c] if size < HUGE else 0.0
            sums[TOTAL, c] += x * x
            sums[RECTIFIED, c] += size if size < HUGE else np.nan
            # A trace of signal keeps the state out of the denormal numbers, which are slow.
            y, z[0, c], z[1, c] = _section(x + (now & 3) * 1e-40, first, -2.0, z[0, c], z[1, c])
            past[now, c], z[2, c], z[3, c] = _section(y, second, -2.0, z[2, c], z[3, c])
        for c in range(samples.shape[1]):
            y = past[now, c]
            lower, z[4, c], z[5, c] = _section(y, low, 2.0, z[4, c], z[5, c])
            upper, z[6, c], z[7, c] = _section(y, high, -2.0, z[6, c], z[7, c])
            sums[LOWER, c] += lower * lower
            sums[UPPER, c] += upper * upper
            sums[ECHO_50, c] += y * past[ago_50, c]
            sums[ECHO_60, c] += y * past[ago_60, c]
