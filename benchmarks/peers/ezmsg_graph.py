"""An ezmsg graph: `python -m benchmarks.peers.ezmsg_graph LOGBOOK PORT composite|units`.

The source and the chain share a process, where ezmsg passes messages without a copy. The app has its own, and
gets them through shared memory. The graph server is a thread of this process, on 127.0.0.1:PORT.
"""

import asyncio
import sys
import time
from collections.abc import AsyncGenerator
from itertools import pairwise
from typing import Any

import ezmsg.core as ez
from ezmsg.util.messages.axisarray import AxisArray

from benchmarks.peers.ezmsg_chain import UNITS, EnvelopeSettings, EnvelopeUnit, message, steps
from benchmarks.peers.logbook import Logbook


class BookSettings(ez.Settings):
    folder: str


class Source(ez.Unit):
    SETTINGS = BookSettings
    OUTPUT_SIGNAL = ez.OutputStream(AxisArray)

    @ez.publisher(OUTPUT_SIGNAL)
    async def publish(self) -> AsyncGenerator[Any, None]:
        book = Logbook(self.SETTINGS.folder)
        chunks = [chunk.T.copy() for chunk in book.chunks()]
        for number, pause in book.schedule():
            await asyncio.sleep(pause)
            if number is not None:
                book.sent[number] = time.perf_counter()
                yield self.OUTPUT_SIGNAL, message(chunks[number % len(chunks)], book.rate, number * book.size)
        raise ez.NormalTermination


class App(ez.Unit):
    SETTINGS = BookSettings
    INPUT_SIGNAL = ez.InputStream(AxisArray)

    async def initialize(self) -> None:
        self._book, self._end = Logbook(self.SETTINGS.folder), 0
        self._book["app_ready"] = 1

    @ez.subscriber(INPUT_SIGNAL)
    async def take(self, envelope: AxisArray) -> None:
        self._end += envelope.data.shape[1]
        self._book.arrive(self._end, 1 / envelope.axes["time"].gain)


def main(folder: str, port: str, form: str) -> None:
    rate, settings = Logbook(folder).rate, BookSettings(folder)
    if form == "composite":
        chain = {"envelope": EnvelopeUnit(EnvelopeSettings(rate))}
    else:
        chain = {name: UNITS[type(step)](step) for name, step in steps(rate).items()}
    units = {"source": Source(settings), **chain, "app": App(settings)}
    ez.run(
        components=units,
        connections=[(one.OUTPUT_SIGNAL, other.INPUT_SIGNAL) for one, other in pairwise(units.values())],
        process_components=[units["app"]],
        graph_address=("127.0.0.1", int(port)),
        auto_start=True,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
