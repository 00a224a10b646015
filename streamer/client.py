"""Subscribing to a daemon, and asking things of it."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import msgpack
import zmq

from streamer.bus import wire
from streamer.bus.address import COMMANDS, DATA, DEFAULT_BUS, Address
from streamer.bus.keys import Keys
from streamer.bus.sockets import Context, connect, new_socket, readable, receive
from streamer.errors import NoDaemon, UserError, suggest

Folder = str | os.PathLike[str]
_DIRECTORY = f"{wire.DAEMON}/daemon".encode()


@dataclass(slots=True)
class Message:
    """One message of a topic. `message["key"]` reads its map."""

    source: str
    kind: str
    header: dict[str, Any]
    data: Any = None
    """A read-only NumPy array of (samples, channels), or None for kinds without samples."""
    missed: int = 0
    """How much of this topic is missing before this message: samples for sample kinds, else messages."""
    restarted: bool = False
    """Whether this topic's previous message came from an earlier daemon. Index and time began anew."""

    @property
    def topic(self) -> str:
        """`SOURCE/KIND`."""
        return f"{self.source}/{self.kind}"

    @property
    def index(self) -> int:
        """The index of the first sample, or of the event."""
        return self.header["index"]

    @property
    def time(self) -> float:
        """The time of the first sample, or of the event, in seconds."""
        return self.header["time"]

    def __getitem__(self, key: str) -> Any:
        return self.header[key]


