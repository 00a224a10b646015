"""The online burst detector. docs/bursts.md gives the method and its limits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsp.burst_bands import band_edges, band_filters, band_memory, white_tilt
from dsp.burst_kernel import detect
from dsp.burst_settings import BurstSettings
from dsp.burst_state import CHANNEL, EVENT, FRAMES, ROWS, SHARED, TICKS, TINY
from dsp.design import MIN_RATE
from dsp.kernel import checked
from dsp.lanes import WIDTH, make_groups
from dsp.types import Samples, SettingError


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

    def __init__(self, rate: float, channels: int, settings: BurstSettings | None = None) -> None:
        if not MIN_RATE <= rate < np.inf:
            raise SettingError(
                f"Bursts cannot be found at {rate:g} samples a second; it takes about 50 or more. "
                "Check the rate, or give the channel another role."
            )
        shared = _shared(rate)
        self._shared = shared[0]
        self._channels = np.zeros(channels, CHANNEL)
        self._channels["number"] = np.arange(channels)
        self._channels["rest"][["lower", "upper", "treble"]] = TINY
        self._events = np.zeros(6 * channels, EVENT)
        memory = band_memory(channels, int(self._shared["period_50"]))
        self._state = (
            shared,
            self._channels,
            self._events,
            band_filters(rate),
            memory,
            _ring(TICKS, channels),
            np.zeros(TICKS, np.int64),
            _ring(FRAMES, channels),
        )
        self.set_settings(settings or BurstSettings())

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
        filtered = checked(filtered, len(self._channels))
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
        last, rate = int(self._shared["index"]) - 1, float(self._shared["rate"])
        bursts = []
        for c in np.flatnonzero(self._channels["open"]).tolist():
            ch = self._channels[c]
            onset, offset = int(ch["onset"]), int(ch["offset"])
            if ch["on"]:
                cut_off = last - ch["valid_until"] > 2 * self._shared["frame"] * rate
                offset = max(int(ch["valid_until"]) if cut_off else last, onset + 1)
            duration, decided = (offset - onset) / rate, max(last, offset)
            if not ch["announced"]:
                if duration < self._shared["min_duration"]:
                    continue
                bursts.append(Burst(c, "on", onset, decided))
            peak = max(float(ch["peak"]), float(ch["now"]["envelope"]))
            bursts.append(Burst(c, "off", offset, decided, duration, peak))
            ch["offset"] = offset
        for name in ("on", "open", "announced"):
            self._channels[name] = False
        return bursts


def _ring(length: int, channels: int) -> Samples:
    """(length, ROWS, channels or more). An odd number of cache lines to a row spreads rows over the cache."""
    return make_groups((-(-channels // WIDTH) | 1) * WIDTH, length * ROWS).reshape(length, ROWS, -1)


def _shared(rate: float) -> NDArray[np.void]:
    shared = np.zeros(1, SHARED)
    floor, _, top = band_edges(rate)
    freedom = 1.8 * (top - floor)
    tick_size = max(1, round(0.002 * rate))
    tick = tick_size / rate
    frame_size = max(1, round(0.02 / tick))
    shared["rate"], shared["freedom"], shared["white"] = rate, freedom, white_tilt(rate)
    shared["coloured"] = np.exp(shared["white"]) / 2
    shared["tick"], shared["tick_size"] = tick, tick_size
    shared["frame"], shared["frame_size"] = frame_size * tick, frame_size
    shared["period_50"], shared["period_60"] = max(1, round(rate / 50)), max(1, round(rate / 60))
    shared["quick"] = 1 - np.exp(-tick / max(0.003, 2 / freedom))
    return shared


def _burst(channel: int, index: int, detected_index: int, duration: float, peak: float, on: bool) -> Burst:
    if on:
        return Burst(channel, "on", index, detected_index)
    return Burst(channel, "off", index, detected_index, duration, peak)
