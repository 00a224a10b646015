"""Tells samples that are late from samples that are lost, for every kind of live source."""

import math
from collections import deque
from itertools import islice, takewhile
from typing import NamedTuple

from streamer.acquire.backlog import Backlog
from streamer.acquire.piece import Piece
from streamer.acquire.steps import StampSteps
from streamer.streams import CRYSTAL

# All of these are seconds.
_LONG_SILENCE = 0.3
"""A shorter silence that no counter explains may be the link's or the host's doing."""
_RESTART = 1.0
"""Across a shorter silence a counter is believed, even where the clock disagrees with it."""
_LOOK_BACK = 0.2
_SHORTEST_WAIT, _LONGEST_WAIT = 0.15, 1.1
"""For a gain, while samples are held. The longest is also the longest pause of a link in good order."""
_FLOWING_WAIT = 1.5
"""The same while they flow, when waiting costs nothing."""
_LONGEST_HOLD = 3.0
_CAUGHT_UP = 0.02
_SAME_CLOCK = 1.0
"""Within this, stamps and arrivals agree on an absence, unless the device's clock has changed."""
_SLACK = 0.05
"""Within this, arrivals confirm what stamps or a counter say."""


class _Past(NamedTuple):
    end: int
    arrival: float
    own: float | None
    pause: float


