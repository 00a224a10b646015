"""Gives live samples their index, from a device's counter and, where that is sure, the host's clock."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from streamer.streams import Chunk

LONG_SILENCE = 0.3
"""Seconds. A shorter silence that no counter explains may be the link's or the host's doing."""
CATCHING_UP = 0.003
"""Seconds by which lateness has to fall to count as a backlog that drains."""
_LOOK_BACK = 0.4
_RESTART = 1.0
"""Seconds. Across a shorter silence a counter is believed, even where the clock disagrees with it."""


def end_of_doubt(began: float, gained: float, pause: float) -> float:
    """When late samples have had their chance: a few of the link's usual pauses after they last gained."""
    return min(gained + min(max(0.15, 2.5 * pause), 1.1), began + 3.0)


@dataclass(slots=True)
class _Doubt:
    """Samples that came late, held until it shows whether they catch up. All times are seconds."""

    floor: float
    """The lateness before."""
    margin: float
    """Within this of the floor, they have caught up."""
    silence: float
    pause: float
    """The longest that was usual between arrivals."""
    began: float
    gained: float
    """When the lateness last fell."""
    least: float
    chunks: list[Chunk] = field(default_factory=list)
    jump: int | None = None
    """The first of `chunks` before which the bytes themselves showed a loss."""


class Indexer:
    """A counter that wraps at `modulus` (0 for none) misses whole cycles, so lateness is watched too.

    Lateness is arrival minus index / rate. A backlog raises it for a moment, and a loss for good.
    """

    def __init__(self, stream: str, rate: float, modulus: int = 0) -> None:
        self._stream, self._rate, self._modulus = stream, rate, modulus
        self._index = 0
        self._arrivals: deque[tuple[float, float, float]] = deque(maxlen=1024)
        """Time, lateness and the pause before."""
        self._doubt: _Doubt | None = None

    def __call__(self, runs: Sequence[tuple[int, NDArray[Any]]], now: float) -> list[Chunk]:
        """Chunks from runs of (samples lost before, samples). Call it also when nothing has come."""
        if not runs:
            return [] if self._doubt is None else self._settle(self._doubt, now)
        pause = now - self._arrivals[-1][0] if self._arrivals else 0.0
        chunks: list[Chunk] = []
        jump = None
        for lost, samples in runs:
            if lost:
                self._index += self._credible(lost, pause)
                jump = len(chunks) if jump is None else jump
            chunks.append(Chunk(self._stream, self._index, samples))
            self._index += len(samples)
        late = now - self._index / self._rate
        if self._doubt is None and self._arrivals and (jump is not None or pause > LONG_SILENCE):
            self._doubt = self._suspect(now, late, pause, jump is not None)
        self._arrivals.append((now, late, pause))
        if (doubt := self._doubt) is None:
            return chunks
        if doubt.jump is None and jump is not None:
            doubt.jump = len(doubt.chunks) + jump
        for chunk in chunks:
            chunk.stamp = now
        doubt.chunks += chunks
        if late < doubt.least - CATCHING_UP:
            doubt.gained = now
        doubt.least = min(doubt.least, late)
        return self._settle(doubt, now)

    def flush(self) -> list[Chunk]:
        """What is still held, when the device has gone."""
        return [] if self._doubt is None else self._settle(self._doubt, float("inf"))

    def _credible(self, lost: int, pause: float) -> int:
        if not self._arrivals:
            return lost
        if not self._modulus:  # a guess from the length of the damage, which noise can inflate
            return min(lost, round(pause * self._rate) + 2)
        # A wide counter that has been reset reads as a loss of hours.
        return lost if lost <= 256 + (pause + 2) * self._rate else 0

    def _suspect(self, now: float, late: float, pause: float, jumped: bool) -> _Doubt | None:
        since = self._arrivals[-1][0] - _LOOK_BACK
        recent = [each for each in self._arrivals if each[0] >= since]
        newer = recent[len(recent) // 2 :]
        floor, earlier = (min(each[1] for each in part) for part in (newer, recent[: len(newer)]))
        usual = max(each[2] for each in recent)
        margin, cycle = max(LONG_SILENCE, 1.5 / self._rate), self._modulus / self._rate
        if jumped and abs(floor - earlier) < cycle / 3:
            margin = min(margin, cycle / 2)
        if late - floor <= margin:
            return None
        return _Doubt(floor, margin, max(pause, usual), usual, now, now, late)

    def _settle(self, doubt: _Doubt, now: float) -> list[Chunk]:
        excess = doubt.least - doubt.floor
        if excess > doubt.margin:
            if now < end_of_doubt(doubt.began, doubt.gained, doubt.pause):
                return []
            missing = self._missing(min(excess, doubt.silence), doubt.silence)
            for chunk in doubt.chunks[doubt.jump :]:
                chunk.index += missing
            self._index += missing
            since = [each for each in self._arrivals if each[0] >= doubt.began]
            self._arrivals.clear()
            self._arrivals.extend((time, late - missing / self._rate, 0.0) for time, late, _ in since)
        self._doubt = None
        return doubt.chunks

    def _missing(self, seconds: float, silence: float) -> int:
        """Whole cycles where the clock agrees with the counter. Otherwise the device has started anew."""
        samples = seconds * self._rate
        if self._modulus:
            cycles = round(samples / self._modulus) * self._modulus
            if abs(cycles - samples) < 0.05 * self._rate + 1:
                return cycles
        return round(samples) if silence > (_RESTART if self._modulus else LONG_SILENCE) else 0
