"""The stage that gives `status` its signal quality per channel."""

from typing import Any

from dsp.quality import Quality
from streamer.node.stage import Batch, Stage
from streamer.streams import Stream

# A sync line lives on its rails, and a force sensor at rest may well be flat.
_FAULTS = {"emg": {"clipping", "flat", "hum"}, "accel": {"clipping"}, "force": {"clipping"}, "sync": {"flat"}}


class Health(Stage):
    """Clipping, flat line and hum, each where it is a fault for the channel's role."""

    def __init__(self, stream: Stream) -> None:
        super().__init__()
        self._quality = Quality(stream.rate, len(stream.channels), [c.limits for c in stream.channels])
        self._overrides = []
        for channel in stream.channels:
            harmless = _FAULTS["emg"] - _FAULTS.get(channel.role or "", set())
            if channel.role != "emg" and channel.limits is None:
                harmless.add("clipping")  # a slow signal dwells on its extremes without any rail
            override: dict[str, Any] = {"name": channel.name, **dict.fromkeys(harmless, False)}
            self._overrides.append(override | ({"clipped": 0} if "clipping" in harmless else {}))

    def __call__(self, batch: Batch) -> None:
        self._quality(batch.raw)

    def skip(self, index: int, count: int) -> None:
        self._quality.skip(count)

    def status(self) -> dict[str, Any]:
        reports = zip(self._quality.report(), self._overrides, strict=True)
        return {"channels": [report | override for report, override in reports]}
