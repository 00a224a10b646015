"""The offset between two machines' clocks, from round trips."""

from collections import deque

_TRIPS = 32
"""A few seconds' worth, in which two crystals part by a fraction of a millisecond."""
_ENOUGH = 5


class RoundTrips:
    """Trusts the quickest recent trip: the error is at most half of that trip's length."""

    def __init__(self) -> None:
        self._trips: deque[tuple[float, float]] = deque(maxlen=_TRIPS)

    def add(self, left: float, far: float, returned: float) -> None:
        """One trip: our clock when it left, theirs when it turned, ours when it returned."""
        self._trips.append((returned - left, far - (left + returned) / 2))

    @property
    def offset(self) -> float | None:
        """What to add to our clock to get theirs, once there are enough trips."""
        return min(self._trips)[1] if len(self._trips) >= _ENOUGH else None
