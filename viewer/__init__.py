"""The live viewer: a window in its own process, and a subscriber like any other."""

from typing import Literal

View = Literal["signals", "raw", "rectified", "movement", "spectrum", "clock", "feedback"]
