"""The records that the burst detector's kernels share.

Samples are summed into *ticks* of about 2 ms, at which onsets are decided, and ticks into *frames* of
about 20 ms, at which all else is. A *ratio* is power over the power at rest.
"""

import numba
import numpy as np

Record = np.void
"""One element of a structured array. Numba passes it by reference."""

compiled = numba.njit(nogil=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""For the parts of a kernel. They are cached with the kernel that calls them."""

LOWER, UPPER, TOTAL, RECTIFIED = range(4)
"""What is summed: power in the two detection bands and in the whole input, and its absolute value."""

TICKS = 256
"""Ticks remembered, which bounds how far a change is dated back. A power of two."""

FRAMES = 8
"""Frames remembered. A power of two."""

SILENCE = 1e-60
"""A power that stands for zero, so that ratios and logarithms stay finite."""


def _fields(integers: str, floats: str, flags: str = "") -> np.dtype[np.void]:
    kinds = ((integers, np.int64), (floats, np.float64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


SHARED = _fields(
    integers="""
        index ticks frames filled events tick_size frame_size
    """,
    floats="""
        rate tick frame freedom threshold min_duration min_gap white forget
    """,
)

CHANNEL = _fields(
    integers="""
        onset offset valid_until rising_since falling_since missing rest_frames burst_frames opening_until origin settled
    """,
    floats="""
        evidence per_lower per_upper gain faint recent crest held sum_upper sum_total needed
        rest_lower rest_upper rest_total scatter wander slow tail guard lift freedom
        level typical quiet ragged peak twitch opening opening_tilt
        burst_lower burst_upper burst_total steady plateau typical_tilt mean unrest
    """,
    flags="on open announced proven tempted",
)

EVENT = _fields(integers="channel index detected_index", floats="duration peak", flags="on")
