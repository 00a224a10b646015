"""The online burst detector. docs/bursts.md gives the method and its limits."""

from dsp.burst.detector import Burst, BurstDetector

__all__ = ["Burst", "BurstDetector"]
