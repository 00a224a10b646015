"""The adapter `lossy:SECONDS`: a long recording, made as it plays, whose link drops packets."""

from collections.abc import Iterator

import numpy as np

from benchmarks.soaking.truth import Array, Truth
from streamer.streams import Channel, Chunk, Marker, Source, Stream

TRUTHS = {
    truth.name: truth
    for truth in (
        Truth("arm", 1000.0, 8, "int16"),
        Truth("leg", 2000.0, 4, "float32"),
        Truth("motion", 100.0, 5, "float64"),
    )
}
"""Eight hours of them take 2.3 GB in XDF."""
_PACKET = 10


def stretches(truth: Truth, seconds: float) -> Iterator[tuple[int, int]]:
    """The start and end of each stretch that gets through: 5 s on average. The last packets always do."""
    random = np.random.default_rng(list(truth.name.encode()))
    start, total = 0, round(seconds * truth.rate)
    while True:
        end = start + _PACKET * int(random.geometric(_PACKET / truth.rate / 5))
        dropout = round(truth.rate) if random.random() < 0.01 else _PACKET
        following = end + dropout * int(random.integers(1, 6))
        if following >= total:
            yield start, total
            return
        yield start, end
        start = following


def arrives(truth: Truth, seconds: float) -> Array:
    """Whether each sample gets through."""
    mask = np.zeros(round(seconds * truth.rate), bool)
    for start, end in stretches(truth, seconds):
        mask[start:end] = True
    return mask


class LossyRecording:
    """The source's name picks one of `TRUTHS`."""

    def __init__(self, source: Source) -> None:
        self._truth, self._seconds = TRUTHS[source.name], float(source.location)
        signals = (
            Channel(f"ch{number}", role="accel" if source.name == "motion" else "emg")
            for number in range(self._truth.channels - 2)
        )
        channels = (Channel("sample", role="other"), Channel("lap", role="other"), *signals)
        self.streams = [Stream(source.name, self._truth.rate, channels)]

    def chunks(self, stream: str) -> Iterator[Chunk]:
        for start, end in stretches(self._truth, self._seconds):
            yield Chunk(stream, start, self._truth.values(np.arange(start, end)))

    def markers(self) -> list[Marker]:
        return []
