"""The stage that publishes `activation`."""

from dataclasses import replace

from dsp.activation import Activation
from streamer.node.filtering import Filtering
from streamer.node.stage import Batch, Output, Series, Stage
from streamer.processing import Processing
from streamer.units import symbol


class Activating(Stage):
    """A quick amplitude, scaled from rest to maximal contraction, on the envelope's samples."""

    def __init__(self, output: Output, filtering: Filtering, processing: Processing) -> None:
        super().__init__()
        self._series = Series(output, "activation", filtering.envelope.factor)
        self._amplitude = filtering.chain.amplitude_block()
        self._activation = Activation(self._series.rate, len(filtering.channels))
        self._name, self._channels = output.stream.name, filtering.channels
        self.configure(processing)

    def __call__(self, batch: Batch) -> None:
        amplitude = self._amplitude(batch.filtered)
        if len(amplitude):
            self._series.send(batch.envelope_index, self._activation(amplitude), calibrated=self._calibrated)
            self._series.give_way(len(batch.raw))

    def skip(self, index: int, count: int) -> None:
        self._amplitude.skip(count)

    def configure(self, processing: Processing) -> None:
        found = [
            processing.activation.levels.get(f"{self._name}/{channel.name}") for channel in self._channels
        ]
        # Levels in another unit belong to another device of the same name.
        self._activation.set_levels(
            [
                (levels.rest, levels.maximal)
                if levels and symbol(levels.unit) == symbol(channel.unit)
                else None
                for levels, channel in zip(found, self._channels, strict=True)
            ]
        )
        calibrated = self._activation.calibrated
        self._calibrated = all(calibrated)
        entry = self._series.describe([replace(c, unit="") for c in self._channels], self._amplitude.delay)
        self.topics["activation"] = entry | {"calibrated": calibrated}

    def status(self) -> dict[str, bool]:
        return {"calibrated": self._calibrated}
