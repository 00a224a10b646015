"""Reads one live device on a thread of its own, and opens it again whenever it is lost."""

import math
import threading
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass

from streamer.acquire.link import Inbox, most_samples
from streamer.bus.feed import MAX_TEXT, Changed, Marked, Opened, State
from streamer.errors import DeviceLost, UserError
from streamer.roles import assign_roles
from streamer.sources import check_stream, open_source
from streamer.streams import Chunk, Device, Event, Marker, Recording, Source, Stream

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 2.0
_SILENCE = 4.0
"""Seconds without samples after which a device is opened again: after a restart it needs its handshake."""
_PATIENCE = 12.0
"""The same, for a device that has just been opened again and may be booting."""
_FIRST_SAMPLES = 1.75
"""Seconds after which a stream that has been announced, but has sent nothing, is reported."""
_SAME_CLOCK = 1.0
"""Seconds within which stamps and arrivals agree on an absence, unless the device's clock has changed."""


@dataclass(slots=True)
class _Count:
    """A stream's own index, which runs on across openings."""

    stream: Stream
    index: int = 0
    offset: int | None = 0
    """Add it to the device's index. None until the first chunk after an opening shows the gap."""
    arrival: float | None = None
    stamp: float | None = None
    """Both of its newest chunk."""

    def rejoin(self, chunk: Chunk, stamp: float | None, arrival: float) -> int:
        """The offset after an opening or a restart, when only clocks can tell how much is missing."""
        away = 0.0 if self.arrival is None else arrival - self.arrival
        if stamp is not None and self.stamp is not None and abs(stamp - self.stamp - away) < _SAME_CLOCK:
            away = stamp - self.stamp
        return self.index + max(round(away * self.stream.rate) - len(chunk.samples), 0) - chunk.index


