"""Live samples on their way from an adapter to the node."""

from dataclasses import dataclass

from streamer.bus.wire import Array


@dataclass(slots=True)
class Piece:
    """Samples with no gap inside. The times are seconds, and those of the last one."""

    index: int
    samples: Array
    arrival: float
    pause: float
    """Since the arrival before."""
    stamp: float | None
    """On the host's clock, as far as the adapter knows."""
    own: float | None
    """On the sender's clock, unless that has been shown to be wrong."""
    cycle: int | None
    """As `Chunk.cycle`."""
    jumped: bool = False
    """Whether the device's own index shows a loss before it."""
    step: float = 0.0
    """Since the stamp before its first, where that is more than usual."""
    spacing: float | None = None
    """Of the stamps before such a step, if they were even."""
    resumes: bool = False
    """Whether it is the first after an opening or the computer's sleep, which only clocks can measure."""
    reopened: bool = False
    """Whether that was an opening, which leaves nothing of what came before."""
    unread: bool = False
    """Whether the pause before it was the reader's, so that it may have waited in the port."""
    late: float = 0.0
    """By how much it is behind its time, while a backlog drains."""

    @property
    def end(self) -> int:
        """The index after its last sample."""
        return self.index + len(self.samples)
