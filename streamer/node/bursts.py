"""The stage that publishes `burst`."""

from dsp.burst import Burst, BurstDetector
from streamer.bus.wire import Header
from streamer.node.filtering import Filtering
from streamer.node.stage import Batch, Output, Stage, describe
from streamer.processing import Processing


class Bursts(Stage):
    """Onsets and offsets of contractions, in raw samples."""

    def __init__(self, output: Output, filtering: Filtering, processing: Processing) -> None:
        super().__init__()
        self.detector = BurstDetector(filtering.filtered.rate, len(filtering.channels), processing.burst)
        self.topics["burst"] = describe(0.0, filtering.channels)
        self._topic, self._timeline = output.topic("burst"), output.timeline
        self._filtering, self._settings = filtering, processing.burst

    def __call__(self, batch: Batch) -> None:
        if found := self.detector(batch.filtered):
            batch.bursts = [self._publish(burst) for burst in found]

    def skip(self, index: int, count: int) -> None:
        self.detector.skip(self._filtering.filtered_missing(index, count))

    def configure(self, processing: Processing) -> None:
        if processing.burst != self._settings:
            self.detector.set_settings(processing.burst)
            self._settings = processing.burst

    def finish(self, batch: Batch) -> None:
        batch.bursts = [self._publish(burst) for burst in self.detector.finish()]

    def _publish(self, burst: Burst) -> Header:
        factor = self._filtering.filtered.factor
        header: Header = {
            "channel": self._filtering.channels[burst.channel].name,
            "state": burst.state,
            "index": burst.index * factor,
            "time": self._timeline(burst.index * factor),
            "detected_index": burst.detected_index * factor,
        }
        if burst.state == "off":
            header |= {"duration": burst.duration, "peak": burst.peak}
        self._topic.send(header)
        return header
