"""What both XDF readers find: tracks whose samples each have a time."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.streams import Channel, Marker

Timed = Generator[tuple[int, NDArray[np.float64], NDArray[Any]], None, None]
"""Runs without a gap: the first index, (n,) seconds on the file's clock, and (n, channels) samples."""
History = Sequence[tuple[int, Mapping[str, Any]]]

MAX_TIME = 1e11
"""Seconds. A stamp beyond this is damage."""


@dataclass(frozen=True)
class TimedTrack:
    """A stream as the file has it."""

    name: str
    rate: float
    channels: tuple[Channel, ...]
    start: float
    """Of index 0, on the file's clock."""
    length: int
    runs: Callable[[], Timed]
    history: History = ()


@dataclass(frozen=True)
class Contents:
    """A file's tracks, the main one first, and its markers."""

    tracks: Sequence[TimedTrack]
    markers: Sequence[Marker]
    origin: float
    """The time on the file's clock that becomes 0."""


def importance(track: TimedTrack) -> tuple[bool, bool, bool]:
    """Higher for the track that a user is more likely to mean."""
    roles = {channel.role for channel in track.channels}
    return track.rate > 0, "emg" in roles, None in roles
