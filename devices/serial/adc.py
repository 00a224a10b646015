"""From a converter's counts to mV and g."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from devices.serial.decoder import Options, Positive, Row
from streamer.errors import UserError
from streamer.streams import Channel, Source

Line = tuple[float, float]
"""A factor and an offset."""
_SAME: Line = (1.0, 0.0)


class AdcOptions(Options, frozen=True):
    """The keys of a protocol that sends counts."""

    bits: Annotated[int, msgspec.Meta(ge=1, le=32)] | None = None
    supply: Positive | None = None
    """Volts across the converter's whole range."""
    gain: Positive | None = None
    accel_counts: tuple[float, float] | None = None
    """What an accelerometer reads at -1 g and at +1 g."""

    def __post_init__(self) -> None:
        if self.supply is not None and self.supply > 50:
            raise ValueError("`supply` is in volts, e.g. supply = 3.3")
        if self.accel_counts and not 0 < abs(self.accel_counts[1] - self.accel_counts[0]) < math.inf:
            raise ValueError("`accel_counts` needs two different readings, e.g. [400, 608]")


class Scale:
    """Turns rows into samples. EMG channels in counts become mV, and accelerometers g, if enough is known."""

    def __init__(self, channels: Sequence[Channel], options: Options, source: Source) -> None:
        lines = [_SAME] * len(channels)
        self.channels = tuple(channels)
        if isinstance(options, AdcOptions):
            steps = [high - low + 1 for low, high in (each.limits or (0, 0) for each in channels)]
            finest = 2**options.bits if options.bits else max(steps)
            roles = _roles(channels, source)
            both = [_convert(*pair, options, finest) for pair in zip(channels, roles, strict=True)]
            self.channels, lines = tuple(channel for channel, _ in both), [line for _, line in both]
        self._lines = lines if set(lines) != {_SAME} else None
        self._factors, self._offsets = np.array(lines).T

    def __call__(self, rows: list[Row]) -> NDArray[np.float64]:
        """(n, channels)."""
        if self._lines is None:
            return np.array(rows, np.float64)
        if len(rows) == 1:  # the usual case live, where each NumPy call would add to the latency
            return np.array([[x * a + b for x, (a, b) in zip(rows[0], self._lines, strict=True)]])
        return np.array(rows, np.float64) * self._factors + self._offsets


def _convert(channel: Channel, role: str | None, options: AdcOptions, finest: float) -> tuple[Channel, Line]:
    """`finest` is the number of steps of the channel with the most bits, to which the options refer."""
    if channel.unit not in ("", "counts"):
        return channel, _SAME
    limits, line, unit = channel.limits, _SAME, channel.unit
    if options.bits and (role == "emg" or unit == "counts"):
        lowest = -(2.0 ** (options.bits - 1)) if limits and limits[0] < 0 else 0.0
        limits = (lowest, lowest + 2.0**options.bits - 1)
    if role == "emg" and (options.supply or options.gain):
        if limits is None or options.supply is None:
            raise UserError(
                "To give mV, the converter's `bits` and `supply` (V) must be known. "
                "Add the missing one, e.g. --set bits=10 --set supply=5."
            )
        steps = limits[1] - limits[0] + 1
        factor = 1000 * options.supply / (options.gain or 1) / steps
        line, unit = (factor, -(limits[0] + steps / 2) * factor), "mV"
    elif role == "accel" and options.accel_counts:
        coarser = 1 if limits is None else (limits[1] - limits[0] + 1) / finest
        down, up = (count * coarser for count in options.accel_counts)
        line, unit = (2 / (up - down), -(up + down) / (up - down)), "g"
    if limits is not None:
        low, high = sorted(limit * line[0] + line[1] for limit in limits)
        limits = (low, high)
    return replace(channel, unit=unit, limits=limits), line


def _roles(channels: Sequence[Channel], source: Source) -> list[str | None]:
    """The roles that the channels are going to get, as far as they decide the scale."""
    names = [channel.name for channel in channels]
    known = source.emg or any(channel.role == "emg" for channel in channels)
    roles: list[str | None] = [channel.role or (None if known else "emg") for channel in channels]
    for role in ("emg", "accel", "force", "sync"):
        if given := chosen(getattr(source, role), names):
            roles = [role if at in given else None if old == role else old for at, old in enumerate(roles)]
    return roles


def chosen(wanted: Sequence[str | int], names: Sequence[str]) -> set[int]:
    """Positions of the names, numbers and ranges in `wanted`. Mistakes in it are told later, with roles."""
    places = {str(at + 1): at for at in range(len(names))}
    places |= {name.casefold(): at for at, name in enumerate(names)}
    found = set()
    for item in (str(item).strip().casefold() for item in wanted):
        ends = [item] if item in places else [end.strip() for end in item.split("-")]
        if all(end in places for end in ends):
            found |= set(range(min(map(places.__getitem__, ends)), max(map(places.__getitem__, ends)) + 1))
    return found
