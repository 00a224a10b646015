"""What a user may set on the burst detector."""

import math
from dataclasses import dataclass

from dsp.types import SettingError


@dataclass(frozen=True)
class BurstSettings:
    """The defaults need no tuning."""

    threshold: float | None = None
    """A fixed level of the mean rectified signal, in its unit. None learns the rest level instead."""
    min_duration: float = 0.0
    """Seconds. A shorter burst is dropped, so `on` waits this long. Twitches are dropped even at 0."""
    min_gap: float = 0.1
    """Seconds. A shorter pause does not end a burst, so `off` waits at least this long."""

    def __post_init__(self) -> None:
        if self.threshold is not None and not 0 < self.threshold < math.inf:
            raise SettingError(
                f"The burst threshold must be a level above 0, not {self.threshold}. "
                "Give it in the envelope's unit, or leave it out to have the rest level learnt."
            )
        for name, seconds in (("min_duration", self.min_duration), ("min_gap", self.min_gap)):
            if not 0 <= seconds < math.inf:
                raise SettingError(
                    f"A burst's {name} must be 0 or more seconds, not {seconds}. Try 0.1 for 100 ms."
                )
