"""Signal quality per channel: clipping, a flat line and hum, over about the last second."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp.kernel import CUBE, FLOAT, HUGE, INPUT, INT, MATRIX, checked, kernel
from dsp.types import Samples

FRAME = 0.1
FRAMES = 10
HUM_SHARE = 0.5
"""Hum is flagged when it has more power than all the rest."""
MIN_LEVELS = 48
"""A signal that spans fewer converter steps meets its extremes often without any clipping."""

# What is gathered per frame and channel, then what lasts from frame to frame.
_HIGH, _LOW, _AT_HIGH, _AT_LOW, _STEP, _AT_LIMIT, _COUNT, _SUM, _SQUARES, _WAVES = range(10)
_PREVIOUS, _OFFSET, _FLOOR, _CEILING, _FIELDS = range(_WAVES + 4, _WAVES + 9)
# Channels lie in tiles of a fixed width. The compiler can then see that fields do not overlap, and vectorise.
_TILE = 64
# Rows of the verdict.
_CLIPPING, _FLAT, _HUM, _CLIPPED, _INVALID = range(5)


@kernel(INPUT, MATRIX, INT, MATRIX)
def _gather(samples: Samples, waves: Samples, start: int, tiles: Samples) -> None:
    for tile in range(len(tiles)):
        f, first = tiles[tile], np.uint64(tile * _TILE)
        width = min(_TILE, samples.shape[1] - tile * _TILE)
        for t in range(len(samples)):
            w0, w1, w2, w3 = (
                waves[start + t, 0],
                waves[start + t, 1],
                waves[start + t, 2],
                waves[start + t, 3],
            )
            for c in range(width):
                x = samples[t, first + np.uint64(c)]
                valid = abs(x) < HUGE
                x = x if valid else np.nan
                high, low = f[_HIGH * _TILE + c], f[_LOW * _TILE + c]
                f[_AT_HIGH * _TILE + c] = 1.0 if x > high else f[_AT_HIGH * _TILE + c] + (x == high)
                f[_AT_LOW * _TILE + c] = 1.0 if x < low else f[_AT_LOW * _TILE + c] + (x == low)
                f[_HIGH * _TILE + c], f[_LOW * _TILE + c] = x if x > high else high, x if x < low else low
                step, least = abs(x - f[_PREVIOUS * _TILE + c]), f[_STEP * _TILE + c]
                f[_STEP * _TILE + c], f[_PREVIOUS * _TILE + c] = (
                    step if (step > 0) & (step < least) else least,
                    x,
                )
                f[_AT_LIMIT * _TILE + c] += (x <= f[_FLOOR * _TILE + c]) | (x >= f[_CEILING * _TILE + c])
                offset = f[_OFFSET * _TILE + c] if f[_COUNT * _TILE + c] else x
                y = x - offset if valid else 0.0
                f[_OFFSET * _TILE + c] = offset
                f[_COUNT * _TILE + c] += valid
                f[_SUM * _TILE + c] += y
                f[_SQUARES * _TILE + c] += y * y
                f[_WAVES * _TILE + c] += y * w0
                f[(_WAVES + 1) * _TILE + c] += y * w1
                f[(_WAVES + 2) * _TILE + c] += y * w2
                f[(_WAVES + 3) * _TILE + c] += y * w3


# What is kept of each frame, after the first seven fields above.
_ENERGY, _AT_50, _AT_60, _COUNTED, _KEPT = range(_COUNT + 1, _COUNT + 6)


@kernel(MATRIX, CUBE, INT)
def _close(tiles: Samples, frames: Samples, slot: int) -> None:
    """Move what was gathered into `frames`, (channels, frames, kept), and start afresh."""
    for c in range(len(frames)):
        f, frame = tiles[c // _TILE, c % _TILE :: _TILE], frames[c, slot]
        for field in range(_COUNT + 1):
            frame[field] = f[field]
        count = max(f[_COUNT], 1.0)
        frame[_ENERGY] = f[_SQUARES] - f[_SUM] ** 2 / count
        frame[_AT_50] = 2 * (f[_WAVES] ** 2 + f[_WAVES + 1] ** 2) / count
        frame[_AT_60] = 2 * (f[_WAVES + 2] ** 2 + f[_WAVES + 3] ** 2) / count
        frame[_COUNTED] = f[_AT_LIMIT]
        for field in range(_PREVIOUS):
            f[field] = 0.0
        f[_HIGH], f[_LOW], f[_STEP] = -np.inf, np.inf, np.inf


@kernel(CUBE, FLOAT, MATRIX)
def _judge(frames: Samples, least_hits: float, verdict: Samples) -> None:
    for c in range(len(frames)):
        high, low, step = -np.inf, np.inf, np.inf
        count = energy = at_50 = at_60 = at_limit = at_high = at_low = 0.0
        for k in range(FRAMES):
            f = frames[c, k]
            if f[_COUNT]:
                high, low, step = max(high, f[_HIGH]), min(low, f[_LOW]), min(step, f[_STEP])
                count, energy, at_limit = count + f[_COUNT], energy + f[_ENERGY], at_limit + f[_AT_LIMIT]
                at_50, at_60 = at_50 + f[_AT_50], at_60 + f[_AT_60]
        for k in range(FRAMES):
            f = frames[c, k]
            at_high += f[_AT_HIGH] if f[_HIGH] == high else 0.0
            at_low += f[_AT_LOW] if f[_LOW] == low else 0.0
        # A test tone also returns to one peak value again and again. Its power gives it away.
        tone = abs(8 * energy / (count * (high - low) ** 2) - 1) < 0.03
        fine = high - low >= MIN_LEVELS * step and not tone
        top, bottom = fine and at_high >= least_hits, fine and at_low >= least_hits
        for k in range(FRAMES):
            f = frames[c, k]
            hits = (top and f[_HIGH] == high) * f[_AT_HIGH] + (bottom and f[_LOW] == low) * f[_AT_LOW]
            if hits > f[_COUNTED]:
                verdict[_CLIPPED, c] += hits - f[_COUNTED]
                f[_COUNTED] = hits
        verdict[_CLIPPING, c] = top or bottom or at_limit > 0
        verdict[_FLAT, c] = high == low
        verdict[_HUM, c] = min(max(at_50, at_60) / energy, 1.0) if energy > 0 else 0.0


class Quality:
    """Watches raw samples. `limits` holds each channel's lowest and highest possible value, or None."""

    def __init__(
        self, rate: float, channels: int, limits: Sequence[tuple[float, float] | None] | None = None
    ) -> None:
        self._channels, self._size = channels, max(2, round(FRAME * rate))
        self._least_hits = max(5.0, 0.002 * rate)
        self._waves = _hum_waves(rate, self._size)
        fields = np.zeros((_FIELDS, -(-channels // _TILE) * _TILE))
        fields[[_HIGH, _FLOOR]], fields[[_LOW, _STEP, _CEILING]], fields[_PREVIOUS] = -np.inf, np.inf, np.nan
        for column, limit in zip(range(channels), limits or [None] * channels, strict=True):
            if limit is not None:
                # Scaling to a unit may have left the extreme samples a rounding error short of the limits.
                margin = 1e-7 * abs(limit[1] - limit[0])
                fields[[_FLOOR, _CEILING], column] = min(limit) + margin, max(limit) - margin
        self._fields = np.ascontiguousarray(fields.reshape(_FIELDS, -1, _TILE).swapaxes(0, 1))
        self._tiles = self._fields.reshape(-1, _FIELDS * _TILE)
        self._frames = np.zeros((channels, FRAMES, _KEPT))
        self._verdict = np.zeros((5, channels))
        self._filled = self._closed = self._seen = 0

    def __call__(self, samples: Samples) -> None:
        """(n, channels) in; n may be 0."""
        samples = checked(samples, self._channels)
        start = 0
        while start < len(samples):
            part = samples[start : start + self._size - self._filled]
            _gather(part, self._waves, self._filled, self._tiles)
            start += len(part)
            self._filled += len(part)
            self._seen += len(part)
            if self._filled == self._size:
                self._close_frame()

    def skip(self, count: int) -> None:
        """`count` samples were lost. They are not invalid; the verdict rests on those that came."""
        frames, filled = divmod(self._filled + count, self._size)
        if frames:
            self._close_frame()
        self._filled = filled

    def report(self) -> list[dict[str, Any]]:
        """Per channel: flags and the hum's share of the power for the last second, and running totals."""
        at_limit, valid = (self._fields[:, row].ravel()[: self._channels] for row in (_AT_LIMIT, _COUNT))
        # A few frames of EMG can look like hum, and a few of coarse rest like a flat line.
        sure = self._closed >= FRAMES // 2
        columns = (
            (self._verdict[_CLIPPING] + at_limit) > 0,
            (self._verdict[_FLAT] > 0) & sure,
            (self._verdict[_HUM] > HUM_SHARE) & sure,
            self._verdict[_HUM].round(3),
            (self._verdict[_CLIPPED] + at_limit).astype(np.int64),
            (self._verdict[_INVALID] + self._seen - valid).astype(np.int64),
        )
        keys = "clipping", "flat", "hum", "hum_ratio", "clipped", "invalid"
        return [dict(zip(keys, row, strict=True)) for row in zip(*(c.tolist() for c in columns), strict=True)]

    def _close_frame(self) -> None:
        slot = self._closed % FRAMES
        _close(self._tiles, self._frames, slot)
        self._verdict[_CLIPPED] += self._frames[:, slot, _AT_LIMIT]
        self._verdict[_INVALID] += self._seen - self._frames[:, slot, _COUNT]
        _judge(self._frames, self._least_hits, self._verdict)
        self._closed += 1
        self._filled = self._seen = 0


def _hum_waves(rate: float, size: int) -> Samples:
    """(size, 4): cosine and sine at 50 Hz, then at 60 Hz; 0 where the rate cannot hold them."""
    lines = np.array([50.0, 60.0])
    waves = np.exp(2j * np.pi * lines / rate * np.arange(size)[:, None]) * (lines < rate / 2 - 4)
    return (waves - waves.mean(axis=0)).view(np.float64)
