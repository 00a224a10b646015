"""A device's imperfect clock."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Clock:
    """When, in true seconds from the rig's start, a device takes each sample."""

    rate: float
    """Nominal samples per second."""
    drift_ppm: float = 0.0
    """The mean error of the rate. Negative is slow."""
    lag: float = 0.0
    """The true time of index 0."""
    wander_ppm: float = 0.0
    """The error swings by this much either way, as a sine."""
    wander_period: float = 600.0

    @property
    def true_rate(self) -> float:
        """Samples per true second, on average."""
        return self.rate * (1 + self.drift_ppm * 1e-6)

    def time(self, index: ArrayLike) -> NDArray[np.float64]:
        """The true time of each index, which may be fractional."""
        steady = np.asarray(index, dtype=np.float64) / self.true_rate
        return self.lag + steady - self._gained(steady)

    def index(self, time: ArrayLike) -> NDArray[np.float64]:
        """The fractional index at each true time."""
        elapsed = np.asarray(time, dtype=np.float64) - self.lag
        return (elapsed + self._gained(elapsed + self._gained(elapsed))) * self.true_rate

    def _gained(self, seconds: NDArray[np.float64]) -> NDArray[np.float64]:
        turn = 2 * np.pi / self.wander_period
        return self.wander_ppm * 1e-6 / turn * (1 - np.cos(turn * seconds))
