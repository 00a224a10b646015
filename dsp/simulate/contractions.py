"""When the simulated muscle works, in true time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

FIRST_ONSET = 1.0
CYCLE = 3.0


@dataclass(frozen=True)
class Burst:
    """One contraction, in seconds. It begins to rise at `onset`, and is back at rest at `offset`."""

    onset: float
    offset: float
    ramp: float = 0.015
    """How long the amplitude takes to rise, and to fall, in a straight line."""
    strength: float = 1.0
    """Its amplitude as a share of a full contraction's."""


@dataclass(frozen=True)
class Schedule:
    """Endless contractions: the first at 1 s, then one about every 3 s, each 0.7-1.6 s long."""

    seed: int = 0
    weakest: float = 1.0
    """Strengths are drawn from this to 1."""

    def between(self, start: float, end: float) -> list[Burst]:
        """The contractions that overlap a span of true time."""
        first, last = (math.floor((time - FIRST_ONSET) / CYCLE) for time in (start, end))
        bursts = (_draw(self, cycle) for cycle in range(max(first, 0), last + 1))
        return [burst for burst in bursts if burst.offset > start and burst.onset < end]


@lru_cache(maxsize=64)
def _draw(schedule: Schedule, cycle: int) -> Burst:
    rng = np.random.default_rng([schedule.seed, cycle])
    wait, duration, ramp, strength = rng.uniform(
        [0.0, 0.7, 0.005, schedule.weakest], [0.8, 1.6, 0.030, 1.0]
    ).tolist()
    onset = FIRST_ONSET + cycle * CYCLE + (wait if cycle else 0.0)
    return Burst(onset, onset + duration, ramp, strength)


def activation(bursts: Iterable[Burst], times: NDArray[np.float64]) -> NDArray[np.float64]:
    """The EMG's amplitude at ascending `times`: 0 at rest, 1 in a full contraction."""
    level = np.zeros(len(times))
    for burst in bursts:
        span = slice(*np.searchsorted(times, [burst.onset, burst.offset]))
        inside = np.minimum(times[span] - burst.onset, burst.offset - times[span])
        level[span] += burst.strength * np.minimum(inside / max(burst.ramp, 1e-12), 1.0)
    return level
