"""Lab Streaming Layer streams as sources."""

from devices.lsl.finding import find_streams
from devices.lsl.inlet import LslDevice
from streamer.streams import Source

__all__ = ["find_streams", "open_lsl"]


def open_lsl(source: Source) -> LslDevice:
    """Open `lsl:NAME`, `lsl:type=TYPE` or `lsl:source_id=ID`. The stream need not be there yet."""
    return LslDevice(source)
