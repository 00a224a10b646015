"""The stage that publishes `movement`: the norm of each accelerometer."""

import numpy as np

from streamer.node.stage import Batch, Output, Series, Stage, column_picker
from streamer.streams import Channel


class Movement(Stage):
    """Takes a stream's acceleration channels in threes, or all as one sensor if they are not threes."""

    def __init__(self, output: Output) -> None:
        super().__init__()
        stream = output.stream
        columns = stream.columns("accel")
        self._axes = 3 if len(columns) % 3 == 0 else len(columns)
        firsts = [stream.channels[column] for column in columns[:: self._axes]]
        channels = [
            Channel("norm" if len(firsts) == 1 else f"norm{number}", first.unit, "accel")
            for number, first in enumerate(firsts, 1)
        ]
        self._series, self._pick = Series(output, "movement"), column_picker(columns, len(stream.channels))
        self.topics["movement"] = self._series.describe(channels)

    def __call__(self, batch: Batch) -> None:
        if self._series.topic.wanted:
            axes = self._pick(batch.raw).reshape(len(batch.raw), -1, self._axes)
            self._series.send(batch.index, np.linalg.norm(axes, axis=2))
