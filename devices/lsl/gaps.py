"""Finds lost samples in an LSL stream, which has no counter, from its time stamps."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from devices.indexer import CATCHING_UP, LONG_SILENCE, end_of_doubt
from streamer.streams import Chunk

_EXACT = 50e-6
"""Seconds. Stamps that are more even than this were computed from a count, so any step in them is real."""
_SMALLEST_ROUGH_GAP = 0.05
_MEMORY = 2.0


@dataclass(slots=True)
class _Piece:
    """Samples with no suspect step inside. The times are seconds."""

    index: int
    """As if none had ever been lost."""
    samples: NDArray[Any]
    stamp: float
    arrival: float
    step: float
    """By how much its first stamp is later than expected, where that may be a gap; else 0."""
    stamp_lateness: float
    arrival_lateness: float
    """Both of its last sample, against `index`."""


class GapFinder:
    """A step in the stamps is a gap only if later stamps keep it and the arrival times show it too.

    Until that is known the samples are held: some 0.15 s, and only after such a step.
    """

    def __init__(self, stream: str, rate: float) -> None:
        self._stream, self._period = stream, 1 / rate
        self._count = self._lost = 0
        self._stamp: float | None = None
        self._held: deque[_Piece] = deque()
        self._past: deque[tuple[float, float, float]] = deque(maxlen=256)
        """Arrival and both latenesses of the pieces that have been let through."""
        self._rough = [0.0, 0.0]
        """The largest harmless step in the previous and the present span of `_MEMORY`."""
        self._span_began = self._arrival = 0.0
        self._lumps = 0

    def __call__(self, samples: NDArray[Any], stamps: NDArray[np.float64], now: float) -> list[Chunk]:
        """Chunks with the sender's stamps. Call it also with no samples, so that held ones come out."""
        if len(stamps):
            self._take(samples, stamps, now)
        return self.release(now)

    def release(self, now: float) -> list[Chunk]:
        """The chunks that are decided by `now`."""
        chunks = []
        while self._held:
            piece = self._held[0]
            if piece.step:
                if (missing := self._judge(piece, now)) is None:
                    break
                self._lost += missing
            self._held.popleft()
            self._past.append((piece.arrival, piece.stamp_lateness, piece.arrival_lateness))
            chunks.append(Chunk(self._stream, piece.index + self._lost, piece.samples, piece.stamp))
        return chunks

    @property
    def _is_exact(self) -> bool:
        return max(self._rough) < min(_EXACT, self._period / 4) and self._lumps > 4

    def _threshold(self) -> float:
        if self._is_exact:
            return self._period / 2
        least = _SMALLEST_ROUGH_GAP if self._lumps > 4 else LONG_SILENCE
        return max(1.5 * max(self._rough) + least, 1.5 * self._period)

    def _take(self, samples: NDArray[Any], stamps: NDArray[np.float64], now: float) -> None:
        period = self._period
        if now > self._span_began + _MEMORY:
            self._rough, self._span_began = [self._rough[1], 0.0], now
        if not np.abs(stamps).max() < 1e11:
            stamps = (self._stamp or 0.0) + period * np.arange(1, len(stamps) + 1)
        steps = np.diff(stamps, prepend=stamps[0] - period if self._stamp is None else self._stamp) - period
        threshold, sizes = self._threshold(), np.abs(steps)
        starts = [0]
        if (rough := float(sizes.max())) > threshold:
            starts += [int(at) + 1 for at in np.flatnonzero(steps[1:] > threshold)]
            rough = float(sizes.max(initial=0.0, where=sizes <= threshold))
        self._rough[1] = max(self._rough[1], rough)
        for start, end in zip(starts, [*starts[1:], len(stamps)], strict=True):
            index, stamp, step = self._count + start, float(stamps[end - 1]), float(steps[start])
            due = (self._count + end) * period
            step = step if step > threshold else 0.0
            self._held.append(_Piece(index, samples[start:end], stamp, now, step, stamp - due, now - due))
        self._lumps += now - self._arrival > 0.0005
        self._count, self._stamp, self._arrival = self._count + len(stamps), float(stamps[-1]), now

    def _judge(self, piece: _Piece, now: float) -> int | None:
        """How many samples are missing before a piece, or None while that is open."""
        if not self._past:
            return 0
        times, stamps, arrivals = np.array(self._past).T
        recent = times >= times[-1] - 1.0
        # A quartile, not the least: one chunk's stamps may have leapt back.
        in_stamps = min(each.stamp_lateness for each in self._held) - np.quantile(stamps[recent], 0.25)
        if in_stamps < (piece.step if self._is_exact else self._threshold()) / 2:
            self._rough[1] = max(self._rough[1], min(piece.step, 1.0))  # it has caught up
            return 0
        pause = np.diff(times[recent]).max(initial=0.0)
        promptest = piece
        for each in self._held:
            promptest = (
                each if each.arrival_lateness < promptest.arrival_lateness - CATCHING_UP else promptest
            )
        if now < end_of_doubt(piece.arrival, promptest.arrival, pause):
            return None
        in_arrivals = promptest.arrival_lateness - arrivals[recent].min()
        gap = piece.step if self._is_exact else min(in_stamps, piece.step + max(self._rough))
        self._past.clear()
        if in_arrivals < 0.75 * gap - _SMALLEST_ROUGH_GAP:  # the sender's clock has leapt
            gap = in_arrivals if in_arrivals > LONG_SILENCE + pause else 0.0
        return round(float(gap) / self._period)
