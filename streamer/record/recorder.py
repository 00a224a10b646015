"""The tap that writes one file, from its own thread."""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from streamer.bus.mailbox import Mailbox
from streamer.bus.wire import Array, Header
from streamer.record.disk import DiskFile, cause
from streamer.record.layout import Layout
from streamer.record.transcript import transcribe

CAPACITY = 256 * 2**20
"""Bytes that wait for a slow or full disk. Past that, new messages are dropped and counted."""
_GATHER = 0.2
"""Seconds of messages in one batch."""
_CHECKPOINT_EVERY = 2.0
_RETRY_EVERY = 0.5
_STUCK = 2.0
"""Seconds in one write that raise the alarm."""
_PATIENCE = 10.0
"""Seconds without progress after which closing gives up."""


class Recorder:
    """Owns `file`. If `whole`, it records from the session's start, and leaves no file if that fails."""

    kinds = frozenset({"info", "status", "raw", "clock", "burst", "marker", "event"})

    def __init__(
        self, file: DiskFile, about: Callable[[], Mapping[str, Any]], whole: bool, capacity: int = CAPACITY
    ) -> None:
        self.file = file
        self.discarded = False
        self.written = threading.Event()
        """Set when it has stopped writing. The last sync may be under way."""
        self._about, self._whole = about, whole
        self._mailbox = Mailbox(capacity)
        self._unsent: dict[str, Header] = {}
        self._failed: dict[str, bool] = {}
        self._has_content = False
        self._fault: str | None = None
        self._writing_since: float | None = None
        self._begun, self._hurry, self._stopping = threading.Event(), threading.Event(), threading.Event()
        if not whole:
            self._begun.set()
        self._thread = threading.Thread(target=self._run, name="record", daemon=True)
        self._thread.start()

    def put(self, source: str, kind: str, header: Header, data: Array | None) -> None:
        """Take a message without waiting."""
        if kind == "info":
            self._unsent[source] = header
            self._describe(source)
            return
        if not self._begun.is_set():
            self._begun.set()
        if kind == "status":
            self._failed[source] = header["state"] == "failed"
        elif source not in self._unsent or self._describe(source):
            self._has_content = self._has_content or kind in ("raw", "marker")
            self._mailbox.put(source, kind, header, data)
            if self._mailbox.congested() and not self._hurry.is_set():
                self._hurry.set()

    def congested(self) -> bool:
        """Whether replay should wait. It does for a slow disk, but not for one that has failed."""
        return self._fault is None and self._mailbox.congested()

    def alarm(self) -> str | None:
        """Why the file lacks something, or soon may."""
        path, since = self.file.path, self._writing_since
        if fault := self.file.fault or self._fault:
            return (
                f"RECORDING FAILED: {path} cannot be written: {fault}. "
                "Make room on its disk, or go on in a new file with: myostream record start"
            )
        if self._mailbox.dropped:
            return f"the recording {path} has gaps, because its disk did not keep up"
        if since is not None and time.monotonic() - since > _STUCK:
            return f"the disk of {path} does not answer; the recording waits in memory"
        return None

    @property
    def problem(self) -> str | None:
        """Why the file is not complete, in a few words."""
        dropped = self._mailbox.dropped
        lost = f"{dropped:,} messages were dropped, because its disk did not keep up" if dropped else None
        return self.file.fault or self._fault or lost

    @property
    def finished(self) -> bool:
        """Whether the file is closed."""
        return not self._thread.is_alive()

    def stop(self) -> None:
        """Write what it holds and close the file, without waiting for either."""
        self._mailbox.close()
        for event in (self._stopping, self._hurry):
            event.set()

    def close(self) -> None:
        """Stop, and wait for as long as the disk makes progress."""
        self.stop()
        size = None
        while size != self.file.size and not self.finished:
            size = self.file.size
            self._thread.join(_PATIENCE)

    def _describe(self, source: str) -> bool:
        """Samples mean nothing without their `info`, so that is offered until the mailbox has room."""
        dropped = self._mailbox.dropped
        self._mailbox.put(source, "info", self._unsent[source], None)
        if self._mailbox.dropped == dropped:
            del self._unsent[source]
        return source not in self._unsent

    def _run(self) -> None:
        try:
            # The session's epoch is known only once the daemon runs.
            while not (self._begun.wait(0.05) or self._stopping.is_set()):
                pass
            if self._begun.is_set():
                self._record(Layout(self._write, self._about(), self._whole))
        except Exception as error:  # it becomes an alarm, and the live streams go on
            self._fault = cause(error) if isinstance(error, OSError) else repr(error)
        self._mailbox.close()
        self.written.set()
        self.file.close()
        if self._whole and not self._has_content and all(self._failed.values()) and not self.file.fault:
            self.file.discard()
            self.discarded = True

    def _record(self, layout: Layout) -> None:
        checked = time.monotonic()
        while (letters := self._mailbox.take(_GATHER)) is not None:
            transcribe(letters, layout)
            del letters
            if time.monotonic() - checked > _CHECKPOINT_EVERY:
                layout.checkpoint()
                checked = time.monotonic()
            self._hurry.clear()
            if not (self._stopping.is_set() or self._mailbox.congested()):
                self._hurry.wait(_GATHER)
        layout.finish()

    def _write(self, blocks: bytes) -> None:
        """Try until it works or the recording is stopped: the user may make room on a full disk."""
        while True:
            last_try, self._writing_since = self._stopping.is_set(), time.monotonic()
            try:
                self.file.append(blocks)
            except OSError as error:
                self._fault = cause(error)
                if last_try:
                    raise
                self._stopping.wait(_RETRY_EVERY)
            else:
                self._fault = None
                return
            finally:
                self._writing_since = None
