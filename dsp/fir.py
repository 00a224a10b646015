"""A causal FIR filter, with the result of `scipy.signal.lfilter(taps, 1, ...)`."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.kernel import COUNTS, HUGE, INPUT, INT, MATRIX, VECTOR, checked, kernel
from dsp.types import Samples, SettingError


@kernel(INPUT, MATRIX, VECTOR, MATRIX, COUNTS, INT, INT)
def _convolve(
    samples: Samples,
    out: Samples,
    taps: NDArray[np.float64],
    history: NDArray[np.float64],
    waiting: NDArray[np.int64],
    index: int,
    warmup: int,
) -> None:
    """`history` is a ring per channel, stored twice in a row so that the newest samples never wrap."""
    size = len(taps)
    for c in range(samples.shape[1]):
        ring = history[c]
        for t in range(len(samples)):
            x = samples[t, c]
            if not abs(x) < HUGE:
                out[t, c], waiting[c] = np.nan, warmup
                continue
            if waiting[c]:
                waiting[c] -= 1
                for k in range(2 * size):
                    ring[k] = x
            newest = -(index + t) % size
            ring[newest] = ring[newest + size] = x
            recent = ring[newest:]
            # Four sums side by side keep the adder busy, and their order is the same for any chunking.
            s0 = s1 = s2 = s3 = 0.0
            for k in range(size // 4):
                s0 += taps[4 * k] * recent[4 * k]
                s1 += taps[4 * k + 1] * recent[4 * k + 1]
                s2 += taps[4 * k + 2] * recent[4 * k + 2]
                s3 += taps[4 * k + 3] * recent[4 * k + 3]
            out[t, c] = s0 + s1 + s2 + s3


class FirFilter:
    """A FIR filter on every channel. It starts and restarts like `SosFilter`, with a `warmup` from 1."""

    def __init__(self, taps: ArrayLike, channels: int, *, warmup: int = 1) -> None:
        self.taps = np.array(taps, np.float64)
        if self.taps.ndim != 1 or not len(self.taps) or not np.isfinite(self.taps).all():
            raise SettingError("taps must be one row of finite numbers, as scipy.signal.firwin gives.")
        self._padded = np.pad(self.taps, (0, -len(self.taps) % 4))
        self._history = np.zeros((channels, 2 * len(self._padded)))
        self._warmup = max(warmup, 1)
        self._waiting = np.full(channels, self._warmup, np.int64)
        self._index = 0

    def skip(self, count: int) -> None:
        """`count` samples were lost."""
        if count:
            self._waiting[:] = self._warmup

    def __call__(self, samples: Samples) -> Samples:
        """(n, channels) in and out; n may be 0."""
        samples = checked(samples, len(self._history))
        out = np.empty(samples.shape)
        _convolve(samples, out, self._padded, self._history, self._waiting, self._index, self._warmup)
        self._index += len(samples)
        return out
