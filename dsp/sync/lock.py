"""Following a match from edge to edge: noticing when it breaks, and measuring what slipped."""

import math
from dataclasses import dataclass, replace

from dsp.sync.edges import Edges
from dsp.sync.fit import GROUP, WANDER, ClockFit
from dsp.sync.grid import chip_length, hidden_error
from dsp.sync.known import KnownLine
from dsp.sync.matching import Match, Pairs, pair, tolerance

MOST_GROUPS = 16  # per call, so that catching up on a late reference never blocks
MOST_BEHIND = 130.0  # s
MOST_DOUBT = 6.0  # strays beyond two per pair
MOST_PULL = 7.0  # standard errors to one side, summed over groups beyond 1 each
GRID_EDGES = 4096


@dataclass
class Pull:
    """A running sum that grows while pairs keep to one side of the line (CUSUM)."""

    size: float = 0.0
    since: float = 0.0

    def add(self, errors: float, time: float) -> None:
        """Count a group that begins at `time` and lies so many standard errors to this side."""
        if self.size == 0:
            self.since = time
        self.size = max(0.0, self.size + errors - 1)


class Lock:
    """One source's clock against the reference's, from the first match on. Times are the source's."""

    def __init__(self, match: Match, rate: float, reference_rate: float | None) -> None:
        """`reference_rate` is None for a known code, which has no samples."""
        self._period = 1 / rate
        self._periods = [1 / rate] if reference_rate is None else [1 / rate, 1 / reference_rate]
        self.fit = ClockFit(match.mapping, sum(period**2 for period in self._periods) / 12)
        self.slipped = 0
        self.share = match.pairs.share
        self.broken: float | None = None
        """Since when the edges no longer fit."""
        self._hidden = self._jolt = 0.0
        self._within = 0.0
        self.cursor = self._review = 0.0
        """Edges before the cursor have been dealt with."""
        self._stepped = -math.inf
        self._resume(match.pairs)
        self._origin = self.fit.first
        self.lag = self.fit.mapping.at(0.0)

    @property
    def starved(self) -> bool:
        """Whether unusually long has gone by without a pair."""
        return self.cursor - self.fit.last > 3 * GROUP and self.cursor - self.fit.last > 3 * self.fit.pause

    def uncertainty(self, time: float) -> float:
        """The 95 % bound at a source time, with what no scatter shows."""
        return math.hypot(self.fit.uncertainty(time), self._hidden)

    def follow(self, source: Edges, reference: Edges | KnownLine) -> None:
        """Take in the edges that both lines have by now."""
        if self.cursor >= self._review:
            self._review_lines(source, reference)
        limit = self._shared_end(source, reference)
        self.cursor = max(self.cursor, limit - MOST_BEHIND)
        for _ in range(MOST_GROUPS):
            if self.broken is not None or limit - self.cursor < GROUP / 2:
                break
            following = source.times[source.times.searchsorted(self.cursor) :]
            end = (float(following[0]) if len(following) else limit) + GROUP
            start, self.cursor = self.cursor, end if end < limit - GROUP / 2 else limit
            self._judge(self._pair(source.between(start, self.cursor), reference), start)
        # A line through later edges says less and less of the first sample.
        if self.fit.first <= self._origin and self._stepped < 0:
            self.lag = self.fit.mapping.at(0.0)

    def retry(self, source: Edges, reference: Edges | KnownLine) -> bool:
        """After a break, resume if the newest edges are where they were predicted."""
        end = self._shared_end(source, reference)
        fresh = source.between(self.cursor, end)
        start = min(end - 2 * GROUP, fresh.newest(8).start)
        if len(fresh) < 8 or start < max(self.cursor, end - MOST_BEHIND):
            return False
        pairs = self._pair(fresh.between(start, end), reference)
        if len(pairs) < 8 or pairs.share < max(0.6, 0.85 * self.share):
            return False
        step, error = self.fit.surprise(pairs)
        if abs(step) > 3 * error + self._jolt:
            return False
        self._resume(pairs)
        return True

    def rejoin(self, match: Match) -> None:
        """After a break, go on from a match that a search found, and count the samples that vanished."""
        pairs = match.pairs
        step, error = self.fit.surprise(pairs)
        if (
            abs(self.fit.surprise(pairs.since(pairs.times[len(pairs) // 2]))[0] - step)
            > 3 * error + self._jolt
        ):
            # Samples vanished again within the match, so its mean would be neither step.
            self.broken = float(pairs.times[len(pairs) // 2])
            return
        self.fit.mapping = replace(self.fit.mapping, inverted=match.mapping.inverted)
        if abs(step) > 4 * error + self._jolt:
            self._step(match, step, error)
        self._resume(pairs)

    def _step(self, match: Match, step: float, error: float) -> None:
        period = self._period * self.fit.mapping.slope
        self.slipped += round(step / period)
        self._stepped = float(match.pairs.times[0])
        sample = period if step > 0 else self._periods[-1]
        whole = round(step / sample) * sample
        if sample > 8 * error + self._jolt and abs(step - whole) < 3.5 * error:
            self.fit.shift(whole)
            return
        self.fit.restart(match.mapping)
        if not whole:
            # No sample is missing, so this clock wanders more than was thought.
            self.fit.wander = min(4 * self.fit.wander, 1000 * WANDER)

    def _resume(self, pairs: Pairs) -> None:
        self.fit.add(pairs)
        self.cursor = self._review = float(pairs.times[-1]) + 1e-9
        self.broken = None
        self._doubt = 0.0
        self._pulls = Pull(), Pull()

    def _shared_end(self, source: Edges, reference: Edges | KnownLine) -> float:
        return min(source.end, self.fit.mapping.reversed().at(reference.end) - 8 * self._within)

    def _pair(self, source: Edges, reference: Edges | KnownLine) -> Pairs:
        mapping = self.fit.mapping
        within = self._within + min(4 * self.fit.error(source.end), 3 * self._within)
        near = reference.between(mapping.at(source.start) - 2 * within, mapping.at(source.end) + 2 * within)
        return pair(source, near, mapping, within)

    def _judge(self, pairs: Pairs, start: float) -> None:
        count = 2 * len(pairs) + len(pairs.strays)
        self.share += (pairs.share - self.share) * count / (count + 40)
        self._doubt = max(0.0, self._doubt + len(pairs.strays) - 2 * len(pairs))
        if self._doubt > MOST_DOUBT:
            self._break(start)
        elif len(pairs):
            step, error = self.fit.surprise(pairs)
            for side, pull in zip((1, -1), self._pulls, strict=True):
                pull.add((side * step - self._jolt) / error, start)
                if pull.size > MOST_PULL:
                    self._break(pull.since)
                    return
            self.fit.add(pairs)

    def _break(self, since: float) -> None:
        # The group before may hold the first few edges of the trouble.
        self.fit.drop(since - GROUP)
        self.broken = self.cursor

    def _review_lines(self, source: Edges, reference: Edges | KnownLine) -> None:
        """What changes slowly: how closely edges can agree, and what the sampling hides."""
        mapping, seconds = self.fit.mapping, self.cursor - self.fit.first
        start = max(self.fit.first - GROUP, self._stepped, self.cursor - 10 * MOST_BEHIND)
        ours = source.between(start, self.cursor).newest(GRID_EDGES)
        theirs = reference.between(mapping.at(ours.start), mapping.at(self.cursor))
        self._within = tolerance(ours, theirs)
        if isinstance(reference, KnownLine):
            chip: float | None = reference.code.chip
        elif theirs.blur <= 1.01 * ours.blur:
            chip = chip_length(theirs)
        else:
            chip = (chip_length(ours) or 0.0) * mapping.slope
        periods = [self._period * mapping.slope, *self._periods[1:]]
        self._hidden, self._jolt = hidden_error(chip, seconds, periods) if chip else (0.0, 0.0)
        self._hidden += abs(ours.delay - theirs.delay)
        self._review = self.cursor + min((self.cursor - start) / 5, 10.0)