class Subscriber:
    """Messages of some topics, from a daemon that may start, stop and start again. Use it in one thread.

    A topic is `SOURCE/KIND`, where either part may be `*`. A bare `KIND` is that kind from every source.
    `keys` is a folder made by `myostream keys`.
    """

    def __init__(self, *topics: str, bus: str = DEFAULT_BUS, keys: Folder | None = None) -> None:
        self.missed = 0
        """The sum of every message's `missed`."""
        self.restarts = 0
        """How often another daemon has taken over."""
        self.malformed = 0
        """Messages that were dropped for breaking the wire format or its size limit."""
        self._patterns = [_pattern(topic) for topic in topics or ("*",)]
        self._names: dict[bytes, tuple[str, str] | None] = {}
        self._expected: dict[bytes, tuple[Any, int]] = {}
        self._newest: dict[str | None, tuple[Message, float]] = {}
        self._run: Any = None
        self._wild_kinds = {kind for source, kind in self._patterns if source == "*"}
        self._listed: set[str] | None = None
        address, own_keys = Address.parse(bus), Keys.load(keys) if keys else None
        self._context: Context = zmq.Context()
        try:
            self._socket = new_socket(self._context, zmq.SUB, address)
            for prefix in {"" if one == "*" else f"{one}/{kind.strip('*')}" for one, kind in self._patterns}:
                self._socket.subscribe(prefix)
            connect(self._socket, address, DATA, own_keys)
        except BaseException:
            self.close()
            raise

    def receive(self, timeout: float = 1.0) -> Message | None:
        """The next message, or None if none comes within `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while True:
            if not readable(self._socket):
                left = min(deadline - time.monotonic(), 0.25)  # Windows cannot interrupt a poll
                if left <= 0:
                    return None
                if not self._socket.poll(max(1, round(left * 1000))):
                    continue
            message = self._accept(receive(self._socket))
            if message is not None or time.monotonic() > deadline + 0.05:
                return message

    def __iter__(self) -> Iterator[Message]:
        """Every message in order, until `close`. It waits while no daemon runs."""
        while not self._context.closed:
            if (message := self.receive()) is not None:
                yield message

    def latest(self, topic: str | None = None, max_age: float = 1.0) -> Any:
        """The newest sample, one value per channel, without waiting. It consumes the waiting messages.

        None while nothing has come for `max_age` seconds, so that a dead stream does not pass for a held
        contraction. Name the `SOURCE/KIND` if several sample topics are subscribed.
        """
        now = time.monotonic()
        while time.monotonic() < now + 0.25 and (message := self.receive(0)) is not None:
            if message.data is not None and len(message.data):
                self._newest[None] = self._newest[message.topic] = (message, now)
        newest, when = self._newest.get(topic, (None, 0.0))
        return newest.data[-1] if newest is not None and now - when <= max_age else None

    def close(self) -> None:
        """Release the socket."""
        self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _accept(self, frames: list[bytes]) -> Message | None:
        topic = frames[0]
        if topic not in self._names:
            if len(self._names) > 10_000:
                self._names.clear()
                self._expected.clear()
            self._names[topic] = self._match(topic)
        name = self._names[topic]
        try:
            if topic == _DIRECTORY and self._wild_kinds and "*" not in self._wild_kinds:
                self._narrow(wire.decode(frames)[0].get("streams"))
            if name is None:
                return None
            header, data = wire.decode(frames)
        except wire.Malformed:
            self.malformed += 1
            return None
        message = Message(name[0], name[1], header, data)
        self._count_missed(topic, message)
        return message

    def _narrow(self, streams: object) -> None:
        """ZeroMQ matches by prefix, so `*/KIND` takes everything until the daemon has listed its streams."""
        if not isinstance(streams, list):
            raise wire.Malformed("it lists no streams")
        listed = {wire.DAEMON, *map(str, streams)}
        for stream in listed - (self._listed or set()):
            for kind in self._wild_kinds:
                self._socket.subscribe(f"{stream}/{kind}")
        if self._listed is None:
            self._socket.subscribe(_DIRECTORY)
            self._socket.unsubscribe("")
        self._listed = listed | (self._listed or set())

    def _match(self, topic: bytes) -> tuple[str, str] | None:
        source, _, kind = topic.decode(errors="replace").rpartition("/")
        wanted = any(one in ("*", source) and other in ("*", kind) for one, other in self._patterns)
        return (source, kind) if wanted else None

    def _count_missed(self, topic: bytes, message: Message) -> None:
        run = message.header.get("run")
        if run != self._run:
            self.restarts += self._run is not None
            self._run = run
        position = message.header.get("seq" if message.data is None else "index")
        if not isinstance(position, int):
            return
        last_run, expected = self._expected.get(topic, (run, position))
        message.restarted = run != last_run
        message.missed = max(0, position - (0 if message.restarted else expected))
        self.missed += message.missed
        self._expected[topic] = (run, position + (1 if message.data is None else len(message.data)))


def request(
    command: str,
    /,
    *,
    bus: str = DEFAULT_BUS,
    keys: Folder | None = None,
    timeout: float = 3.0,
    **arguments: Any,
) -> dict[str, Any]:
    """Send the daemon a command, such as `request("mark", text="lift")`, and return its answer.

    Raises `NoDaemon` if none answers within `timeout` seconds, and `UserError` if it refuses.
    """
    address, own_keys = Address.parse(bus), Keys.load(keys) if keys else None
    with zmq.Context() as context, new_socket(context, zmq.REQ, address) as socket:
        connect(socket, address, COMMANDS, own_keys)
        socket.send(msgpack.packb({"command": command, **arguments}, default=wire.plain))
        try:
            answer = wire.unpack_map(socket.recv()) if socket.poll(round(timeout * 1000)) else None
        except wire.Malformed:
            answer = None
    if answer is None:
        raise NoDaemon(
            f"No daemon answers at {address}. Start one with `myostream run` or `myostream demo`, "
            "or check --bus and --keys."
        )
    if "error" in answer:
        raise UserError(str(answer["error"]))
    return answer


def _pattern(topic: str) -> tuple[str, str]:
    source, slash, kind = topic.rpartition("/")
    kind = kind or "*"
    if kind != "*" and kind not in wire.KINDS:
        raise UserError(f"{topic!r} is no topic. Give SOURCE/KIND. {suggest(kind, sorted(wire.KINDS))}")
    return (source if slash else "*", kind)
