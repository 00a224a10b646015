"""From an amplitude to a control signal: 0 at rest, 1 at maximal contraction."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.kernel import FLOAT, INPUT, INT, MATRIX, checked, kernel
from dsp.types import Samples

_SMOOTHING = 0.15
"""Seconds. The range is taken from a smoothed amplitude, so that one spike does not set it."""
_SETTLING = 0.5
"""Seconds of signal before a level may count as the lowest seen."""
_LEAST_RANGE = 10.0
"""Until a contraction has been seen, 1 stands for this many times the rest level."""


class Activation:
    """Scales each channel between its rest and maximal levels, or else to the range seen so far."""

    def __init__(self, rate: float, channels: int) -> None:
        self._step, self._settling = 1 - math.exp(-1 / (_SMOOTHING * rate)), math.ceil(_SETTLING * rate)
        self._state = np.zeros((4, channels))  # smoothed, samples since a break, lowest, highest
        self._state[2] = np.inf
        self._levels = np.full((2, channels), np.nan)

    @property
    def calibrated(self) -> list[bool]:
        """Per channel, whether it has been given levels."""
        return np.isfinite(self._levels[0]).tolist()

    def set_levels(self, levels: Sequence[tuple[float, float] | None]) -> None:
        """Per channel its (rest, maximal) amplitude, or None to go by the range seen."""
        self._levels = np.array([pair or (np.nan, np.nan) for pair in levels], dtype=float).T.copy()

    def __call__(self, amplitude: Samples) -> Samples:
        """(n, channels) in and out, from 0 to 1; NaN stays NaN."""
        amplitude = checked(amplitude, self._state.shape[1])
        out = np.empty(amplitude.shape)
        _scale(amplitude, self._state, self._levels, self._step, self._settling, out)
        return out


@kernel(INPUT, MATRIX, MATRIX, FLOAT, INT, MATRIX)
def _scale(
    amplitude: Samples,
    state: NDArray[np.float64],
    levels: NDArray[np.float64],
    step: float,
    settling: int,
    out: Samples,
) -> None:
    smooth, age, lowest, highest = state[0], state[1], state[2], state[3]
    for row in range(amplitude.shape[0]):
        for channel in range(amplitude.shape[1]):
            value = amplitude[row, channel]
            if not 0 < value < np.inf:  # a dead or invalid channel says nothing of the rest level
                age[channel] = 0
                out[row, channel] = 0.0 if value <= 0 else np.nan
                continue
            age[channel] += 1
            smooth[channel] += max(step, 1 / age[channel]) * (value - smooth[channel])
            if age[channel] >= settling:
                lowest[channel] = min(lowest[channel], smooth[channel])
                highest[channel] = max(highest[channel], smooth[channel])
            rest, maximal = levels[0, channel], levels[1, channel]
            if np.isnan(rest):
                # The lowest level seen lies a little under the usual one at rest.
                rest = 1.3 * (lowest[channel] if lowest[channel] < np.inf else smooth[channel])
                maximal = max(highest[channel], _LEAST_RANGE * rest)
            out[row, channel] = min(max((value - rest) / (maximal - rest), 0.0), 1.0)
