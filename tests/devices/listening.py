"""Reads an open device as the daemon does, and keeps what it gives."""

import time

import numpy as np

from streamer.sources import make_source, open_source
from streamer.streams import Chunk, Marker, Notice, Stream


class Listener:
    """A context manager around a source that is opened through its entry point."""

    def __init__(self, text, **keys):
        self.source = make_source(str(text), keys)
        self.device = open_source(self.source)
        self.streams, self.chunks, self.markers, self.notices = [], [], [], []
        self.count = 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.device.close()

    def until(self, condition, timeout=30.0):
        """Read until `condition()` holds."""
        kept = {Stream: self.streams, Chunk: self.chunks, Marker: self.markers, Notice: self.notices}
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, f"{self.count} samples, {self.notices}"
            for event in self.device.read():
                kept[type(event)].append(event)
                if isinstance(event, Chunk) and event.stream == self.source.name:
                    self.count += len(event.samples)
        return self

    def take(self, count):
        """Read so many more samples of the main stream."""
        wanted = self.count + count
        return self.until(lambda: self.count >= wanted)

    @property
    def channels(self):
        return self.streams[0].channels

    @property
    def samples(self):
        return np.concatenate([chunk.samples for chunk in self.chunks if chunk.stream == self.source.name])

    @property
    def indices(self):
        return indices(chunk for chunk in self.chunks if chunk.stream == self.source.name)


def indices(chunks):
    """The index of every sample."""
    return np.concatenate([chunk.index + np.arange(len(chunk.samples)) for chunk in chunks])
