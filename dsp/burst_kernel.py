"""The burst detector's loop."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from dsp.burst_bands import accumulate
from dsp.burst_state import (
    CHANNEL,
    EVENT,
    FRAMES,
    LOWER,
    RECTIFIED,
    SHARED,
    SILENCE,
    TICKS,
    TOTAL,
    UPPER,
    Record,
    compiled,
)

PROOF = 16.0
CROSSING = math.log(4) / 0.75
MIN_WAIT = 0.013
FIRST_WAIT = 0.07
MAX_WAIT = 0.09
FAINT_WAIT = 0.3
MASK = TICKS - 1


@compiled
def weigh(s, ch, lower, upper, total):
    ratio = lower * ch.per_lower + upper * ch.per_upper
    evidence = ch.evidence + ch.gain * (min(ratio, 20.0) - CROSSING)
    if evidence <= 0:
        if ch.tempted:
            ch.twitch = max(ch.twitch, min(1.5 * ch.held + 0.01, MAX_WAIT))
            ch.tempted = False
        ch.evidence = 0.0
        return False
    if ch.evidence == 0:
        ch.rising_since = s.ticks
        ch.recent = ch.crest = ch.held = ch.needed = ch.sum_upper = ch.sum_total = 0.0
    ch.evidence = min(evidence, 1.25 * PROOF)
    ch.sum_upper += upper - ch.rest_upper
    ch.sum_total += total - ch.rest_total
    ch.recent += s.forget * (ratio - ch.recent)
    ch.crest = max(ch.crest * (1 - s.tick / 0.05), ch.recent)
    if ch.recent < max(1.3, ch.crest / 6):
        return False
    ch.held += s.tick
    if ch.recent > ch.faint:
        ch.needed += s.tick
    if evidence < PROOF or ch.held < MIN_WAIT or ch.sum_upper < 0.015 * ch.sum_total:
        return False
    ch.tempted = True
    return ch.needed >= max(MIN_WAIT, ch.twitch, 0.0 if ch.proven else FIRST_WAIT) or ch.held >= FAINT_WAIT


@compiled
def best_start(s, ticks, c, first, wl, wu, wr, level, sign):
    best, total, at = -np.inf, 0.0, s.ticks
    for t in range(s.ticks, max(first, s.ticks - MASK, 0) - 1, -1):
        k = t & MASK
        total += sign * (
            ticks[k, LOWER, c] * wl + ticks[k, UPPER, c] * wu + ticks[k, RECTIFIED, c] * wr - level
        )
        if total > best:
            best, at = total, t
    return at


@compiled
def begin(s, ch, index):
    if not ch.open:
        ch.onset, ch.peak, ch.open = max(index, ch.offset), 0.0, True
    ch.on, ch.tempted = True, False
    ch.evidence = ch.quiet = ch.ragged = ch.steady = 0.0
    ch.burst_frames = 0


@compiled
def end(s, ch, index):
    ch.on = False
    ch.offset = max(index, ch.onset + 1)
    ch.evidence = ch.quiet = 0.0
    ch.settled = s.frames + 7


@compiled
def emit(s, ch, c, events, on):
    e = events[s.events]
    s.events += 1
    e.channel, e.on, e.detected_index = c, on, s.index - 1
    e.index = ch.onset if on else ch.offset
    e.duration, e.peak = (ch.offset - ch.onset) / s.rate, ch.peak
    ch.announced = on


@compiled
def publish(s, ch, c, events):
    if not ch.announced:
        if ch.on:
            lasted = s.index - ch.onset - 2 * s.frame * s.rate if ch.quiet == 0 else 0.0
        else:
            lasted = ch.offset - ch.onset
        if max(lasted, 0.0) >= s.min_duration * s.rate:
            emit(s, ch, c, events, True)
    if not ch.on and s.index - ch.offset >= s.min_gap * s.rate:
        if ch.announced:
            emit(s, ch, c, events, False)
        ch.open = False


@compiled
def learn(s, ch, lower, upper, total):
    ch.rest_frames += 1
    n = ch.rest_frames
    if n * s.frame <= 0.2:
        ch.rest_lower += (lower - ch.rest_lower) / n
        ch.rest_upper += (upper - ch.rest_upper) / n
        ch.rest_total += (total - ch.rest_total) / n
        ch.slow, ch.scatter, ch.wander = 1.0, 2 / (s.freedom * s.frame), 0.0
        return
    a, b = lower / ch.rest_lower, upper / ch.rest_upper
    ratio = (a + b) / 2
    if ratio < 1e-3 and ch.slow < 0.5:
        ch.rest_frames -= 1
        return
    w = max(1 / n, s.frame / 3)
    clipped = min(ratio, 4.0)
    ch.slow += (clipped - ch.slow) * s.frame / 0.15
    ch.scatter += w * ((clipped - ch.slow) ** 2 * 1.2 - ch.scatter)
    if ch.slow < 0.5:
        w = max(w, s.frame / 0.5)
    k = clipped / ratio
    ch.rest_lower *= 1 + w * (a * k - 1)
    ch.rest_upper *= 1 + w * (b * k - 1)
    ch.rest_total += w * (min(total * k, 4 * ch.rest_total) - ch.rest_total)


@compiled
def aim(s, ch):
    rest = ch.rest_lower + ch.rest_upper
    ch.freedom = min(s.freedom, 2 / (ch.scatter * s.frame))
    doubt = 1 + 1.5 * math.sqrt(2 / (ch.freedom * s.frame * max(ch.rest_frames, 1)))
    ch.lift = max(doubt, ch.tail / rest / 1.3, ch.guard / rest, ch.typical / rest / 3000)
    ch.per_lower, ch.per_upper = 0.5 / (ch.rest_lower * ch.lift), 0.5 / (ch.rest_upper * ch.lift)
    ch.gain = 0.375 * ch.freedom * s.tick if ch.rest_frames * s.frame >= 0.1 else 0.0
    ch.faint = ch.typical / (rest * ch.lift) / 60


@compiled
def off_level(level):
    return max(1.7, math.exp(0.6 * level), math.exp(level) / 100)


@compiled
def fallen(s, ch, ratio, limit, rest):
    score = max(-3.0, min((limit - ratio) / (limit - max(rest, limit / 2.5)), 1.0))
    if ch.quiet == 0:
        ch.falling_since = s.ticks - 2 * s.frame_size
    before = ch.quiet
    ch.quiet = max(0.0, ch.quiet + s.frame * score)
    if ch.quiet < before:
        ch.ragged = max(ch.ragged, before)
    ch.ragged *= 1 - s.frame / 10
    mean = max(math.exp(ch.level), 3.0)
    sure = 20 / (s.freedom * (math.log(mean) - 1 + 1 / mean))
    return ch.quiet >= min(max(min(s.min_gap, 0.1) - s.frame, sure, 2 * ch.ragged), 0.35)


@compiled
def frame_step(s, ch, c, ticks, starts, frames):
    k = s.frames & (FRAMES - 1)
    lower, upper = frames[k, LOWER, c] + SILENCE, frames[k, UPPER, c] + SILENCE
    envelope = 0.0
    for j in range(6):
        envelope += frames[(s.frames - j) & (FRAMES - 1), RECTIFIED, c]
    envelope /= 6 * s.tick_size
    if ch.rest_frames == 0:
        ch.origin = s.index - s.frame_size * s.tick_size
    if ch.open or not ch.proven:
        ch.peak = max(ch.peak, envelope)
    if s.threshold > 0:
        first = s.ticks - 7 * s.frame_size
        if not ch.on and envelope > s.threshold:
            begin(
                s,
                ch,
                starts[best_start(s, ticks, c, first, 0.0, 0.0, 1 / s.tick_size, s.threshold, 1.0) & MASK],
            )
        elif ch.on and envelope < s.threshold:
            end(
                s,
                ch,
                starts[best_start(s, ticks, c, first, 0.0, 0.0, 1 / s.tick_size, s.threshold, -1.0) & MASK],
            )
    wl, wu = 0.5 / ch.rest_lower, 0.5 / ch.rest_upper
    ratio = lower * wl + upper * wu
    rest = ch.rest_lower + ch.rest_upper
    if ch.on:
        if s.threshold > 0:
            return
        ch.burst_frames += 1
        if ch.burst_frames == 1:
            ch.level = math.log(max(ch.recent * ch.lift, 3.0))
        limit = off_level(ch.level)
        if ratio > limit:
            ch.level += max(1 / (ch.burst_frames + 1), s.frame / 0.7) * (math.log(ratio) - ch.level)
        if fallen(s, ch, ratio, limit, 1.0):
            t = best_start(s, ticks, c, ch.falling_since, wl, wu, 0.0, limit, -1.0)
            end(s, ch, starts[t & MASK])
            power = math.exp(ch.level) * rest
            lasted = (ch.offset - ch.onset) / s.rate
            if lasted < MAX_WAIT:
                ch.twitch = max(ch.twitch, min(1.5 * lasted + 0.01, MAX_WAIT))
            else:
                ch.typical = power if not ch.proven else math.sqrt(power * ch.typical)
                ch.proven = True
            ch.guard = limit * rest / CROSSING
            ch.tail = min(ratio, limit) * rest
            aim(s, ch)
        return
    ch.twitch *= 1 - s.frame / 120
    ch.typical *= 1 - s.frame / 30
    ch.guard *= 1 - s.frame / 0.3
    power = ratio * rest
    ch.tail += (min(power, 2 * ch.tail) - ch.tail) * (s.frame / 0.15 if power < ch.tail else s.frame / 0.3)
    if ch.tail < 1.5 * rest:
        ch.tail = 0.0
    if ch.rest_frames < 6:
        learn(s, ch, lower, upper, frames[k, TOTAL, c] + SILENCE)
        ch.settled = s.frames + 6
    elif s.frames >= ch.settled:
        j = (s.frames - 5) & (FRAMES - 1)
        learn(
            s, ch, frames[j, LOWER, c] + SILENCE, frames[j, UPPER, c] + SILENCE, frames[j, TOTAL, c] + SILENCE
        )
    if not ch.proven and s.threshold == 0 and ch.rest_frames * s.frame >= 0.2:
        if ch.quiet == 0:
            ch.opening = max(ch.opening, rest)
        ch.level = math.log(10)
        if fallen(s, ch, power / ch.opening, 0.2, 0.0):
            t = best_start(s, ticks, c, ch.falling_since, wl, wu, 0.0, 0.2 * ch.opening / rest, -1.0)
            peak = ch.peak
            begin(s, ch, ch.origin)
            ch.peak = peak
            end(s, ch, starts[t & MASK])
            ch.proven, ch.typical, ch.guard = True, ch.opening, 0.2 * ch.opening
            ch.rest_frames = 0
    aim(s, ch)


_ARRAY = numba.float64[:, ::1]
_RING = numba.float64[:, :, ::1]


@numba.njit(
    numba.int64(
        numba.types.Array(numba.float64, 2, "C", readonly=True),
        numba.from_dtype(SHARED)[::1],
        numba.from_dtype(CHANNEL)[::1],
        numba.from_dtype(EVENT)[::1],
        _ARRAY,
        _ARRAY,
        _RING,
        numba.int64[::1],
        _RING,
    ),
    cache=True,
    nogil=True,
    error_model="numpy",
)
def detect(samples, shared, channels, events, filters, z, ticks, starts, frames):
    s = shared[0]
    s.events = 0
    done = 0
    count = len(channels)
    while done < len(samples):
        k = s.ticks & MASK
        sums = ticks[k]
        if s.filled == 0:
            starts[k] = s.index
            for row in range(4):
                for c in range(count):
                    sums[row, c] = 0.0
        n = min(s.tick_size - s.filled, len(samples) - done)
        accumulate(samples[done : done + n], filters, z, sums)
        done += n
        s.index += n
        s.filled += n
        if s.filled < s.tick_size:
            break
        s.filled = 0
        for c in range(count):
            ch = channels[c]
            if np.isnan(sums[RECTIFIED, c]):
                for row in range(4):
                    sums[row, c] = ticks[(k - 1) & MASK, row, c]
                ch.missing += 1
                continue
            if (
                not ch.on
                and s.threshold == 0
                and weigh(s, ch, sums[LOWER, c], sums[UPPER, c], sums[TOTAL, c])
            ):
                t = best_start(s, ticks, c, ch.rising_since, ch.per_lower, ch.per_upper, 0.0, 2.2, 1.0)
                early = 0.002 + 0.012 / math.sqrt(max(ch.crest, 4.0))
                begin(s, ch, starts[t & MASK] - round(early * s.rate))
                publish(s, ch, c, events)
        frame = frames[s.frames & (FRAMES - 1)]
        place = s.ticks % s.frame_size
        share = 1 / s.frame_size
        for row in range(4):
            for c in range(count):
                frame[row, c] = (frame[row, c] if place else 0.0) + sums[row, c] * share
        if place == s.frame_size - 1:
            for c in range(count):
                ch = channels[c]
                if ch.missing <= s.frame_size // 2:
                    frame_step(s, ch, c, ticks, starts, frames)
                ch.missing = 0
                if ch.open:
                    publish(s, ch, c, events)
            s.frames += 1
        s.ticks += 1
        if s.events:
            break
    return done if s.events else -1
