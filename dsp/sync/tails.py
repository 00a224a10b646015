"""How late a low-pass filter makes a line's edges. It cannot be undone, but it shows as a trailing tail."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.sync.edges import Indices
from dsp.sync.steps import Values

MEMORY = 4000  # edges
# Behind an RC the edges are about three times as late as their tails weigh. This leaves some room.
DELAY_PER_TAIL = 5.0


class Tails:
    """The running mean of how far an edge's whole slope lies behind its steep part."""

    def __init__(self) -> None:
        self._sums = np.zeros(3)

    def add(
        self, step: Values, centres: Values, signs: NDArray[np.int_], widths: Indices, free: tuple[int, int]
    ) -> None:
        """Take edges at fractional positions in the step filter's output, with their lobes' widths.

        Between the two positions `free` there are no other edges.
        """
        if not len(centres):
            return
        reach = round(2 * widths.mean())
        # A neighbour's slope would pass for a tail.
        apart = np.diff(np.concatenate([free[:1], centres, free[1:]])) > 1.5 * reach + 1
        inside = apart[:-1] & apart[1:]
        centres = centres[inside, None]
        places = np.round(centres).astype(np.intp) + np.arange(-reach, reach + 1)
        slopes = step[places] * signs[inside, None]
        tails = (slopes * (places - centres)).sum(axis=1)
        known = ~np.isnan(tails)
        tails = tails[known]
        self._sums *= 1 - min(len(tails) / MEMORY, 1.0)
        self._sums += (np.maximum(slopes[known], 0.0).sum(), tails.sum(), tails @ tails)

    @property
    def delay(self) -> float:
        """In samples. Only what noise cannot explain counts."""
        mass, tails, squares = self._sums.tolist()
        return DELAY_PER_TAIL * max(tails - 2.5 * math.sqrt(squares), 0.0) / mass if mass else 0.0
