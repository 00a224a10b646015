"""The records that the parts of the detector share. Samples are averaged into *ticks* of about 2 ms."""

import zlib
from pathlib import Path
from typing import Any

import numba.extending
import numpy as np

from dsp.burst.tuning import TUNING
from dsp.design import DEFAULT_HIGH, high_band_edge

Record = Any
"""One element of a structured array, passed by reference, with its fields as attributes."""
compiled: Any = numba.extending.register_jitable(error_model="numpy", forceinline=True)

HIGH, SIZE, WATCHED, LOW = range(4)
"""Per tick: the high band's power, the rectified input, what a set threshold watches, the low band's power.
The history holds the first three, with NaN where samples were lost or invalid."""
TICKS = 504
"""Ticks in the history. A power of two would crowd the channels into the same lines of the cache."""


def _record(flags: str = "", counts: str = "", numbers: str = "", **parts: np.dtype) -> np.dtype:
    kinds = ((flags, np.bool_), (counts, np.int64), (numbers, np.float64))
    plain = [(name, kind) for names, kind in kinds for name in names.split()]
    return np.dtype((np.record, np.dtype([*plain, *parts.items()], align=True)))


# A rule is `on` or not since the index `at`, and `sure` of that up to an index.
_RULE = _record("on", "at sure", "evidence")
CHANNEL = _record(
    flags="sensor seen shocked on open announced",
    counts="number valid onset offset",
    numbers="bar floor off_bar low_peak power ticks previous frames rest known away away_sum usual "
    "own scatter after smooth deviation rested rest_sum rest_squares peak",
    learnt=_RULE,
    stated=_RULE,
)
# Numba's cache watches only the kernel's own file, so the others' checksum is made part of its signature.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
SHARED = _record(
    flags="published",
    counts=f"index events switched tick_size frame_size window rest_start rest_end sources_{_SOURCES}",
    numbers="rate tick low_decay threshold k min_duration min_gap " + " ".join(TUNING),
)
EVENT = _record("on", "channel index detected_index", "duration peak")


def shared_record(rate: float) -> Record:
    """(1,): the tuned numbers, as they hold at this rate."""
    s = (shared := np.zeros(1, SHARED))[0]
    for name, value in TUNING.items():
        s[name] = value
    s.rate, s.tick_size, edge = rate, max(1, round(0.002 * rate)), high_band_edge(rate, s.high_edge)
    s.tick, s.frame_size = s.tick_size / rate, max(1, round(s.frame * rate / s.tick_size))
    s.frame, s.low_decay = s.frame_size * s.tick, np.exp(-s.tick / s.leak_memory)
    s.proof *= ((DEFAULT_HIGH - s.high_edge) / (min(DEFAULT_HIGH, 0.45 * rate) - edge)) ** s.proof_growth
    s.leak, s.shock, s.high_edge = s.leak * s.high_edge / edge, 10 ** (s.shock / 10), edge
    return shared
