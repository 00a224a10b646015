"""From changes of state to events: dating them back, and applying the minimum duration and gap."""

import numpy as np
from numpy.typing import NDArray

from dsp.burst_state import ENVELOPE, LOWER, RECTIFIED, TICKS, TREBLE, UPPER, Record, compiled
from dsp.types import Samples

LONG_LOSS = 0.1
"""Seconds of lost samples across which nothing is dated back."""


@compiled
def date_back(
    s: Record,
    ticks: Samples,
    starts: NDArray[np.int64],
    c: int,
    first: int,
    weights: tuple[float, ...],
    sign: float,
) -> int:
    """The index, from tick `first` on, at which channel `c` most likely rose (`sign` 1) or fell (-1).

    `weights` scale the lower, upper, treble and rectified sums so that they add up to 1 at the level crossed.
    """
    best, score, found, later = -np.inf, 0.0, s.index - 1, s.index
    for tick in range(s.ticks, max(first, s.ticks - TICKS + 1, 0) - 1, -1):
        k = tick % TICKS
        if later - starts[k] > LONG_LOSS * s.rate:
            break
        later = starts[k]
        value = ticks[k, LOWER, c] * weights[0] + ticks[k, UPPER, c] * weights[1]
        value += ticks[k, TREBLE, c] * weights[2] + ticks[k, RECTIFIED, c] * weights[3]
        score += sign * (min(value, 5.0) - 1)
        if score > best:
            best, found = score, later
    return found


@compiled
def _emit(s: Record, ch: Record, events: NDArray[np.void]) -> None:
    event: Record = events[s.events]
    s.events += 1
    ch.announced = not ch.announced
    event.channel, event.on = ch.number, ch.announced
    event.index = ch.onset if ch.announced else ch.offset
    event.detected_index = max(s.index - 1, event.index)
    event.duration, event.peak = (ch.offset - ch.onset) / s.rate, ch.peak


@compiled
def publish(s: Record, ch: Record, events: NDArray[np.void], quiet_until: int) -> None:
    """Add to `events` what has become certain of an open burst, if no other begins before `quiet_until`."""
    if not ch.announced:
        lasted = (ch.offset - ch.onset) / s.rate
        if ch.on:
            # An end takes a frame or two to show, and longer in the fixed threshold's mean.
            unseen = (ENVELOPE + 1 if s.threshold else 2) * s.frame
            lasted = 0.0 if ch.fall.quiet else max((s.index - ch.onset) / s.rate - unseen, 0.0)
        if lasted >= s.min_duration:
            _emit(s, ch, events)
    if not ch.on and (quiet_until - ch.offset) / s.rate >= s.min_gap:
        if ch.announced:
            _emit(s, ch, events)
        ch.open = False


@compiled
def begin(s: Record, ch: Record, events: NDArray[np.void], index: int) -> None:
    """The channel became active at `index`. Within the minimum gap, the last burst goes on."""
    index = max(index, ch.offset, 0)
    if ch.open:
        publish(s, ch, events, index)
    if not ch.open:
        ch.onset, ch.open, ch.peak = index, True, 0.0
    ch.on, ch.valid_until, ch.rise.tempted = True, s.index, False
    ch.rise.evidence = ch.fall.quiet = ch.fall.ragged = ch.fall.early = ch.plateau.hum = 0.0
    ch.fall.frames = ch.plateau.frames = 0


@compiled
def end(ch: Record, index: int) -> None:
    """The channel came to rest at `index`."""
    ch.on, ch.offset = False, max(index, ch.onset + 1)
    ch.fall.frames = 0
