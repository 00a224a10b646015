"""A step filter, and what it shows of a line: how high its edges stand above its noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.sync.edges import lower_quartile

Values = NDArray[np.float64]

CLEAR = 12.0  # height over noise at which more smoothing would only blur
USABLE = 3.0  # noise alone reaches about 2.2
GAUSSIAN_QUARTILE = 0.3186  # of |x|, in standard deviations


@dataclass(frozen=True, slots=True)
class Profile:
    """How edges look through the step filter of one width."""

    width: int
    height: float
    noise: float
    count: int
    """The edges that it was learnt from."""

    @property
    def clarity(self) -> float:
        """Height over noise."""
        return self.height / max(self.noise, 1e-6 * self.height, 1e-300)


def step_filter(line: Values, width: int) -> tuple[Values, Values]:
    """The step and the level at each boundary between samples; NaN wherever a sample is missing.

    They are the difference and the mean of the `width` samples after and before it. Item 0 is the
    boundary before sample `width`.
    """
    means = line if width == 1 else _moving_mean(line, width)
    return means[width:] - means[:-width], (means[width:] + means[:-width]) / 2


def learn_profile(line: Values, widest: int) -> Profile | None:
    """The narrowest filter that shows the edges clearly, or else the best; None for a flat line."""
    best, width = None, 1
    while width <= min(widest, len(line) // 8):
        profile = _measure(line, width)
        if profile is None:
            break
        if best is None or profile.clarity > 1.05 * best.clarity:
            best = profile
        if best.clarity >= CLEAR:
            break
        width += max(1, width // 2)
    return best


def without_droop(step: Values, level: Values, profile: Profile) -> Values:
    """`step` without the sag towards the mean that AC coupling adds, which would make edges early."""
    reach = profile.width + 1
    moving = ~(np.abs(step) < 0.4 * profile.height)
    quiet = _moving_mean(np.pad(moving, reach, constant_values=True).astype(float), 2 * reach + 1) == 0
    if np.count_nonzero(quiet) < 16:
        return step
    sag, centre = step[quiet], level[quiet].mean()
    away = level[quiet] - centre
    # The second term keeps the slope at 0 on a line that has hardly left one level.
    slope = (sag @ away) / (away @ away + profile.height**2)
    return step - sag.mean() - slope * (level - centre) if slope < 0 else step


def _moving_mean(line: Values, width: int) -> Values:
    if width <= 12:
        return np.convolve(line, np.full(width, 1 / width), "valid")
    missing = np.isnan(line)
    sums = np.concatenate([[0.0], np.where(missing, 0.0, line).cumsum()])
    means = (sums[width:] - sums[:-width]) / width
    if missing.any():
        means[_moving_mean(missing.astype(float), width) > 0] = np.nan
    return means


def _measure(line: Values, width: int) -> Profile | None:
    size = np.abs(step_filter(line, width)[0][:: max(1, width // 4)])
    size = size[~np.isnan(size)]
    if len(size) < 4 or not size.any():
        return None
    around = np.concatenate([[0.0], size, [0.0]])
    peaks = size[(size >= around[:-2]) & (size >= around[2:])]
    peaks = np.sort(peaks[peaks > peaks.max() / 2])
    # Edges may fill most of the line, so the noise is read from its quietest part.
    return Profile(width, float(peaks[len(peaks) // 2]), lower_quartile(size) / GAUSSIAN_QUARTILE, len(peaks))
