"""When each chunk left its source and reached its app, in memory that the processes share.

`time.perf_counter()` is one clock for all the processes of a machine.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.peers.processes import PATIENCE
from dsp.types import Samples

PERIOD = 0.01
"""Seconds of signal in a chunk."""
_FIELDS = ("rate", "origin", "source_ready", "app_ready", "unseen", "missed", "stop")


class Logbook:
    """A folder with a signal to repeat, a few numbers, and two times for each chunk.

    `origin` is when the first chunk is due, and 0 until all are ready. `unseen` is the seconds of signal
    before the app's index 0, and `missed` the samples that it never got after that.
    """

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)
        self.signal: Samples = np.load(self.folder / "signal.npy")
        self._cells = np.asarray(np.memmap(self.folder / "times", np.float64, "r+"))
        self.sent, self.arrived = self._cells[len(_FIELDS) :].reshape(2, -1)
        self.rate, self.channels = self["rate"], self.signal.shape[1]
        self.size = round(self.rate * PERIOD)
        self.lifetime = PATIENCE + len(self.sent) * PERIOD
        """Seconds after which its processes end unasked."""
        self._deadline = time.monotonic() + self.lifetime

    @classmethod
    def create(cls, folder: Path, signal: Samples, rate: float, seconds: float) -> "Logbook":
        folder.mkdir()
        np.save(folder / "signal.npy", signal)
        cells = np.zeros(len(_FIELDS) + 2 * round(seconds / PERIOD))
        cells[_FIELDS.index("rate")] = rate
        cells.tofile(folder / "times")
        return cls(folder)

    def __getitem__(self, field: str) -> float:
        return float(self._cells[_FIELDS.index(field)])

    def __setitem__(self, field: str, value: float) -> None:
        self._cells[_FIELDS.index(field)] = value

    @property
    def over(self) -> bool:
        """Whether the processes should end. They do so also if the benchmark has died."""
        return bool(self["stop"]) or time.monotonic() > self._deadline

    def chunks(self) -> list[Samples]:
        """The signal in (size, channels) pieces."""
        return np.split(self.signal, len(self.signal) // self.size)

    def schedule(self) -> Iterator[tuple[int | None, float]]:
        """For a source: (chunk number, seconds to sleep first), or (None, seconds) to idle, until `over`."""
        self["source_ready"], number = 1, 0
        while not self.over:
            if self["origin"] and number < len(self.sent):
                yield number, max(self["origin"] + number * PERIOD - time.perf_counter(), 0.0)
                number += 1
            else:
                yield None, 0.05

    def arrive(self, end: int, rate: float) -> None:
        """For an app: stop the clock of the last chunk that its samples up to `end` complete."""
        now = time.perf_counter()
        done = int((end / rate + self["unseen"]) / PERIOD + 1e-6)
        if 0 < done <= len(self.arrived) and not self.arrived[done - 1]:
            self.arrived[done - 1] = now

    def arrivals(self) -> Samples:
        """Of every chunk: one that came in a batch has the batch's time, and one that never did, infinity."""
        return np.minimum.accumulate(np.where(self.arrived > 0, self.arrived, np.inf)[::-1])[::-1]
