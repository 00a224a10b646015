"""Mains removal: hum is measured, predicted and subtracted.

A notch rings after a contraction, cuts holes in the spectrum and misses a supply that is off its frequency.
Here the signal passes unchanged, less a few sinusoids that `dsp.lines` has found to be really there.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.kernel import COUNTS, CUBE, HUGE, INPUT, INT, MATRIX, checked, kernel
from dsp.lines import LineTracker
from dsp.types import Samples

FRAME = 0.1
"""Seconds between measurements: the shortest time with whole periods of both 50 and 60 Hz."""
HIGHEST_LINE = 500.0


@kernel(INPUT, MATRIX, MATRIX, INT, CUBE, CUBE, COUNTS, fused=True)
def _subtract(
    samples: Samples,
    out: Samples,
    frame: Samples,
    start: int,
    waves: Samples,
    weights: Samples,
    active: NDArray[np.int64],
) -> None:
    """Take the predicted hum off, and keep the remainder in `frame` from row `start`."""
    channels = samples.shape[1]
    for t in range(len(samples)):
        row = start + t
        for c in range(channels):
            out[t, c] = samples[t, c]
        for k in range(len(active)):
            if active[k]:
                w0, w1, w2, w3 = waves[row, k, 0], waves[row, k, 1], waves[row, k, 2], waves[row, k, 3]
                for c in range(channels):
                    hum = w0 * weights[k, 0, c] + w1 * weights[k, 1, c]
                    out[t, c] -= hum + w2 * weights[k, 2, c] + w3 * weights[k, 3, c]
        for c in range(channels):
            frame[row, c] = out[t, c]


@kernel(MATRIX, INT, MATRIX, fused=True)
def _detrend(frame: Samples, size: int, totals: Samples) -> None:
    """Remove offset and slope in place, with 0 for missing samples. `totals` gets their count and energy."""
    channels = frame.shape[1]
    count, energy, mean, slope = totals[0], totals[1], totals[2], totals[3]
    for c in range(channels):
        count[c] = energy[c] = mean[c] = slope[c] = 0.0
    for t in range(size):
        for c in range(channels):
            valid = abs(frame[t, c]) < HUGE
            count[c] += 1.0 if valid else 0.0
            mean[c] += frame[t, c] if valid else 0.0
    for c in range(channels):
        mean[c] /= max(count[c], 1.0)
    for t in range(size):
        ramp = (t - (size - 1) / 2) * 12 / (size**3 - size)
        for c in range(channels):
            slope[c] += ramp * (frame[t, c] - mean[c]) if abs(frame[t, c]) < HUGE else 0.0
    for t in range(size):
        ramp = t - (size - 1) / 2
        for c in range(channels):
            x = frame[t, c] - mean[c] - ramp * slope[c] if abs(frame[t, c]) < HUGE else 0.0
            frame[t, c] = x
            energy[c] += x * x


@kernel(MATRIX, INT, CUBE, CUBE, fused=True)
def _project(frame: Samples, size: int, waves: Samples, sums: Samples) -> None:
    """Correlate the frame with each line's cosine and sine, into `sums`, (lines, 2, channels).

    Cosines are even about the frame's middle and sines odd, so folding the frame there halves the work.
    """
    lines, _, channels = sums.shape
    folded = np.zeros((8, channels))
    for k in range(lines):
        for c in range(channels):
            sums[k, 0, c] = sums[k, 1, c] = 0.0
    for t in range(0, (size + 1) // 2, 4):
        for j in range(4):
            early, late = t + j, max(size - 1 - t - j, 0)
            share = 1.0 if early < late else 0.5 if early == late else 0.0
            for c in range(channels):
                folded[j, c] = share * (frame[early, c] + frame[late, c])
                folded[4 + j, c] = share * (frame[early, c] - frame[late, c])
        for k in range(lines):
            for part in range(2):
                w0, w1 = waves[t, k, part], waves[t + 1, k, part]
                w2, w3 = waves[t + 2, k, part], waves[t + 3, k, part]
                j = 4 * part
                for c in range(channels):
                    pair = w0 * folded[j, c] + w1 * folded[j + 1, c]
                    sums[k, part, c] += pair + w2 * folded[j + 2, c] + w3 * folded[j + 3, c]


def mains_lines(rate: float, mains: float | None) -> NDArray[np.float64]:
    """The harmonics in Hz, up to 500 and below Nyquist, of `mains` or, for None, of both 50 and 60."""
    top = min(HIGHEST_LINE, rate / 2 - 4)
    families = (50.0, 60.0) if mains is None else (mains,)
    return np.unique(np.concatenate([np.arange(1, top // base + 1) * base for base in families]))


class MainsCanceller:
    """Removes hum at `mains` Hz and its harmonics, or at 50 or 60 Hz for None. It adds no delay.

    Channels are independent, and one without hum passes bit for bit. Invalid samples pass as NaN.
    """

    def __init__(self, rate: float, channels: int, mains: float | None = None) -> None:
        lines = mains_lines(rate, mains)
        self._channels, self._size = channels, max(8, round(FRAME * rate))
        self._found, self._detect = mains, mains is None
        self._tracker = LineTracker(lines, self._size / rate, self._size, channels, self._detect)
        # Each line's amplitude is a straight line in time, counted from the middle of the frame.
        offsets = (np.arange(self._size) - (self._size - 1) / 2)[:, None]
        phases, ramp = 2 * np.pi * lines / rate * offsets, offsets / self._size
        cosine, sine = np.cos(phases), -np.sin(phases)
        self._waves = np.stack([cosine, sine, ramp * cosine, ramp * sine], axis=2)
        self._frame = np.empty((self._size, channels))
        self._sums = np.empty((len(lines), 2, channels))
        self._totals = np.empty((4, channels))
        self._filled = 0

    @property
    def mains(self) -> float | None:
        """The frequency that was set, or that of the hum last found; None before any."""
        return (self._detect and self._tracker.family) or self._found

    def skip(self, count: int) -> None:
        """`count` samples were lost. The hum's phase runs on across them."""
        self._frame[self._filled : self._filled + min(count, self._size)] = np.nan
        frames, self._filled = divmod(self._filled + count, self._size)
        if frames:
            self._measure()
            self._tracker.coast(frames - 1)
            self._frame[: self._filled] = np.nan

    def __call__(self, samples: Samples) -> Samples:
        """(n, channels) in and out; n may be 0."""
        samples = checked(samples, self._channels)
        out = np.empty(samples.shape)
        start, room = 0, self._size - self._filled
        if len(samples) < room:
            self._cancel(samples, out)
            return out
        while start < len(samples):
            self._cancel(samples[start : start + room], out[start : start + room])
            if self._filled == self._size:
                self._measure()
                self._filled = 0
            start, room = start + room, self._size
        return out

    def _cancel(self, samples: Samples, out: Samples) -> None:
        tracker = self._tracker
        _subtract(samples, out, self._frame, self._filled, self._waves, tracker.weights, tracker.active)
        self._filled += len(samples)

    def _measure(self) -> None:
        _detrend(self._frame, self._size, self._totals)
        _project(self._frame, self._size, self._waves, self._sums)
        self._tracker.update(self._sums, self._totals)
