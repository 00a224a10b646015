"""Loads the compiled kernels before any source starts, so that no sample waits for them."""

from collections.abc import Callable

import numpy as np
from numba.core import event

from streamer.node.pipeline import unpublished
from streamer.processing import Processing
from streamer.streams import Channel, Stream


class _CompileNotice(event.Listener):
    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell: Callable[[str], None] | None = tell

    def on_start(self, event: event.Event) -> None:
        if self._tell:
            self._tell("Compiling the signal kernels. This happens on a first run only, and loses nothing.")
        self._tell = None

    def on_end(self, event: event.Event) -> None:
        pass


def announce_compiling(tell: Callable[[str], None]) -> None:
    """Say so, once, if Numba finds nothing in its cache."""
    event.register("numba:compile", _CompileNotice(tell))


def warm_up() -> None:
    """Run the default pipeline on noise."""
    channels = (Channel("a", role="emg"), Channel("b", role="emg"))
    pipeline = unpublished(Stream("warm-up", 1000.0, channels), Processing())
    pipeline(0, np.random.default_rng(0).standard_normal((1500, 2)))
