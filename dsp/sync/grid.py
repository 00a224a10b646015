"""What sampling hides when the chips keep step with the samples.

Rounding errors average out only while edges fall all over the sample interval. If a chip is a whole number
of samples, or ends in a half or a tenth, they fall on the same spots, and no scatter betrays the error.
"""

from collections.abc import Iterable

import numpy as np

from dsp.sync.edges import Edges

FRACTIONS = np.arange(1, 26)


def chip_length(edges: Edges) -> float | None:
    """The chip in the line's own seconds, or None if its edges keep to no grid."""
    if len(edges) < 8:
        return None
    intervals = np.diff(edges.times)
    chip = float(intervals[intervals < 1.51 * edges.shortest()].mean())
    for most in (2, 4):
        chips = np.round(intervals / chip)
        short = (chips >= 1) & (chips <= most)
        if short.any():
            chip = float(intervals[short].sum() / chips[short].sum())
    # Each fit numbers the chips of a stretch three times as long, so a stray edge miscounts nothing.
    ages, phase, count = edges.times[-1] - edges.times[::-1], 0.0, 8
    while True:
        part = ages[:count]
        chips = np.round((part - phase) / chip)
        centred = chips - chips.mean()
        if count > 8 and centred.any():
            chip = float(centred @ part / (centred @ centred))
        phase = float(part.mean() - chip * chips.mean())
        if count >= len(ages):
            return chip if np.std(part - chip * chips) < 0.23 * chip else None
        count *= 3


def hidden_error(chip: float, seconds: float, periods: Iterable[float]) -> tuple[float, float]:
    """For lines with these sample periods, watched for `seconds`: what a fit misses, and what may jolt it.

    The first is a 95 % bound. The second is how far rounding alone can move many edges at once.
    """
    bounds, jolt = [], 0.0
    for period in periods:
        multiples = FRACTIONS * chip / period
        # How often a second the rounding error runs through its sawtooth, of 1/FRACTIONS samples.
        beats = np.abs(multiples - np.round(multiples)) / chip
        size = period / FRACTIONS
        missed = size * 0.9 / np.maximum(beats * seconds, 0.9 / 0.55)
        bounds.append(float(missed.max()))
        jolt = max(jolt, float(((size / 2 + missed) / np.maximum(beats, 1.0) ** 2).max()))
    # Nearly the plain sum: a device that makes the code itself always errs by the full half sample.
    return float(np.linalg.norm(bounds, 1.25)), jolt