class Reader(threading.Thread):
    """`device` is the source as first opened, or the error that this gave."""

    def __init__(self, inbox: Inbox, source: Source, device: Device | Exception) -> None:
        super().__init__(name=f"read {source.name}", daemon=True)
        self._source, self._inbox, self._first = source, inbox, device
        self._stopping = threading.Event()
        self._counts: dict[str, _Count] = {}
        self._said: Changed | None = None
        self._pause = _FIRST_PAUSE
        self._give_up = self._expected = math.inf
        self._notice = ""
        """The adapter's word on why no samples come, since they last did."""
        self._trouble: State = "waiting"
        """What a lack of samples means by now: `stalled` once it has run, `lost` after it was."""

    def stop(self) -> None:
        """Ask it to close the device and end."""
        self._stopping.set()

    def run(self) -> None:
        with self._inbox.open_link() as self._link:
            device: Device | Exception | None = self._first
            while True:
                try:
                    self._read(device)
                except _Misfit as error:
                    self._say("failed", str(error))
                    return
                except Exception as error:  # whatever an adapter raises, the other sources go on
                    known = isinstance(error, DeviceLost | UserError)
                    self._trouble = "lost"
                    self._say("lost", str(error) if known else f"its adapter raised {error!r}")
                if self._stopping.wait(self._pause):
                    return
                device, self._pause = None, min(2 * self._pause, _LONGEST_PAUSE)

    def _read(self, device: Device | Recording | Exception | None) -> None:
        device = open_source(self._source) if device is None else device
        if isinstance(device, Exception):
            raise device
        if isinstance(device, Recording):
            raise _Misfit("It has turned from a device into a recording. Start myostream again.")
        if any(count.stream.rate and count.arrival for count in self._counts.values()):
            self._give_up = time.perf_counter() + _PATIENCE
        self._notice, self._expected = "", math.inf
        with closing(device):
            while not self._stopping.is_set():
                self._take(self._events(device))
                now = time.perf_counter()
                if now > self._expected and not self._notice:
                    self._note("It is connected, but sends no samples. Check that it has been started.")
                if now > self._give_up:
                    raise DeviceLost(self._notice or "It has gone silent. Check its power, cable or radio.")

    def _events(self, device: Device) -> list[Event]:
        try:
            return list(device.read())
        except UserError as error:
            # Before any stream, it is the settings that are wrong; after one, the device may come back.
            raise error if self._counts else _Misfit(str(error)) from None

    def _take(self, events: list[Event]) -> None:
        arrival = time.perf_counter()
        described = False
        ends = {each.stream: each.index + len(each.samples) for each in events if isinstance(each, Chunk)}
        for event in events:
            if isinstance(event, Chunk):
                count = self._counts[event.stream]
                # What was held back comes in several chunks, of which only the last is as new as `arrival`.
                newer = max(ends[event.stream] - event.index - len(event.samples), 0)
                self._send(count, event, arrival - _seconds(newer, count.stream.rate))
            elif isinstance(event, Stream):
                if not described:
                    self._describe(other for other in events if isinstance(other, Stream))
                described = True
                self._counts[event.name].offset = None
            elif isinstance(event, Marker):
                self._link.send(Marked(self._source.name, event.text[:MAX_TEXT], _sane(event.stamp), arrival))
                if not self._counts:
                    self._note("")
            else:
                self._note(event.text)

    def _note(self, text: str) -> None:
        """An empty notice says that all is well, which a source of rare markers has no other way to show."""
        self._notice = text
        self._say(self._trouble if text else "running", text)
        if not text:
            self._pause, self._trouble = _FIRST_PAUSE, "stalled"

    def _describe(self, streams: Iterable[Stream]) -> None:
        try:
            assigned = assign_roles(list(streams), self._source)
            for stream in assigned:
                check_stream(stream)
        except UserError as error:
            raise error if self._counts else _Misfit(str(error)) from None
        for stream in assigned:
            count = self._counts.setdefault(stream.name, _Count(stream))
            if not _is_same(count.stream, stream):
                count.stream = stream
            self._link.send(Opened(self._source.name, count.stream))
            if stream.rate:
                self._expected = time.perf_counter() + _FIRST_SAMPLES + 2 / stream.rate
        self._said = None
        if not any(stream.rate for stream in assigned):
            self._note("")  # its next sample may be hours away

    def _send(self, count: _Count, chunk: Chunk, arrival: float) -> None:
        samples = chunk.samples
        rate, size, stamp = count.stream.rate, len(samples), _sane(chunk.stamp)
        if not size:
            return
        if count.offset is None or chunk.index + count.offset < count.index:
            count.offset = count.rejoin(chunk, stamp, arrival)
        index = chunk.index + count.offset
        count.index, count.arrival, count.stamp = index + size, arrival, stamp
        most = most_samples(samples.shape[1])
        if size <= most:
            self._link.send_chunk(chunk.stream, int(index), samples, stamp, arrival)
        else:
            for start in range(0, size, most):
                early = _seconds(max(size - start - most, 0), rate)
                part, part_stamp = samples[start : start + most], None if stamp is None else stamp - early
                self._link.send_chunk(chunk.stream, int(index + start), part, part_stamp, arrival - early)
        self._pause, self._said, self._notice, self._trouble = _FIRST_PAUSE, None, "", "stalled"
        if rate:
            self._give_up, self._expected = arrival + _SILENCE + 3 / rate, math.inf

    def _say(self, state: State, reason: str) -> None:
        word = Changed(self._source.name, state, reason[:MAX_TEXT])
        if word != self._said:
            self._said = word
            self._link.send(word)


def _seconds(samples: int, rate: float) -> float:
    return float(samples / rate) if rate else 0.0


def _is_same(old: Stream, new: Stream) -> bool:
    """A measured rate comes out a little different each time, and a garbled greeting hides the limits."""
    columns = [[(each.name, each.unit, each.role) for each in stream.channels] for stream in (old, new)]
    return columns[0] == columns[1] and abs(new.rate - old.rate) <= 0.05 * new.rate


def _sane(stamp: float | None) -> float | None:
    """The node would refuse a chunk with an impossible stamp, and its samples would be lost."""
    return float(stamp) if stamp is not None and abs(stamp) < 1e11 else None


class _Misfit(Exception):
    """The settings do not fit the device, so that opening it again cannot help."""
