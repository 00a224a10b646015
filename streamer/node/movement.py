"""The stage that publishes `movement`: the norm of each accelerometer."""

from dsp.norm import norm
from streamer.node.stage import Batch, Output, Series, Stage, column_picker
from streamer.streams import Channel


class Movement(Stage):
    """Takes a stream's acceleration channels in threes: X, Y and Z of one sensor after another."""

    def __init__(self, output: Output) -> None:
        super().__init__()
        stream = output.stream
        columns = stream.columns("accel")
        columns = columns[: len(columns) // 3 * 3]
        firsts = [stream.channels[column] for column in columns[::3]]
        channels = [
            Channel("norm" if len(firsts) == 1 else f"norm{number}", first.unit, "accel")
            for number, first in enumerate(firsts, 1)
        ]
        self._series, self._pick = Series(output, "movement"), column_picker(columns, len(stream.channels))
        self.topics["movement"] = self._series.describe(channels)

    def __call__(self, batch: Batch) -> None:
        if self._series.topic.wanted:
            self._series.send(batch.index, norm(self._pick(batch.raw)))
