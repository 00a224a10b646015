"""Following the spectral lines of mains hum from frame to frame.

Each line of each channel has a Kalman filter for its complex amplitude and that amplitude's change per
frame. The measurement noise is what the same frame holds between the lines, so a contraction teaches the
filter next to nothing and leaves nothing behind. A channel's lines share one frequency error.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.kernel import BOOL, COUNTS, CUBE, FLOAT, INT, MATRIX, TINY, VECTOR, kernel
from dsp.types import Samples

# A line's state: amplitude, slope, their covariance, and what is learnt from its prediction errors.
_RE, _IM, _SLOPE_RE, _SLOPE_IM, _P00, _P01, _P11, _BIAS_RE, _BIAS_IM, _WANDER, _TRUST, _SHARE = range(12)

UNKNOWN = 1e130
COLOUR = 3.0
"""How far EMG near a line may stand above the mean of its spectrum."""
JUMP = 12.0
"""An error of this many variances means that the hum itself has changed."""
SIGNIFICANT = 6.0
"""A line is subtracted when its power is this many times the variance of its estimate."""
STEADY, RESTLESS = 1e-6, 1e-2
"""The range of the slope's variance per frame, as a share of the line's power."""
MAX_DETUNING = 0.012
"""The supply is followed this far from its nominal frequency."""


@kernel(CUBE, CUBE, MATRIX, CUBE, INT, fused=True)
def _correct(state: Samples, sums: Samples, totals: Samples, weights: Samples, size: int) -> None:
    """The Kalman update with one frame, and each line's `_SHARE`: how much of it to subtract."""
    channels, lines, _ = state.shape
    for c in range(channels):
        count, between = totals[0, c], totals[1, c]
        if count < size / 2:
            continue
        scale = 2 / count
        for k in range(lines):
            between -= scale * (sums[k, 0, c] ** 2 + sums[k, 1, c] ** 2)
        between = max(between, 1e-3 * totals[1, c])
        noise = COLOUR * 2 * scale * between / max(count - 2 * lines - 2, 2.0) + TINY * TINY
        for k in range(lines):
            line = state[c, k]
            re, im = scale * sums[k, 0, c] + weights[k, 0, c], scale * sums[k, 1, c] + weights[k, 1, c]
            error_re, error_im = re - line[_RE], im - line[_IM]
            seen, missed = re * re + im * im, error_re * error_re + error_im * error_im
            # A tone beside the line is measured well but predicted badly. Subtracting would add to it.
            line[_TRUST] = 0.7 * line[_TRUST] + (seen - missed) / (seen + missed + JUMP * noise)
            p00, p01, p11 = line[_P00], line[_P01], line[_P11]
            if p00 >= UNKNOWN or missed > JUMP * (p00 + noise):
                p00, p01, p11 = 100 * (missed + noise), 0.0, p11 + 0.02 * missed
            inverse = 1 / (p00 + noise)
            gain, slope_gain, unit = p00 * inverse, p01 * inverse, np.sqrt(inverse)
            line[_RE] += gain * error_re
            line[_IM] += gain * error_im
            line[_SLOPE_RE] += slope_gain * error_re
            line[_SLOPE_IM] += slope_gain * error_im
            line[_P00], line[_P01], line[_P11] = gain * noise, slope_gain * noise, p11 - slope_gain * p01
            # Errors that keep their direction mean that the hum moves faster than the filter allows.
            line[_BIAS_RE] = 0.6 * line[_BIAS_RE] + 0.8 * unit * error_re + TINY
            line[_BIAS_IM] = 0.6 * line[_BIAS_IM] + 0.8 * unit * error_im + TINY
            lagging = line[_BIAS_RE] ** 2 + line[_BIAS_IM] ** 2 > 4
            line[_WANDER] = min(max(line[_WANDER] * (4.0 if lagging else 0.93), STEADY), RESTLESS)
            ratio = (line[_RE] ** 2 + line[_IM] ** 2) / line[_P00]
            found = ratio > (SIGNIFICANT / 2 if line[_SHARE] else SIGNIFICANT) and line[_TRUST] > -0.15
            line[_SHARE] = 1.0 if found else 0.0
            line[_P11] += line[_SHARE] * line[_WANDER] * ratio * line[_P00] + 1e-9 * noise


