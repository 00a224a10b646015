"""The burst detector's loop over samples, ticks and frames."""

import numba
import numpy as np
from numpy.typing import NDArray

from dsp.burst_bands import accumulate
from dsp.burst_events import begin, date_back, end, publish
from dsp.burst_frame import Events, Indices, at_rest, by_threshold, while_active, while_opening
from dsp.burst_onset import dating_level, follow_spectrum, head_start, is_contraction, weigh
from dsp.burst_rest import DELAY
from dsp.burst_state import (
    CHANNEL,
    ECHO_50,
    ECHO_60,
    ENVELOPE,
    EVENT,
    FRAMES,
    LOWER,
    RECTIFIED,
    ROWS,
    SHARED,
    TICKS,
    TINY,
    TOTAL,
    TREBLE,
    UPPER,
    Record,
    compiled,
)
from dsp.kernel import COUNTS, GROUPS, INPUT, MATRIX, kernel
from dsp.lanes import Groups, lanes, read, write
from dsp.types import Samples

OUTAGE = 1.0
"""Seconds without valid samples that end a burst."""

_RING = numba.float64[:, :, ::1]
_RECORDS = [numba.from_dtype(record)[::1] for record in (SHARED, CHANNEL, EVENT)]


@compiled
def _end_tick(s: Record, channels: NDArray[np.void], events: Events, ticks: Samples, starts: Indices) -> None:
    k = s.ticks % TICKS
    for c in range(len(channels)):
        ch: Record = channels[c]
        lower, upper = ticks[k, LOWER, c], ticks[k, UPPER, c]
        if np.isnan(ticks[k, RECTIFIED, c]):
            for row in range(ROWS):
                ticks[k, row, c] = ticks[(k - 1) % TICKS, row, c]
            ch.missing += 1
            ch.rise.lull += s.tick
        elif not (ch.on or s.threshold) and weigh(s, ch, lower, upper, ticks[k, TREBLE, c]):
            follow_spectrum(
                s, ch, lower, upper, ticks[k, TOTAL, c], ticks[k, ECHO_50, c], ticks[k, ECHO_60, c]
            )
            if is_contraction(s, ch):
                level = dating_level(s, ch)
                weights = (
                    ch.rise.per_lower / level,
                    ch.rise.per_upper / level,
                    ch.rise.per_treble / level,
                    0.0,
                )
                crossed = date_back(s, ticks, starts, c, ch.rise.since, weights, 1.0)
                begin(s, ch, events, crossed - head_start(s, ch))
                publish(s, ch, events, s.index)


@compiled
def _end_frame(
    s: Record, channels: NDArray[np.void], events: Events, ticks: Samples, starts: Indices, frames: Samples
) -> None:
    k = s.frames % FRAMES
    for c in range(len(channels)):
        ch: Record = channels[c]
        if ch.on and s.index - ch.valid_until > OUTAGE * s.rate:
            end(ch, ch.valid_until)
        elif ch.missing <= s.frame_size // 2:
            now, ch.valid_until = ch.now, s.index
            now.lower, now.upper = frames[k, LOWER, c] + TINY, frames[k, UPPER, c] + TINY
            now.echo, now.envelope = max(frames[k, ECHO_50, c], frames[k, ECHO_60, c]), 0.0
            for ago in range(ENVELOPE):
                now.envelope += frames[(k - ago) % FRAMES, RECTIFIED, c]
            now.envelope /= ENVELOPE * s.tick_size
            if s.threshold:
                by_threshold(s, ch, ticks, starts, events)
            elif ch.on:
                while_active(s, ch, ticks, starts)
            elif not ch.typical:
                while_opening(s, ch, ticks, starts, events)
            ch.peak = max(ch.peak, now.envelope)
            if not ch.on:
                j = (k - DELAY) % FRAMES if ch.rest.frames > DELAY else k
                lower, upper = frames[j, LOWER, c] + TINY, frames[j, UPPER, c] + TINY
                at_rest(s, ch, lower, upper, frames[j, TREBLE, c] + TINY, frames[j, TOTAL, c])
        ch.missing = 0
        if ch.open:
            # An onset that is decided soon may still be dated into the gap.
            unseen = ENVELOPE if s.threshold or ch.rise.evidence > 3 else 0
            publish(s, ch, events, s.index - unseen * s.frame_size * s.tick_size)


@kernel(INPUT, *_RECORDS, MATRIX, GROUPS, _RING, COUNTS, _RING)
def detect(
    samples: Samples,
    shared: NDArray[np.void],
    channels: NDArray[np.void],
    events: Events,
    filters: Samples,
    memory: Groups,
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
        tick = ticks[k]
        if filled == 0:
            starts[k] = s.index
            for row in range(ROWS):
                for g in range(len(memory)):
                    write(tick, row, g, lanes(0))
        count = min(s.tick_size - filled, len(samples) - done)
        accumulate(s, samples[done : done + count], filters, memory, tick)
        done += count
        s.index += count
        if filled + count < s.tick_size:
            break
        _end_tick(s, channels, events, ticks, starts)
        place, share, frame = s.ticks % s.frame_size, 1 / s.frame_size, frames[s.frames % FRAMES]
        for row in range(ROWS):
            for g in range(len(memory)):
                write(
                    frame, row, g, (read(frame, row, g) if place else lanes(0)) + read(tick, row, g) * share
                )
        if place == s.frame_size - 1:
            _end_frame(s, channels, events, ticks, starts, frames)
            s.frames += 1
        s.ticks += 1
    return done if s.events else -1
