"""The adapter `stamped:LOGBOOK`: a device that notes when it hands each chunk to myostream."""

import time

from benchmarks.peers.logbook import Logbook
from streamer.errors import DeviceLost
from streamer.streams import Channel, Chunk, Event, Source, Stream


class StampedDevice:
    def __init__(self, source: Source) -> None:
        self._book = book = Logbook(source.location)
        self._name, self._chunks, self._schedule = source.name, book.chunks(), book.schedule()
        channels = tuple(Channel(f"emg{number}") for number in range(book.channels))
        self._news: list[Event] = [Stream(source.name, book.rate, channels)]

    def read(self) -> list[Event]:
        if self._news:
            return [self._news.pop()]
        if (turn := next(self._schedule, None)) is None:
            raise DeviceLost("The benchmark is over.")
        number, pause = turn
        time.sleep(pause)
        if number is None:
            return []
        self._book.sent[number] = time.perf_counter()
        return [Chunk(self._name, number * self._book.size, self._chunks[number % len(self._chunks)])]

    def close(self) -> None:
        pass
