"""Opens a file and reads it whole, checking on the way what every recording promises."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from devices.files import open_file
from streamer.streams import Source, Stream

LAYOUTS = Path(__file__).with_name("layouts")


@dataclass
class Read:
    stream: Stream
    index: np.ndarray
    samples: np.ndarray
    length: int | None

    @property
    def rate(self):
        return self.stream.rate

    @property
    def names(self):
        return [channel.name for channel in self.stream.channels]

    @property
    def units(self):
        return [channel.unit for channel in self.stream.channels]

    @property
    def roles(self):
        return [channel.role for channel in self.stream.channels]


def opened(path, rate=None, **options):
    return open_file(Source("x", "file", str(path), rate, options=options))


def read_all(path, rate=None, **options):
    recording = opened(path, rate, **options)
    names = [stream.name for stream in recording.streams]
    assert names[0] == "x" and len(set(names)) == len(names) and "/" not in "".join(names)
    reads = []
    for stream in recording.streams:
        chunks = list(recording.chunks(stream.name))
        index = np.concatenate([np.empty(0, int), *(c.index + np.arange(len(c.samples)) for c in chunks)])
        samples = np.concatenate([np.empty((0, len(stream.channels))), *(c.samples for c in chunks)])
        reads.append(Read(stream, index, samples, recording.length(stream.name)))
        assert (np.diff(index) > 0).all() and all(reads[-1].names)
        assert len(set(reads[-1].names)) == len(stream.channels) > 0
    return reads


def read(path, rate=None, **options):
    (only,) = read_all(path, rate, **options)
    return only


def markers(path, rate=None):
    return [(marker.text, round(marker.stamp, 6)) for marker in opened(path, rate).markers()]


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape).round(4)


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
