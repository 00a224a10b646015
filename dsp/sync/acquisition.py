"""The search for the one lag at which two lines agree."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

from dsp.sync.correlation import correlate
from dsp.sync.edges import Edges
from dsp.sync.known import KnownLine
from dsp.sync.matching import MOST_EDGES, Mapping, Match, tolerance, verify

FLAT = "flat"
FLAT_REFERENCE = "flat reference"
NO_MATCH = "no match"
AMBIGUOUS = "ambiguous"

REACH = 125.0  # s: a lag of 60 s, with one side fed 60 s ahead
SURE = 30.0  # bits of evidence beyond those that the number of lags uses up
# A signal that repeats sooner, in seconds or in edges, is ambiguous whatever the hint.
SHORTEST_PERIOD = 5.0
FEWEST_EDGES = 16


@dataclass(frozen=True, slots=True)
class Finding:
    """A match, or the reason why there is none."""

    match: Match | None = None
    reason: str = ""
    repeats: bool = False
    """Whether other lags matched as well."""


def search(source: Edges, reference: Edges, expected: float | None, attempt: int = 0) -> Finding:
    """Look for the newest edges of each line in the recent past of the other.

    `expected` is a guess at reference time minus source time, which decides between repeats of a code.
    Successive `attempt`s use probes of different lengths.
    """
    ours, theirs = _probe(source, attempt), _probe(reference, attempt)
    offset = expected or 0.0
    line = _recent(reference, ours, offset, attempt)
    forward, width = correlate(ours, line, offset)
    guesses = [(guess, width) for guess in forward]
    backward, width = correlate(theirs, _recent(source, theirs, -offset, attempt), -offset)
    guesses += [(guess.reversed(), width) for guess in backward]
    needed = SURE + math.log2(len(line) + len(theirs) + 1)
    matches: list[Match] = []
    for guess, width in guesses:
        if not any(_same(match.mapping, guess, 3 * width) for match in matches):
            match = verify(source, reference, guess, 1.5 * width, needed)
            if match and not any(_same(known.mapping, match.mapping, width) for known in matches):
                matches.append(match)
    if not matches and min(len(ours), len(theirs)) < 4:
        return Finding(reason=FLAT if len(ours) < 4 else FLAT_REFERENCE)
    return _choose(matches, expected)


def search_code(source: Edges, line: KnownLine, expected: float | None, attempt: int = 0) -> Finding:
    """Find the source's newest edges in a known code. Without `expected`, in its first period."""
    code = line.code
    period = code.period * code.chip
    source = source.between(source.end - REACH, math.inf).newest(MOST_EDGES)
    probe = _probe(source, attempt)
    if len(probe) < 4:
        return Finding(reason=FLAT)
    if period < SHORTEST_PERIOD:
        return Finding(reason=AMBIGUOUS)
    guesses = line.locate(probe.newest(64))
    if not guesses:
        # Too noisy to read, perhaps; but correlation still finds it near where it is expected.
        around = probe.end + (expected or 0.0)
        near = line.between(around - REACH / 2, around + REACH / 2)
        guesses, _ = correlate(probe, near, expected or 0.0)
    for guess in guesses:
        if expected is None:
            turns = -math.floor(guess.reference_time / period)
        else:
            turns = round((guess.time + expected - guess.reference_time) / period)
        guess = replace(guess, reference_time=guess.reference_time + turns * period)
        near = line.between(guess.at(source.start) - 1, guess.at(source.end) + 1)
        match = verify(source, near, guess, tolerance(source, near), SURE + code.degree)
        if match and match.bits:
            return Finding(match)
    return Finding(reason=NO_MATCH)


def _probe(line: Edges, attempt: int) -> Edges:
    """A second or two of a dense code, or some pulses of a sparse one; nothing of a line long still."""
    seconds, fewest = (2.5, 40) if attempt % 3 == 2 else (1.0, 14)
    if not len(line):
        return line
    count = len(line.between(line.times[-1] - seconds, math.inf))
    probe = line.newest(min(max(count, fewest), 256))
    if line.end - probe.times[-1] > max(probe.times[-1] - probe.times[0], 2.0):
        return line.between(line.end, line.end)
    return probe.between(probe.times[0], probe.times[-1] + 1e-6)


def _recent(line: Edges, probe: Edges, offset: float, attempt: int) -> Edges:
    """Where to look for `probe`: at the line's end, and by turns further back if it is expected there."""
    end = min(line.end, probe.end + offset + REACH / 2) if attempt % 2 else line.end
    if end > line.end - REACH / 2:
        end = line.end
    return line.between(end - REACH - (probe.end - probe.start), end)


def _same(one: Mapping, other: Mapping, within: float) -> bool:
    return one.inverted == other.inverted and abs(one.at(other.time) - other.reference_time) < within


def _choose(matches: list[Match], expected: float | None) -> Finding:
    convincing = [match for match in matches if match.bits]
    if not convincing:
        repeats = sum(len(match.pairs) >= 8 for match in matches) > 1
        return Finding(reason=AMBIGUOUS if repeats else NO_MATCH)
    best = max(convincing, key=lambda match: len(match.pairs) - 2 * len(match.pairs.strays))
    least = best.pairs.share - 0.02 - (1 - best.pairs.share) / 2
    rivals = [m for m in convincing if m is best or (m.whole and m.pairs.share >= least)]
    if len(rivals) == 1:
        return Finding(best)
    now = float(best.pairs.times[-1])
    offsets = [match.mapping.at(now) - now for match in rivals]
    ordered = sorted(offsets)
    period = min(later - earlier for earlier, later in pairwise(ordered))
    if expected is not None and period >= max(SHORTEST_PERIOD, FEWEST_EDGES * best.seconds / len(best.pairs)):
        distance, nearest = min((abs(offset - expected), i) for i, offset in enumerate(offsets))
        if distance < 0.45 * period:
            return Finding(rivals[nearest], repeats=True)
    return Finding(reason=AMBIGUOUS, repeats=True)
