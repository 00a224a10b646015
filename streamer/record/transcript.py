"""From the bus's many small messages to a few large blocks."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from streamer.bus.mailbox import Letter
from streamer.bus.wire import Array, Header
from streamer.record.layout import Layout
from streamer.streams import Channel, Stream

_RUN_BYTES = 2**20
_TRANSPORT_KEYS = ("run", "seq")


class _Run:
    """Raw messages of one stream that follow each other without a gap."""

    def __init__(self, index: int) -> None:
        self.index = self.end = index
        self.size = 0
        self.headers: list[Header] = []
        self.arrays: list[Array] = []

    def takes(self, header: Header, data: Array) -> bool:
        return header["index"] == self.end and data.dtype == self.arrays[0].dtype and self.size < _RUN_BYTES

    def add(self, header: Header, data: Array) -> None:
        self.headers.append(header)
        self.arrays.append(data)
        self.end += len(data)
        self.size += data.nbytes

    def times(self) -> Array:
        """`time + k / rate` of each message."""
        counts = np.array([len(array) for array in self.arrays])
        within = np.arange(self.end - self.index) - np.repeat(np.cumsum(counts) - counts, counts)
        rates = np.repeat([header["rate"] or np.inf for header in self.headers], counts)
        return np.repeat([header["time"] for header in self.headers], counts) + within / rates


def transcribe(letters: Iterable[Letter], layout: Layout) -> None:
    """Write a batch of messages. Each topic keeps its order."""
    runs: dict[str, _Run] = {}
    maps: defaultdict[tuple[str, str], list[Header]] = defaultdict(list)
    for source, kind, header, data in letters:
        if data is not None:
            if source in runs and not runs[source].takes(header, data):
                _write_run(source, runs.pop(source), layout)
            if source not in runs:
                runs[source] = _Run(header["index"])
            runs[source].add(header, data)
        elif kind == "info":
            # What came before belongs to the old channels.
            _write_all(runs, maps, layout)
            raw = header["topics"]["raw"]
            channels = tuple(Channel(**channel) for channel in raw["channels"])
            layout.describe(Stream(source, raw["rate"], channels), header["settings"])
        else:
            maps[source, kind].append({key: header[key] for key in header if key not in _TRANSPORT_KEYS})
    _write_all(runs, maps, layout)


def _write_run(source: str, run: _Run, layout: Layout) -> None:
    layout.samples(source, run.index, run.times(), np.concatenate(run.arrays))


def _write_all(runs: dict[str, _Run], maps: dict[tuple[str, str], list[Header]], layout: Layout) -> None:
    for source, run in runs.items():
        _write_run(source, run, layout)
    for (source, kind), headers in maps.items():
        if kind == "marker":
            layout.markers(source, [(header["time"], header["text"]) for header in headers])
        else:
            layout.messages(source, kind, headers)
    runs.clear()
    maps.clear()
