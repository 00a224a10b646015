"""One LSL stream as a device."""

import math
import time
from collections.abc import Callable
from typing import Any

import msgspec
from numpy.typing import NDArray

from devices.lsl.description import channels_of
from devices.lsl.finding import Search, load_pylsl
from devices.lsl.gaps import GapFinder
from streamer.errors import DeviceLost, UserError
from streamer.streams import MAX_CHANNELS, Chunk, Event, Marker, Notice, Source, Stream

_WAIT = 0.1
_BUFFER_SECONDS = 60
_MOST_VALUES = 65536
_CORRECTION_WAIT = 2.5
"""Seconds. If a firewall keeps the clock probes out for so long, samples are dated on arrival."""
_SAME_MACHINE = 0.05
"""Seconds. Two machines' clocks count from their boots, and so never agree this well."""


class LslOptions(msgspec.Struct):
    """It has no keys of its own."""


class LslDevice:
    """liblsl's own recovery is off: it would hide both the loss of an outlet and the gap."""

    def __init__(self, source: Source) -> None:
        source.parse_options(LslOptions)
        self._source, self._pylsl = source, load_pylsl()
        self._search: Search | None = Search(source)
        self._inlet: Any = None
        self._gaps: GapFinder | None = None
        self._connected = False
        self._told = ""
        self._count = 0
        self._offset: float | None = None
        """From the sender's clock to `time.perf_counter()`."""
        self._unix_offset: float | None = None
        """The same for stamps in Unix time, if the sender is on this machine and so reads our calendar."""
        self._next_correction = 0.0
        self._early: list[Chunk | Marker] = []
        """What came before the first clock correction."""
        self._gone = False

    def read(self) -> list[Event]:
        """What has come, as soon as anything has."""
        if self._gone:
            raise DeviceLost(f"The LSL stream {self._name!r} has gone. Waiting for it to come back.")
        if self._search is not None:
            return self._find(self._search)
        try:
            if not self._connected:
                return self._connect()
            self._early += self._pull()
            self._correct()
        except self._pylsl.util.LostError:
            self._gone = True
            self._early += self._gaps.release(math.inf) if self._gaps else []
        if self._offset is None and not self._gone and time.monotonic() < self._deadline:
            return []
        events, self._early = self._early, []
        return [self._dated(event) for event in events]

    def close(self) -> None:
        """pylsl disconnects when its objects go."""
        self._search = self._inlet = None

    def _find(self, search: Search) -> list[Event]:
        if not (matches := search.matches()):
            notice = self._tell(search.waiting()) if search.complete else []
            time.sleep(_WAIT / 2)
            return notice
        info = matches[0]
        self._name = info.name()
        if info.channel_count() > MAX_CHANNELS:
            raise UserError(f"{self._name} has {info.channel_count()} channels; up to {MAX_CHANNELS} work.")
        self._inlet = self._pylsl.StreamInlet(info, _BUFFER_SECONDS, recover=False, as_numpy=True)
        self._search, self._deadline = None, time.monotonic() + _CORRECTION_WAIT
        if len(matches) == 1:
            return []
        return self._tell(
            f"{len(matches)} LSL streams fit; taking {self._name!r} on {info.hostname()}. "
            "`myostream devices` shows how to name each."
        )

    def _connect(self) -> list[Event]:
        try:
            self._inlet.open_stream(_WAIT)
            info = self._inlet.info(_WAIT)
        except self._pylsl.util.TimeoutError:
            if time.monotonic() < self._deadline:
                return []
            raise DeviceLost(f"The LSL stream {self._name!r} takes no connection. Check firewalls.") from None
        self._connected = True
        self._deadline = time.monotonic() + _CORRECTION_WAIT
        self._is_text = info.channel_format() == self._pylsl.cf_string
        self._most = 64 if self._is_text else max(_MOST_VALUES // max(info.channel_count(), 1), 64)
        if self._is_text:
            return [Notice("")]
        name, rate = self._source.name, self._source.rate or info.nominal_srate()
        self._gaps = GapFinder(name, rate) if rate > 0 else None
        return [Stream(name, rate, channels_of(info))]

    def _pull(self) -> list[Chunk] | list[Marker]:
        """With the sender's stamps."""
        samples: NDArray[Any]
        samples, stamps = self._inlet.pull_chunk(_WAIT, self._most, min_samples=1)
        if self._gaps is not None:
            return self._gaps(samples, stamps, time.perf_counter())
        if self._is_text:
            texts = (", ".join(cell.decode(errors="replace") for cell in row if cell) for row in samples)
            return [Marker(text, stamp) for text, stamp in zip(texts, stamps.tolist(), strict=True) if text]
        first, self._count = self._count, self._count + len(stamps)
        name = self._source.name
        return [
            Chunk(name, first + at, samples[at : at + 1], each) for at, each in enumerate(stamps.tolist())
        ]

    def _correct(self) -> None:
        """liblsl probes in the background, so asking costs no waiting."""
        if time.monotonic() < self._next_correction:
            return
        try:
            correction = self._inlet.time_correction(0.0)
        except self._pylsl.util.TimeoutError:
            return
        self._offset = correction + _offset_of(self._pylsl.local_clock)
        self._unix_offset = _offset_of(time.time) if abs(correction) < _SAME_MACHINE else None
        self._next_correction = time.monotonic() + 1.0

    def _dated(self, event: Chunk | Marker) -> Event:
        stamp = None
        if self._offset is not None and event.stamp is not None:
            unix = self._unix_offset if abs(event.stamp - time.time()) < _BUFFER_SECONDS else None
            stamp = event.stamp + (self._offset if unix is None else unix)
        if isinstance(event, Marker):
            return Marker(event.text, stamp)
        event.stamp = stamp
        return event

    def _tell(self, text: str) -> list[Event]:
        told, self._told = self._told, text
        return [] if text == told else [Notice(text)]


def _offset_of(clock: Callable[[], float]) -> float:
    """From a local clock to `time.perf_counter()`. The quickest reading is the least disturbed."""
    readings = [(time.perf_counter(), clock(), time.perf_counter()) for _ in range(3)]
    before, reading, after = min(readings, key=lambda each: each[2] - each[0])
    return (before + after) / 2 - reading
