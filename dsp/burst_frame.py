"""What is decided once a frame: each channel's passage between rest and activity."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.burst_events import begin, date_back, end
from dsp.burst_offset import (
    HUM_SHARE,
    LARGEST_STEP,
    NOISE_SCATTER,
    SAME_TILT,
    STEADY,
    falls,
    follow_plateau,
    is_noise,
    note_burst,
    off_limit,
)
from dsp.burst_rest import DELAY, SILENT, aim, follow_tail, learn, start_tail
from dsp.burst_state import ENVELOPE, Record, compiled
from dsp.types import Samples

Indices = NDArray[np.int64]
Events = NDArray[np.void]

LEVEL_MEMORY = 0.7
"""Seconds over which a burst's level is averaged, so that it may fade without ending."""
OPENING_FALL = 5.0
"""The fall in power which shows that a signal began in mid-contraction."""
DROPOUT = 1e-5
"""Noise that falls to this share has been cut off, and will return."""
SHORTEST_OPENING = 0.2
"""Seconds. Anything shorter at the start may be filters or electrodes settling."""


@compiled
def _whitening(ch: Record) -> tuple[float, float]:
    """Weights that give each band an equal part in the power at rest."""
    half = (ch.rest.lower + ch.rest.upper) / 2
    return half / ch.rest.lower, half / ch.rest.upper


@compiled
def while_active(s: Record, ch: Record, ticks: Samples, starts: Indices) -> None:
    """Look for the end of the burst."""
    fall, rest = ch.fall, (ch.rest.lower + ch.rest.upper) * max(ch.rest.doubt, 1.0)
    lower, upper = _whitening(ch)
    power = ch.now.lower * lower + ch.now.upper * upper
    if fall.frames == 0:
        fall.level = fall.top = math.log(max(power, 3 * rest))
        fall.frames, fall.tilt = 1, math.log(ch.now.upper / ch.now.lower)
    limit = off_limit(fall.level, rest)
    follow_plateau(s, ch)
    if falls(s, ch, power, limit, rest, LEVEL_MEMORY):
        weights = (lower / limit, upper / limit, 0.0, 0.0)
        index = date_back(s, ticks, starts, ch.number, fall.since, weights, -1.0)
        note_burst(s, ch, (index - ch.onset) / s.rate)
        end(ch, index)
        start_tail(s, ch, limit)
    elif is_noise(s, ch):
        end(ch, ch.plateau.start)
        ch.rest.frames = 0


@compiled
def while_opening(s: Record, ch: Record, ticks: Samples, starts: Indices, events: Events) -> None:
    """Until the first contraction, what passes for rest may be one. Only its end can show that."""
    fall, plateau, rest = ch.fall, ch.plateau, ch.rest
    power = ch.now.lower + ch.now.upper
    if power * SILENT > rest.lower + rest.upper:
        # Digital silence says nothing of the noise, so the signal starts here.
        fall.frames = rest.frames = 0
    if fall.frames == 0:
        plateau.start, plateau.hum = s.index - s.frame_size * s.tick_size, 0.0
        fall.level, fall.quiet, fall.ragged = math.log(power), 0.0, 0.0
    level = math.exp(fall.level)
    limit = level / OPENING_FALL
    if not falls(s, ch, power, limit, limit / 2, math.inf):
        return
    index = date_back(s, ticks, starts, ch.number, fall.since, (1 / limit, 1 / limit, 0.0, 0.0), -1.0)
    lasted = (index - plateau.start) / s.rate
    white = fall.tilt > s.white - SAME_TILT and rest.scatter < NOISE_SCATTER and lasted > STEADY
    if white and power < level * DROPOUT:
        fall.quiet = 0.0
        return
    noise = white and power > level / LARGEST_STEP
    if not noise and lasted - plateau.hum / HUM_SHARE >= SHORTEST_OPENING:
        note_burst(s, ch, lasted)
        peak = ch.peak
        begin(s, ch, events, plateau.start)
        ch.peak = peak
        end(ch, index)
        start_tail(s, ch, limit)
    fall.frames = rest.frames = 0


@compiled
def by_threshold(s: Record, ch: Record, ticks: Samples, starts: Indices, events: Events) -> None:
    """Compare the mean rectified value with the user's threshold."""
    if ch.on == (ch.now.envelope > s.threshold):
        return
    first, weights = s.ticks - (ENVELOPE + 1) * s.frame_size, (0.0, 0.0, 0.0, 1 / (s.threshold * s.tick_size))
    index = date_back(s, ticks, starts, ch.number, first, weights, -1.0 if ch.on else 1.0)
    if ch.on:
        end(ch, index)
        ch.rest.resume = s.frames + DELAY + 1
    else:
        begin(s, ch, events, index)


@compiled
def at_rest(s: Record, ch: Record, lower: float, upper: float, treble: float, total: float) -> None:
    """Learn from the powers of a frame, `DELAY` frames old once rest is known, and aim at the next onset."""
    rising = ch.rise.evidence > 0 and ch.rise.held > DELAY * s.frame
    if ch.rest.frames <= DELAY or (s.frames >= ch.rest.resume and not rising):
        learn(s, ch.rest, lower, upper, treble, total)
    per_lower, per_upper = _whitening(ch)
    follow_tail(s, ch, ch.now.lower * per_lower + ch.now.upper * per_upper)
    aim(s, ch)
