"""A source thread's way to the node."""

from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from streamer.bus import feed
from streamer.bus.sockets import NOBLOCK, Context, Socket
from streamer.bus.wire import Array

_ENDPOINT = "inproc://sources"
_QUEUE = 50_000
_CHUNK_BYTES = 2**20
_COPY_BELOW = 65536


def listen(context: Context) -> Socket:
    """The socket on which this process's sources arrive."""
    socket = context.socket(zmq.PULL)
    socket.linger, socket.rcvhwm = 0, _QUEUE
    socket.bind(_ENDPOINT)
    return socket


class Link:
    """Sends without ever waiting. What finds no room is dropped, and shows as a gap in the index."""

    def __init__(self, socket: Socket) -> None:
        self._socket = socket

    def send(self, item: feed.Item) -> None:
        """Send anything but a chunk."""
        self._send(feed.pack(item))

    def send_chunk(
        self, stream: str, index: int, samples: Array, stamp: float | None, arrival: float
    ) -> None:
        """Send samples."""
        self._send(feed.pack_chunk(stream, index, samples, stamp, arrival))

    def _send(self, frame: bytes) -> None:
        try:  # noqa: SIM105  (suppress() costs a microsecond per chunk)
            self._socket.send(frame, NOBLOCK, len(frame) < _COPY_BELOW)
        except zmq.Again:
            pass


def most_samples(channels: int) -> int:
    """How many samples one chunk may hold, so that no message nears the wire's limit."""
    return max(1, _CHUNK_BYTES // (8 * channels))


@contextmanager
def open_link(context: Context) -> Iterator[Link]:
    """A link for the calling thread."""
    with context.socket(zmq.PUSH) as socket:
        socket.sndhwm = _QUEUE
        socket.connect(_ENDPOINT)
        yield Link(socket)
