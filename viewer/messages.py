"""The maps that the viewer reads. Keys that it does not know are ignored."""

from typing import Annotated

from msgspec import Meta, Struct

Seconds = Annotated[float, Meta(ge=-1e12, le=1e12)]
Rate = Annotated[float, Meta(ge=0, le=1e7)]


class Channel(Struct, frozen=True):
    name: str
    unit: str = ""
    role: str | None = None


class Topic(Struct):
    rate: Rate = 0.0
    delay: Seconds = 0.0
    channels: tuple[Channel, ...] = ()


class Info(Struct):
    source: str
    topics: dict[str, Topic]


class Chunk(Struct):
    index: int
    time: Seconds
    calibrated: bool = False


class Quality(Struct):
    name: str
    clipping: bool = False
    flat: bool = False
    hum: bool = False
    invalid: int = 0
    noise: bool = False
    heartbeat: bool = False
    movement: bool = False
    noise_rms: float | None = None
    snr: float | None = None


class Status(Struct):
    state: str = "waiting"
    reason: str = ""
    samples: int = 0
    lost: int = 0
    rate: float | None = None
    timing: str | None = None
    uncertainty: float | None = None
    channels: tuple[Quality, ...] = ()


class Recording(Struct):
    path: str
    bytes: int


class Daemon(Struct):
    streams: tuple[str, ...] = ()
    alarms: tuple[str, ...] = ()
    recording: Recording | None = None


class Note(Struct):
    """A marker or an event."""

    text: str
    time: Seconds


class Burst(Struct):
    channel: str
    state: str
    time: Seconds
    duration: float = 0.0


class Peak(Struct):
    lags: tuple[float | None, ...]
    values: tuple[float | None, ...]


class Clock(Struct):
    state: str
    time: Seconds = 0.0
    reference: str | None = None
    reason: str | None = None
    drift_ppm: float | None = None
    lag: float | None = None
    uncertainty: float | None = None
    correlation: float | None = None
    inverted: bool | None = None
    peak: Peak | None = None


class Fatigue(Struct):
    time: Seconds
    channels: tuple[str, ...]
    median_frequency: tuple[float | None, ...]
    slope: tuple[float | None, ...]
    slope_interval: tuple[float | None, ...]


class Velocity(Struct):
    time: Seconds
    valid: bool
    channels: tuple[str, ...] = ()
    velocity: float | None = None
    error: float | None = None
    reason: str | None = None
