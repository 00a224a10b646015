"""The start of a burst: a CUSUM of the likelihood ratio, then the checks that the rise is a contraction."""

import math

from dsp.burst_state import Record, compiled

CROSSING = math.log(4) / 0.75
"""The ratio at which rest and four times its power are equally likely. Stronger bursts only score faster."""
PROOF = 13.0
"""The evidence needed, in nats."""
LOUDEST = 9.0
"""A tick's ratio counts up to this, so that one spike proves nothing."""

MIN_WAIT = 0.011
"""How long activity must last on a channel that has shown contractions and no twitches."""
TWITCH = 0.09
"""Activity that is over in less than this is a twitch."""
LULL = 0.05
"""A pause this long makes what follows a new rise."""

UPPER_SHARE = 0.015
"""EMG has more than this share of its power in the upper band. Heartbeats and movement have less."""
BANDS_SHARE = 0.2
"""Activity with less than this share in the two bands may be a heartbeat, and is treated as faint."""
HUM_ECHO = 0.6
"""Hum correlates more than this with itself one mains period earlier."""


@compiled
def note_twitch(ch: Record, lasted: float) -> None:
    """Have later activity outlast a twitch of this length."""
    ch.twitch = max(ch.twitch, min(1.5 * lasted + 0.01, TWITCH))
    ch.twitches += 1


@compiled
def rises(s: Record, ch: Record, lower: float, upper: float, total: float, echo_50: float, echo_60: float) -> bool:
    """Take in one tick's sums. True once a contraction has begun."""
    rise = ch.rise
    ratio = lower * rise.per_lower + upper * rise.per_upper
    evidence = rise.evidence + rise.gain * (min(ratio, LOUDEST) - CROSSING)
    if evidence <= 0 or rise.lull > LULL:
        if rise.tempted:
            note_twitch(ch, rise.held)
        rise.evidence, rise.lull, rise.tempted = 0.0, 0.0, False
        return False
    if rise.evidence == 0:
        rise.since = s.ticks
        rise.recent = rise.crest = rise.held = rise.strong = 0.0
        rise.power = rise.upper = rise.total = rise.echo_50 = rise.echo_60 = 0.0
    rise.evidence = min(evidence, 1.25 * PROOF)
    rise.recent += s.quick * (ratio - rise.recent)
    rise.crest = max(rise.crest, rise.recent)
    weight = s.quick / 4
    rise.power += weight * (lower + upper - rise.power)
    rise.upper += weight * (upper - ch.rest.upper - rise.upper)
    rise.total += weight * (total - ch.rest.total - rise.total)
    rise.echo_50 += weight * (echo_50 - rise.echo_50)
    rise.echo_60 += weight * (echo_60 - rise.echo_60)

    # Filters ring after a spike, so activity is judged against its own crest as well as against rest.
    if rise.recent < max(1.3, rise.crest / 8):
        rise.lull += s.tick
        return False
    if rise.upper < UPPER_SHARE * rise.total or max(rise.echo_50, rise.echo_60) > HUM_ECHO * rise.power:
        rise.lull += s.tick
        return False
    rise.lull = 0.0
    rise.held += s.tick
    if rise.recent > rise.faint and rise.power - ch.rest.lower - ch.rest.upper > BANDS_SHARE * rise.total:
        rise.strong += s.tick
    if evidence < PROOF:
        return False
    lasted = min(rise.held, rise.strong + MIN_WAIT / 3)
    rise.tempted |= lasted >= MIN_WAIT
    return lasted >= rise.wait or rise.held >= rise.faint_wait


@compiled
def head_start(s: Record, ch: Record) -> int:
    """Samples by which a contraction precedes its crossing: the filters' delay, and the foot of its ramp."""
    return round((s.tick + 0.024 / math.sqrt(max(ch.rise.crest, 4.0))) * s.rate)
