"""The start of a burst: a CUSUM of the likelihood ratio, then the checks that the rise is a contraction."""

import math

from dsp.burst_state import Record, compiled

CROSSING = math.log(4) / 0.75
"""The ratio at which rest and four times its power are equally likely. Stronger bursts only score faster."""
PROOF = 13.0
"""The evidence needed, in nats."""
LOUDEST = 20.0
"""A tick's ratio counts up to this, so that one spike proves nothing."""

MIN_WAIT = 0.011
"""How long activity must last on a channel that has shown contractions and no twitches."""
TWITCH = 0.09
"""Activity that is over in less than this is a twitch."""
LULL = 0.05
"""A pause this long makes what follows a new rise."""

UPPER_SHARE = 0.015
BANDS_SHARE = 0.2
"""EMG has more than these shares of its power in the upper band and in both. Heartbeats have less."""
HUM_ECHO = 0.9
"""Hum correlates more than this with itself one mains period earlier. Rhythmic EMG comes close."""


@compiled
def note_twitch(ch: Record, lasted: float) -> None:
    """Have later activity outlast a twitch of this length."""
    ch.twitch = max(ch.twitch, min(1.5 * lasted + 0.01, TWITCH))
    ch.twitches += 1


@compiled
def weigh(s: Record, ch: Record, lower: float, upper: float, treble: float) -> bool:
    """Add one tick's powers to the evidence. True while there is some."""
    rise = ch.rise
    ratio = lower * rise.per_lower + upper * rise.per_upper + treble * rise.per_treble
    evidence = rise.evidence + rise.gain * (min(ratio, LOUDEST) - CROSSING)
    if evidence <= 0 or rise.lull > LULL:
        if rise.tempted:
            note_twitch(ch, rise.held)
        rise.evidence, rise.lull, rise.tempted = 0.0, 0.0, False
        return False
    if rise.evidence == 0:
        rise.since = s.ticks
        rise.recent = rise.crest = rise.held = rise.strong = 0.0
        rise.recent_upper = rise.crest_upper = 0.0
        rise.power = rise.upper = rise.total = rise.echo_50 = rise.echo_60 = 0.0
    rise.evidence = min(evidence, 1.25 * PROOF)
    rise.recent += s.quick * (ratio - rise.recent)
    rise.crest = max(rise.crest, rise.recent)
    return True


@compiled
def follow_spectrum(
    s: Record, ch: Record, lower: float, upper: float, total: float, echo_50: float, echo_60: float
) -> None:
    """Keep short means of what the rise has added to rest."""
    rise, rest, weight = ch.rise, ch.rest, s.quick / 4
    rise.recent_upper += s.quick * (upper - rise.recent_upper)
    rise.crest_upper = max(rise.crest_upper, rise.recent_upper)
    rise.power += weight * (lower + upper - rest.lower - rest.upper - rise.power)
    rise.upper += weight * (upper - rest.upper - rise.upper)
    rise.total += weight * (total - rest.total - rise.total)
    rise.echo_50 += weight * (echo_50 - rise.echo_50)
    rise.echo_60 += weight * (echo_60 - rise.echo_60)


@compiled
def is_contraction(s: Record, ch: Record) -> bool:
    """Count this tick's time if it looks like muscle. True once the rise is proven and has lasted."""
    rise = ch.rise
    # Hum that has just come or gone stays less regular while the mains filter catches up.
    regular = HUM_ECHO if rise.hum < 0.02 else HUM_ECHO * 2 / 3
    hum = max(rise.echo_50, rise.echo_60) > regular * rise.power + ch.rest.lower + ch.rest.upper
    if hum:
        rise.held = rise.strong = 0.0
        rise.hum = min(rise.hum + s.tick, 0.05)
    # Filters ring after a spike, so activity is judged against its own crest as well as against rest.
    if hum or rise.recent < max(1.3, rise.crest / 8) or rise.upper < UPPER_SHARE / 3 * rise.total:
        rise.lull += s.tick
        return False
    # A dip of a few milliseconds is part of any noisy signal.
    step = s.tick + min(rise.lull, 0.006) if rise.held else s.tick
    rise.lull = 0.0
    rise.held += step
    if rise.recent > rise.faint and min(rise.upper / UPPER_SHARE, rise.power / BANDS_SHARE) > rise.total:
        rise.strong += step
    if rise.evidence < PROOF:
        return False
    lasted = min(rise.held, 1.5 * rise.strong)
    rise.tempted |= lasted >= MIN_WAIT * 2 / 3
    # A spike is fading by now, soonest in the upper band, where the filters ring least.
    fading = rise.recent < rise.crest / 3 or rise.recent_upper < rise.crest_upper / 2.5
    if fading and rise.held < 3 * MIN_WAIT:
        return False
    return lasted >= rise.wait or rise.held >= rise.faint_wait


@compiled
def dating_level(s: Record, ch: Record) -> float:
    """The ratio whose crossing dates a contraction. Few values a second wander further, so it is higher."""
    return max(CROSSING, min(CROSSING * (1 + 80 / s.freedom), math.log(max(ch.rise.crest, 1.0))))


@compiled
def head_start(s: Record, ch: Record) -> int:
    """Samples by which a contraction precedes its crossing: the filters' delay, and the foot of its ramp."""
    return round((s.tick + 0.024 / math.sqrt(max(ch.rise.crest, 4.0))) * s.rate)
