"""Sums and maxima over a moving window, at a cost that does not grow with the window."""

import numpy as np
from numpy.typing import NDArray

from dsp.kernel import BOOL, HUGE, INPUT, INT, MATRIX, checked, kernel
from dsp.types import Samples

# Rows of the kernel's per-channel memory.
_STEP, _HEAD, _LAST = range(3)


@kernel(INPUT, MATRIX, MATRIX, MATRIX, INT, INT, INT, INT, BOOL, BOOL)
def _slide(
    samples: Samples,
    out: Samples,
    ring: Samples,
    memory: Samples,
    due: int,
    factor: int,
    taken: int,
    slot: int,
    square: bool,
    maximum: bool,
) -> None:
    """Van Herk's method: the ring holds this lap's steps before `slot`, and the last lap's tails from it.

    Nothing is ever subtracted, so a spike leaves no rounding error behind and silence gives exactly 0.
    """
    channels, steps = samples.shape[1], len(ring) - 1
    step, head, last = memory[_STEP], memory[_HEAD], memory[_LAST]
    written = 0
    for t in range(len(samples)):
        for c in range(channels):
            x = abs(samples[t, c])
            x = (x * x if square else x) if x < HUGE else np.inf
            step[c] = max(step[c], x) if maximum else step[c] + x
        taken += 1
        if t < due:
            continue
        share = 1.0 if maximum else 1.0 / (taken * steps)
        for c in range(channels):
            valid = step[c] < np.inf
            x = step[c] * share if valid else last[c]
            ring[slot, c], step[c] = x, 0.0
            head[c] = max(head[c], x) if maximum else head[c] + x
            y = max(head[c], ring[slot + 1, c]) if maximum else head[c] + ring[slot + 1, c]
            out[written, c] = y if valid else np.nan
            if valid:
                last[c] = y if maximum else y / steps
        due, taken, written, slot = due + factor, 0, written + 1, (slot + 1) % steps
        if slot == 0:
            for k in range(steps - 1, -1, -1):
                for c in range(channels):
                    x, y = ring[k, c], ring[k + 1, c]
                    ring[k, c], head[c] = max(x, y) if maximum else x + y, 0.0


class MovingWindow:
    """The mean or maximum of |x| or x² over the last `steps` × `factor` samples, at every `factor`th.

    It starts from silence. A step with an invalid sample gives NaN and counts as the level before it;
    a gap is closed up.
    """

    def __init__(
        self, channels: int, steps: int, factor: int = 1, *, square: bool = False, maximum: bool = False
    ) -> None:
        self._ring = np.zeros((steps + 1, channels))
        self._memory = np.zeros((3, channels))
        self._channels, self._steps, self._factor = channels, steps, factor
        self._options = square, maximum
        self._index = self._slot = 0
        self._taken = factor - 1

    @property
    def level(self) -> NDArray[np.float64]:
        """(channels,): the steady |x| that would give the last valid output."""
        square, maximum = self._options
        output = self._memory[_LAST] * (1 if maximum else self._steps)
        return np.sqrt(output) if square else output

    def settle(self, level: NDArray[np.float64]) -> None:
        """Go on as if the input had always been `level`, (channels,)."""
        square, maximum = self._options
        level = level**2 if square else level
        shares = np.ones(self._steps) if maximum else np.arange(self._steps, 0, -1) / self._steps
        self._ring[:-1] = shares[:, None] * level
        self._memory[_HEAD], self._memory[_LAST], self._slot = 0, level * shares[-1], 0

    def skip(self, count: int) -> None:
        """`count` samples were lost."""
        if count:
            self._index += count
            self._memory[_STEP] = self._taken = 0

    def __call__(self, samples: Samples) -> Samples:
        """(n, channels) in, about (n / factor, channels) out; n may be 0."""
        samples = checked(samples, self._channels)
        factor, due = self._factor, -self._index % self._factor
        out = np.empty((len(range(due, len(samples), factor)), self._channels))
        _slide(samples, out, self._ring, self._memory, due, factor, self._taken, self._slot, *self._options)
        self._index += len(samples)
        self._taken = (self._index - 1) % factor if len(out) else self._taken + len(samples)
        self._slot = (self._slot + len(out)) % self._steps
        return out
