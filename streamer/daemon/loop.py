"""The node's thread: sleeps until something comes, then handles it."""

import gc
import math
import time
from collections.abc import Callable
from typing import Any

import zmq

from streamer.acquire.rig import Rig
from streamer.bus import feed
from streamer.bus.ports import Ports
from streamer.bus.sockets import POLLIN, Socket, readable
from streamer.bus.wire import Malformed
from streamer.daemon.commands import Commands
from streamer.daemon.control import Control
from streamer.node.node import Node
from streamer.remote.intake import Intake
from streamer.session import Session

_STATUS_EVERY = 0.25
_DRAIN = 2000
"""Items taken in a row before processing gets its turn."""


class Loop:
    """Taking chunks in comes before processing them, so that an overloaded node still records all."""

    def __init__(
        self, ports: Ports, inbox: Socket, rig: Rig, node: Node, control: Control, session: Session
    ) -> None:
        self._inbox, self._rig, self._node, self._control = inbox, rig, node, control
        self._seconds = session.options.seconds
        self._has_sources = bool(session.sources)
        self._replayed = {stream.name for replay in rig.replays for stream in replay.streams}
        self._replayed_chunks = 0
        self._deadline, self._first_sample_seen = math.inf, False
        commands = Commands(ports.commands, node.publisher, control.handlers)
        self._intake = Intake(ports.publishers, node)
        self._handlers: dict[object, Callable[[], object]] = {
            inbox: self._drain,
            ports.data: node.publisher.take_subscriptions,
            ports.commands: commands.serve,
            ports.publishers: self._intake.serve,
        }

    def run(self, done: Callable[[], bool]) -> None:
        """Start the sources, and serve until they end or `done` says so."""
        node, publisher = self._node, self._node.publisher
        publisher.take_subscriptions()
        # What exists by now lives for good; a collection that walked it would stall the node.
        gc.freeze()
        self._start_countdown()
        self._rig.start(node.clocks.session.origin, lambda: any(tap.congested() for tap in publisher.taps))
        try:
            self._serve(done)
        finally:
            self._rig.close()
            while self._drain():
                pass
            self._intake.close()
            node.finish()
            self._control.status()

    def _serve(self, done: Callable[[], bool]) -> None:
        sockets: list[Any] = [(socket, POLLIN) for socket in self._handlers]
        node, player, next_status, busy = self._node, self._rig.player, 0.0, False
        while True:
            for socket, _ in zmq.zmq_poll(sockets, 0 if busy else 50):
                self._handlers[socket]()
            busy = node.process()
            if player is not None and not busy:
                player.processed(self._replayed_chunks)
            now = time.perf_counter()
            if now >= next_status or node.stirred:
                next_status, node.stirred = now + _STATUS_EVERY, False
                self._intake.check()
                self._control.status()
                if self._over(now) or done():
                    return
            elif now >= self._deadline:
                return

    def _drain(self) -> bool:
        """Take what the sources have sent. True if more may be waiting."""
        for _ in range(_DRAIN):
            if not readable(self._inbox):
                return False
            try:
                item, samples = feed.unpack(self._inbox.recv(copy=False).buffer)
                if isinstance(item, feed.Sampled) and item.stream in self._replayed:
                    self._replayed_chunks += 1
                self._node.take(item, samples)
            except Malformed:
                self._node.publisher.malformed += 1
        return True

    def _start_countdown(self) -> None:
        """Recordings cut themselves at `--seconds` of signal; anything live goes by the wall clock."""
        if self._seconds is not None and (self._rig.devices or not self._has_sources):
            self._deadline = time.perf_counter() + self._seconds

    def _over(self, now: float) -> bool:
        tracks = self._node.tracks.values()
        if not self._first_sample_seen and any(track.samples and not track.paced for track in tracks):
            self._first_sample_seen = True
            self._start_countdown()
        words = self._node.sources.values()
        return now >= self._deadline or (
            self._has_sources and all(w.state in ("ended", "failed") for w in words)
        )
