"""The session's clock, and each stream's place on it."""

import time
from collections.abc import Sequence
from typing import Any

from streamer.node.stage import Batch, Output, Stage
from streamer.streams import Source
from streamer.timing.settings import SyncSettings


class StreamClock(Stage):
    """Keeps one stream's time line."""

    def __init__(self, clocks: "Clocks", output: Output, paced: bool) -> None:
        super().__init__()
        self._clocks, self._output, self._paced = clocks, output, paced
        self._started = False

    def observe(self, index: int, count: int, stamp: float | None, arrival: float) -> None:
        """Take note of a chunk, before anything of it is published."""
        stream = self._output.stream
        if self._started and stream.rate:
            return
        self._started = True
        period = 1 / stream.rate if stream.rate else 0.0
        if self._paced and stamp is None:
            first = stream.start + index * period
        else:
            first = self._clocks.time_of(stamp, arrival, self._paced) - (count - 1) * period
        self._output.timeline.set(index, first, period)

    def __call__(self, batch: Batch) -> None:
        """Follow the sync line."""

    def status(self) -> dict[str, Any]:
        """Keys for the stream's `status`."""
        return {"timing": "file" if self._paced else "arrival", "rate": self._output.stream.rate}


class Clocks:
    """Session time: seconds since the sources were started."""

    def __init__(self, settings: SyncSettings, sources: Sequence[Source], speed: float) -> None:
        self._speed = speed
        self.start()

    def start(self) -> None:
        """Make this instant time 0."""
        self.origin, self.epoch = time.perf_counter(), time.time()

    def open(self, output: Output, source: str, paced: bool) -> StreamClock:
        """The clock of a new stream."""
        return StreamClock(self, output, paced)

    def time_of(self, stamp: float | None, arrival: float, paced: bool = False) -> float:
        """The session time of a marker."""
        if paced and stamp is not None:
            return stamp
        return (arrival if stamp is None else stamp) - self.origin

    def to_host(self, session_time: float) -> float:
        """The `time.perf_counter()` reading at a session time. Any thread may ask."""
        return session_time + self.origin
