"""The end of a burst: a fall from its own level, or the finding that it was only the noise that rose."""

import math

from dsp.burst_onset import TWITCH, note_twitch
from dsp.burst_rest import scatter
from dsp.burst_state import Record, compiled

PAUSE = 0.1
"""Seconds that a fall must last, unless `min_gap` is less."""
LONGEST_PAUSE = 0.35
"""And at most, however weak or ragged the burst."""
PROOF = 10.0
"""The evidence needed for a fall, in nats."""

HUM_SHARE = 0.7
"""A stretch with this mean correlation across one mains period is all hum."""
STIR = 0.04
"""Seconds that a muscle which is not quite at rest stirs for."""

STEADY = 8.0
"""Seconds of a steady level that looks like noise, after which it is taken for noise."""
NOISE_SCATTER = 2.2
"""Noise scatters less than this. Most real EMG scatters more."""
SAME_TILT = 0.3
"""Spectra whose tilts are closer than this count as one."""
SLIGHT = 2.5
"""A steady rise of less than this ratio is noise, whatever its spectrum."""
LARGEST_STEP = 20.0
"""The ratio by which the noise is believed to rise, when only its whiteness says that it is noise."""


@compiled
def off_limit(level: float, rest: float) -> float:
    """The power below which activity of mean log power `level` has ended.

    It lies a little over half-way from rest in decibels, since muscles often relax to above where they began.
    """
    return max(1.7 * rest, math.exp(0.6 * level + 0.4 * math.log(rest)), math.exp(level) / 100)


@compiled
def falls(s: Record, ch: Record, power: float, limit: float, rest: float, memory: float) -> bool:
    """Take in one frame's power. True once it has stayed below `limit` for long enough.

    Frames above the limit join the activity's level, a mean over `memory` seconds.
    """
    fall = ch.fall
    fall.recent = (fall.recent + min(power, limit)) / 2 if fall.quiet else power
    if power > limit:
        ch.plateau.hum += s.frame * min(ch.now.echo / (ch.now.lower + ch.now.upper), 1.0)
        fall.frames += 1
        weight = max(1 / fall.frames, s.frame / memory)
        fall.level += weight * (math.log(power) - fall.level)
        if fall.frames <= 4:
            fall.early = max(fall.early, power)
        fall.top = max(fall.top, fall.level) if fall.frames > 10 else fall.level
        fall.tilt += weight * (math.log(ch.now.upper / ch.now.lower) - fall.tilt)
    if fall.quiet == 0:
        fall.since = s.ticks - 2 * s.frame_size
    score = max(-3.0, min((limit - power) / (limit - max(rest, limit / 2.5)), 1.0))
    if -score * s.frame >= fall.quiet or score == -3:
        fall.ragged = max(fall.ragged, fall.quiet)
    fall.ragged *= 1 - s.frame / 10
    fall.quiet = max(0.0, fall.quiet + s.frame * score)
    ratio = max(math.exp(fall.level) / rest, 3.0)
    proven = 2 * PROOF / (s.freedom * (math.log(ratio) - 1 + 1 / ratio))
    return fall.quiet >= min(max(min(s.min_gap, PAUSE) - s.frame, proven, 2 * fall.ragged), LONGEST_PAUSE)


@compiled
def note_burst(s: Record, ch: Record, lasted: float) -> None:
    """Learn from activity that has ended what this channel's contractions, or its twitches, are like."""
    if lasted < TWITCH or ch.plateau.hum > HUM_SHARE * (ch.fall.frames - 1) * s.frame:
        note_twitch(ch, lasted)
        return
    ch.twitches *= 0.8
    if ch.fall.early < math.exp(ch.fall.top) / 4:
        # A muscle that is tensed slowly also stirs between contractions, and a wait costs it little.
        note_twitch(ch, STIR)
    weight = 0.5 if ch.typical else 1.0
    power = math.exp(ch.fall.top)
    # The step is bounded both ways, so that an artefact neither sets the standard nor keeps it.
    ch.typical = min((ch.typical + power) / 2, 4 * ch.typical, 4 * power) if ch.typical else power
    ch.typical_tilt += weight * (ch.fall.tilt - ch.typical_tilt)


@compiled
def follow_plateau(s: Record, ch: Record) -> None:
    """Add the newest frame to the steady stretch, or begin another if the power has moved."""
    plateau, now = ch.plateau, ch.now
    power, mean = now.lower + now.upper, plateau.lower + plateau.upper
    change = power / plateau.slow if plateau.frames else 1.0
    plateau.slow += (power - plateau.slow) * s.frame / 0.2
    if plateau.frames and not mean / 2 < plateau.slow < mean * 2:
        plateau.frames = 0
    if plateau.frames == 0:
        plateau.start, plateau.slow = s.index - s.frame_size * s.tick_size, power
    plateau.frames += 1
    plateau.scatter += (scatter(s, change) - plateau.scatter) / plateau.frames
    plateau.lower += (now.lower - plateau.lower) / plateau.frames
    plateau.upper += (now.upper - plateau.upper) / plateau.frames


@compiled
def is_noise(s: Record, ch: Record) -> bool:
    """Whether the steady stretch is a higher noise floor. A hold is as steady, so the spectrum decides."""
    plateau, rest = ch.plateau, ch.rest
    lasted = plateau.frames * s.frame
    if lasted < STEADY / 4 or plateau.scatter > NOISE_SCATTER:
        return False
    if (plateau.lower / rest.lower + plateau.upper / rest.upper) / 2 < SLIGHT:
        return True
    power, tilt = plateau.lower + plateau.upper, math.log(plateau.upper / plateau.lower)
    white = tilt > s.white - SAME_TILT
    as_rest = abs(tilt - math.log(rest.upper / rest.lower)) < SAME_TILT
    small = power < LARGEST_STEP * (rest.lower + rest.upper)
    if not ch.typical:
        return white and small and lasted >= STEADY
    # Fatigue lowers the tilt, so only a higher one shows that this is not the muscle.
    if white and tilt > ch.typical_tilt + 2 * SAME_TILT:
        return small or power < ch.typical
    return as_rest and small and power < ch.typical / 10 and lasted >= STEADY
