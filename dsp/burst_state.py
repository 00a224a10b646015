"""The records that the parts of the burst detector share.

Samples are summed into *ticks* of about 2 ms, at which onsets are decided, and ticks into *frames* of
about 20 ms, at which all else is. A *power* is a sum of squares per tick, a *ratio* is a power over that
of rest, and a *tilt* is the logarithm of the upper band's power over the lower's. *Scatter* is the variance
of the frames' power about its recent mean, over that of white Gaussian noise. Times are seconds.
"""

import zlib
from pathlib import Path
from typing import Any

import numba
import numpy as np

Record = Any
"""One element of a structured array. Numba passes it by reference, with its fields as attributes."""

_OPTIONS: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
compiled: Any = numba.njit(error_model="numpy", fastmath={"contract", "arcp"}, **_OPTIONS)
"""For the parts of the kernel, which Python never calls. Leaving out their wrappers saves compile time."""

LOWER, UPPER, TREBLE, TOTAL, ECHO_50, ECHO_60, RECTIFIED = range(7)
"""The rows of sums: power in each band, in the treble (the top of the upper one) and in the whole input, the
product of the two bands' signal with itself one mains period earlier, and the input's absolute value."""
ROWS = 7

TINY = 1e-60
"""A power that stands for none, so that ratios and logarithms stay finite."""

TICKS = 256
"""Ticks remembered, which bounds how far a change is dated back."""
FRAMES = 8
"""Frames remembered."""
ENVELOPE = 6
"""Frames in the mean rectified value, which then is as smooth as the default envelope."""


def _record(**fields: Any) -> np.dtype[np.void]:
    kinds = {int: np.int64, float: np.float64}
    return np.dtype([(name, kinds.get(kind, kind)) for name, kind in fields.items()], align=True)


# Numba's cache watches a kernel's own file and argument types, but not the functions that it calls.
# A field named after their checksum makes a change to any of them a change of type.
_CHECKSUM = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("burst_*.py")))))

SHARED = _record(
    **{f"code_{_CHECKSUM}": int},
    rate=float,
    tick=float,
    frame=float,
    tick_size=int,  # samples
    frame_size=int,  # ticks
    period_50=int,  # samples
    period_60=int,
    freedom=float,  # independent values per second in the two bands, at most
    quick=float,  # a tick's weight in a mean over the last few milliseconds
    white=float,  # the tilt of white noise; NaN where the rate is too low to tell it from EMG
    coloured=float,  # upper over lower power, below which noise is far from white
    threshold=float,  # 0 for none
    min_duration=float,
    min_gap=float,
    index=int,  # of the next sample
    samples=int,  # counts of those taken in, and of the ticks and frames completed
    ticks=int,
    frames=int,
    events=int,  # waiting to be collected
)

FRAME = _record(lower=float, upper=float, echo=float, envelope=float)
"""The powers of the newest frame, and the mean rectified value up to it."""

RISE = _record(
    per_lower=float,  # weights that turn the bands' powers into a ratio
    per_upper=float,
    per_treble=float,
    gain=float,  # evidence per tick and unit of ratio
    evidence=float,  # the CUSUM, a log-likelihood ratio
    faint=float,  # the ratio below which activity is far weaker than this channel's contractions
    wait=float,  # how long activity must last, and how long if it is faint
    faint_wait=float,
    since=int,  # the tick at which the evidence left 0
    recent=float,  # the ratio over the last few milliseconds, and its highest value
    crest=float,
    recent_upper=float,  # the same for the upper band's power
    crest_upper=float,
    held=float,  # time spent active, and of that the time clearly muscle and above `faint`
    strong=float,
    lull=float,  # time since last active
    power=float,  # means over the last 15 ms, less rest
    upper=float,
    total=float,
    echo_50=float,
    echo_60=float,
    hum=float,  # fading time for which rises have been hum
    tempted=bool,  # only `wait` has kept this from being a burst
)
"""The search for an onset."""

REST = _record(
    lower=float,
    upper=float,
    treble=float,
    total=float,
    coloured=bool,  # its spectrum falls so steeply that the treble stands in for the upper band
    frames=int,  # learnt from
    resume=int,  # the frame at which learning goes on
    slow=float,  # the ratio over the last 150 ms
    scatter=float,
    doubt=float,  # the factor by which the level may be too low: one standard error
    tail=float,  # the power since the last burst, until it is back at rest
    tail_age=float,
    tail_cap=float,  # above this it is a new contraction, not a tail
    ceiling=float,  # the fading memory of tails
    negligible=float,  # a fading small share of the last burst
    guard=float,  # the fading level at which the last burst ended
)
"""What is known of the signal between bursts."""

FALL = _record(
    level=float,  # the mean logarithm of the activity's power
    top=float,  # the highest that it has been
    early=float,  # the highest power in its first frames
    tilt=float,
    frames=int,  # in those means
    recent=float,  # the power over the last two frames or so
    quiet=float,  # the CUSUM, in seconds spent low
    since=int,  # the tick at which it left 0
    ragged=float,  # the longest recent dip that the activity came back from
)
"""The search for an offset."""

PLATEAU = _record(start=int, frames=int, lower=float, upper=float, slow=float, scatter=float, hum=float)
"""The latest stretch of steady power: its first index, its length, and means over it."""

CHANNEL = _record(
    number=int,
    on=bool,  # active now
    missing=int,  # invalid ticks in this frame
    rise=RISE,
    open=bool,  # a burst has begun, and `min_gap` has not yet passed since its end
    announced=bool,
    onset=int,
    offset=int,
    peak=float,
    valid_until=int,  # the index after the last valid frame
    typical=float,  # the power and tilt of this channel's contractions; 0 before the first
    typical_tilt=float,
    twitch=float,  # the wait that would have kept out its recent twitches
    twitches=float,  # a fading count of them
    now=FRAME,
    rest=REST,
    fall=FALL,
    plateau=PLATEAU,
)

EVENT = _record(channel=int, index=int, detected_index=int, duration=float, peak=float, on=bool)
