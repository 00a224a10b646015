"""The online burst detector. docs/bursts.md gives the method and its limits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsp.burst_bands import band_edges, band_filters
from dsp.burst_kernel import detect
from dsp.burst_settings import BurstSettings
from dsp.burst_state import CHANNEL, EVENT, FRAMES, SHARED, SILENCE, TICKS
from dsp.types import Samples


@dataclass(frozen=True)
class Burst:
    """The start or the end of a contraction. Indices count the detector's input, skipped samples too."""

    channel: int
    state: Literal["on", "off"]
    index: int
    """The first sample of the new state."""
    detected_index: int
    """The sample at which this was decided."""
    duration: float | None = None
    """Seconds since the `on`. For `off` only."""
    peak: float | None = None
    """The highest mean rectified value over 120 ms. For `off` only."""


class BurstDetector:
    """Finds contractions in band-passed EMG, per channel. `on` and `off` alternate strictly."""

    def __init__(self, rate: float, channels: int, settings: BurstSettings) -> None:
        shared = np.zeros(1, SHARED)
        self._shared = s = shared[0]
        floor, _, top = band_edges(rate)
        s["rate"], s["freedom"] = rate, 1.8 * (top - floor)
        s["tick_size"] = max(1, round(0.002 * rate))
        s["tick"] = s["tick_size"] / rate
        s["frame_size"] = max(1, round(0.02 / s["tick"]))
        s["frame"] = s["frame_size"] * s["tick"]
        s["forget"] = 1 - np.exp(-s["tick"] / max(0.003, 2 / s["freedom"]))
        self._channels = np.zeros(channels, CHANNEL)
        for name in ("rest_lower", "rest_upper", "scatter"):
            self._channels[name] = SILENCE
        self._events = np.zeros(4 * channels, EVENT)
        self._state = (
            shared,
            self._channels,
            self._events,
            band_filters(rate),
            np.zeros((8, channels)),
            np.zeros((TICKS, 4, channels)),
            np.zeros(TICKS, np.int64),
            np.zeros((FRAMES, 4, channels)),
        )
        self.set_settings(settings)

    @property
    def active(self) -> NDArray[np.bool_]:
        """(channels,): whether the last event was an `on`."""
        return self._channels["announced"].copy()

    def set_settings(self, settings: BurstSettings) -> None:
        """Use `settings` from the next sample on, and keep what has been learnt."""
        self._shared["threshold"] = settings.threshold or 0.0
        self._shared["min_duration"] = settings.min_duration
        self._shared["min_gap"] = settings.min_gap

    def __call__(self, filtered: Samples) -> list[Burst]:
        """(n, channels) in, n may be 0; the events decided within it out, in order of decision."""
        if filtered.shape[1:] != self._channels.shape:
            raise ValueError(f"Expected samples of shape (n, {len(self._channels)}), not {filtered.shape}.")
        filtered = np.ascontiguousarray(filtered, np.float64)
        bursts = []
        while (done := detect(filtered, *self._state)) >= 0:
            bursts += [_burst(*event) for event in self._events[: self._shared["events"]].tolist()]
            filtered = filtered[done:]
        return bursts

    def skip(self, count: int) -> None:
        """Pass over `count` lost samples."""
        self._shared["index"] += count

    def finish(self) -> list[Burst]:
        """End the signal: close every burst that is open."""
        index, rate = int(self._shared["index"]), float(self._shared["rate"])
        bursts = []
        for c in np.flatnonzero(self._channels["announced"]).tolist():
            ch = self._channels[c]
            offset = index - 1 if ch["on"] else int(ch["offset"])
            bursts.append(
                Burst(c, "off", offset, index - 1, (offset - int(ch["onset"])) / rate, float(ch["peak"]))
            )
        for name in ("on", "open", "announced"):
            self._channels[name] = False
        return bursts


def _burst(channel: int, index: int, detected_index: int, duration: float, peak: float, on: bool) -> Burst:
    if on:
        return Burst(channel, "on", index, detected_index)
    return Burst(channel, "off", index, detected_index, duration, peak)
