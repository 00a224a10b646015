"""The compiled loop: samples into ticks, ticks through the rules."""

import numba
import numpy as np
from numpy.typing import NDArray

from dsp.burst.events import follow
from dsp.burst.history import recent_mean
from dsp.burst.muscle import learn_levels, watch_muscle
from dsp.burst.sensor import watch_sensor
from dsp.burst.state import CHANNEL, EVENT, HIGH, LOW, SHARED, SIZE, TICKS, WATCHED, Record, compiled
from dsp.burst.threshold import watch_threshold
from dsp.kernel import GROUPS, HUGE, INPUT, INT, MATRIX, kernel
from dsp.types import Samples

PEAK_SECONDS = 0.12
"""Of the mean rectified value that gives a burst's peak, and that a fixed threshold watches."""
LONGEST_LOSS = 1.0
"""Seconds of lost or invalid samples that a burst outlasts."""
_BRIEF_LOSS = 0.1
"""Seconds of them across which evidence is kept, and a change is dated back."""
Records = NDArray[np.void]
_RECORDS = [numba.types.Array(numba.from_dtype(kind), 1, "C") for kind in (SHARED, CHANNEL, EVENT)]


@compiled
def _lose(s: Record, ch: Record, rule: Record) -> None:
    if not rule.on or s.index - ch.valid > LONGEST_LOSS * s.rate:
        rule.on, rule.at = False, ch.valid if rule.on else s.index
    rule.evidence, rule.sure = 0.0, ch.valid if rule.on else s.index


@kernel(INPUT, INPUT, INPUT, INPUT, INT, *_RECORDS, MATRIX, GROUPS, _nrt=False)  # no counting of references
def detect(
    samples: Samples, high: Samples, low: Samples, watched: Samples, start: int,
    shared: Records, channels: Records, events: Records, sums: Samples, history: Samples,
) -> int:  # fmt: skip
    """Go on from row `start` until there are events. Returns the next row."""
    s: Record = shared[0]
    s.events, each = 0, 1 / s.tick_size
    for t in range(start, len(samples)):
        for c in range(len(channels)):
            sums[HIGH, c] += high[t, c] * high[t, c]
            sums[LOW, c] += low[t, c] * low[t, c]
            sums[SIZE, c] += abs(samples[t, c])
            sums[WATCHED, c] += abs(watched[t, c])
        s.index += 1
        if s.index % s.tick_size:
            continue
        slot, framed = (s.index // s.tick_size - 1) % TICKS, s.index // s.tick_size % s.frame_size == 0
        for c in range(len(channels)):
            ch: Record = channels[c]
            valid = sums[SIZE, c] < HUGE
            for row in range(LOW):
                history[c, row, slot] = sums[row, c] * each if valid else np.nan
            if valid:
                ch.valid = s.index
                if ch.sensor:
                    watch_sensor(s, ch, sums[SIZE, c] * each)
                else:
                    watch_muscle(s, ch, history[c, HIGH], sums[HIGH, c] * each, sums[LOW, c] * each)
                if s.window:
                    watch_threshold(s, ch, history[c, WATCHED])
            elif s.index - ch.valid > _BRIEF_LOSS * s.rate:
                _lose(s, ch, ch.learnt)
                _lose(s, ch, ch.stated)
            if framed:
                if not ch.sensor:
                    learn_levels(s, ch)
                ch.peak = np.fmax(ch.peak, recent_mean(s, history[c, SIZE], round(PEAK_SECONDS / s.tick)))
            follow(s, ch, ch.stated if s.window else ch.learnt, events)
        sums[:] = 0.0
        if s.events:
            return t + 1
    return len(samples)