class GapFinder:
    """Adds to a stream's index the losses that only a clock can show. No sample is ever dropped.

    After a suspect silence samples are held, so that a gap lands where it was. Those that are seen to be
    catching up flow on at once, and only what they never make up is counted as lost.
    """

    def __init__(self, rate: float) -> None:
        self.steps = StampSteps()
        self.on_host = False
        """Whether the stamps are on the host's clock, and so cannot drift from it."""
        self._rate, self._lost = rate, 0
        self._waiting: deque[Piece] = deque()
        self._past: deque[_Past] = deque(maxlen=1024)
        self._backlog: Backlog | None = None
        self._began, self._own = math.inf, -math.inf
        self._delay = math.inf
        """The least from a stamp to its arrival."""
        self._rise = 0.0
        """Of the lateness from lump to lump, until the past shows it again."""

    def set_rate(self, rate: float) -> None:
        """Go on at another rate, by which earlier lateness means nothing."""
        self._rate, self._backlog, self._rise = rate, None, 0.0
        self._past = deque(list(self._past)[-1:], self._past.maxlen)

    def add(self, piece: Piece) -> None:
        """Take samples, with the index that the device gives them."""
        self._waiting.append(piece)

    def release(self, now: float) -> list[Piece]:
        """The pieces whose index is decided by `now`. With infinity, all."""
        pieces: list[Piece] = []
        while self._waiting:
            backlog = self._backlog
            if backlog is not None and backlog.held:
                if not self._decide(backlog, now, pieces):
                    break
            elif not (backlog and backlog.first is self._waiting[0]) and (new := self._suspect(backlog)):
                self._backlog = new
            else:
                if backlog is not None:
                    self._follow(backlog, self._waiting[0])
                pieces.append(self._pass())
        return pieces

    def _pass(self) -> Piece:
        piece = self._waiting.popleft()
        if piece.own is not None:
            delay = piece.arrival - piece.own
            if piece.resumes or math.isinf(self._delay):  # it may begin with a backlog
                age = 0.0 if piece.stamp is None else piece.arrival - piece.stamp
                self._delay = delay - (age if 0 < age < _SAME_CLOCK else 0.0)
            elif piece.own < self._own - _CAUGHT_UP:
                self._delay = delay
            self._own = piece.own
            self._delay = min(self._delay + (0.0 if self.on_host else CRYSTAL * piece.pause), delay)
            if not self.on_host and delay - self._delay > _LONGEST_WAIT:  # its arrival is all that dates it
                piece.late = max(piece.late, delay - self._delay)
        self._began = min(self._began, piece.arrival)
        self._past.append(_Past(piece.end, piece.arrival, piece.own, piece.pause))
        piece.index += self._lost
        return piece

    def _suspect(self, earlier: Backlog | None) -> Backlog | None:
        """The backlog that the next piece may begin. `earlier` is one that is still draining."""
        piece = self._waiting[0]
        shown = piece.resumes or piece.jumped or piece.step
        if not ((shown or piece.pause > _LONG_SILENCE) and self._past):
            return None
        last, silence, by_stamps = self._past[-1], piece.pause, False
        if piece.own is not None and last.own is not None:
            by_stamps = not piece.resumes or abs(piece.own - last.own - piece.pause) < _SAME_CLOCK
            silence = piece.own - last.own if by_stamps else silence
        floor, rise = self._floor(by_stamps)
        recent = takewhile(lambda past: past.arrival >= last.arrival - 2 * _LOOK_BACK, reversed(self._past))
        pause = min(max(past.pause for past in recent), _LONGEST_WAIT)
        margin, cycle = max(_LONG_SILENCE, 1.5 / self._rate), (piece.cycle or 0) / self._rate
        if piece.step:
            margin = max(self.steps.threshold / 2, 0.75 * pause, 1.5 / self._rate)
        elif piece.jumped and piece.cycle != 1 and abs(rise) < cycle / 3:
            margin, rise = min(margin, cycle / 2), 0.0
        margin = 0.0 if piece.resumes else margin + max(rise, 0.0)
        silence = max(silence, pause)
        backlog = Backlog(
            piece, self._rate, by_stamps, floor, margin, pause, silence, self._delay, piece.cycle
        )
        if piece.spacing:
            backlog.earlier = earlier
        else:
            first_lump = last.arrival < self._began + _LOOK_BACK and piece.pause < _LONGEST_WAIT
            if backlog.excess_of(piece) <= margin or (first_lump and not (piece.resumes or piece.jumped)):
                return None
            if earlier is not None and earlier.by_stamps == by_stamps:
                backlog.floor, backlog.silence = earlier.floor, silence + earlier.silence
                backlog.cycle = 1 if earlier.cycle == 1 else backlog.cycle
        backlog.held = piece.resumes or piece.cycle is not None
        return backlog

    def _floor(self, by_stamps: bool) -> tuple[float, float]:
        """The least lateness of late, and by how much that had risen, as it does at a wrong rate."""
        floors: list[float] = []
        newest = math.inf
        for past in reversed(self._past):
            if (time := past.own if by_stamps else past.arrival) is None:
                break
            if abs(newest - time) > _LOOK_BACK:
                if len(floors) == 2:
                    break
                floors.append(math.inf)
                newest = time
            floors[-1] = min(floors[-1], time - past.end / self._rate)
        return floors[0], floors[0] - floors[1] if len(floors) == 2 else self._rise

    def _decide(self, backlog: Backlog, now: float, pieces: list[Piece]) -> bool:
        """Whether the held samples can go on: after a gap, without one, or as a backlog that drains."""
        first, waiting = backlog.first, self._waiting
        exact = first.spacing and self.steps.spacing
        wait = max(_SHORTEST_WAIT, 2.5 * backlog.pause, 0.0 if exact else backlog.silence / 6)
        wait = min(wait, _LONGEST_WAIT)
        while backlog.seen < len(waiting):
            backlog.note(piece := waiting[backlog.seen])
            backlog.seen += 1
            if ((piece.end - first.end) / self._rate if exact else backlog.steady) >= wait:
                break
            caught_up = backlog.excess <= (_CAUGHT_UP if first.resumes else backlog.margin)
            if not exact and (caught_up or backlog.drains):
                backlog.held = False
                return True
        else:
            silent = now > waiting[-1].arrival + _LONGEST_WAIT + 1.5 / self._rate
            if not (silent or now > first.arrival + (wait if exact else _LONGEST_HOLD)):
                return False
            unproven = not first.resumes and (now < math.inf or backlog.steady < _SHORTEST_WAIT)
            if not exact and (backlog.gains > 2 or (silent and unproven)):
                backlog.held = False
                return True
        missing = self._missing(backlog)
        for _ in range(self._place(backlog) if missing and not (exact or first.reopened) else 0):
            pieces.append(self._pass())
            pieces[-1].late = backlog.excess
        self._settle(backlog, missing)
        pieces.append(self._pass())
        return True

    def _place(self, backlog: Backlog) -> int:
        """How many pieces come before the gap: a buffer that has overflowed gives what it held first."""
        place, drained, burst = None, math.inf, 0
        for at, piece in enumerate(islice(self._waiting, backlog.seen)):
            if piece.arrival > drained + _SLACK or (drained < math.inf and place is not None):
                break
            place = at if piece.jumped or piece.step else place
            if backlog.excess_of(piece) < backlog.excess + _SLACK and drained == math.inf:
                drained, burst = piece.arrival, min(at + 1, backlog.seen - 1)
        if place is None:
            return burst if backlog.first.unread and not backlog.by_stamps else 0
        return place

    def _follow(self, backlog: Backlog, piece: Piece) -> None:
        """Watch a backlog whose samples flow."""
        if backlog.seen:  # it was noted while it waited
            backlog.seen, piece.late = backlog.seen - 1, max(backlog.excess_of(piece), 0.0)
            return
        piece.late = max(backlog.note(piece), 0.0)
        if piece.late <= min(backlog.margin or _CAUGHT_UP, _CAUGHT_UP):
            self._backlog, piece.late = None, 0.0
        elif backlog.steady >= _FLOWING_WAIT:
            if not backlog.by_stamps or self._past[-1].own is not None:
                backlog.excess = min(piece.late, self._floor(backlog.by_stamps)[0] - backlog.floor)
            self._settle(backlog, self._missing(backlog))
            piece.late = 0.0

    def _settle(self, backlog: Backlog, missing: int) -> None:
        self._lost += missing
        self._backlog, self._waiting[0].pause = backlog.earlier, backlog.pause
        if backlog.earlier is not None:
            backlog.earlier.allow(missing / self._rate)
        self._rise = backlog.excess if backlog.pause > _LOOK_BACK else 0.0
        self._past.clear()

    def _missing(self, backlog: Backlog) -> int:
        """How many samples a backlog that has stopped draining lacks."""
        first, seconds = backlog.first, min(backlog.excess, backlog.silence)
        spacing, cycle = first.spacing if self.steps.spacing else None, backlog.cycle
        if spacing:
            seconds = first.step - spacing
        elif seconds <= backlog.margin or (cycle is None and not first.resumes):
            return 0
        if backlog.by_stamps and not first.resumes:
            leap = backlog.delay - backlog.least_delay
            if leap > seconds / 4 + _SLACK:
                seconds = seconds - leap if seconds - leap > _LONG_SILENCE + backlog.pause else 0.0
        if seconds > self._waiting[-1].arrival - self._began + _SAME_CLOCK:  # whatever its stamps claim
            return 0
        samples = seconds / spacing if spacing else seconds * self._rate
        if cycle and cycle > 1:
            cycles = round(samples / cycle) * cycle
            if abs(cycles - samples) < _SLACK * self._rate + 1:
                return cycles
            unwrapped = (backlog.jumped or first.unread) and cycle > backlog.silence * self._rate
            if unwrapped or (backlog.silence < _RESTART and not first.resumes):
                return 0
        elif backlog.silence < _LONG_SILENCE and not (first.resumes or first.step):
            return 0
        return round(samples)
