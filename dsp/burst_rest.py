"""The signal between bursts: learning it, and setting from it what counts as a rise."""

import math

from dsp.burst_onset import CROSSING, MIN_WAIT
from dsp.burst_state import Record, compiled

DELAY = 5
"""Frames by which learning trails the input, so that the start of a burst is not learnt as rest."""
MEMORY = 3.0
"""Seconds over which rest is averaged."""
FIRST_WAIT = 0.07
"""How long activity must last before a channel's first contraction, when its twitches are unknown."""
FAINT = 1 / 40
"""Activity below this share of the power of a channel's contractions must last longer."""
NEGLIGIBLE = 1 / 3000
"""And below this share it is rest, however silent the amplifier."""
SILENT = 1e-8
"""A ratio this small, or as many times larger than 1, lies between a signal and none at all."""


@compiled
def scatter(s: Record, change: float) -> float:
    """One frame's part in the scatter, given its power over the recent mean."""
    return min(change - 1, 3.0) ** 2 * s.freedom * s.frame / 2


@compiled
def learn(s: Record, rest: Record, lower: float, upper: float, treble: float, total: float) -> None:
    """Take one frame's powers as rest. The first few frames start it afresh."""
    if rest.frames <= DELAY:
        rest.frames += 1
        keep = 1 - 1 / rest.frames
        rest.lower = keep * rest.lower + lower / rest.frames
        rest.upper = keep * rest.upper + upper / rest.frames
        rest.treble = keep * rest.treble + treble / rest.frames
        rest.total = keep * rest.total + total / rest.frames
        rest.slow, rest.scatter = 1.0, 1.0
        rest.resume = s.frames + DELAY + 1
        return
    rest.coloured = rest.upper < s.coloured * rest.lower
    ratio = (lower / rest.lower + (treble / rest.treble if rest.coloured else upper / rest.upper)) / 2
    if ratio < SILENT:
        return
    rest.frames += 1
    weight = max(1 / rest.frames, s.frame / MEMORY)
    clipped = min(ratio, 4 + 8 / (s.freedom * s.frame))
    rest.scatter += weight * (scatter(s, clipped / rest.slow) - rest.scatter)
    rest.slow += (max(clipped, 0.01) - rest.slow) * s.frame / 0.15
    # A level well below rest cannot be a contraction, so it is believed sooner than one above.
    if rest.slow < 0.4:
        weight = max(weight, s.frame / 0.2)
    rest.lower += weight * (lower * clipped / ratio - rest.lower)
    rest.upper += weight * (upper * clipped / ratio - rest.upper)
    rest.treble += weight * (treble * clipped / ratio - rest.treble)
    rest.total += weight * (min(total, 4 * rest.total) - rest.total)


@compiled
def start_tail(s: Record, ch: Record, limit: float) -> None:
    """A burst has ended by falling below the power `limit`. The muscle may not have relaxed fully."""
    rest = ch.rest
    rest.guard, rest.tail = limit / CROSSING, ch.fall.recent
    rest.tail_age = 0.0
    rest.negligible = ch.typical * NEGLIGIBLE
    rest.tail_cap = 1.5 * limit / CROSSING
    rest.resume = s.frames + DELAY + 1


@compiled
def follow_tail(s: Record, ch: Record, power: float) -> None:
    """Let the aftermath of the last burst fade by one frame of this power."""
    rest = ch.rest
    ch.twitches *= 1 - s.frame / 60
    if ch.twitches < 0.4:
        ch.twitch = 0.0
    ch.rise.hum *= 1 - s.frame / 0.5
    ch.typical *= 1 - s.frame / 60
    rest.guard *= 1 - s.frame / (0.4 if rest.tail else 0.05)
    rest.negligible *= 1 - s.frame / 5
    rest.ceiling *= 1 - s.frame / MEMORY
    if rest.tail:
        rest.tail_age += s.frame
        rest.tail += (
            (min(power, 4 * rest.tail) - rest.tail) * s.frame / min(rest.tail_age / 2 + 2 * s.frame, 0.4)
        )
        rest.tail = min(rest.tail, rest.tail_cap)
        if rest.tail < max(1.7 * (rest.lower + rest.upper), ch.typical * NEGLIGIBLE):
            rest.tail = 0.0
        elif rest.tail_age > 0.15:
            rest.ceiling = max(rest.ceiling, min(2 * rest.tail, ch.typical * FAINT / CROSSING))


@compiled
def aim(s: Record, ch: Record) -> None:
    """Set the search for an onset from all that has been learnt."""
    rest, rise = ch.rest, ch.rise
    power = rest.lower + rest.upper
    # Narrow-band or spiky noise has fewer independent values than the bands allow, and proves less.
    freedom = s.freedom / max(rest.scatter / 1.1, 1.0)
    rest.doubt = math.exp(math.sqrt(2 / (freedom * s.frame * max(rest.frames, 1))))
    # Very spiky rest is muscle tone, which waxes and wanes by itself. Rest that creeps up outruns its mean.
    margin = min(max(rest.scatter / 3, rest.slow / 1.15, 1.0), 1.8)
    base = max(power * rest.doubt**2 * margin, min(1.6 * rest.tail, rest.tail_cap), rest.ceiling, rest.guard)
    # Beyond ten times rest this floor fades, or one huge artefact would hide contractions for minutes.
    base = max(base, min(ch.typical * NEGLIGIBLE, 10 * power), rest.negligible, ch.typical * SILENT)
    half = 0.5 * power / base
    rise.per_lower = half / rest.lower
    # Coloured noise fills only the foot of the upper band, where it says much the same as in the lower.
    rise.per_upper, rise.per_treble = (0.0, half / rest.treble) if rest.coloured else (half / rest.upper, 0.0)
    # The log-likelihood ratio for four times the power is (1 - 1/4) / 2 per unit of ratio and freedom.
    rise.gain = 0.375 * freedom * s.tick if rest.frames > DELAY else 0.0
    rise.faint = ch.typical * FAINT / base
    rise.faint_wait = 0.5 if rest.tail or rest.ceiling > power else 0.25
    rise.wait = max(ch.twitch, MIN_WAIT if ch.typical else FIRST_WAIT, FIRST_WAIT if rest.tail else 0.0)
