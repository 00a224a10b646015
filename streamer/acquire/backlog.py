"""Samples that are late, and whether they catch up.

Lateness is a sample's time minus index / rate. A backlog raises it for a while, and a loss for good.
"""

import math
from dataclasses import dataclass

from streamer.acquire.piece import Piece

_GAIN, _SLOWEST_GAIN = 0.003, 0.01
"""Seconds, and seconds a second, by which lateness has to fall to count as a backlog that drains."""
_SURE_GAINS, _SURE_AFTER = 8, 0.5
"""So many gains, the last after so many seconds, are no jitter."""
_HICCUP = 0.02
"""Seconds beyond the usual pauses, after which a sender has been held up once more."""


@dataclass(slots=True)
class Backlog:
    """What has been seen since a suspect silence. All times are seconds."""

    first: Piece
    rate: float
    by_stamps: bool
    floor: float
    """The lateness before."""
    margin: float
    """Within this of the floor, nothing is missing."""
    pause: float
    """The longest that was usual between arrivals."""
    silence: float
    delay: float
    """The least from a stamp to its arrival, before. A clock that leaps undercuts it; a loss does not."""
    cycle: int | None
    """That of the counter, as far as one has run on through all of it."""
    earlier: "Backlog | None" = None
    """One that was still draining when a step in even stamps began this."""
    held: bool = True
    """Whether its samples wait for the verdict, so that a gap lands where it was."""
    seen: int = 0
    """How many of the waiting pieces have been noted."""
    excess: float = math.inf
    """The least lateness so far, over the floor."""
    least_delay: float = math.inf
    """The same since."""
    run: float = 0.0
    """For how long samples have come."""
    gains: int = 0
    jumped: bool = False
    """Whether the device has shown a loss in it."""
    _gained: float = 0.0
    _mark: float = math.inf
    _last: tuple[float, float] | None = None

    @property
    def steady(self) -> float:
        """For how long samples have come without a gain."""
        return self.run - self._gained

    @property
    def drains(self) -> bool:
        """Whether it is surely catching up."""
        return self.gains >= _SURE_GAINS and self._gained >= _SURE_AFTER

    def excess_of(self, piece: Piece) -> float:
        """Its lateness over the floor."""
        return self._time(piece) - piece.end / self.rate - self.floor

    def note(self, piece: Piece) -> float:
        """Take one more piece, and return its lateness over the floor."""
        time, excess = self._time(piece), self.excess_of(piece)
        self.jumped |= piece.jumped
        self.excess = min(self.excess, excess) if self.held else excess
        self.least_delay = min(self.least_delay, piece.arrival - time)
        if self._last is None:
            self._mark = excess
        else:
            passed, rise = piece.arrival - self._last[0], excess - self._last[1]
            usual = 2.5 * self.pause + _HICCUP
            self.run += min(passed, usual)
            if rise > 0 and max(passed, rise) > usual:
                self._mark += rise
                self.silence += rise
            if excess < self._mark - max(_GAIN, _SLOWEST_GAIN * self.steady):
                self._mark, self._gained, self.gains = excess, self.run, self.gains + 1
        self._last = piece.arrival, excess
        return excess

    def allow(self, seconds: float) -> None:
        """So much of the lateness from here on has been counted as lost."""
        self.floor += seconds
        self.seen = 0

    def _time(self, piece: Piece) -> float:
        if not self.by_stamps:
            return piece.arrival
        return piece.arrival - self.delay if piece.own is None else piece.own
