"""All the edges that two whole lines share, at any lag and across slips, or the reason why there are none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsp.align.stretches import FEWEST_PAIRS, Stretch, grow, propose
from dsp.align.time_map import NoMatch
from dsp.sync.acquisition import FEWEST_EDGES
from dsp.sync.edges import Edges
from dsp.sync.grid import chip_length
from dsp.sync.matching import Mapping, tolerance

SURE = 16.0  # bits of evidence beyond those that the number of lags uses up
OVERWHELMING = 400.0  # bits that convince even where most of the overlap disagrees
SHORTEST_PERIOD = 10.0  # s; below it, only the user can choose between a code's repeats
MOST_STRETCHES = 500
# Where probes lie in each line, as a share of its edges, and how many edges they reach on either side.
PROBES = ((0, 32), (1, 32), (0.5, 32), (0, 8), (1, 8), (0.25, 16), (0.75, 16))
MORE_PROBES = ((0, 4), (1, 4), *((odd / 32, 12) for odd in range(1, 32, 2)))


class Ambiguous(NoMatch):
    """Several lags fit equally well."""


@dataclass(frozen=True)
class Shared:
    """What two lines have in common."""

    stretches: list[Stretch]
    """In order of time."""
    share: float
    """Of the edges in the overlap, those that are paired."""
    period: float | None
    """Seconds after which the signal repeats, if other lags fit as well."""


def find_shared(source: Edges, reference: Edges, near: float | None = None) -> Shared:
    """`near` is a rough lag, which decides between the repeats of a signal. Raises `NoMatch`."""
    for line, whose in ((source, "its"), (reference, "the reference's")):
        if len(line) < FEWEST_PAIRS:
            raise NoMatch(
                f"{whose} sync line is flat" if not len(line) else f"{whose} line has too few edges"
            )
    search = _Search(source, reference)
    found = search.stretches(source, reference, near or 0.0)
    if not found:
        raise NoMatch("the sync lines agree at no lag")
    anchor, period = _choose(found, near or 0.0)
    stretches = search.around(anchor)
    share = _share(source, reference, stretches)
    if share < 0.5 and max(map(search.bits, stretches)) < OVERWHELMING:
        raise NoMatch("the sync lines agree only for a moment, which may be chance")
    if period and near is None:
        # A code that repeats now and then may be trusted to have begun nearby; a plain beat may not.
        shortest = max(SHORTEST_PERIOD, FEWEST_EDGES * (anchor.end - anchor.start) / len(anchor.pairs))
        if period < shortest or abs(anchor.offset(0.0)) > period / 3:
            raise Ambiguous(f"the lag is ambiguous, because the sync signal repeats every {period:.4g} s")
    return Shared(stretches, share, period)


def chip_of(edges: Edges) -> float | None:
    """The chip of a line that surely keeps to a grid. A few random pulses fit some grid loosely by chance."""
    chip = chip_length(edges) if len(edges) >= 32 else None
    return chip if chip and abs(np.exp(2j * np.pi * edges.times / chip).mean()) > 0.6 else None


class _Search:
    def __init__(self, source: Edges, reference: Edges) -> None:
        self._source, self._reference = source, reference
        self._within = tolerance(source, reference)
        finer = min(source, reference, key=lambda line: line.blur)
        rises = finer.times[finer.rising]
        pause = float(np.median(np.diff(rises))) if len(rises) > 1 else self._within
        # On one grid of chips, unrelated codes share a quarter of their edges however sharp these are.
        slot = max(4 * self._within, 1.2 * (chip_of(finer.newest(512)) or 0.0))
        self._chance = max(min(slot / pause, 0.5), min(2 * self._within / pause, 0.999), 0.004)

    def bits(self, stretch: Stretch) -> float:
        """Chance gives such a stretch once in 2^bits tries. A pulse counts once, for its fall may follow."""
        rises, chance = int(stretch.pairs.rising.sum()), self._chance
        share = min(stretch.pairs.share, 1 - 1e-9)
        each = share * math.log2(share / chance) + (1 - share) * math.log2((1 - share) / (1 - chance))
        return (rises - 1) * each if share > chance else 0.0

    def stretches(self, source: Edges, reference: Edges, expected: float) -> list[Stretch]:
        """The convincing ones that probes from either line find in the other."""
        if min(len(source), len(reference)) < FEWEST_PAIRS:
            return []
        needed, found = SURE + math.log2(len(source) + len(reference)), list[Stretch]()
        for guess, reach in self._guesses(source, reference, expected, found):
            if not any(self._explains(stretch, guess) for stretch in found):
                stretch = grow(source, reference, guess, reach, self._within)
                if stretch and self.bits(stretch) >= needed:
                    found.append(stretch)
        return found

    def around(self, anchor: Stretch) -> list[Stretch]:
        """With those beyond its slips and dropouts. Time runs forwards in both lines, which bounds each."""
        kept = [anchor]
        holes: list[tuple[Stretch | None, Stretch | None]] = [(None, anchor), (anchor, None)]
        while holes and len(kept) < MOST_STRETCHES:
            before, after = holes.pop()
            start = (before.end, before.pairs.reference_times[-1]) if before else (-math.inf, -math.inf)
            end = (after.start, after.pairs.reference_times[0]) if after else (math.inf, math.inf)
            ours = self._source.between(start[0] + 1e-7, end[0])
            theirs = self._reference.between(start[1] + 1e-7, end[1])
            expected = start[1] - start[0] if before else end[1] - end[0]
            if found := self.stretches(ours, theirs, expected):
                kept.append(_choose(found, expected)[0])
                holes += [(before, kept[-1]), (kept[-1], after)]
        return sorted(kept, key=lambda stretch: stretch.start)

    def _guesses(
        self, source: Edges, reference: Edges, expected: float, found: list[Stretch]
    ) -> Iterator[tuple[Mapping, int]]:
        """Any overlap begins and ends at an end of a line, so the ends are probed even after a find."""
        for number, (place, reach) in enumerate(PROBES + MORE_PROBES):
            if found and number >= len(PROBES):
                return
            for line in (source, reference):
                first = round(place * max(len(line) - 2 * reach - 1, 0))
                times = line.times[first : first + 2 * reach + 1]
                probe = line.between(times[0], times[-1] + 1e-7)
                spans = (s.pairs.times if line is source else s.pairs.reference_times for s in found)
                if number >= 2 and any(span[0] <= times[len(times) // 2] <= span[-1] for span in spans):
                    continue
                if line is source:
                    guesses = propose(probe, reference, self._within, expected)
                else:
                    guesses = [guess.reversed() for guess in propose(probe, source, self._within, -expected)]
                yield from ((guess, reach) for guess in guesses)

    def _explains(self, stretch: Stretch, guess: Mapping) -> bool:
        apart = abs(stretch.offset(guess.time) + guess.time - guess.reference_time)
        return stretch.start <= guess.time <= stretch.end and apart < 2 * self._within


def _choose(found: list[Stretch], expected: float) -> tuple[Stretch, float | None]:
    """The longest; or if it has repeats, the one nearest to `expected`, and their period."""
    best = max(found, key=lambda stretch: len(stretch.pairs) - len(stretch.pairs.strays))
    rivals = [(_apart(stretch, best), stretch) for stretch in found if stretch is not best]
    repeats = [(0.0, best), *((apart, stretch) for apart, stretch in rivals if apart)]
    # A square wave also matches itself upside down.
    repeats = [repeat for repeat in repeats if not repeat[1].inverted] or repeats
    # Two finds of one lag differ by the noise of their edges.
    spacings = np.diff(np.sort([apart for apart, _ in repeats]))
    spacings = spacings[spacings > np.median(np.diff(best.pairs.times)) / 2]
    if not len(spacings):
        return best, None
    return min(repeats, key=lambda repeat: abs(best.offset(0.0) + repeat[0] - expected))[1], spacings.min()


def _apart(rival: Stretch, best: Stretch) -> float | None:
    """Seconds between their lags, if the rival is as good wherever it could be."""
    if rival.pairs.share < best.pairs.share - 0.05 - (1 - best.pairs.share) / 2:
        return None
    times, reference_times = best.pairs.times, best.pairs.reference_times
    # Where one record is far shorter, the repeats share its time alone.
    time = min(max(best.start, rival.start), best.end)
    apart = rival.offset(time) - best.offset(time)
    ours = np.count_nonzero((times >= rival.start) & (times <= rival.end))
    first, last = rival.pairs.reference_times[[0, -1]]
    theirs = np.count_nonzero((reference_times >= first) & (reference_times <= last))
    possible = np.count_nonzero(times + abs(apart) <= best.end)
    return apart if max(ours, theirs) >= max(0.8 * possible, 0.3 * len(rival.pairs)) else None


def _share(source: Edges, reference: Edges, stretches: list[Stretch]) -> float:
    early, late = stretches[0].offset(-math.inf), stretches[-1].offset(math.inf)
    ours = source.between(reference.times[0] - early, reference.times[-1] - late)
    theirs = reference.between(source.times[0] + early, source.times[-1] + late)
    return min(sum(len(stretch.pairs) for stretch in stretches) / max(min(len(ours), len(theirs)), 1), 1.0)
