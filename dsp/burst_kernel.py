"""The burst detector's loop, and each channel's passage between rest and activity.

Numba's cache watches this file alone: after editing another `burst_` module, touch this one.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from dsp.burst_bands import accumulate
from dsp.burst_events import begin, date_back, end, publish
from dsp.burst_offset import (
    LARGEST_STEP,
    SAME_TILT,
    STEADY,
    falls,
    follow_plateau,
    is_noise,
    note_burst,
    off_limit,
)
from dsp.burst_onset import CROSSING, head_start, rises
from dsp.burst_rest import DELAY, SILENT, aim, follow_tail, learn, start_tail
from dsp.burst_state import (
    CHANNEL,
    ECHO_50,
    ECHO_60,
    EVENT,
    FRAMES,
    LOWER,
    RECTIFIED,
    ROWS,
    SHARED,
    TICKS,
    TINY,
    TOTAL,
    UPPER,
    Record,
    compiled,
)
from dsp.types import Samples

Indices = NDArray[np.int64]

ENVELOPE = 6
"""Frames in the mean rectified value, which then is as smooth as the default envelope."""
OUTAGE = 1.0
"""Seconds without valid samples that end a burst."""
OPENING_FALL = 5.0
"""The fall in power which shows that a signal began in mid-contraction."""


@compiled
def _whitened(ch: Record) -> tuple[float, float]:
    """Weights that give each band an equal part in the power at rest."""
    half = (ch.rest.lower + ch.rest.upper) / 2
    return half / ch.rest.lower, half / ch.rest.upper


@compiled
def _while_active(s: Record, ch: Record, c: int, ticks: Samples, starts: Indices) -> None:
    rest = ch.rest.lower + ch.rest.upper
    lower, upper = _whitened(ch)
    power = ch.now.lower * lower + ch.now.upper * upper
    if ch.fall.frames == 0:
        ch.fall.level, ch.fall.frames = math.log(max(power, 3 * rest)), 1
        ch.fall.tilt = math.log(ch.now.upper / ch.now.lower)
    limit = off_limit(ch.fall.level, rest)
    follow_plateau(s, ch)
    if falls(s, ch, power, limit, rest, 0.7):
        end(ch, date_back(s, ticks, starts, c, ch.fall.since, (lower / limit, upper / limit, 0.0), -1.0))
        note_burst(ch, (ch.offset - ch.onset) / s.rate)
        start_tail(s, ch, limit)
    elif is_noise(s, ch):
        end(ch, ch.plateau.start)
        ch.rest.frames = 0


@compiled
def _while_opening(s: Record, ch: Record, c: int, ticks: Samples, starts: Indices) -> None:
    """Until the first contraction, what passes for rest may be one. Only its end can show that."""
    fall, plateau = ch.fall, ch.plateau
    power = ch.now.lower + ch.now.upper
    if fall.frames == 0 or power * SILENT > ch.rest.lower + ch.rest.upper:
        if fall.frames:
            ch.rest.frames = 0
        plateau.start, plateau.hum = s.index - s.frame_size * s.tick_size, 0.0
        fall.level, fall.frames, fall.quiet, fall.ragged = math.log(power), 0, 0.0, 0.0
    level = math.exp(fall.level)
    limit = level / OPENING_FALL
    if power > limit:
        plateau.hum += s.frame * min(ch.now.echo / power, 1.0)
    if not falls(s, ch, power, limit, limit / 2, math.inf):
        return
    index = date_back(s, ticks, starts, c, fall.since, (1 / limit, 1 / limit, 0.0), -1.0)
    lasted = (index - plateau.start) / s.rate
    noise = fall.tilt > s.white - SAME_TILT and lasted > STEADY
    if noise and power < level / LARGEST_STEP**2:
        fall.quiet = 0.0
        return
    fall.frames = ch.rest.frames = 0
    if not noise and lasted - plateau.hum / 0.7 >= 0.2:
        begin(ch, plateau.start)
        end(ch, index)
        note_burst(ch, lasted)
        start_tail(s, ch, limit)


@compiled
def _frame(s: Record, ch: Record, c: int, ticks: Samples, starts: Indices, frames: Samples) -> None:
    k = s.frames % FRAMES
    now = ch.now
    now.lower, now.upper, now.total = frames[k, LOWER, c] + TINY, frames[k, UPPER, c] + TINY, frames[k, TOTAL, c]
    now.echo = max(frames[k, ECHO_50, c], frames[k, ECHO_60, c])
    envelope = 0.0
    for ago in range(ENVELOPE):
        envelope += frames[(k - ago) % FRAMES, RECTIFIED, c] / (ENVELOPE * s.tick_size)
    if s.threshold:
        if ch.on != (envelope > s.threshold):
            first, weights = s.ticks - (ENVELOPE + 1) * s.frame_size, (0.0, 0.0, 1 / (s.threshold * s.tick_size))
            index = date_back(s, ticks, starts, c, first, weights, -1.0 if ch.on else 1.0)
            if ch.on:
                end(ch, index)
                ch.rest.resume = s.frames + DELAY + 1
            else:
                begin(ch, index)
    elif ch.on:
        _while_active(s, ch, c, ticks, starts)
    elif not ch.typical:
        _while_opening(s, ch, c, ticks, starts)
    opening = not (ch.typical or s.threshold)
    ch.peak = max(ch.peak, envelope) if ch.open or opening else 0.0
    if ch.on:
        return
    if ch.rest.frames <= DELAY:
        learn(s, ch.rest, now.lower, now.upper, now.total)
    elif s.frames >= ch.rest.resume:
        k = (k - DELAY) % FRAMES
        learn(s, ch.rest, frames[k, LOWER, c] + TINY, frames[k, UPPER, c] + TINY, frames[k, TOTAL, c])
    lower, upper = _whitened(ch)
    follow_tail(s, ch, now.lower * lower + now.upper * upper)
    aim(s, ch)


_SIGNATURE = (
    numba.types.Array(numba.float64, 2, "C", readonly=True),
    *(numba.from_dtype(record)[::1] for record in (SHARED, CHANNEL, EVENT)),
    *[numba.float64[:, ::1]] * 3,
    numba.float64[:, :, ::1],
    numba.int64[::1],
    numba.float64[:, :, ::1],
)


@numba.njit(_SIGNATURE, cache=True, nogil=True, error_model="numpy")
def detect(
    samples: Samples,
    shared: NDArray[np.void],
    channels: NDArray[np.void],
    events: NDArray[np.void],
    filters: Samples,
    z: Samples,
    past: Samples,
    ticks: Samples,
    starts: Indices,
    frames: Samples,
) -> int:
    """Take in samples up to the first tick with events, and return how many; -1 for all and no event.

    `ticks` and `frames` are rings of (ROWS, channels) sums, and `starts` has each tick's first index.
    """
    s: Record = shared[0]
    s.events = done = 0
    while done < len(samples) and not s.events:
        k, filled = s.ticks % TICKS, s.samples % s.tick_size
        sums = ticks[k]
        if filled == 0:
            starts[k] = s.index
            for row in range(ROWS):
                for c in range(len(channels)):
                    sums[row, c] = 0.0
        count = min(s.tick_size - filled, len(samples) - done)
        accumulate(s, samples[done : done + count], filters, z, past, sums)
        done += count
        s.index += count
        if filled + count < s.tick_size:
            break
        for c in range(len(channels)):
            ch: Record = channels[c]
            if np.isnan(sums[RECTIFIED, c]):
                for row in range(ROWS):
                    sums[row, c] = ticks[(k - 1) % TICKS, row, c]
                ch.missing += 1
            elif not ch.on and rises(
                s, ch, sums[LOWER, c], sums[UPPER, c], sums[TOTAL, c], sums[ECHO_50, c], sums[ECHO_60, c]
            ):
                weights = (ch.rise.per_lower / CROSSING, ch.rise.per_upper / CROSSING, 0.0)
                begin(ch, date_back(s, ticks, starts, c, ch.rise.since, weights, 1.0) - head_start(s, ch))
                publish(s, ch, c, events)
        place, share, k = s.ticks % s.frame_size, 1 / s.frame_size, s.frames % FRAMES
        for row in range(ROWS):
            for c in range(len(channels)):
                frames[k, row, c] = (frames[k, row, c] if place else 0.0) + sums[row, c] * share
        if place == s.frame_size - 1:
            for c in range(len(channels)):
                ch = channels[c]
                if ch.on and s.index - ch.valid_until > OUTAGE * s.rate:
                    end(ch, ch.valid_until)
                elif ch.missing <= s.frame_size // 2:
                    _frame(s, ch, c, ticks, starts, frames)
                    ch.valid_until = s.index
                ch.missing = 0
                if ch.open:
                    publish(s, ch, c, events)
            s.frames += 1
        s.ticks += 1
    return done if s.events else -1