@kernel(CUBE, VECTOR, VECTOR, fused=True)
def _retune(state: Samples, detuning: NDArray[np.float64], turns: NDArray[np.float64]) -> None:
    """Move the rotation that a channel's slopes have in common into its frequency error."""
    channels, lines, _ = state.shape
    for c in range(channels):
        evidence, weight = 0.0, 1 / 0.002**2
        for k in range(lines):
            line = state[c, k]
            if line[_SHARE]:
                lever = turns[k] / line[_P11]
                evidence += lever * (line[_SLOPE_IM] * line[_RE] - line[_SLOPE_RE] * line[_IM])
                weight += lever * turns[k] * (line[_RE] ** 2 + line[_IM] ** 2)
        change = min(max(detuning[c] + evidence / weight, -MAX_DETUNING), MAX_DETUNING) - detuning[c]
        detuning[c] += change
        for k in range(lines):
            line = state[c, k]
            if line[_SHARE]:
                line[_SLOPE_RE] += change * turns[k] * line[_IM]
                line[_SLOPE_IM] -= change * turns[k] * line[_RE]


@kernel(CUBE, VECTOR, VECTOR, VECTOR, FLOAT, BOOL, CUBE, COUNTS, VECTOR, fused=True)
def _predict(
    state: Samples,
    detuning: NDArray[np.float64],
    lines: NDArray[np.float64],
    turns: NDArray[np.float64],
    frames: float,
    detect: bool,
    weights: Samples,
    active: NDArray[np.int64],
    power: NDArray[np.float64],
) -> None:
    """Advance by `frames`, and write what to subtract during the frame reached."""
    nominal_cos, nominal_sin = np.cos(turns * frames), np.sin(turns * frames)
    for k in range(len(lines)):
        active[k], power[k] = 0, 0.0
    for c in range(len(state)):
        # One harmonic alone is a tone, not hum, unless the user has named the mains.
        votes = 0.0 if detect else 2.0
        for k in range(len(lines)):
            votes += state[c, k, _SHARE] * (2 if lines[k] <= 60 else 1)
        for k in range(len(lines)):
            line, cos, sin = state[c, k], nominal_cos[k], nominal_sin[k]
            spin = turns[k] * detuning[c]
            if spin:
                cos, sin = np.cos((turns[k] + spin) * frames), np.sin((turns[k] + spin) * frames)
            slope_re, slope_im = line[_SLOPE_RE], line[_SLOPE_IM]
            re, im = line[_RE] + frames * slope_re, line[_IM] + frames * slope_im
            re, im = re * cos - im * sin, re * sin + im * cos
            slope_re, slope_im = slope_re * cos - slope_im * sin, slope_re * sin + slope_im * cos
            if abs(re) + abs(im) < TINY:
                re = im = slope_re = slope_im = 0.0
            line[_RE], line[_IM], line[_SLOPE_RE], line[_SLOPE_IM] = re, im, slope_re, slope_im
            line[_P00] += frames * (2 * line[_P01] + frames * line[_P11])
            line[_P01] += frames * line[_P11]
            share = line[_SHARE] if votes >= 2 else 0.0
            weights[k, 0, c], weights[k, 1, c] = share * re, share * im
            weights[k, 2, c], weights[k, 3, c] = (
                share * (slope_re - spin * im),
                share * (slope_im + spin * re),
            )
            active[k] += share > 0
            power[k] += share * (re * re + im * im)


class LineTracker:
    """Predicts the lines at `lines` Hz for the next frame of `size` samples and `seconds`."""

    LONGEST_COAST = 20
    """Frames of gap after which the phase is lost."""

    def __init__(self, lines: NDArray[np.float64], seconds: float, size: int, channels: int, detect: bool):
        self.weights = np.zeros((len(lines), 4, channels))
        """Per line: the real and imaginary amplitude in the middle of the frame, then their slopes."""
        self.active = np.zeros(len(lines), np.int64)
        """Per line: the number of channels that subtract it."""
        self._lines, self._turns, self._size, self._detect = lines, 2 * np.pi * lines * seconds, size, detect
        self._power = np.zeros(len(lines))
        self._detuning = np.zeros(channels)
        self._state = np.zeros((channels, len(lines), 12))
        self._state[..., _P00] = UNKNOWN

    @property
    def family(self) -> float | None:
        """50 or 60, whichever has more power subtracted now; None if nothing is."""
        fifty, sixty = (self._power[self._lines % base == 0].sum() for base in (50, 60))
        return None if fifty == sixty else 50.0 if fifty > sixty else 60.0

    def update(self, sums: Samples, totals: Samples) -> None:
        """Learn from a frame's remainder: its correlations (lines, 2, channels), count and energy."""
        _correct(self._state, sums, totals, self.weights, self._size)
        _retune(self._state, self._detuning, self._turns)
        self._advance(1)

    def coast(self, frames: int) -> None:
        """`frames` whole frames were lost."""
        if frames > self.LONGEST_COAST:
            self._state[:] = 0
            self._state[..., _P00] = UNKNOWN
        if frames:
            self._advance(min(frames, self.LONGEST_COAST))

    def _advance(self, frames: float) -> None:
        outputs = self.weights, self.active, self._power
        _predict(self._state, self._detuning, self._lines, self._turns, float(frames), self._detect, *outputs)
