"""From changes of state to events: dating them back, and applying the minimum duration and gap."""

import numpy as np
from numpy.typing import NDArray

from dsp.burst_state import LOWER, RECTIFIED, TICKS, UPPER, Record, compiled
from dsp.types import Samples


@compiled
def date_back(
    s: Record, ticks: Samples, starts: NDArray[np.int64], c: int, first: int, weights: tuple[float, ...], sign: float
) -> int:
    """The index, from tick `first` on, at which channel `c` most likely rose (`sign` 1) or fell (-1).

    `weights` scale the lower, upper and rectified sums so that they add up to 1 at the level crossed.
    """
    best, score, found = -np.inf, 0.0, s.ticks
    for tick in range(s.ticks, max(first, s.ticks - TICKS + 1, 0) - 1, -1):
        k = tick % TICKS
        value = ticks[k, LOWER, c] * weights[0] + ticks[k, UPPER, c] * weights[1]
        score += sign * (min(value + ticks[k, RECTIFIED, c] * weights[2], 5.0) - 1)
        if score > best:
            best, found = score, tick
    return starts[found % TICKS]


@compiled
def begin(ch: Record, index: int) -> None:
    """The channel became active at `index`. Within the minimum gap, the last burst goes on."""
    if not ch.open:
        ch.onset, ch.open = max(index, ch.offset), True
    ch.on, ch.rise.tempted = True, False
    ch.rise.evidence = ch.fall.quiet = ch.fall.ragged = ch.plateau.hum = 0.0
    ch.fall.frames = ch.plateau.frames = 0


@compiled
def end(ch: Record, index: int) -> None:
    """The channel came to rest at `index`."""
    ch.on, ch.offset = False, max(index, ch.onset + 1)
    ch.fall.frames = 0


@compiled
def _emit(s: Record, ch: Record, c: int, event: Record) -> None:
    ch.announced = not ch.announced
    event.channel, event.on = c, ch.announced
    event.index = ch.onset if ch.announced else ch.offset
    event.detected_index = max(s.index - 1, event.index)
    event.duration, event.peak = (ch.offset - ch.onset) / s.rate, ch.peak
    s.events += 1


@compiled
def publish(s: Record, ch: Record, c: int, events: NDArray[np.void]) -> None:
    """Add to `events` what has become certain about an open burst: two events at most."""
    if not ch.announced:
        lasted = (ch.offset - ch.onset) / s.rate
        if ch.on:
            # An end takes a frame or two to show, and the fixed threshold's mean trails by up to six.
            unseen = (7 if s.threshold else 2) * s.frame
            lasted = 0.0 if ch.fall.quiet else max((s.index - ch.onset) / s.rate - unseen, 0.0)
        if lasted >= s.min_duration:
            _emit(s, ch, c, events[s.events])
    # With a fixed threshold or evidence building up, the next onset may yet be dated into the gap.
    unseen = 6 * s.frame if s.threshold else 0.1 if ch.rise.evidence > 3 else 0.0
    if not ch.on and (s.index - ch.offset) / s.rate >= s.min_gap + unseen:
        if ch.announced:
            _emit(s, ch, c, events[s.events])
        ch.open, ch.peak = False, 0.0
